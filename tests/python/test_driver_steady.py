"""Warm-up, think time and the bump allocator's regions, in real trials. They count, and time nothing."""

import resource

import pytest

from drivers import TREE, row_of, run, trial
from experiments.formats.columns import unpack
from test_driver import HASH_MAP, LEAKY, NOOP, STACK

BIG_BAG = "--ops 4K --set bag_size=20K"


def test_a_cold_trial_that_frees_nothing_is_not_steady_and_a_warm_one_is():
    cold = trial(HASH_MAP, BIG_BAG)
    assert (cold["steady"], cold["freed"], cold["warmup"], cold["warmup_s"]) == ("no", 0, "", 0)
    warm = trial(HASH_MAP, f"{BIG_BAG} --warmup auto")
    assert (warm["steady"], warm["ops"], warm["warmup"]) == ("yes", 4000, "auto")
    assert float(warm["warmup_s"]) > 0 and warm["retired"] < 4000 and float(warm["drift"]) > 0


def test_the_bags_stay_as_the_warm_up_left_them():
    row = trial(HASH_MAP, "--ops 100 --warmup 30ms --set bag_size=1G")
    assert (row["steady"], row["freed"], row["warmup"]) == ("no", 0, "30ms")
    assert row["garbage_peak"] > row["retired"] and float(row["warmup_s"]) >= 0.03


def test_auto_gives_up_at_its_cap():
    row = trial(HASH_MAP, "--ops 100 --warmup auto:50ms --set bag_size=1G")
    assert (row["steady"], row["warmup"]) == ("no", "auto:50ms") and float(row["warmup_s"]) >= 0.05


@pytest.mark.parametrize("triple, line, steady", [
    (TREE, "--ops 100K", "yes"), (TREE, "--ops 100K --free amortized", "yes"),
    (TREE, "--ops 100K --stalled 1", "no"), (TREE, "--ops 100K --free never", ""), (LEAKY, "--ops 1K", ""),
    (TREE, "--ops 1K -i 0", ""), (NOOP, "--ops 1K", "")])
@pytest.mark.parametrize("warmup", ["0", "auto:1h"])
def test_steady_is_empty_where_nothing_is_freed_and_auto_does_not_wait_there(triple, line, steady, warmup):
    assert trial(triple, f"{line} --warmup {warmup}")["steady"] == steady


def test_the_timed_counts_leave_the_warm_up_out(tmp_path):
    row = trial(TREE, f"--threads 3 --ops 300 --warmup 30ms --latency --timeline {tmp_path}/trace")
    assert row["ops"] == 300 and row["retired"] <= 600 and int(unpack(row["events"])["epochs"]) < 100
    assert len((tmp_path / "trace").read_text().splitlines()) < 500


def test_the_memory_limit_ends_a_warm_up():
    done = run(TREE, "--free never --warmup 1h --max-memory 64M")
    assert (done.returncode, row_of(done)["status"]) == (3, "memory_limit")


def test_think_time_is_work_and_changes_no_operation():
    def spent(line):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        row = trial(TREE, f"--ops 2K {line}")
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return row, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    (plain, _), (thinking, seconds) = spent(""), spent("--think 100us")
    assert (plain["think_ns"], thinking["think_ns"]) == (0, 100_000)
    assert plain["final_keysum"] == thinking["final_keysum"] and seconds > 0.1


def test_bump_takes_its_page_faults_before_the_clock_and_still_measures_memory():
    line = "--ops 4M -k 100 --free"
    leaky, pooled = trial(STACK, f"{line} never"), trial(STACK, f"{line} pool")
    pages = leaky["allocated_kb"] // 4
    assert leaky["allocated_kb"] == pytest.approx(2e6 * leaky["node_bytes"] / 1024, rel=0.01)
    assert leaky["page_faults"] < pages / 50 and pooled["allocated_kb"] < leaky["allocated_kb"] / 50
    if leaky["thp"] != "always":
        assert leaky["peak_rss_kb"] - pooled["peak_rss_kb"] == pytest.approx(leaky["allocated_kb"], rel=0.1)
        control = trial(TREE, "--ops 1M --free never")
        assert control["allocated_kb"] == "" and control["page_faults"] > 1000


@pytest.mark.parametrize("line, option", [
    ("--warmup 5", "--warmup"), ("--warmup auto:0", "--warmup"), ("--warmup auto:1s:2s", "--warmup"),
    ("--warmup 1s --dist disjoint --ops 90", "--warmup, --dist"), ("--think 280", "--think"),
    ("--think 2s", "--think"), ("--think -1ns", "--think")])
def test_a_bad_time_is_refused(line, option):
    done = run(TREE, line)
    assert (done.returncode, done.stdout) == (2, "") and f"{option}: " in done.stderr
