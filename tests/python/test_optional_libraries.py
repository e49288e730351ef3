"""The build and the set-up on a machine that lacks optional libraries."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def copy_without_libraries(folder):
    """A copy of the project that looks for the libraries' headers under names that nobody has installed."""
    for name in ("allocators", "checker", "common", "ds", "instrument", "reclaimers", "tools"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "Makefile", folder)
    for header in (*folder.glob("reclaimers/*.hpp"), folder / "allocators/mimalloc.hpp"):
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


def test_a_missing_allocator_is_named_with_its_package(tmp_path, monkeypatch):
    monkeypatch.delenv("MAKEFLAGS", raising=False)
    copy_without_libraries(tmp_path)
    reason = "mimalloc is not installed: install libmimalloc-dev."
    assert make(tmp_path, "missing-allocators", "ALLOCATOR=glibc mimalloc").stdout == f"mimalloc {reason}\n"


def test_the_runner_skips_only_the_trials_of_a_missing_allocator(project, capfd):
    project.write("missing", "glibc it is not installed\n")
    assert project.run('ds = "hm_list"\nreclaimer = "hp"\nallocator = "all"\ntrials = 1') == 0
    assert [row["allocator"] for row in project.rows()] == ["jemalloc"]
    assert "it is not installed" in capfd.readouterr().err


def set_up_without_root(folder, groups, absent, offered=""):
    stand_ins = {"dpkg-query": f'case " {absent} " in *" $4 "*) exit 1 ;; esac; echo installed',
                 "apt-cache": f'case " {offered} " in *" $2 "*) echo "$2 | 1 | main Packages" ;; esac',
                 "sudo": "exit 1", "apt-get": "exit 1", "id": "echo 1000"}
    for name, script in stand_ins.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    return subprocess.run([ROOT / "tools/setup.sh", *groups], capture_output=True, text=True,
                          env={"PATH": f"{folder}:{os.environ['PATH']}"})


@pytest.mark.parametrize("absent, status, said", [
    ("", 0, ""), ("libmimalloc-dev", 0, "going without these optional packages: libmimalloc-dev\n"),
    ("libnuma-dev libck-dev", 1, "  apt-get install libnuma-dev\n")])
def test_set_up_without_root_names_what_is_missing_and_stops_only_if_it_must(tmp_path, absent, status, said):
    done = set_up_without_root(tmp_path, ["run", "optional"], absent)
    assert done.returncode == status and said in done.stderr and bool(done.stderr) == bool(said)


@pytest.mark.parametrize("offered, asked", [("clang-tidy-16 clang-tidy", True), ("", True),
                                            ("clang-tidy", False)])
def test_an_installed_fallback_serves_only_where_the_first_choice_is_not_offered(tmp_path, offered, asked):
    done = set_up_without_root(tmp_path, ["lint"], "clang-tidy-16", offered)
    assert done.returncode == asked and ("  apt-get install clang-tidy-16\n" in done.stderr) == asked


def compiles(source):
    command = [*os.environ.get("CXX", "g++").split(), "-std=c++20", "-I.", "-fsyntax-only", "-xc++", "-"]
    return subprocess.run(command, input=source, text=True, cwd=ROOT).returncode == 0


@pytest.mark.parametrize("flavour, lock", [("urcu.h", "memb"), ("urcu-qsbr.h", "qsbr")])
def test_urcu_compiles_after_a_program_s_own_include_and_leaves_it_its_flavour(flavour, lock):
    if not compiles(f"#include <{flavour}>"):
        pytest.skip("liburcu is not installed")
    assert compiles(f"""#include <{flavour}>
        #include "reclaimers/urcu.hpp"
        static_assert(&rcu_register_thread == &urcu_{lock}_register_thread);""")


def test_the_counters_compile_against_papi_6():
    if not compiles("#include <papi.h>"):
        pytest.skip("PAPI is not installed")
    assert compiles('#include <papi.h>\n#undef PAPI_EDELAY_INIT\n#include "microbench/meters/papi.cpp"')
