"""Which trials run next to each other, and how many rounds `precision` takes."""

import pytest

from experiments.formats import manifest, results
from fake_project import DRIVER
from plots.analysis import verdicts
from plots.data import observations

THREE = 'ds = "hm_list"\nreclaimer = ["debra", "hp", "token"]\nthreads = [1, 2, 3]\ntrials = 3\n'
TWO = 'ds = "hm_list"\nreclaimer = ["debra", "hp"]\ny = "throughput_ops_s"\n'
LEAD = """
[claim.lead]
text = "faster"
figure = "sweep"
of.reclaimer = "debra"
over.reclaimer = "hp"
at_least = 1.5
"""


def test_schemes_of_a_point_run_back_to_back_and_each_goes_first_once(project):
    assert project.run(THREE) == 0
    rows = project.rows()
    blocks = [rows[start:start + 3] for start in range(0, 27, 3)]
    assert all(len({(row["threads"], row["trial"]) for row in block}) == 1 for block in blocks)
    for place in range(3):
        assert len({(block[place]["threads"], block[place]["reclaimer"]) for block in blocks}) == 9


def test_the_sides_of_a_claim_are_neighbours_across_figures(project):
    text = """ds = "hm_list"
    reclaimer = "hp"
    threads = [1, 2, 3, 4]
    trials = 2
    figure = { a.stalled = 1, b.stalled = 0 }
    claim.c = { text = "t", figure = ["a", "b"], of.stalled = 1, over.stalled = 0, at_most = 2 }"""
    assert project.run(text) == 0
    rows = project.rows()
    assert all(one["threads"] == other["threads"] for one, other in zip(rows[::2], rows[1::2]))
    assert len({(row["threads"], row["stalled"]) for row in rows[::2]}) == 8


def speeds(project, debra, hp):
    """Shell arithmetic, which may use the number of the trial."""
    project.write("driver", DRIVER.replace("${threads}00$trial.5", "$speed")).chmod(0o755)
    for scheme, speed in (("debra", debra), ("hp", hp)):
        project.write(f"on.{scheme}", f"speed=$(({speed}))")


def finding(project):
    run = manifest.read(project.out)
    trials = observations.observe(results.read(project.out / "results.csv"))
    assert set(trials["trial_id"]) == set(run.figures[0].trial_ids)
    return verdicts.judge(run.claims[0], run, observations.by_id(trials))


@pytest.mark.parametrize("claim", ["", LEAD])
def test_precision_takes_more_rounds_the_more_noise_there_is(project, claim):
    counts = []
    for noise in (2, 40):
        project.out = project.root / f"out{noise}"
        speeds(project, f"2000 + trial % 2 * 2 * {noise}", "1000")
        assert project.run(TWO + 'precision = "3%"' + claim) == 0
        counts.append(len(project.rows()) // 2)
        assert not claim or finding(project).ours.is_within(0.03)
        assert not claim or finding(project).verdict == verdicts.REPRODUCED
    assert 3 <= counts[0] < counts[1] < 30


def test_a_spent_budget_is_reported_and_a_larger_one_resumes(project, capfd):
    speeds(project, "2000 + trial % 2 * 120", "1000")
    assert project.run(TWO + 'precision = "3%"\nmax_trials = 5' + LEAD) == 0
    assert len(project.log("run")) == 10 and "after 5 rounds, lead has" in capfd.readouterr().err
    assert "max_trials is spent" in manifest.read(project.out).warnings[0]
    assert project.run(TWO + 'precision = "3%"' + LEAD) == 0
    assert len(project.log("run")) == len(project.rows()) - 10 > 0
    assert finding(project).ours.is_within(0.03) and not manifest.read(project.out).warnings
    assert project.run(TWO + 'precision = "3%"' + LEAD) == 0 and not project.log("run")


def test_a_failed_trial_spends_no_budget(project):
    project.write("on.hp", "exit 7")
    assert project.run(TWO + 'precision = "1%"' + LEAD) == 1 and len(project.rows()) == 6


def test_a_scheme_does_not_lead_itself_on_a_machine_that_slows_down(project):
    slowing = '100000 - 300 * $(wc -l < "$root/log")'
    speeds(project, slowing, slowing)
    assert project.run(TWO + "threads = [1, 2, 3]\ntrials = 4" + LEAD.replace("1.5", "1.001")) == 0
    found = finding(project)
    assert found.ours.ratio == pytest.approx(1, abs=1e-3) and found.verdict != verdicts.REPRODUCED
    assert found.ours.is_within(0.01)


@pytest.mark.parametrize("line, message", [
    ("precision = 0.03", '"3%"'), ('precision = "300%"', "up to"), ("max_trials = 0", "whole number"),
    ('warmup = "soon"', '"auto"'), ("warmup = 5", '"2s"'), ("think = 280", '"280ns"'),
    ("paper_machine = {}", "cpus = 192")])
def test_a_bad_value_is_refused(project, capfd, line, message):
    assert project.run(TWO + line) == 2 and message in capfd.readouterr().err and not project.log("build")


def test_warm_up_and_think_time_reach_the_driver_and_zero_is_as_if_unsaid(project):
    assert project.run(TWO + "trials = 1") == 0 and project.log("run")
    assert project.run(TWO + 'trials = 1\nwarmup = [0, "Auto:2 s"]\nthink = ["0ns", "0.28us"]') == 0
    commands = project.log("run")
    assert len(commands) == 6 and sum("--warmup auto:2000ms --think 280ns" in each for each in commands) == 2
