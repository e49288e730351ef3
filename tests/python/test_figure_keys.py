"""The keys of an experiment file that give a figure its form, from the file to what is drawn."""

import re

import matplotlib.style
import pytest
from matplotlib.colors import to_hex, to_rgb

from experiments.formats import manifest
from experiments.formats.manifest import Figure
from experiments.formats.text import InputError
from experiments.formats.timeline import Event, Timeline
from plots import dataset
from plots.drawing import chart, style, timeline
from test_plots import THROUGHPUT, arrange, draw, legend, legend_texts, plot, row, sweep

SWEEP = """
ds = ["hm_list", "dgt_tree"]
reclaimer = ["hp", "debra"]
workload = ["50i-50d", "5i-5d"]
threads = [1, 2]
trials = 1
y = "throughput_ops_s"
"""


def layout_of(project, text):
    assert project.run(text) == 0
    return dataset.read(project.out).sections[0].layout


def titles(layout):
    return [panel.title for panel in layout.panels]


def test_panels_and_series_stand_in_the_order_of_the_file(project):
    layout = layout_of(project, SWEEP)
    assert titles(layout) == ["hm_list, 50i-50d", "hm_list, 5i-5d", "dgt_tree, 50i-50d", "dgt_tree, 5i-5d"]
    assert legend(layout) == ["hp", "debra"] and layout.columns == 2


def test_a_file_chooses_the_setting_that_orders_the_panels_first_and_the_columns(project):
    layout = layout_of(project, SWEEP + 'panels = "workload"\ncolumns = 4')
    assert titles(layout) == ["hm_list, 50i-50d", "dgt_tree, 50i-50d", "hm_list, 5i-5d", "dgt_tree, 5i-5d"]
    assert layout.columns == 4


def test_a_label_replaces_the_words_of_its_own_settings_and_no_others(project):
    layout = layout_of(project, SWEEP + """
set.threshold = [5, 9]
labels = [{ reclaimer = "hp", text = "HP" }, { reclaimer = "debra", text = "unused" },
          { workload = "5i-5d", text = "Searches" }]
[figure.f]
labels = [{ reclaimer = "debra", text = "<b>$EBR", color = "#AA0000" },
          { reclaimer = "hp", set.threshold = 9, text = "Lazy HP" }]
""")
    assert legend(layout) == ["HP (threshold=5)", "Lazy HP", "<b>$EBR"]
    assert [series.colour for series in layout.series] == ["", "", "#aa0000"]
    assert titles(layout)[:2] == ["hm_list, 50i-50d", "hm_list, Searches"]
    canvas = chart.draw(Figure(), layout, THROUGHPUT, style.Palette(), layout.panels)
    assert "#aa0000" in {to_hex(line.get_color()) for line in canvas.axes[0].lines}
    assert plot(project.out) == 0 and "&lt;b&gt;$EBR" in (project.out / "report.html").read_text()


def test_labels_and_the_order_of_the_file_reach_the_names_under_bars(project):
    layout = layout_of(project, SWEEP + 'x = "reclaimer"\nlabels = { reclaimer = "hp", text = "HP" }')
    assert [layout.x_names[x] for x in layout.xs] == ["HP", "debra"]


def test_labels_that_would_merge_two_series_are_not_used(project, capfd):
    same = 'labels = [{ reclaimer = "hp", text = "A" }, { reclaimer = "debra", text = "A" }]'
    assert legend(layout_of(project, SWEEP + same)) == ["hp", "debra"]
    assert "two series one name" in capfd.readouterr().err


@pytest.mark.parametrize("line, message", [
    ('labels = { text = "A" }', "a label has settings"), ('labels = { reclaimer = "hp" }', "a text or a"),
    ('labels = { reclaimer = "hpp", text = "A" }', "did you mean 'hp'"),
    ('labels = { reclaimer = ["hp", "debra"], text = "A" }', "one value of each key"),
    ('labels = { set.treshold = 1, text = "A" }', "did you mean 'threshold'"),
    ('labels = { reclaimer = "hp", colour = "red" }', "a colour such as"), ('labels = "A"', "a table"),
    ("columns = 0", "from 1 to 6"), ('panels = "werkload"', "did you mean 'workload'"),
    ('per.garbage_avg = "core"', "thread"), ('per.garbage = "thread"', "did you mean"),
    ('span = "long"', "200ms"), ('share_y = "rows"', "true")])
def test_a_faulty_key_is_refused_with_its_line_before_anything_is_built(project, capfd, line, message):
    assert project.run(SWEEP + line) == 2
    error = capfd.readouterr().err
    assert message in error and "sweep.toml:8:" in error and not project.log("build")


@pytest.mark.parametrize("fields", [{"columns": -1}, {"span": "x"}, {"per": {"freed": "core"}},
                                    {"labels": [manifest.Label(colour="url(x)")]}])
def test_a_damaged_form_in_the_manifest_is_named(tmp_path, fields):
    manifest.write(tmp_path, manifest.Manifest(figures=[Figure("f", **fields)]))
    with pytest.raises(InputError, match="run.json"):
        manifest.read(tmp_path)


def test_the_keys_of_measures_reach_the_manifest(project):
    text = 'per = { garbage_avg = "thread", events.signals = "operation" }\nshare_y = true\nspan = "2s"'
    assert project.run(SWEEP + text) == 0
    [figure] = manifest.read(project.out).figures
    assert figure.per == {"garbage_avg": "thread", "events.signals": "operation"}
    assert (figure.share_y, figure.span) == (True, "2000ms")


def means(canvas):
    return [list(line.get_ydata()) for line in canvas.axes[0].lines if line.get_marker() == "o"]


def test_a_measure_is_given_for_each_thread_or_operation():
    rows = [row(threads=threads, garbage_avg=60 * threads, ops=10 * threads ** 2) for threads in (1, 2, 4)]
    assert means(draw(rows, "garbage_avg")) == [[60, 120, 240]]
    canvas = draw(rows, "garbage_avg", per={"garbage_avg": "thread"})
    assert means(canvas) == [[60, 60, 60]]
    assert canvas.axes[0].get_ylabel() == "Average garbage per thread (nodes)"
    assert means(draw(rows, "garbage_avg", per={"garbage_avg": "operation"})) == [[6, 3, 1.5]]


@pytest.mark.parametrize("shares, limits", [(False, 2), (True, 1)])
def test_panels_share_their_y_axis_if_asked(shares, limits):
    canvas = draw([row(), row(ds="dgt_tree", throughput_ops_s=900)], share_y=shares)
    assert len({axes.get_ylim() for axes in canvas.axes}) == limits


@pytest.mark.parametrize("name", [*style._KNOWN, "mine"])
def test_two_settings_of_one_scheme_differ_in_lightness_and_not_only_in_dashes(name):
    palette = style.Palette([name], ["mine"])
    colours = [to_rgb(palette.marker(name, variant)["color"]) for variant in range(3)]
    first, second, third = sorted((max(each) + min(each)) / 2 for each in colours)
    assert second - first > 0.14 and third - second > 0.14


def test_the_legend_of_bars_for_schemes_names_only_their_hatchings():
    rows = [row(reclaimer=scheme, free_policy=policy) for scheme in ("debra", "hp", "ibr")
            for policy in ("batch", "amortized")]
    assert legend_texts(draw(rows, x="reclaimer")) == ["batch free", "amortized free"]
    # Here the second hatching would mean two things.
    assert len(legend_texts(draw([*rows[:5], rows[5] | {"free_policy": "pool"}], x="reclaimer"))) == 6


def test_a_legend_says_only_once_that_transactions_are_emulated():
    rows = [row(reclaimer="a", htm="emulated"), row(reclaimer="b", htm="emulated"), row(reclaimer="c")]
    assert legend_texts(draw(rows)) == ["a\u2020", "b\u2020", "c", "\u2020 emulated HTM"]


def test_a_legend_leaves_out_a_scheme_that_has_no_line():
    rows = [row(reclaimer="debra", events="epochs=4"), row(reclaimer="hp", events="scans=7")]
    assert legend_texts(draw(rows, "events.scans")) == ["hp"]
    assert legend_texts(draw(rows)) == ["debra", "hp"]


def test_a_long_note_on_differences_stands_in_the_report_and_not_under_the_axes():
    assert "Briefly." in draw(sweep(), differs="Briefly.").texts[1].get_text()
    note = draw(sweep(), differs="At length. " * 30).texts[1].get_text()
    assert "At length" not in note and "The report says" in note


@pytest.mark.parametrize("span, shown", [("", (480, 520)), ("all", (0, 1000)), ("100ms", (450, 550))])
def test_a_timeline_shows_every_thread_over_the_span_that_is_asked_for(span, shown):
    boxes = [Event(thread, start, start + 0.1, 1) for start in range(1000) for thread in range(30)]
    trace = Timeline({"trial": [Event(None, 0, 1000, 30)], "batch": boxes})
    with matplotlib.style.context(["default", style.RC]):
        panels = [timeline.Trace("t", "debra", False, trace, "")]
        figure = Figure("f", kind="batches", span=span)
        canvas = timeline.Timelines(figure, arrange([row()]), style.Palette(), panels).draw(panels)
    assert canvas.axes[0].get_xlim() == shown and len(canvas.axes[0].collections) == 30


def test_a_paper_opens_with_a_picture_of_each_figure_and_its_verdicts(project):
    claim = 'text = "t"\nfigure = "b"\nof.reclaimer = "hp"\nover.reclaimer = "debra"\nat_least = 1'
    text = SWEEP.replace(', "dgt_tree"', "") + f"[figure.a]\n[figure.b]\n[claim.c]\n{claim}"
    for start, pictures in (("", 0), ('paper = "P"', 2)):
        assert project.run(start + text) == 0 and plot(project.out) == 0
        page = (project.out / "report.html").read_text()
        unfolded = re.sub(r"<details.*</details>", "", page, flags=re.DOTALL)
        assert unfolded.count("<img") == pictures
    first, second = unfolded.split("<figure>")[1:]
    assert "#claim-part-1-c" in second and "Inconclusive" in second and "#claim" not in first


def test_a_measure_can_have_bars_over_a_numeric_axis(project):
    layout = layout_of(project, SWEEP.replace('"throughput_ops_s"', '["throughput_ops_s", "peak_rss_kb"]')
                       + 'bars = "peak_rss_kb"')
    figure = manifest.read(project.out).figures[0]
    bars = [len(chart.draw(figure, layout, metric, style.Palette(), layout.panels).axes[0].containers)
            for metric in figure.y]
    assert bars == [0, 4]


def test_labels_name_both_hatchings_of_the_free_policies(project):
    layout = layout_of(project, """
ds = "hm_list"
reclaimer = ["hp", "debra"]
free = ["batch", "amortized"]
trials = 1
labels = [{ free = "batch", text = "ORIG" }, { free = "amortized", text = "AF" }]
""")
    canvas = chart.draw(Figure(), layout, THROUGHPUT, style.Palette(), layout.panels)
    assert legend_texts(canvas) == ["ORIG", "AF"]


@pytest.mark.parametrize("series, x, lines", [(["reclaimer", "node_padding"], "reclaimer", 3),
                                              (["reclaimer"], "node_padding", 2)])
def test_a_key_that_gives_further_lines_is_not_the_default_x(series, x, lines):
    rows = [row(reclaimer=scheme, node_padding=padding)
            for scheme, padding in (("hp", 0), ("debra", 0), ("debra", 16))]
    layout = arrange(rows, series=series)
    assert (layout.x, len(layout.series)) == (x, lines)
