"""Files that earlier releases wrote: they open whole, and their rows put today's verdicts to the test."""

import dataclasses

import pytest

from experiments.formats import manifest, profiles, results, timeline
from experiments.formats.manifest import Contrast
from experiments.runner import machine
from experiments.runner.planning.planned_run import Request, Run
from fake_project import REPOSITORY
from plots import command
from plots.analysis import verdicts
from plots.data import observations
from test_papers import PROJECT

RELEASED = REPOSITORY / "tests/released/v1"
NAMES = ("nbr", "debra", "crystalline", "batch_free")


def stored(name):
    saved = results.read(RELEASED / name / "results.csv.gz")
    assert not saved.notes
    return manifest.read(RELEASED / name), observations.by_id(observations.observe(saved))


def planned(folder, text):
    (folder / "old.toml").write_text(text)
    return Run(Request(folder / "old.toml", "quick", [], [], folder, False, []), PROJECT,
               machine.Site({"machine_cpus": "2"}, {}))


@pytest.mark.parametrize("name", NAMES)
def test_results_and_experiment_files_open_whole(name, tmp_path):
    run, by_id = stored(name)
    assert {each for figure in run.figures for each in figure.trial_ids} == set(by_id.index)
    assert all(verdicts.judge(claim, run, by_id).ours.interval for claim in run.claims)
    again = planned(tmp_path, run.experiment)
    if not again.plan.catalogue.missing:
        assert set(again.plan.trials) == set(by_id.index) and again.claims == run.claims


def open_whole_and_draw(name, out):
    """Returns the ids of the folder's trials."""
    folder = RELEASED.parent / name
    saved, run = results.read(folder / "results.csv.gz"), manifest.read(folder)
    ids = {row["trial_id"] for row in saved.rows}
    again = planned(out, run.experiment)
    assert not saved.notes and set(again.plan.trials) == ids and again.claims == run.claims
    assert command.main([str(folder), "--out", str(out)]) == 0
    return ids


def test_files_with_the_later_columns_open_whole_and_are_drawn(tmp_path):
    open_whole_and_draw("565a633/mixed", tmp_path)
    assert (tmp_path / "heat_map.csv").read_text().count(",ok,") == 2


def test_turns_latencies_and_profiles_open_whole_and_are_drawn(tmp_path):
    name = "1.1.0/explained"
    ids = open_whole_and_draw(name, tmp_path)
    assert len(ids) == 8 and all(profiles.read(RELEASED.parent / name, each).stacks for each in ids)
    drawn = {path.stem for path in tmp_path.glob("*.png")}
    assert drawn >= {"turns-relative_throughput_ops_s", "turns-explain", "tail-latency_tail"}


def test_a_timeline_opens():
    [path] = (RELEASED / "batch_free" / timeline.FOLDER).iterdir()
    assert timeline.read(RELEASED / "batch_free", path.name.partition(".")[0]).events


@pytest.mark.parametrize("name, claim, control", [
    ("nbr", "bounded", '{ reclaimer = "none" }'),
    *(("debra", claim, '{ reclaimer = "hp" }') for claim in ("overhead_plus", "pool")),
    *(("crystalline", "wait_freedom", f'{{ reclaimer = "{scheme}" }}') for scheme in ("wfe", "hp")),
    *(("crystalline", "memory_ebr", f'{{ reclaimer = "{scheme}" }}')
      for scheme in ("he", "ibr", "wfe", "hyaline1")),
    ("batch_free", "leaking", '{ reclaimer = "debra", free = "batch" }')])
def test_a_control_catches_a_claim_that_was_also_true_of_the_wrong_scheme(name, claim, control, tmp_path):
    run, by_id = stored(name)
    text = run.experiment.replace(f"[claim.{claim}]\n", f"[claim.{claim}]\ncontrol = {control}\n")
    [guarded] = [each for each in planned(tmp_path, text).claims if each.name == claim]
    bare = dataclasses.replace(guarded, controls=[])
    assert verdicts.judge(bare, run, by_id).verdict == verdicts.REPRODUCED
    finding = verdicts.judge(guarded, run, by_id)
    assert finding.verdict == verdicts.INCONCLUSIVE and "the control" in finding.reason


def test_a_true_lead_is_reproduced_despite_its_control_and_its_reverse_is_not(tmp_path):
    run, by_id = stored("nbr")
    text = run.experiment.replace("[claim.unbounded]\n", '[claim.unbounded]\ncontrol.reclaimer = "hp"\n')
    [claim] = [each for each in planned(tmp_path, text).claims if each.name == "unbounded"]
    assert verdicts.judge(claim, run, by_id).verdict == verdicts.REPRODUCED
    claim.contrasts = [Contrast(each.over, each.of) for each in claim.contrasts]
    assert verdicts.judge(claim, run, by_id).verdict == verdicts.NOT_REPRODUCED


def test_rows_without_the_column_steady_are_judged_by_their_counts():
    run, by_id = stored("nbr")
    [finding] = [verdicts.judge(claim, run, by_id) for claim in run.claims if claim.name == "list_debra"]
    assert finding.verdict == verdicts.INCONCLUSIVE and "not steady: under nbr_plus," in finding.reason
    assert not by_id.query("reclaimer == 'none'")["frees"].any()
    assert by_id.query("reclaimer == 'hp' and ds == 'dgt_tree'").eval("frees & ~unsteady").all()
