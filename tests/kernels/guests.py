"""Boots one of Debian's kernels under QEMU, with no network and no disk, and runs a script on it."""

import os
import platform
import re
import shutil
import subprocess
from dataclasses import dataclass

from drivers import BUILD, BUILD_NAME, make

FOLDER = BUILD / "kernels"
SUITES = (os.environ.get("KERNEL_SUITES") or "stable stable-backports").split()

_MIRROR = "http://deb.debian.org/debian"
_PACKAGES = "busybox-static libstdc++6 libhwloc-dev libnuma-dev libcli11-dev nlohmann-json3-dev libgtest-dev"
_START = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc proc /proc && mount -t sysfs sysfs /sys && mount -t devtmpfs devtmpfs /dev
section() { printf '\\n==== %s\\n' "$*"; }
section kernel; uname -r
"""
_SECONDS = 1200


@dataclass(frozen=True)
class Architecture:
    debian: str
    gnu: str
    console: str
    machine: str  # QEMU's options.

    @property
    def triplet(self):
        return f"{self.gnu}-linux-gnu"


def _unpacked(architecture, suite, packages):
    """A folder with those packages and all that they depend on."""
    root = FOLDER / f"{architecture.debian}-{suite}-{packages.split()[0]}"
    if not root.exists():
        draft = root.with_suffix(".draft")
        shutil.rmtree(draft, ignore_errors=True)
        FOLDER.mkdir(parents=True, exist_ok=True)
        release = suite.removesuffix("-backports")  # Backports hold only what differs from their release.
        sources = [f"deb {_MIRROR} {each} main" for each in sorted({release, suite})]
        wanted = [f"--include={each}/{suite}" for each in packages.split()]
        subprocess.run(["mmdebstrap", "--quiet", "--variant=extract", *wanted,
                        f"--architectures={architecture.debian}", release, draft, *sources], check=True)
        draft.rename(root)
    return root


def _libraries(architecture):
    """Those of this machine's release, which its cross compilers were built against."""
    return _unpacked(architecture, platform.freedesktop_os_release()["VERSION_CODENAME"], _PACKAGES)


def _build(architecture, programs):
    folder = f"{BUILD_NAME}/kernels/{architecture.debian}"
    root, variables = _libraries(architecture), []
    if architecture.gnu != platform.machine():
        found_in = ":".join(f"{root}/{each}/{architecture.triplet}" for each in ("lib", "usr/lib"))
        variables = [f"CPPFLAGS=--sysroot={root}", f"LDFLAGS=--sysroot={root} -Wl,-rpath-link={found_in}"]
    built = make(f"-j{len(os.sched_getaffinity(0))}", f"BUILD={folder}", f"CXX={architecture.triplet}-g++",
                 "CXXFLAGS=-O2", "PAPI=no", *variables, *(f"{folder}/{each}" for each in programs))
    assert built.returncode == 0, built.stderr
    return [FOLDER / architecture.debian / each for each in programs]


def _pack(architecture, programs, script, folder):
    """The guest's only file system. Its programs are in /bin."""
    libraries, root = _libraries(architecture), folder / "root"
    for name in ("bin", "dev", "lib", "lib64", "proc", "sys", "tmp"):
        (root / name).mkdir(parents=True)
    for file in (*_build(architecture, programs), next(libraries.glob("**/bin/busybox"))):
        shutil.copy(file, root / "bin")
    for file in libraries.glob(f"**/lib/{architecture.triplet}/*.so.*"):
        shutil.copy(file, root / "lib", follow_symlinks=False)
    for loader in root.glob("lib/ld-*"):
        shutil.copy(loader, root / "lib64")
    (root / "init").write_text(f"{_START}{script}\nsection end\npoweroff -f\n")
    (root / "init").chmod(0o755)
    subprocess.run("find . | cpio --quiet -o -H newc -R 0:0 >../initrd", shell=True, cwd=root, check=True)
    return folder / "initrd"


def run(architecture, suite, programs, script, folder):
    """What the script printed, by the names that it gave to `section`. The programs are paths in a build."""
    image = _unpacked(architecture, suite, f"linux-image-cloud-{architecture.debian}")
    kernel = max(image.glob("**/vmlinuz*"))
    console = subprocess.run(
        [f"qemu-system-{architecture.gnu}", *architecture.machine.split(), "-nodefaults", "-nic", "none",
         "-display", "none", "-serial", "stdio", "-no-reboot", "-kernel", kernel,
         "-initrd", _pack(architecture, programs, script, folder),
         "-append", f"console={architecture.console} loglevel=1 panic=-1 transparent_hugepage=never"],
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace",
        timeout=_SECONDS).stdout
    _, *pieces = re.split(r"(?m)^==== (.*)\n", console)
    printed = {name: text.strip() for name, text in zip(pieces[::2], pieces[1::2])}
    assert "end" in printed, console
    print(f"Linux {printed['kernel']}")
    return printed
