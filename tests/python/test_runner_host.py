"""What the runner has to put up with from its machine: suspension, cgroups, file systems, git and make."""

import errno
import fcntl
import os
import re
import shutil
import signal
import subprocess
import sys

import pytest

from experiments.runner import machine
from experiments.runner.drivers import commit
from experiments.runner.execution import perf, process
from fake_project import REPOSITORY
from test_runner_sweep import ONE_EACH, alive, wait_until


def test_a_suspended_trial_is_repeated_and_never_saved(project, capfd):
    project.write("on.hp", 'mkdir "$root/once" 2>/dev/null && status=suspended code=1')
    assert project.run(ONE_EACH) == 0
    assert [row["status"] for row in project.rows()] == ["ok"] * 2 and len(project.log("run")) == 3
    project.write("on.hp", "status=suspended code=1")
    assert project.run(ONE_EACH.replace("= 1", "= 2")) == 1
    assert "The same command resumes" in capfd.readouterr().err
    assert {row["status"] for row in project.rows()} == {"ok"}


@pytest.mark.parametrize("pause, status", [("(sleep 1.5; kill -CONT $$) & kill -STOP $$", "ok"),
                                           ("sleep 1.5", "hang")])
def test_time_in_which_a_trial_is_stopped_does_not_make_it_a_hang(project, monkeypatch, pause, status):
    monkeypatch.setattr(process, "_POLL_SECONDS", 0.1)
    project.write("on.hp", pause)
    project.run('ds = "hm_list"\nreclaimer = "hp"\ntrials = 1\nduration = "10ms"\ntimeout = "700ms"')
    assert project.rows()[0]["status"] == status


def test_a_driver_under_perf_dies_with_its_runner(project):
    if obstacle := perf._failure_of_perf():
        pytest.skip(obstacle)
    project.write("on.hp", 'echo $$ > "$root/pid"; exec sleep 100')
    pid, file = project.write("pid", ""), project.write("perf.toml", ONE_EACH + "perf = true")
    code = "import sys, pathlib, experiments.runner.command as c; c.main(sys.argv[1:], pathlib.Path.cwd())"
    with subprocess.Popen([sys.executable, "-c", code, file],
                          env=os.environ | {"PYTHONPATH": str(REPOSITORY)}) as runner:
        wait_until(pid.read_text)
        runner.send_signal(signal.SIGKILL)
    wait_until(lambda: not alive(int(pid.read_text())))


def test_a_file_system_without_locks_is_named(project, monkeypatch, capfd):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")
    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert project.run(ONE_EACH) == 2
    assert f"the file system of {project.out} cannot lock files" in capfd.readouterr().err


@pytest.mark.parametrize("group, file", [("0::/job/step", "job/memory.max"), ("0::/job", "job/memory.high"),
                                         ("4:memory:/docker/a", "memory/memory.limit_in_bytes")])
def test_memory_is_what_the_cgroup_allows(tmp_path, group, file):
    physical = machine.memory_bytes(tmp_path)
    for name, text in (("proc/self/cgroup", group), (f"sys/fs/cgroup/{file}", "max")):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert machine.memory_bytes(tmp_path) == physical
    (tmp_path / "sys/fs/cgroup" / file).write_text("1000\n")
    assert machine.memory_bytes(tmp_path) == 1000


def test_arm_cpus_are_told_apart(tmp_path):
    def model(*parts):
        (tmp_path / "cpuinfo").write_text("".join(
            f"processor\t: 0\nCPU implementer\t: 0x41\nCPU architecture: 8\nCPU variant\t: 0x1\n"
            f"CPU part\t: {part}\nCPU revision\t: 1\n\n" for part in parts))
        return machine.cpu_model(str(tmp_path / "cpuinfo"))
    assert model("0xd0c") == model("0xd0c", "0xd0c") != model("0xd40") != model("0xd40", "0xd0c")


@pytest.fixture
def clone(tmp_path):
    git = ["git", "-C", tmp_path / "clone", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    (tmp_path / "clone").mkdir()
    for step in ("init -q", "commit -qm test --allow-empty", "worktree add -q ../own"):
        subprocess.run([*git, *step.split()], check=True)
    return tmp_path / "clone"


def test_the_commit_is_known_where_git_distrusts_the_owner(clone, monkeypatch):
    head = commit.of(clone)
    assert re.fullmatch("[0-9a-f]{40}", head)
    subprocess.run(["git", "-C", clone, "pack-refs", "--all"], check=True)
    monkeypatch.setenv("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", os.devnull)
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    assert commit.of(clone) == commit.of(clone.parent / "own") == f"{head}-unverified"


def test_the_image_keeps_the_commit_and_is_readable_whatever_the_umask(clone, tmp_path):
    image = tmp_path / "image"
    (image / ".git/refs").mkdir(parents=True)
    assert commit.of(image) == ""
    for name in re.findall(r"(?m)^!(.*)", (REPOSITORY / ".dockerignore").read_text()):
        if (clone / name).exists():
            (shutil.copytree if (clone / name).is_dir() else shutil.copy)(clone / name, image / name)
    assert commit.of(image) == f"{commit.of(clone)}-unverified"
    subprocess.run(["chmod", "-R", "o=", image], check=True)
    last_step = re.findall(r"(?m)^RUN (.*)", (REPOSITORY / "Dockerfile").read_text())[-1]
    subprocess.run(last_step, shell=True, cwd=image, check=True)
    assert all(path.stat().st_mode & 0o004 for path in image.rglob("*"))


def compiler(folder, script):
    (folder / "cxx").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "cxx").chmod(0o755)
    return ["make", "-s", "-C", REPOSITORY, f"BUILD={folder}/build", f"CXX={folder}/cxx"]


BARE = {"PATH": os.environ["PATH"]}


@pytest.mark.parametrize("target, flag", [("powerpc64le-linux-gnu", "-mcpu"), ("x86_64-linux-gnu", "-march")])
def test_each_processor_gets_its_own_flag_for_native(tmp_path, target, flag):
    command = [*compiler(tmp_path, f"echo {target}"), "toolchain"]
    assert f" {flag}=native " in subprocess.check_output(command, text=True, env=BARE)


def test_a_library_with_symbols_has_its_name_only_once_it_is_whole(tmp_path):
    library = tmp_path / "build/symbols/libjemalloc.so.2"
    command = compiler(tmp_path, f"""case $1 in -print*) echo $0 ;; -shared) for out; do :; done
        echo half >$out; [ ! -e {library} ] && echo whole >$out ;; esac""")
    subprocess.run([*command, "symbols"], check=True, env=BARE)
    assert library.read_text() == "whole\n"
