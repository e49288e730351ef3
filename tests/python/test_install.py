"""From `make dist` to the installed command and headers, with the sources gone."""

import csv
import os
import re
import shutil
import subprocess
import time

import pytest

import drivers
from drivers import BUILD, REPOSITORY

OUTER = ("MAKEFLAGS", "MFLAGS", "MAKELEVEL", "BUILD", "DS", "RECLAIMER", "ALLOCATOR", "COVER", "SCHEDULES")


def call(*command, cwd, expect=0, **variables):
    env = {name: value for name, value in os.environ.items() if name not in OUTER}
    done = subprocess.run(command, cwd=cwd, env=env | {"SKIP_SETUP": "1"} | variables, capture_output=True,
                          text=True)
    assert done.returncode == expect, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    shutil.copytree(REPOSITORY, folder / "clone",
                    ignore=shutil.ignore_patterns(".git", "build", "results", "*.gz", "COMMIT"))
    (folder / "clone/COMMIT").write_text("abc123\n")
    call("make", "dist", cwd=folder / "clone")
    call("tar", "-xf", *folder.glob("clone/smrbench-*.tar.gz"), cwd=folder)
    [source] = folder.glob("smrbench-*")
    (source / "reclaimers/withdrawn.hpp").touch()
    prefix = folder / "my prefix"
    call("make", "install", f"PREFIX={prefix}", cwd=source)
    (source / "reclaimers/withdrawn.hpp").unlink()
    call("make", "install", f"PREFIX={prefix}", cwd=source)
    shutil.rmtree(source)
    shutil.rmtree(folder / "clone")
    return prefix


@pytest.fixture
def smrbench(prefix, tmp_path):
    """Runs the command in a project that has the manual's example headers."""
    project = tmp_path / "my project"
    for page in ("adding-a-reclaimer.md", "adding-a-structure.md"):
        text = (REPOSITORY / "docs" / page).read_text()
        for name, code in re.findall(r"(?s)Save this as `(\w+/\w+\.hpp)`.*?```cpp\n(.*?)```", text):
            (project / name).parent.mkdir(parents=True, exist_ok=True)
            (project / name).write_text(code)

    def run(*arguments, expect=0):
        return call(prefix / "bin/smrbench", *arguments, cwd=project, expect=expect,
                    XDG_CACHE_HOME=str(tmp_path / "a cache"))

    run.project = project
    return run


def borrow_objects(workspace):
    """Saves compiling again what does not depend on the user's headers."""
    drivers.binary(drivers.TREE)
    (workspace / "build").mkdir(exist_ok=True)
    shutil.copy(BUILD / "toolchain", workspace / "build")
    for name in ("microbench", "check/runtime"):
        if (BUILD / name).exists():
            shutil.copytree(BUILD / name, workspace / "build" / name,
                            ignore=shutil.ignore_patterns("*.d", "prelude*"))
    now = time.time()
    for path in (workspace / "build").rglob("*"):
        os.utime(path, (now, now))


def test_an_upgrade_removes_what_the_release_no_longer_has(prefix):
    assert not list(prefix.rglob("withdrawn.hpp")) and (prefix / "share/smrbench/LICENSE").exists()


def test_the_users_headers_are_listed_checked_run_and_drawn(smrbench, prefix, tmp_path):
    before = set(prefix.rglob("*"))
    assert "two_bags,yes," in smrbench("list", "ds=locked_stack", "RECLAIMER=two_bags").stdout
    borrow_objects(next(tmp_path.glob("a cache/smrbench/*")))
    assert "ok" in smrbench("check", "DS=locked_stack", "RECLAIMER=two_bags", "SCHEDULES=200",
                            "MODEL=cpp").stdout
    (smrbench.project / "mine.toml").write_text(
        'ds = "locked_stack"\nreclaimer = "two_bags"\nallocator = "aligned"\nduration = "20ms"\ntrials = 1\n')
    smrbench("run", "mine.toml")
    [row] = csv.DictReader((smrbench.project / "results/mine/results.csv").open())
    assert (row["reclaimer"], row["status"], row["commit"]) == ("two_bags", "ok", "abc123-dirty")
    kept = smrbench.project / "results/mine/sources"
    assert sorted(path.stem for path in kept.rglob("*.hpp")) == ["aligned", "locked_stack", "two_bags"]
    smrbench("plot", "results/mine", "--out", "again")
    assert "smrbench run mine.toml" in (smrbench.project / "again/report.html").read_text()
    assert set(prefix.rglob("*")) == before

    (smrbench.project / "reclaimers/two_bags.hpp").unlink()
    assert "no reclaimers/two_bags.hpp" in smrbench("list", "RECLAIMER=two_bags", expect=2).stderr


def test_the_command_prints_its_version(smrbench):
    assert smrbench("--version").stdout == (REPOSITORY / "VERSION").read_text()


def test_bad_input_is_named(smrbench):
    assert "did you mean 'reclaimer='" in smrbench("check", "RECLAMER=hp", expect=2).stderr
    (smrbench.project / "reclaimers/debra.hpp").write_text("// Another algorithm.")
    assert "debra.hpp has the name of one of smrbench's" in smrbench("list", expect=2).stderr


def test_the_example_builds_with_cmake_and_with_pkg_config(prefix, tmp_path):
    examples = prefix / "share/smrbench/examples"
    call("cmake", "-S", examples, "-B", ".", f"-DCMAKE_PREFIX_PATH={prefix}", cwd=tmp_path)
    call("cmake", "--build", ".", cwd=tmp_path)
    shutil.copy(examples / "squares.cpp", tmp_path)
    (tmp_path / "by.mk").write_text(
        "other: ; $(CXX) -std=c++20 squares.cpp $(shell pkg-config --cflags --libs smrbench) -o $@\n")
    call("make", "-f", "by.mk", cwd=tmp_path, PKG_CONFIG_PATH=str(prefix / "share/pkgconfig"))
    for program in ("./squares", "./other"):
        assert call(program, cwd=tmp_path).stdout == "5000 keys; 12 squared is 144\n"


def test_a_program_may_have_headers_of_its_own_with_the_names_of_ours(prefix, tmp_path):
    for name in ("common/settings.hpp", "common/platform/atomic.hpp", "ds/core/list_map.hpp"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("#error This is the program's.\n")
    source = (prefix / "share/smrbench/examples/squares.cpp").read_text()
    (tmp_path / "squares.cpp").write_text(re.sub(r'#include "(.*)"', r"#include <smrbench/\1>", source))
    (tmp_path / "by.mk").write_text(
        "all: ; $(CXX) -std=c++20 -fsyntax-only -I. squares.cpp $(shell pkg-config --cflags smrbench)\n")
    call("make", "-f", "by.mk", cwd=tmp_path, PKG_CONFIG_PATH=str(prefix / "share/pkgconfig"))


@pytest.mark.parametrize("wanted, status", [
    ("0.1...{own}", 0), ("0.1...<{own}", 1), ("0.1...0.2", 1), ("0.1", 0)])
def test_cmake_keeps_to_both_ends_of_a_range_of_versions(prefix, tmp_path, wanted, status):
    version = wanted.format(own=(REPOSITORY / "VERSION").read_text().strip())
    (tmp_path / "FindThreads.cmake").write_text("set(Threads_FOUND TRUE)\nadd_library(Threads::Threads "
                                                "INTERFACE IMPORTED)\n")
    (tmp_path / "CMakeLists.txt").write_text("cmake_minimum_required(VERSION 3.19)\nproject(p NONE)\n"
                                             f"find_package(smrbench {version} REQUIRED)\n")
    call("cmake", ".", f"-DCMAKE_PREFIX_PATH={prefix}", f"-DCMAKE_MODULE_PATH={tmp_path}", cwd=tmp_path,
         expect=status)
