"""The runner with the real Makefile and driver, which keeps the stand-ins of the other tests honest."""

import re
import subprocess

import pytest

from experiments.formats import columns, results
from experiments.formats.text import exit_status
from experiments.runner import command, options
from experiments.runner.project import Project
from fake_project import REPOSITORY
from plots import observations

TRIPLE = "hm_list.debra.jemalloc"

EXPERIMENT = """
ds = "hm_list"
reclaimer = "debra_af"
trials = 1
y = "latency_p50_ns"
latency = true

[figure.timed]
threads = [1, "2x"]
workload = "10.5i-10d-5p"
key_range = "0.2K"
dist = "zipf:0.50"
duration = "0.02s"
prefill = 7
prefill_threads = 1
stalled = 1
pin = "none"
numa = "local"
max_memory = "1G"
seed = 3
set.free_rate = 3

[figure.counted]
threads = [1, 2]
dist = "disjoint"
ops = 900
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    (folder / "real.toml").write_text(EXPERIMENT)
    subprocess.run([REPOSITORY / "experiments/run.sh", "real.toml"], cwd=folder, check=True)
    return folder / "results/real"


def test_the_driver_ran_what_was_asked(out):
    rows = results.read(out / "results.csv").rows
    assert {row["status"] for row in rows} == {"ok"}
    asked = {"free_policy": "amortized", "insert_pct": "10.5", "put_pct": "5", "key_range": "200",
             "dist": "zipf:0.5", "duration_s": "0.02", "prefill_size": "7", "stalled": "1", "seed": "3"}
    timed = next(row for row in rows if row["duration_s"])
    assert {column: timed[column] for column in asked} == asked
    assert columns.unpack(timed["tunables"])["free_rate"] == "3"
    assert [row["ops"] for row in rows if row["ops_limit"]] == ["900"] * 2
    assert {path.name for path in out.glob("*.png")} == {"timed-latency_p50_ns.png",
                                                         "counted-latency_p50_ns.png"}


def test_every_column_that_the_runner_and_plots_name_is_printed(out):
    named = {*columns.METRICS, *columns.NUMERIC, *columns.NAMES, *columns.PACKED_METRICS,
             *observations.SETTINGS, *(option.column for option in options.OPTIONS.values())}
    only_with_perf = {"flush_time_pct", "lock_time_pct"}
    only_simulated = {"simulated", "transfers_per_op", "socket_transfers_per_op", "fences_per_op",
                      "rmws_per_op", "signals_per_op", "membarriers_per_op"}
    only_across_builds_or_groups = {"revision", "speed_correction"}
    printed = set(results.read(out / "results.csv").rows[0])
    assert named - printed == {"workload", "", *only_with_perf, *only_simulated,
                               *only_across_builds_or_groups}


def test_every_option_of_the_driver_is_a_key(out):
    text = subprocess.check_output([Project(REPOSITORY).binary(TRIPLE), "--help"], text=True)
    flags = {flag.replace("-", "_") for flag in re.findall(r"(?m)^  --([a-z-]+)", text)}
    assert flags - set(options.KEYS) == {"trial", *options.SINGLE_TRIAL}


PAIRS = 'ds = ["abtree", "hash_map", "htm_skip_list"]\nreclaimer = "none"\n'


def dry_run(folder, line, *arguments):
    (folder / "vet.toml").write_text(PAIRS + line)
    words = [str(folder / "vet.toml"), "--dry-run", "--out", str(folder / "out"), *arguments]
    return exit_status(lambda: command.main(words, REPOSITORY))


@pytest.mark.parametrize("line, message, anywhere", [
    ("threads = [1, 5000]", "vet.toml:3: threads: --threads: expected a whole number from 1 to 4096", True),
    ("threads = 4000\nstalled = 100", "together they may be at most 4096", True),
    ('key_range = "2e12"\nprefill = 0', "vet.toml:3: key_range: --key-range: ", True),
    ('dist = "zipf:11"', "--dist: ", True), ('think = "2s"', "--think: ", True),
    ("timeline_events = 5", "needs --timeline", True),
    ("set.max_degree = 3\nset.min_degree = 3", "--set: ", True),
    ('dist = "disjoint"\nops = 90\nwarmup = "auto"', "a fixed series", True),
    ('pin = "5000"', "CPU 5000 is not among", False), ('key_range = "500G"', "keys needs about", False),
    ('key_range = "500G"\nprefill = 0', "even empty, hash_map", False),
    ('htm = ["rtm", "power"]', "cannot be used", False)])
def test_a_dry_run_refuses_what_the_driver_would(tmp_path, capfd, line, message, anywhere):
    assert dry_run(tmp_path, line) == 2 and message in capfd.readouterr().err
    assert dry_run(tmp_path, line, "--slurm") == (2 if anywhere else 0)
    assert not (tmp_path / "out").exists()


def test_a_dry_run_accepts_the_drivers_limits_themselves(tmp_path):
    assert dry_run(tmp_path, 'threads = 4095\nstalled = 1\ndist = "zipf:10"\nthink = "1s"') == 0
