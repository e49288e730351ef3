"""Which trials take turns, in what order, and what happens when one of them goes wrong."""

import contextlib
import itertools
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest

from experiments.runner import machine
from experiments.runner.execution import groups, keep_awake, turns
from experiments.runner.execution.groups import Capacity
from experiments.runner.planning.plan import Trial
from fake_project import REPOSITORY

# It follows the protocol of microbench/trial/turns.hpp, and logs each turn. If there is a file on.SCHEME, it
# runs that as Python code in each turn, and its speed is then the variable `speed`.
DRIVER = f"""#!{sys.executable} -S
import os, signal, sys, time
root, name = sys.argv[0].rpartition("/build/")[0], os.path.basename(sys.argv[0])
ds, scheme, allocator = name.split(".")
options = dict(zip(sys.argv[1::2], sys.argv[2::2]))
speed, socket = 100, int(os.environ["SMRBENCH_TURNS"])
def wait():
    os.write(socket, b".")
    os.kill(os.getpid(), signal.SIGSTOP)
    os.read(socket, 1)
def log(kind):
    with open(root + "/log", "a") as file:
        print(kind, scheme, options["--threads"], options["--trial"], file=file)
log("start")
sliced = "--slice" in options
for turn in range(int(float(options["--duration"][:-2]) / float(options["--slice"][:-2])) if sliced else 1):
    if sliced:
        wait()
    log("turn")
    if os.path.exists(root + "/on." + scheme):
        exec(open(root + "/on." + scheme).read())
if sliced:
    wait()
print("ds,reclaimer,allocator,throughput_ops_s,status")
print(ds, scheme, allocator, speed, "ok", sep=",")
"""
THREE = 'ds = "hm_list"\nreclaimer = ["debra", "hp", "token"]\nduration = "40ms"\ntrials = 1\n'


@pytest.fixture
def project(project):
    project.write("driver", DRIVER)
    return project


def schemes(lines):
    return [line.split()[0] for line in lines]


def by_scheme(project, column):
    return {row["reclaimer"]: row[column] for row in project.rows()}


def made(scheme, block="", duration=40, **fields):
    return Trial({"reclaimer": scheme, "duration": f"{duration}ms", "threads": "1", "block": block}, 0, "map",
                 block=block, slice_ms=10, **fields)


def test_all_start_before_any_turn_and_each_cycle_has_each_once(project):
    assert project.run(THREE) == 0
    kinds = [line.split()[0] for line in (project.root / "log").read_text().splitlines()]
    assert kinds[3:] == ["start"] * 3 + ["turn"] * 12
    order = schemes(project.log("turn"))
    assert all(len(set(order[start:start + 3])) == 3 for start in range(0, 12, 3))
    assert set(by_scheme(project, "slice_s").values()) == {"0.01"}
    assert len(set(by_scheme(project, "group").values())) == 1


def test_with_the_slice_off_each_runs_in_one_piece(project):
    assert project.run(THREE + 'slice = "off"') == 0
    assert len(project.log("turn")) == 3 and set(by_scheme(project, "slice_s").values()) == {"0"}


def test_the_points_of_a_panel_take_turns_and_other_panels_do_not_join_them(project):
    assert project.run(THREE + 'threads = [1, 2]\nworkload = ["50i-50d", "5i-5d"]') == 0
    members = Counter((row["group"], row["insert_pct"]) for row in project.rows())
    assert list(members.values()) == [6, 6]


def cpus_kept_awake(runner):
    """The CPU of each process that waits at the lowest priority on behalf of that runner."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if (f"keep_awake.py\0{runner}\0".encode() in (folder / "cmdline").read_bytes()
                    and os.sched_getscheduler(int(folder.name)) == os.SCHED_IDLE):
                found += os.sched_getaffinity(int(folder.name))
    return sorted(found)


def eventually(holds):
    deadline = time.monotonic() + 120
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.01)
    return holds()


def test_each_cpu_is_kept_awake_at_the_lowest_priority_until_the_group_ends():
    with keep_awake.all_cpus():
        assert eventually(lambda: cpus_kept_awake(os.getpid()) == sorted(os.sched_getaffinity(0)))
    assert eventually(lambda: not cpus_kept_awake(os.getpid()))


def test_a_runner_that_is_killed_leaves_no_cpu_busy():
    code = "from experiments.runner.execution import keep_awake\nwith keep_awake.all_cpus(): input()"
    with subprocess.Popen([sys.executable, "-c", code], cwd=REPOSITORY, stdin=subprocess.PIPE) as runner:
        assert eventually(lambda: cpus_kept_awake(runner.pid) == sorted(os.sched_getaffinity(0)))
        runner.kill()
    assert eventually(lambda: not cpus_kept_awake(runner.pid))


@pytest.mark.parametrize("keys, times", [("threads = [4, 8]", 1), ("threads = [2, 4]", 0),
                                         ('threads = 4\npin = "0"', 0), ('threads = 4\nslice = "off"', 0)])
def test_cpus_are_kept_awake_only_for_a_group_whose_trials_all_fill_them(project, monkeypatch, keys, times):
    entered = []
    monkeypatch.setattr(machine, "cpus", lambda: 4)
    monkeypatch.setattr(keep_awake, "all_cpus", lambda: entered.append(1) or contextlib.nullcontext())
    assert project.run(THREE.replace("40ms", "80ms") + keys) == 0 and len(entered) == times


def test_a_steady_drift_favours_nobody_and_a_block_stays_together():
    trials = [made(scheme, block, 400) for block in "xyz" for scheme in "abc"]
    order = list(turns.schedule(trials, random.Random(1)))
    assert len({sum(place for place, each in enumerate(order) if each == index) for index in range(9)}) == 1
    assert all(len({index // 3 for index in order[start:start + 3]}) == 1 for start in range(0, 360, 3))
    assert len({tuple(order[start:start + 9]) for start in range(0, len(order), 18)}) > 15


def test_two_trials_alternate_and_either_may_begin():
    orders = {tuple(turns.schedule([made("a"), made("b")], random.Random(seed))) for seed in range(20)}
    assert orders == {(0, 1) * 4, (1, 0) * 4}


def test_a_shorter_trial_has_its_turns_spread_over_the_whole_time():
    order = list(turns.schedule([made("long", duration=400), made("short")], random.Random(1)))
    places = [place for place, index in enumerate(order) if index == 1]
    assert len(order) == 44 and len(places) == 4
    assert all(later - earlier > 8 for earlier, later in itertools.pairwise(places))


@pytest.mark.parametrize("fault, status", [
    ("turn == 2 and os.abort()", "crash"), ("turn == 2 and time.sleep(60)", "hang")])
def test_a_driver_that_goes_wrong_in_a_turn_does_not_spoil_the_others(project, fault, status):
    project.write("on.hp", fault)
    assert project.run(THREE + 'timeout = "2s"') == 1
    assert by_scheme(project, "status") == {"debra": "ok", "hp": status, "token": "ok"}
    assert Counter(schemes(project.log("turn"))) == {"debra": 4, "hp": 3, "token": 4}


def test_the_turns_of_others_do_not_count_towards_a_timeout(project):
    for scheme in ("debra", "hp", "token"):
        project.write(f"on.{scheme}", "time.sleep(0.2)")
    assert project.run(THREE + 'timeout = "2s"') == 0


def test_an_interrupted_group_leaves_no_process_and_runs_again_whole(project):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell has its background jobs ignore it.
    project.write("on.hp", 'open(root + "/pids", "a").write(f"{os.getpid()} ")\n'
                           'options["--trial"] == "1" and os.kill(os.getppid(), signal.SIGINT)')
    twice = THREE.replace("trials = 1", "trials = 2")
    assert project.run(twice) == 130 and len(project.rows()) == 3
    assert not any(machine.resident_bytes(int(pid)) for pid in (project.root / "pids").read_text().split())
    project.write("on.hp", "")
    project.log("start")
    assert project.run(twice) == 0
    assert sorted(project.log("start")) == ["debra 1 1", "hp 1 1", "token 1 1"]


def test_a_block_that_does_not_fit_is_split_into_groups_that_share_a_reference(project, monkeypatch):
    monkeypatch.setattr(groups, "capacity_here", lambda: Capacity(1e12, 1000, 2))
    # The machine has half its speed once a third driver has started.
    for scheme in ("debra", "hp", "token"):
        project.write(f"on.{scheme}", 'speed = 100 if open(root + "/log").read().count("start") < 3 else 50')
    assert project.run(THREE) == 0
    started = schemes(project.log("start"))
    assert Counter(started) == {"debra": 2, "hp": 1, "token": 1} and len(project.rows()) == 3
    assert set(by_scheme(project, "reference").values()) == {"debra"}
    assert {(row["throughput_ops_s"], float(row["speed_correction"])) for row in project.rows()} == {
        ("100", 1), ("50", 2)}


def test_blocks_are_joined_only_as_far_as_they_fit_and_a_giant_runs_alone():
    trials = [made(scheme, block, peak_bytes=10) for block in "xyz" for scheme in "ab"]
    assert [len(group.trials) for group in groups.form(trials, Capacity(45, 100, 100))] == [4, 2]
    assert [len(group.trials) for group in groups.form(trials, Capacity(100, 100, 100))] == [6]
    assert [len(group.trials) for group in groups.form(trials, Capacity(100, 6, 100))] == [2, 2, 2]
    shared, alone = groups.form([*trials[:2], made("c", "x", peak_bytes=95)], Capacity(100, 100, 100))
    assert len(shared.trials) == 2 and not alone.trials[0].slice_ms and "fits" in alone.trials[0].slice_note


def test_a_driver_that_outgrows_its_group_is_run_again_alone(project, monkeypatch, capsys):
    monkeypatch.setattr(groups, "capacity_here", lambda: Capacity(1e12, 1000, 100))
    monkeypatch.setattr(machine, "available_bytes", lambda: 150 * 2**20)
    project.write("on.hp", 'leak = b"x" * 200 * 2**20')
    assert project.run(THREE) == 0 and "too large for its group: hm_list.hp" in capsys.readouterr().err
    assert {name for name, group in by_scheme(project, "group").items() if not group} == {"hp"}


@pytest.mark.parametrize("keys, slices", [
    ('threads = 2', "--slice 10ms --lead-in 2ms"),
    ('threads = 2\nkey_range = "200K"', "--slice 25ms --lead-in 10ms"),
    ('key_range = "20M"', "--slice 133ms --lead-in 53ms"), ('threads = 32', "--slice 80ms --lead-in 2ms"),
    ('threads = 16\npin = "0"', "--slice 80ms --lead-in 2ms")])
def test_auto_allows_for_cold_caches_and_for_shared_cpus(project, monkeypatch, capsys, keys, slices):
    monkeypatch.setattr(machine, "cpus", lambda: 2)
    monkeypatch.setattr(time, "clock_getres", lambda clock: 0.004)
    assert project.run(f'ds = "hm_list"\nreclaimer = ["debra", "hp"]\n{keys}', "--dry-run") == 0
    assert capsys.readouterr().out.count(slices) == 6


@pytest.mark.parametrize("keys, reason", [
    ('duration = "20ms"', "shorter than 4 turns"), ('duration = "1s"\ntimeline = true', "one unbroken run"),
    ('ops = 5', "a counted trial"), ('duration = "1s"\nallocator = "novel"', "by a timer")])
def test_auto_says_why_it_does_not_slice(project, capsys, keys, reason):
    project.write("allocators/novel.hpp", "")
    assert project.run(f'ds = "hm_list"\nreclaimer = ["debra", "hp"]\n{keys}', "--dry-run") == 0
    out, err = capsys.readouterr()
    assert "--slice" not in out and "Not slicing 2 points: " in err and reason in err


@pytest.mark.parametrize("keys, message", [
    ('slice = "fast"', '"auto", or "off"'), ('slice = 10', '"auto", or "off"'),
    ('lead_in = "1ms"', "needs a time in the key 'slice'"),
    ('slice = "10ms"\nperf = true', "cannot go with perf")])
def test_a_bad_slice_is_refused_before_anything_is_built(project, capsys, keys, message):
    assert project.run(THREE + keys) == 2
    assert message in capsys.readouterr().err and not project.log("build")


def address_layouts(project, text):
    """Where each driver found its first library, by round."""
    for scheme in ("debra", "hp", "token"):
        project.write(f"on.{scheme}", 'log("at" + next(line for line in open("/proc/self/maps") '
                                      'if ".so" in line).partition("-")[0])')
    assert project.run(text.replace("trials = 1", "trials = 3")) == 0
    lines = [line.split() for line in project.log("at")]
    return [{words[0] for words in lines if words[-1] == str(trial)} for trial in range(3)]


def test_the_drivers_of_a_group_share_an_address_layout_and_each_round_has_another(project):
    if subprocess.run("ulimit -s 262144 && setarch -R true", shell=True).returncode != 0:
        pytest.skip("this system does not let a process choose its layout")
    layouts = address_layouts(project, THREE)
    assert list(map(len, layouts)) == [1, 1, 1] and len(set.union(*layouts)) == 3


def test_trials_in_one_piece_keep_the_kernels_own_layouts(project):
    if Path("/proc/sys/kernel/randomize_va_space").read_text().strip() == "0":
        pytest.skip("this kernel does not randomize addresses")
    assert list(map(len, address_layouts(project, THREE + 'slice = "off"'))) == [3, 3, 3]
