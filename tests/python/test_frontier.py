"""Comparing schemes at equal garbage, and saying so when a figure does not."""

import csv

import pytest

from experiments.formats import manifest, results
from experiments.formats.manifest import Figure, Manifest
from plots import command
from plots.data import like_for_like
from plots.drawing import panel, section
from test_papers import planned
from test_plots import draw, legend_texts, observe, row


@pytest.mark.parametrize("scale", ["smoke", "quick", "paper"])
def test_the_frontier_sweeps_ten_schemes_and_any_that_is_added(scale):
    run = planned("frontier", scale, 2, ["wfe", "token"])
    for figure in ("running", "stalled"):
        trials = [run.plan.trials[each].settings for each in run.plan.figures[figure]]
        swept = {each["reclaimer"] for each in trials if "threshold" in each}
        assert len(swept) > 10 and "wfe" in swept
        assert "token" in {each["reclaimer"] for each in trials} - swept
        assert all(each[f"set.{run.plan.catalogue.thresholds[each['reclaimer']]}"] == each["threshold"]
                   for each in trials if "threshold" in each)


def test_a_threshold_stays_in_its_range_and_must_be_a_tunable(project, capfd):
    sweep = 'ds = "hm_list"\nreclaimer = ["hp", "debra"]\nthreshold = [7, 500, 900]\ntrials = 1'
    assert project.run(sweep) == 0
    assert sorted(each["tunables"] for each in project.rows()) == ["", "threshold=100", "threshold=7"]
    described = project.root / "describe.json"
    described.write_text(described.read_text().replace('_threshold": "threshold"', '_threshold": "x"'))
    assert project.run(sweep) == 2 and "main_threshold of hp, 'x', is none" in capfd.readouterr().err


def point(scheme, garbage, speed, steady="yes"):
    return row(reclaimer=scheme, options=f"threshold={garbage}", tunables=f"bag={garbage}", steady=steady,
               garbage_avg=garbage, throughput_ops_s=speed, trial_id=f"t{garbage:015x}{len(scheme):x}")


def test_speed_is_read_off_the_curves_at_equal_garbage(tmp_path):
    rows = [point("hp", 10, 100), point("hp", 1000, 300), point("debra", 100, 150), point("debra", 500, 400),
            point("debra", 900, 999, "no"), point("rcu", 1000, 999, "no")]
    (tmp_path / "results.csv").write_bytes(results.render([rows[0], *(each.values() for each in rows)]))
    figure = Figure("f", kind="frontier", x="options.threshold", y=["throughput_ops_s"],
                    trial_ids=[each["trial_id"] for each in rows])
    manifest.write(tmp_path, Manifest(figures=[figure]))
    assert command.main([str(tmp_path)]) == 0 and (tmp_path / "f-throughput_ops_s.pdf").exists()
    table = [line[1:] for line in csv.reader((tmp_path / "f-equal_garbage.csv").open())]
    assert table == [["Series", "Measure", "10 nodes", "100 nodes", "1,000 nodes"],
                     ["hp", "Throughput (ops/s)", "100", "200", "300"],
                     ["debra", "Throughput (ops/s)", "", "150", "400 (at 500)"],
                     ["rcu", "never steady", "", "", ""]]


def footnote(canvas):
    return " ".join(canvas.texts[-1].get_text().split())


def test_a_figure_of_speed_says_when_garbage_differs_over_tenfold():
    def rows(garbage):
        return [row(reclaimer="hp", garbage_avg=121, steady="yes"), row(reclaimer="none", garbage_avg=9e6),
                row(reclaimer="nbr_plus", garbage_avg=garbage, steady="yes")]

    assert "garbage differs up to 269-fold." in footnote(draw(rows(32592)))
    caption = section.arrange(Figure(y=["throughput_ops_s"]), observe(rows(32592))).footnote
    assert "269-fold: nbr_plus holds 32,592 nodes on average where hp holds 121" in caption
    assert "fold" not in footnote(draw(rows(1200))) + footnote(draw(rows(32592), "peak_rss_kb"))


def test_only_points_that_are_not_steady_are_marked():
    def marks(steady):
        canvas = draw([row(threads=1, steady="yes"), row(threads=2, steady=steady)])
        found = [list(line.get_xdata()) for line in canvas.axes[0].lines
                 if line.get_label() == panel.UNSTEADY["label"]]
        assert (panel.UNSTEADY["label"] in legend_texts(canvas)) == bool(found)
        return found

    assert (marks("no"), marks("yes"), marks("")) == ([[2]], [], [])


def test_thresholds_are_told_as_they_were_in_force():
    rows = [row(reclaimer="nbr", tunables=f"bag={size}") for size in (128, 8192)] + [row(tunables="ops=100")]
    assert like_for_like.thresholds(observe(rows), {"nbr": "bag", "debra": "ops"}) == (
        "debra ops 100; nbr bag 128 to 8,192")
