"""A paper's claims: which trials test them, their intervals and their verdicts."""

import random

import pytest

from experiments.formats import manifest
from experiments.formats.manifest import Claim, Contrast, Manifest
from plots import observations, verdicts

SWEEP = """
ds = "hm_list"
reclaimer = ["debra", "debra_af", "hp"]
threads = [1, 3]
set.threshold = 5
trials = 2
[claim.c]
text = "faster"
figure = "sweep"
"""
SIDES = 'of.reclaimer = "debra"\nover.reclaimer = "hp"\n'


def contrasts(project, claim):
    assert project.run(SWEEP + claim) == 0
    told = {row["trial_id"]: (row["reclaimer"], row["free_policy"], row["threads"]) for row in project.rows()}
    return sorted(tuple(told[trial] for trial in each.of + each.over)
                  for each in manifest.read(project.out).claims[0].contrasts)


def test_a_claim_pairs_the_points_that_differ_only_in_what_it_compares(project):
    assert contrasts(project, SIDES + "at_least = 1") == [
        (("debra", "batch", threads),) * 2 + (("hp", "batch", threads),) * 2 for threads in "13"]


def test_most_and_aliases_select_points(project):
    claim = 'where.threads = "most"\nof.reclaimer = "debra_af"\nover.reclaimer = "hp"\nat_most = 2'
    assert contrasts(project, claim) == [(("debra", "amortized", "3"),) * 2 + (("hp", "batch", "3"),) * 2]


@pytest.mark.parametrize("claim, message", [
    (SIDES, "needs at_least or at_most"), ('of.reclaimer = "hp"\nat_most = 1', "'over' is missing"),
    (SIDES + "at_leest = 1", "did you mean 'at_least'"), (SIDES + "at_most = 1\nneeds.cpu = 2", "'cpus'"),
    ('of.reclaimer = "debra_af"\nover.reclaimer = "debra"\nat_most = 1', "several values of free"),
    ('of.reclaimer = "hp"\nover.reclaimer = "hp"\nat_most = 1', "the same trials")])
def test_a_faulty_claim_is_refused_with_its_line_before_anything_runs(project, capfd, claim, message):
    assert project.run(SWEEP + claim) == 2
    error = capfd.readouterr().err
    assert message in error and "sweep.toml:" in error and not project.log("build")


def test_the_interval_covers_the_true_ratio_19_times_in_20():
    draw = random.Random(1)

    def covers():
        samples = [([draw.gauss(2 * level, 0.2 * level) for _ in range(3)],
                    [draw.gauss(level, 0.03 * level) for _ in range(3)]) for level in (1, 10, 1000, 5)]
        low, high = verdicts.estimate(samples).interval
        return low <= 2 <= high

    assert 0.93 < sum(covers() for _ in range(1000)) / 1000 < 0.98


def judge(of, over, needs=None, status="ok", **bounds):
    rows = [{"trial_id": str(index), "status": "ok" if index else status, "machine_cpus": "2", "ds": "d",
             "htm": "emulated", "throughput_ops_s": str(value)} for index, value in enumerate(of + over)]
    ids = [row["trial_id"] for row in rows]
    claim = Claim(bounds=bounds, needs=needs or {}, contrasts=[Contrast(ids[:len(of)], ids[len(of):])])
    return verdicts.judge(claim, Manifest(), dict(zip(ids, observations.observe(rows))))


TWICE = [199, 200, 201], [99, 100, 101]


@pytest.mark.parametrize("keywords, verdict", [
    ({"at_least": 1.5}, verdicts.REPRODUCED), ({"at_least": 1.5, "at_most": 3}, verdicts.REPRODUCED),
    ({"at_least": 2.5}, verdicts.NOT_REPRODUCED), ({"at_most": 1.5}, verdicts.NOT_REPRODUCED),
    ({"at_least": 1.99}, verdicts.INCONCLUSIVE), ({"at_least": 1, "needs": {"cpus": 2}}, verdicts.REPRODUCED),
    *(({"at_least": 1, "needs": needs}, verdicts.OTHER_HARDWARE)
      for needs in ({"cpus": 3}, {"sockets": 2}, {"htm": 1}))])
def test_the_verdict_follows_the_whole_interval_and_the_machine(keywords, verdict):
    finding = judge(*TWICE, **keywords)
    assert (finding.verdict, finding.ours.ratio) == (verdict, pytest.approx(2))


def test_too_little_evidence_is_inconclusive():
    for finding in (judge([200], [100], at_least=1), judge(*TWICE, status="crash", at_least=1),
                    judge([0, 0], [1, 2], at_most=1), judge([], [], at_most=1)):
        assert finding.verdict == verdicts.INCONCLUSIVE and finding.reason
