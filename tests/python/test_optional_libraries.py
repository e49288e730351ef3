"""The build on a machine that lacks the libraries behind `urcu` and `ck_epoch`."""

import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def copy_without_libraries(folder):
    """A copy of the project that looks for the libraries' headers under names that nobody has installed."""
    for name in ("allocators", "common", "ds", "reclaimers", "tools"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "Makefile", folder)
    for header in (folder / "reclaimers").glob("*.hpp"):
        header.write_text(header.read_text().replace("__has_include(<", "__has_include(<installed/"))


def make(folder, *words):
    command = ["make", "-s", "BUILD=build", "DS=hm_list", "RECLAIMER=ck_epoch none urcu", *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_only_the_two_schemes_are_lost_and_each_names_its_package(tmp_path, monkeypatch):
    monkeypatch.delenv("MAKEFLAGS", raising=False)
    copy_without_libraries(tmp_path)
    reason = "The scheme needs a library that is not installed: install "
    assert make(tmp_path, "list").stdout.splitlines()[1:] == [
        f'hm_list,ck_epoch,no,"{reason}libck-dev."',
        "hm_list,none,yes,",
        f'hm_list,urcu,no,"{reason}liburcu-dev."',
    ]

    refused = make(tmp_path, "build/test/subjects/hm_list.urcu.o")
    assert refused.returncode != 0
    assert refused.stderr.splitlines()[0] == f"hm_list.urcu: {reason}liburcu-dev."

    # The catalog depends on this file, so it notices a library that is installed later.
    found = tmp_path / "build/catalog/libraries"
    assert found.read_text().split() == []
    (tmp_path / "later/installed").mkdir(parents=True)
    (tmp_path / "later/installed/ck_epoch.h").touch()
    make(tmp_path, "CPPFLAGS=-Ilater", "build/catalog/libraries")
    assert found.read_text().split() == ['"installed/ck_epoch.h"']
