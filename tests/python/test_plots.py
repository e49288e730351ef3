"""How rows become panels, series and points, and what is drawn and reported."""

import re

import matplotlib.style
import pytest
from hypothesis import given, settings, strategies as st

from experiments.formats import manifest, results
from experiments.formats.manifest import Figure
from experiments.formats.text import exit_status
from plots import command
from plots.data import layout, observations
from plots.drawing import chart, panel, style

THROUGHPUT = "throughput_ops_s"

ROW = {"ds": "hm_list", "reclaimer": "debra", "allocator": "jemalloc", "free_policy": "batch", "threads": "1",
       "stalled": "0", "insert_pct": "50", "delete_pct": "50", "put_pct": "0", "key_range": "2000",
       "dist": "uniform", "duration_s": "1", "pin": "compact", "thp": "never", "machine_cpus": "2",
       THROUGHPUT: "100", "peak_rss_kb": "4096", "elapsed_s": "1", "status": "ok"}


def row(**cells):
    return ROW | {name: str(value) for name, value in cells.items()}


def sweep(**cells):
    return [row(threads=threads, throughput_ops_s=100 * threads + trial, trial=trial, **cells)
            for threads in (1, 2, 4) for trial in (0, 1, 5)]


def observe(rows):
    return observations.observe(results.Results([results.Table(list(each), [list(each.values())])
                                                 for each in rows]))


def arrange(rows, **figure):
    return layout.arrange(Figure("f", **figure), observe(rows))


def points(arranged):
    return [point for each in arranged.panels for line in each.points.values() for point in line]


def legend(arranged):
    return [series.label for series in arranged.series]


def draw(rows, metric=THROUGHPUT, **figure):
    arranged = arrange(rows, **figure)
    with matplotlib.style.context(["default", style.RC]):
        canvas = chart.draw(Figure("f", **figure), arranged, metric, style.Palette(), arranged.panels)
        canvas.canvas.draw()
    return canvas


def legend_texts(canvas):
    return [text.get_text() for text in canvas.legends[0].get_texts()]


def error_bars(canvas):
    """The ends of each, from the left."""
    return [tuple(line.get_ydata()) for line in canvas.axes[0].lines if line.get_marker() == "_"]


def test_error_bars_are_intervals_unless_the_range_is_asked_for():
    rows = [row(trial=trial, throughput_ops_s=speed) for trial, speed in enumerate((90, 100, 110))]
    assert error_bars(draw(rows)) == [pytest.approx((75.159, 124.841), abs=1e-3)]  # 4.303 standard errors.
    assert error_bars(draw(rows, error_bars="range")) == [(90, 110)]


@pytest.mark.parametrize("x", ["threads", "reclaimer"])
def test_a_speed_over_the_baseline_is_paired_by_round_and_corrected_for_its_group(x):
    rows = [row(reclaimer=name, trial=trial, throughput_ops_s=swing * speed, speed_correction=correction)
            for name, speeds, correction in (("debra", (100, 100, 100), ""), ("hp", (48.5, 48.6, 48.4), 2))
            for trial, (swing, speed) in enumerate(zip((1, 2, 0.5), speeds))]
    canvas = draw(rows, f"relative.{THROUGHPUT}", baseline="debra", x=x)
    assert error_bars(canvas) == [(1, 1), pytest.approx((0.965, 0.975), abs=1e-3)]
    assert canvas.axes[0].get_ylabel() == "Throughput over debra" and canvas.axes[0].get_ylim()[0] > 0.9


def test_repetitions_share_a_point():
    arranged = arrange(sweep() + [row(seed=9, throughput_ops_s=102)])
    assert (arranged.x, arranged.xs) == ("threads", ["1", "2", "4"])
    assert points(arranged)[0].summary(THROUGHPUT) == (102, 100, 105)


OTHER_VALUES = {
    "ds": "dgt_tree", "reclaimer": "hp", "allocator": "glibc", "free_policy": "pool", "threads": "2",
    "stalled": "1", "insert_pct": "5", "delete_pct": "5", "put_pct": "5", "key_range": "20", "dist": "zipf:1",
    "duration_s": "2", "ops_limit": "9", "pin": "none", "numa_policy": "local", "thp": "always",
    "htm": "emulated", "tunables": "a=2", "options": "latency=true", "prefill_size": "7", "binary_id": "b1",
    "allocator_version": "6", "allocator_options": "x", "cpu_model": "other", "machine_cpus": "8",
    "prefill_threads": "3", "kernel": "7", "compiler": "clang", "flags": "-O0", "papi_domain": "user",
    "simulated": "4x24",
}


@pytest.mark.parametrize("column", OTHER_VALUES)
def test_rows_that_differ_in_a_setting_are_told_apart(column):
    arranged = arrange([row(), row(**{column: OTHER_VALUES[column]})], x="threads")
    told = {(each.title, series.label, point.x) for each in arranged.panels
            for series, line in each.points.items() for point in line}
    assert len(told) == 2


@settings(max_examples=40)
@given(st.lists(st.sets(st.sampled_from(sorted(OTHER_VALUES)), max_size=3), min_size=1, max_size=8),
       st.sampled_from(["", "threads", "ds", "key_range", "insert_pct", "tunables.a", "workload"]),
       st.sampled_from(["", "allocator", "free_policy", "put_pct"]))
def test_a_point_never_holds_unlike_rows(changes, x, series):
    rows = [row(**{column: OTHER_VALUES[column] for column in changed}) for changed in changes]
    found = points(arrange(rows, x=x, series=[series] if series else []))
    assert sum(len(point.trials) for point in found) == len(rows)
    assert all(rows[index] == rows[point.trials.index[0]] for point in found for index in point.trials.index)


def test_defaults_that_follow_the_scheme_or_x_split_nothing():
    rows = [row(reclaimer=scheme, threads=threads, tunables=f"limit={limit * threads}", binary_id=scheme)
            for scheme, limit in (("hp", 64), ("nbr_plus", 100)) for threads in (1, 2)]
    arranged = arrange(rows)
    assert (len(arranged.panels), legend(arranged)) == (1, ["hp", "nbr_plus"])


def test_variants_are_named_in_the_legend():
    rows = sweep() + sweep(free_policy="amortized") + sweep(reclaimer="hp", tunables="limit=8;other=1") \
        + sweep(reclaimer="hp", tunables="limit=64;other=1")
    assert legend(arrange(rows)) == ["debra", "debra (amortized free)", "hp (limit=8)", "hp (limit=64)"]


def test_a_second_series_key_names_the_lines_instead_of_splitting_the_panel():
    arranged = arrange(sweep() + sweep(ds="lazy_list") + sweep(reclaimer="hp"), series=["reclaimer", "ds"])
    assert len(arranged.panels) == 1
    assert legend(arranged) == ["debra (hm_list)", "debra (lazy_list)", "hp (hm_list)"]


def test_failed_trials_stay_in_their_point_and_out_of_its_mean():
    crashed = {name: cell for name, cell in row(status="crash").items() if name not in ("thp", "pin")}
    rows = sweep(tunables="a=1", prefill_size=1000) + [
        crashed, row(threads=2, status="invalid", throughput_ops_s=10**9),
        row(threads=8, status="memory_limit", prefill_size=3)]
    assert [(len(point.trials), point.summary(THROUGHPUT)) for point in points(arrange(rows))] == [
        (4, (102, 100, 105)), (4, (202, 200, 205)), (3, (402, 400, 405)), (1, None)]
    canvas = draw(rows)
    assert {panel.FAILED["label"], panel.OUT_OF_MEMORY["label"]} < set(legend_texts(canvas))
    assert 405 < canvas.axes[0].get_ylim()[1] < 1000


def test_counted_trials_and_queues_read_as_what_they_are():
    rows = sweep(ds="crturn_queue", ds_kind="queue", duration_s="", ops_limit=10**6)
    assert "elapsed_s" in layout.default_metrics(observe(rows))
    shared = arrange(rows).shared
    assert "50% enqueue, 50% dequeue" in shared and "1M operations" in shared and "keys" not in shared


def test_the_x_axis_is_what_varies():
    assert arrange([row(duration_s=1), row(duration_s=2)]).x == "duration_s"
    assert arrange([row(), row(ds="dgt_tree", key_range=99), row(reclaimer="hp")]).x == "reclaimer"


def test_a_figure_has_units_error_bars_a_clear_legend_and_the_oversubscribed_region():
    canvas = draw(sweep() + sweep(reclaimer="mine"), title="Title", error_bars="range")
    axes = canvas.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_ylim()[0]) == ("Threads", "Throughput (ops/s)", 0)
    assert axes.lines[0].get_xydata().tolist() == [[1, 100], [1, 105]]
    assert axes.patches[0].get_window_extent().x0 == pytest.approx(axes.transData.transform((2, 0))[0])
    assert legend_texts(canvas) == ["debra", "mine", panel.OVERSUBSCRIBED["label"]]
    boxes = [artist.get_tightbbox(canvas.canvas.get_renderer())
             for artist in (axes, canvas.legends[0], *canvas.texts)]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_y_axis_ends_above_what_is_drawn_and_not_above_a_stray_trial():
    rows = [row(trial=trial, garbage_peak=100 if trial else 3000) for trial in range(24)]
    assert 470 < draw(rows, "garbage_peak").axes[0].get_ylim()[1] < 600
    assert draw(rows, "garbage_peak", error_bars="range").axes[0].get_ylim()[1] > 3000


def test_a_pin_list_decides_where_oversubscription_starts():
    assert arrange(sweep(pin="0-2,2", machine_cpus=64)).panels[0].cpus == 3


def test_the_driver_s_own_rows_show_oversubscription_too():
    rows = [row(threads=threads, cpus=cpus, machine_cpus="") for threads, cpus in ((1, "0"), (4, "0-1"))]
    assert (arrange(rows).panels[0].cpus, arrange(rows[:1]).panels[0].cpus) == (2, None)


def test_a_wide_range_of_memory_gets_a_log_axis_that_can_show_zero():
    rows = sweep(garbage_peak=10**7) + sweep(reclaimer="hp", garbage_peak=100)
    assert draw(rows, "garbage_peak").axes[0].get_yscale() == "log"
    assert draw(rows + sweep(reclaimer="nbr", garbage_peak=0), "garbage_peak").axes[0].get_ylim()[0] == 0


def test_schemes_differ_without_colour_and_a_new_name_keeps_its_look():
    def shape(name):
        look = style.Palette().marker(name)
        return look["marker"], look["fillstyle"], look["markerfacecolor"] == "white"

    known = list(style._KNOWN)
    assert len({shape(name) for name in known}) == len(known)
    assert not {shape(f"mine{number}") for number in range(200)} & {shape(name) for name in known}
    assert style.Palette(["mine"]).marker("mine").items() >= {"color": "#991d0c", "marker": (8, 1, 0)}.items()


def save(folder, rows):
    header = list(dict.fromkeys(name for each in rows for name in each))
    (folder / "results.csv").write_bytes(
        results.render([header, *([each.get(name, "") for name in header] for each in rows)]))


def plot(*arguments):
    return exit_status(lambda: command.main([str(argument) for argument in arguments]))


def test_rows_alone_give_figures_with_embedded_fonts(tmp_path):
    save(tmp_path, sweep(reclaimer="htm_epoch", htm="emulated"))
    assert plot(tmp_path / "results.csv", "--out", tmp_path / "new") == 0
    assert (tmp_path / "new/timed-peak_rss_kb.png").read_bytes().startswith(b"\x89PNG")
    pdf = (tmp_path / f"new/timed-{THROUGHPUT}.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    page = (tmp_path / "new/report.html").read_text()
    assert "htm_epoch (emulated HTM)" in page and chart.EMULATED in page


def test_emulation_is_marked_whatever_the_series():
    canvas = draw(sweep(htm="emulated"), series=["allocator"], x="reclaimer")
    assert legend_texts(canvas) == ["jemalloc (emulated HTM)"]
    assert "Emulated HTM" in canvas.texts[1].get_text().replace("\n", " ")


def test_a_refused_request_for_hardware_is_not_called_emulated():
    rows = [row(htm="emulated", options="htm=auto"), row(status="refused", options="htm=rtm")]
    assert legend(arrange(rows)) == ["debra (emulated HTM)", "debra (rtm HTM)"]


def test_the_report_stands_alone_tells_what_is_missing_and_keeps_text_as_text(tmp_path):
    text = r"_<script>$\oops{$"
    ids = [f"t{number:016}" for number in range(3)]
    save(tmp_path, [row(reclaimer=text, compiler=text, trial_id=ids[0]),
                    row(status="crash", detail=text, compiler=text, trial_id=ids[1])])
    figure = Figure("one", text, text, y=[THROUGHPUT, "papi.papi_tot_cyc"], command=text, trial_ids=ids)
    manifest.write(tmp_path, manifest.Manifest(title=text, experiment=text, figures=[figure],
                                               skipped=[manifest.Skipped("a", "b", "it is unsound")]))
    assert plot(tmp_path) == 0
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert [link[:15] for link in re.findall(r'(?:src|href)="([^#"][^"]*)', page)] == ["data:image/png;"]
    for expected in ("1 ok, 1 crash", "a with b: it is unsound", "1 of this figure's 3 trials",
                     "No trial measured papi.papi_tot_cyc"):
        assert expected in page


def test_a_figure_whose_trials_all_failed_is_still_drawn():
    canvas = draw(sweep(status="hang"))
    assert panel.FAILED["label"] in legend_texts(canvas)


def test_nothing_to_draw_is_an_error(tmp_path, capsys):
    assert plot(tmp_path) == 2
    (tmp_path / "results.csv").write_text("ds,reclaimer,status\n")
    assert plot(tmp_path) == 2
    assert re.search("No such file.*\n.*no rows to draw", capsys.readouterr().err)
