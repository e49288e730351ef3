"""Figures, captions and verdicts say how their trials really ran, in words that read well."""

import pytest

from experiments.formats import manifest
from experiments.formats.manifest import Figure
from plots.data import labels
from plots.drawing import framing, panel, section
from plots.paper import latex
from test_camera_ready import experiment
from test_frontier import footnote
from test_plots import draw, legend_texts, observe, plot, row


@pytest.mark.parametrize("cells, entry, remark", [
    ({"tunables": "limit=8;rseq=0"}, "rsbr (rseq=0)", "rsbr ran without restartable sequences (rseq=0)"),
    ({"tunables": "limit=8", "fallbacks": "limit=8"}, "rsbr (limit=8)",
     "rsbr ran with limit=8, not as asked"),
    ({"fallbacks": "free=pool"}, "rsbr (pool free)", "rsbr ran with a pool (free=pool), because it never"),
    ({"tunables": "limit=8;rseq=1"}, "rsbr", "")])
def test_a_fallback_shows_in_the_legend_and_under_the_figure(cells, entry, remark):
    canvas = draw([row(), row(reclaimer="rsbr", **cells)])
    assert legend_texts(canvas) == ["debra", entry]
    assert remark in footnote(canvas) and (" ran " in footnote(canvas)) == bool(remark)


def test_a_fallback_warns_and_shows_in_latex_and_in_verdicts(tmp_path, capsys):
    assert plot(experiment(tmp_path, tunables="membarrier=0"), "--paper", "acm") == plot(tmp_path) == 0
    assert "mine ran without membarrier" in capsys.readouterr().err
    for name in ("paper-acm/figure-one.tex", "paper-acm/figure-two.tex", "verdicts.csv"):
        assert "ran without membarrier" in (tmp_path / name).read_text()


@pytest.mark.parametrize("lost, is_ringed, remark", [
    ((0, 0.05, 0), False, ""), ((0, 0.5, 0), False, "1 of 3"), ((0.2, 0.5, 0), True, "2 of 3")])
def test_trials_that_lost_time_are_counted_and_their_point_is_ringed(lost, is_ringed, remark):
    canvas = draw([row(trial=trial, lost_s=seconds) for trial, seconds in enumerate(lost)])
    assert (panel.LOST_TIME["label"] in legend_texts(canvas)) == is_ringed
    assert (f"{remark} trials lost over a tenth" in footnote(canvas)) == bool(remark)


def test_claims_and_experiments_with_like_names_get_macros_of_their_own(tmp_path):
    for name in ("x+y", "x.y"):
        run = manifest.read(experiment(tmp_path / name))
        run.claims = [manifest.Claim(**vars(run.claims[0]) | {"name": each})
                      for each in ("a+b", "a.b", "a-b-2")]
        manifest.write(tmp_path / name, run)
    assert plot(tmp_path, "--paper", "acm") == 0
    numbers = (tmp_path / "paper-acm/numbers.tex").read_text()
    assert all(numbers.count(f"smr:ratio:{folder}-{claim}\\endcsname") == 1
               for folder in ("x-y", "x-y-2") for claim in ("a-b", "a-b-2", "a-b-3"))


def test_one_of_a_thing_is_singular():
    settings = ("machine_cpus", "key_range", "ops_limit", "value_bytes", "threads", "think_ns")
    assert [labels.phrase(name, "1") for name in settings] == [
        "1 CPU", "1 key", "1 operation", "values of 1 byte", "1 thread", "think 1 ns"]
    assert labels.phrase("machine_cpus", "11") == "11 CPUs"


def test_a_word_breaks_only_after_punctuation_or_with_a_hyphen():
    assert latex.text("neutralizations/second") == r"neutralizations/\allowbreak{}second"
    assert "allowbreak" not in latex.text("a" * 30) and r"a\-a" in latex.text("a" * 30)
    assert latex.text("(oversubscribed),") == "(oversubscribed),"
    assert latex.text("1,000,000,000,000.5") == "1,000,000,000,000.5"
    *lines, last = framing.wrap("a" * 40, 1).splitlines()
    assert lines and all(line.endswith("a-") for line in lines) and "-" not in last


def test_the_reason_for_empty_cells_names_its_columns():
    figure = Figure(kind="table", y=["free_time_pct", "lock_time_pct"])
    assert section.arrange(figure, observe([row(perf_note="no perf")])).notes == [
        "Empty cells of time locking: no perf"]
