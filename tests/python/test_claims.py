"""A paper's claims: which trials test them, and their verdicts."""

import csv
import math

import pytest

from experiments.formats import manifest
from experiments.formats.manifest import Claim, Contrast, Control, Manifest
from plots.analysis import verdicts
from plots.data import observations
from test_plots import observe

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


def test_each_value_in_a_list_gives_points_of_its_own(project):
    claim = 'where.threads = 1\nof.reclaimer = "hp"\nover.free = ["batch", "amortized"]\nat_most = 2\n'
    assert [each[-1] for each in contrasts(project, claim + 'over.reclaimer = "debra"')] == [
        ("debra", "amortized", "1"), ("debra", "batch", "1")]


def test_a_control_replaces_a_key_of_where_on_both_sides_and_any_other_above_the_line(project):
    claim = 'where.threads = 1\ncontrol = [{ threads = 3 }, { free = "amortized" }]\nat_least = 1'
    contrasts(project, SIDES + claim)
    told = {row["trial_id"]: (row["reclaimer"], row["free_policy"], row["threads"]) for row in project.rows()}
    assert {control.name: [(told[each.of[0]], told[each.over[0]]) for each in control.contrasts]
            for control in manifest.read(project.out).claims[0].controls} == {
        "threads 3": [(("debra", "batch", "3"), ("hp", "batch", "3"))],
        "amortized": [(("debra", "amortized", "1"), ("hp", "batch", "1"))]}


@pytest.mark.parametrize("claim, message", [
    (SIDES, "needs at_least or at_most"), ('of.reclaimer = "hp"\nat_most = 1', "'over' is missing"),
    (SIDES + "at_leest = 1", "did you mean 'at_least'"), (SIDES + "at_most = 1\nneeds.cpu = 2", "'cpus'"),
    ('of.reclaimer = "debra_af"\nover.reclaimer = "debra"\nat_most = 1', "several values of free"),
    ('of.reclaimer = "hp"\nover.reclaimer = "hp"\nat_most = 1', "the same trials"),
    (SIDES + 'at_most = 1\ncontrol.reclaimer = "hp"', "control: both sides of the ratio select the same"),
    (SIDES + 'at_most = 1\ncontrol.reclaimer = "debra"', "the same trials as its claim"),
    (SIDES + 'at_most = 1\ncontrol.reclaimer = "hpp"', "did you mean 'hp'"),
    (SIDES + 'at_most = 1\ncontrol.free = "pool"\nno_control = "none"', "either a control or"),
    (SIDES + "judged = false\nat_most = 1", "no bounds and no control"),
    (SIDES + 'judged = false\ncontrol.free = "amortized"', "no bounds and no control"),
    (SIDES + 'judged = "perhaps"', "judged"),
    (SIDES + 'at_most = 1\nsummary = "best"', "mean")])
def test_a_faulty_claim_is_refused_with_its_line_before_anything_runs(project, capfd, claim, message):
    assert project.run(SWEEP + claim) == 2
    error = capfd.readouterr().err
    assert message in error and "sweep.toml:" in error and not project.log("build")


def judge_points(points, control=None, **keywords):
    """A trial is a number, or a number and further cells."""
    rows = []
    bounds = {name: keywords.pop(name) for name in ("at_least", "at_most") if name in keywords}
    claim = Claim("c", bounds=bounds, **keywords)

    def side(trials, threads):
        for trial in trials:
            value, cells = trial if isinstance(trial, tuple) else (trial, {})
            rows.append({"trial_id": str(len(rows)), "status": "ok", "machine_cpus": "2", "reclaimer": "hp",
                         "threads": str(threads), "htm": "emulated", claim.y: str(value)} | cells)
        return [row["trial_id"] for row in rows[len(rows) - len(trials):]]

    claim.contrasts = [Contrast(side(of, index), side(over, index))
                       for index, (of, over) in enumerate(points, 1)]
    claim.controls = [Control("other", [Contrast(*(side(each, 1) for each in control))])] if control else []
    by_id = observations.by_id(observe(rows))
    return verdicts.judge(claim, Manifest(), by_id)


def judge(of, over, **keywords):
    return judge_points([(of, over)], **keywords)


def having(values, **cells):
    return [(value, cells) for value in values]


TWICE = [199, 200, 201], [99, 100, 101]
LEVEL = [101, 99, 100], [99, 100, 101]


@pytest.mark.parametrize("keywords, verdict", [
    ({"at_least": 1.5}, verdicts.REPRODUCED), ({"at_least": 1.5, "at_most": 3}, verdicts.REPRODUCED),
    ({"at_least": 2.5}, verdicts.NOT_REPRODUCED), ({"at_most": 1.5}, verdicts.NOT_REPRODUCED),
    ({"at_least": 1.99}, verdicts.INCONCLUSIVE), ({"at_least": 1, "needs": {"cpus": 2}}, verdicts.REPRODUCED),
    *(({"at_least": 1, "needs": needs}, verdicts.OTHER_HARDWARE)
      for needs in ({"cpus": 3}, {"sockets": 2}, {"htm": 1}))])
def test_the_verdict_follows_the_whole_interval_and_the_machine(keywords, verdict):
    finding = judge(*TWICE, **keywords)
    assert (finding.verdict, finding.ours.ratio) == (verdict, pytest.approx(2, rel=1e-3))


def test_a_claim_that_is_not_judged_reports_its_ratio_and_never_counts_as_reproduced(project):
    assert len(contrasts(project, SIDES + "judged = false")) == 2
    rate, garbage = (judge_points([TWICE, LEVEL], y=y) for y in ("throughput_ops_s", "garbage_avg"))
    assert (rate.verdict, rate.ours.ratio) == (verdicts.MEASURED, pytest.approx(math.sqrt(2), rel=1e-3))
    assert [round(each.worst[1].ratio) for each in (rate, garbage)] == [1, 2]
    assert judge([199, (200, {"status": "crash"}), 201], TWICE[1]).verdict == verdicts.INCONCLUSIVE


def test_too_little_evidence_is_inconclusive():
    for finding in (judge([200], [100], at_least=1),
                    judge([199, (200, {"status": "crash"}), 201], TWICE[1], at_least=1),
                    judge([0, 0], [1, 2], at_most=1), judge([], [], at_most=1)):
        assert finding.verdict == verdicts.INCONCLUSIVE and finding.reason


@pytest.mark.parametrize("control, verdict, reason", [
    (LEVEL, verdicts.REPRODUCED, "each control"), (TWICE, verdicts.INCONCLUSIVE, "cannot tell them apart"),
    (([100, 200, 140], LEVEL[1]), verdicts.INCONCLUSIVE, "not shown to fail"),
    ((having(LEVEL[0], status="crash"), LEVEL[1]), verdicts.INCONCLUSIVE, "no value")])
def test_a_claim_is_reproduced_only_if_its_control_fails(control, verdict, reason):
    finding = judge(*TWICE, control=control, at_least=1.5)
    assert finding.verdict == verdict and reason in finding.reason
    assert judge(*TWICE[::-1], control=control, at_least=1.5).verdict == verdicts.NOT_REPRODUCED


@pytest.mark.parametrize("cells, steady", [
    ({"steady": "yes", "retired": "9", "freed": "0"}, True), ({"steady": "no"}, False),
    ({"retired": "100", "freed": "90"}, True), ({"retired": "100", "freed": "0"}, False),
    ({"retired": "100", "freed": "0", "free_policy": "never"}, True),
    ({"retired": "100", "freed": "0", "steady": "", "warmup_s": "0"}, True)])
def test_a_claim_about_speed_needs_steady_points_and_one_about_memory_does_not(cells, steady):
    finding = judge(having(TWICE[0], **cells), TWICE[1], at_least=1.5)
    assert (finding.verdict == verdicts.REPRODUCED, "not steady" not in finding.reason) == (steady, steady)
    memory = judge(having(TWICE[0], **cells), TWICE[1], at_least=1.5, y="peak_rss_kb")
    assert memory.verdict == verdicts.REPRODUCED


def test_reaching_the_memory_limit_is_evidence_of_growth_and_never_of_a_bound():
    full, memory = having(TWICE[0], status="memory_limit"), {"y": "peak_rss_kb"}
    grows = judge(full, TWICE[1], at_least=1.25, **memory)
    assert (grows.verdict, grows.ours.interval[1]) == (verdicts.REPRODUCED, math.inf)
    assert judge(full, TWICE[1], at_most=1.25, **memory).verdict == verdicts.NOT_REPRODUCED
    assert judge(TWICE[1], full, at_most=0.9, **memory).verdict == verdicts.REPRODUCED
    for undecided in (judge(full, TWICE[1], at_most=3, **memory), judge(full, full, at_most=1.25, **memory),
                      judge(full, TWICE[1], at_least=1.25)):
        assert undecided.verdict == verdicts.INCONCLUSIVE and "memory limit" in undecided.reason
    killed = having([""] * 3, status="memory_limit")
    assert judge_points([(killed, LEVEL[1]), TWICE], at_least=1.25, **memory).verdict == verdicts.REPRODUCED


def test_up_to_is_the_highest_point_and_each_is_the_lowest():
    outcomes = {summary: judge_points([LEVEL, TWICE, LEVEL], summary=summary, at_least=bound).verdict
                for summary, bound in (("max", 1.5), ("mean", 1.5), ("min", 1.1))}
    assert outcomes == {"max": verdicts.REPRODUCED, "mean": verdicts.NOT_REPRODUCED,
                        "min": verdicts.NOT_REPRODUCED}


def test_the_worst_point_is_shown_even_where_the_mean_holds():
    finding = judge_points([TWICE] * 5 + [([25, 25.1, 24.9], LEVEL[1])], at_least=1.2)
    assert finding.verdict == verdicts.REPRODUCED and "fails at 6 threads" in finding.reason
    assert (finding.worst[0], finding.worst[1].ratio) == ("6 threads", pytest.approx(0.25, rel=0.01))
    assert judge_points([LEVEL, TWICE], at_most=3).worst[0] == "2 threads"


@pytest.mark.parametrize("paper, bound, overshoots", [
    ("0.92", {"at_least": 0.9}, True), ("about 1", {"at_least": 0.9}, True),
    ("1.9", {"at_least": 1.4}, False), ("4", {"at_most": 5}, True), ("4", {"at_least": 1}, False),
    ("figure 1", {"at_least": 1}, False), ("1%", {"at_least": 1}, False)])
def test_a_ratio_far_beyond_the_papers_is_pointed_out(paper, bound, overshoots):
    assert ("overshoots" in judge(*TWICE, paper=paper, **bound).reason) == overshoots


def test_verdicts_are_saved_with_their_text_as_text(tmp_path):
    verdicts.write(tmp_path, [("e", judge(*TWICE, at_least=1.5, text="=1+1")),
                              ("e", judge([], [], at_most=1))])
    first, second = csv.DictReader((tmp_path / "verdicts.csv").open())
    assert (first["claim"], first["verdict"], first["text"]) == ("c", verdicts.REPRODUCED, "'=1+1")
    assert 1.9 < float(first["ratio_low"]) < float(first["ratio"]) < float(first["ratio_high"]) < 2.1
    assert (second["verdict"], second["ratio"]) == (verdicts.INCONCLUSIVE, "") and second["reason"]


def test_a_control_can_replace_the_denominator(project):
    claim = 'where.threads = 1\ncontrol.over = { reclaimer = "debra_af" }\nat_least = 1\n'
    contrasts(project, claim + 'of = { reclaimer = "debra", free = "batch" }\nover.reclaimer = "hp"')
    told = {row["trial_id"]: (row["reclaimer"], row["free_policy"]) for row in project.rows()}
    [control] = manifest.read(project.out).claims[0].controls
    assert control.name == "over debra_af"
    assert [(told[each.of[0]], told[each.over[0]]) for each in control.contrasts] == [
        (("debra", "batch"), ("debra", "amortized"))]


def test_only_a_claim_that_allows_it_is_judged_on_trials_that_were_not_steady():
    of = having(TWICE[0], steady="no")
    assert judge(of, TWICE[1], at_least=1.5).verdict == verdicts.INCONCLUSIVE
    assert judge(of, TWICE[1], at_least=1.5, allow_unsteady=True).verdict == verdicts.REPRODUCED


@pytest.mark.parametrize("unsteady, verdict, reason", [
    (1, verdicts.REPRODUCED, "it includes 1 trial in which garbage was piling up"),
    (2, verdicts.REPRODUCED, "it includes 2 trials"), (3, verdicts.INCONCLUSIVE, "not steady: under")])
def test_a_point_is_steady_unless_over_a_quarter_of_its_trials_are_not(unsteady, verdict, reason):
    of = having([200] * unsteady, steady="no") + having([201] * (8 - unsteady), steady="yes")
    finding = judge(of, [100] * 8, at_least=1.5)
    assert finding.verdict == verdict and reason in finding.reason


def test_a_note_follows_the_reason_whatever_the_verdict():
    for sides in (TWICE, LEVEL):
        assert judge(*sides, at_least=1.5, note="Ours differs.").reason.endswith("bound. Ours differs.")
