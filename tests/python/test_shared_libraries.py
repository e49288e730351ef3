"""Plug-ins that each hold a private copy of the headers can share a domain."""
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COMPILER = os.environ.get("CXX", "g++").split()


def output(*command: str | Path) -> str:
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_two_plug_ins_share_domains_and_survive_an_unloading(tmp_path: Path) -> None:
    code = tmp_path / "plug_in.o"
    output(*COMPILER, "-std=c++20", "-I.", "-fPIC", "-fvisibility=hidden",
           "-c", "tests/plug_in/plug_in.cpp", "-o", code)
    has_urcu = b"urcu_memb_init" in code.read_bytes()
    # Even symbols that ask to be visible are kept private.
    exports = tmp_path / "exports"
    exports.write_text("{ global: scheme_at; local: *; };")
    plug_ins = [tmp_path / "first.so", tmp_path / "second.so"]
    for each in plug_ins:
        output(*COMPILER, "-shared", "-pthread", f"-Wl,--gc-sections,--version-script={exports}", code,
               *["-lurcu-memb", "-lurcu-common"] * has_urcu, "-o", each)

    passed = set(output(sys.executable, "tests/plug_in/host.py", *plug_ins).split())
    signalling = {header.stem for header in ROOT.glob("reclaimers/*.hpp")
                  if re.search(r"(?m)^// Needs: .*SIGURG", header.read_text())}
    assert signalling and passed == signalling | ({"urcu"} if has_urcu else set())
