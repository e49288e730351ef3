"""What a script written for Setbench passes to a driver, and reads from it."""

import pytest

from drivers import REPOSITORY, TREE, run
from experiments.runner.config import names
from experiments.runner.drivers.project import Project
from test_driver import HASH_MAP, LIST, STACK

SCRIPT = "-nwork 2 -nprefill 2 -i 10 -d 20 -rq 0 -rqsize 7 -nrq 0 -k 3000"


def keys(driver, line):
    done = run(driver, line)
    assert (done.returncode, done.stderr) == (0, "")
    return dict(each.partition("=")[::2] for each in done.stdout.splitlines())


def test_the_lines_for_people_match_once_and_only_under_setbenchs_flags():
    lines = run(TREE, f"{SCRIPT} -t 20").stdout.splitlines()
    [total] = [each.removeprefix("total_throughput=") for each in lines if "total_throughput" in each]
    assert [each for each in lines if "=" not in each] == ["Validation OK.",
                                                           f"{'total throughput':30}: {total}"]
    assert all("=" in each for each in run(TREE, "--ops 1 --format setbench").stdout.splitlines())
    failed = run(TREE, "-nwork 1 --free never -t 100000 --max-memory 32M").stdout
    assert "validate_result=fail\nValidation FAILURE: the resident size" in failed and " OK." not in failed


def test_the_settings_are_echoed():
    found = keys(TREE, f"{SCRIPT} -t 20")
    assert found.items() >= {
        "MILLIS_TO_RUN": "20", "MAXKEY": "3000", "INS": "10", "DEL": "20", "RQSIZE": "7", "WORK_THREADS": "2",
        "PREFILL_THREADS": "2", "DESIRED_PREFILL_SIZE": "-1", "DS_TYPENAME": "dgt_tree",
        "RECLAIM": "reclaimer_debra", "POOL": "pool_none"}.items()
    assert float(found["PAPI_TOT_INS"]) == -1 or float(found["PAPI_TOT_INS"]) > 20
    assert keys(TREE, "-nwork 1 -t 1 -prefillsize 9")["DESIRED_PREFILL_SIZE"] == "9"
    empty = keys(TREE, "-nwork 1 -t 1 -nprefill 0")
    assert empty.items() >= {
        "DESIRED_PREFILL_SIZE": "-1", "PREFILL_THREADS": "0", "prefill_size": "0"}.items()


@pytest.mark.parametrize("driver, line, share", [(TREE, SCRIPT, 0.7), (TREE, "-nwork 1 -i 0", 1),
                                                 (STACK, "-nwork 1", 0)])
def test_lookups_and_updates_are_counted_apart(driver, line, share):
    found = keys(driver, f"{line} --ops 100K")
    finds, queries, updates, total = (int(found[f"{kind}_throughput"])
                                      for kind in ("find", "query", "update", "total"))
    assert finds == queries and abs(finds + updates - total) <= 2
    assert finds / total == pytest.approx(share, abs=0.01)


def test_the_longest_retire_list_is_of_one_thread_and_no_sum():
    found = keys(HASH_MAP, "-nwork 4 --ops 40K --set bag_size=1M --set adopt_every=1M")
    assert int(found["max_reclamation_event_size_total"]) == pytest.approx(int(found["retired"]) / 4, rel=0.2)


def test_only_a_tree_has_tree_statistics():
    found = {name.removeprefix("tree_stats_"): value
             for name, value in keys(TREE, "-nwork 1 -i 0 --ops 1 -k 3000").items() if "tree_stats" in name}
    # An external tree, with one sentinel among its leaves.
    assert [int(found[name]) for name in ("numKeys", "numLeaves", "numInternals", "numNodes")] == [
        1500, 1501, 1500, 3001]
    assert 10 < float(found["avgKeyDepth"]) < int(found["height"]) < 50
    assert not [name for name in keys(LIST, "-nwork 1 --ops 1") if "tree_stats" in name]


@pytest.mark.parametrize("flags, key, value", [
    *((flag, "prefill_size", "1000")
      for flag in ("-p", "-prefill-insert", "-prefill-mixed", "-prefill-hybrid")),
    ("-dist-zipf", "dist", "zipf:0.5"), ("-dist-zipf -i 10", "dist", "zipf:0.5"),
    ("-dist-zipf 0.9", "dist", "zipf:0.9")])
def test_flags_without_a_value(flags, key, value):
    assert keys(TREE, f"{SCRIPT} -t 1 {flags}")[key] == value


@pytest.mark.parametrize("foreign, settings", [
    ("ibr_hpasyf", {"reclaimer": "hp_asym"}), ("HazardEraPOP", {"reclaimer": "he_pop"}),
    ("rcu_popplushp", {"reclaimer": "epoch_pop"}),
    ("ibr_pophp", {"reclaimer": "hp_pop", "set.low_divisor": "0"})])
def test_only_the_names_with_plus_have_the_low_watermark(foreign, settings):
    assert names.resolve("reclaimer", foreign, Project(REPOSITORY).headers()["reclaimer"]) == settings
