"""The further workloads in experiment files, the heat map, and the survey that has both."""

import csv

import numpy
import pytest

from experiments.formats import manifest, results
from experiments.formats.manifest import Figure, Manifest, Skipped
from experiments.runner.config import experiment
from experiments.runner.execution import preview
from plots import command
from plots.drawing import heat_map, section
from test_papers import planned, settings
from test_plots import arrange, legend, observe, row

ONE = 'reclaimer = "hp"\ntrials = 1\n'


def test_each_workload_reaches_the_driver_and_its_column(project):
    assert project.run(ONE + 'ds = "dgt_tree"\nrq = 10\nrange_size = "1K"\nnrq = 2\nreaders = 3\nchurn = 50\n'
                       'stalled = 1\nstall_for = "10ms"\ndist = "front"') == 0
    [line], [saved] = project.log("run"), project.rows()
    assert all(f" {each} " in line for each in (
        "--insert 0", "--range 10", "--range-size 1000", "--range-threads 2", "--readers 3", "--churn 50",
        "--stall-for 10ms", "--dist front"))
    assert saved.items() >= {"range_pct": "10", "range_size": "1000", "range_threads": "2", "readers": "3",
                             "churn": "50", "stall_for_s": "0.01"}.items()


def test_saying_the_defaults_gives_the_same_trial(project):
    plain = ONE + 'ds = "hm_list"\nworkload = "5i-5d"\n'
    assert project.run(plain) == 0 and len(project.log("run")) == 1
    assert project.run(plain + "range = 0\nrange_size = 100\nrange_threads = 0\nreaders = 0\nchurn = 0\n"
                       "stall_for = 0\nvalue_bytes = 0") == 0
    assert not project.log("run")


@pytest.mark.parametrize("key, drivers, reason", [
    ("range = 5", ["dgt_tree.hp.jemalloc"], "hm_list with hp: it has no range queries"),
    ("range_threads = 1", ["dgt_tree.hp.jemalloc"], "treiber_stack with hp: it has no range queries"),
    ("value_bytes = 64", ["hm_list.hp.jemalloc.values"], "dgt_tree with hp: it has no inline values"),
    ("key_bytes = 8", ["hm_list.hp.jemalloc.values"], "dgt_tree with hp: it has no text keys"),
    ("readers = 1", ["dgt_tree.hp.jemalloc", "hm_list.hp.jemalloc"], "a stack has no lookup")])
def test_a_structure_that_cannot_is_skipped_with_its_reason(project, capsys, key, drivers, reason):
    assert project.run(f'{ONE}ds = "all"\n{key}') == 0
    assert sorted(project.log("build")) == drivers and reason in capsys.readouterr().err


@pytest.mark.parametrize("keys, message", [
    ('stall_for = "1ms"', "needs the key 'stalled'"),
    ("range_size = 0", "range_size"), ('kind = "heat_map"\ny = "elapsed_s"', "the y of a heat map"),
    ("value_bytes = 8", "nothing to run")])
def test_bad_keys_are_refused_before_anything_is_built(project, capsys, keys, message):
    assert project.run(f'{ONE}ds = "dgt_tree"\n{keys}') == 2
    assert message in capsys.readouterr().err and not project.log("build")


@pytest.mark.parametrize("column", ["range_pct", "range_size", "range_threads", "readers", "stall_for_s",
                                    "churn", "value_bytes", "key_bytes", "node_padding"])
def test_rows_that_differ_in_a_workload_never_share_a_point(column):
    assert len(arrange([row(), row(**{column: 7})]).xs) == 2
    assert len(arrange([row(), row(**{column: 7})], x="threads").panels) == 2


def test_a_driver_and_its_twin_make_one_line():
    assert legend(arrange([row(binary_id="b1"), row(binary_id="b2", value_bytes=64)])) == ["debra"]


def test_the_heat_map_tells_slow_from_unsound_failed_and_missing(tmp_path):
    reads = [row(reclaimer=name, readers=1, reader_throughput_ops_s=rate) for name, rate in
             (("debra", 8), ("hp", 0), ("mine", 2))]
    writes = [row(throughput_ops_s=100), row(throughput_ops_s=300),
              row(reclaimer="mine", throughput_ops_s=400),
              row(reclaimer="hp", throughput_ops_s=900), row(reclaimer="hp", status="crash"),
              row(reclaimer="none", status="memory_limit"), row(ds="nm_tree", steady="no", garbage_peak=70)]
    rows = [{"garbage_peak": "5", "steady": "yes", "readers": "0", "reader_throughput_ops_s": ""} | each
            | {"trial_id": f"t{number:016x}"} for number, each in enumerate(reads + writes)]
    ids = [each["trial_id"] for each in rows]
    (tmp_path / "results.csv").write_bytes(
        results.render([rows[0], *([each[name] for name in rows[0]] for each in rows)]))
    manifest.write(tmp_path, Manifest(skipped=[Skipped("nm_tree", "hp", "unsound")], figures=[
        Figure("reads", kind="heat_map", y=["reader_throughput_ops_s", "garbage_peak"], trial_ids=ids[:3]),
        Figure("writes", kind="heat_map", y=["throughput_ops_s", "garbage_peak"], trial_ids=ids[3:])]))
    assert command.main([str(tmp_path)]) == 0

    with (tmp_path / "heat_map.csv").open() as file:
        cells = {tuple(line[:3]): line[3:7] for line in list(csv.reader(file))[1:]}
    assert list(dict.fromkeys(name for name, *_ in cells)) == ["debra", "mine", "hp", "none"]
    assert cells.items() >= {
        ("hp", "reads", "hm_list"): ["ok", "0", "5", ""], ("mine", "reads", "hm_list"): ["ok", "25", "5", ""],
        ("debra", "writes", "hm_list"): ["ok", "50", "5", ""],
        ("debra", "writes", "nm_tree"): ["ok", "100", "70", "yes"],
        ("hp", "writes", "hm_list"): ["failed", "", "", ""],
        ("none", "writes", "hm_list"): ["memory limit", "", "", ""],
        ("hp", "writes", "nm_tree"): ["cannot run", "", "", ""],
        ("mine", "writes", "nm_tree"): ["not run", "", "", ""]}.items()
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 1 and page.index("<img") < page.index("<h2")


def heat_map_of(speeds):
    """From the speed of each scheme in each round. Gives the tier of each row and whether it is marked."""
    rows = [row(reclaimer=name, trial=trial, throughput_ops_s=speed, garbage_peak=1)
            for name, own in speeds.items() for trial, speed in enumerate(own)]
    figure = Figure("f", kind="heat_map", y=["throughput_ops_s", "garbage_peak"])
    _, *lines = heat_map.arrange([section.arrange(figure, observe(rows))], Manifest()).table()
    return [(line[0], line[-1], line[-2] == "yes") for line in lines]


def test_the_heat_map_marks_and_does_not_rank_what_it_cannot_tell_apart():
    swing = numpy.array([1, 1.5, 0.7, 1.2])  # It hits all schemes, and so hides no difference.
    speeds = {"token": [102, 100, 101, 103], "hp": [100, 102, 103, 100], "debra": [90, 90.5, 91, 91]}
    assert heat_map_of({name: swing * own for name, own in speeds.items()}) == [
        ("hp", "1", True), ("token", "1", True), ("debra", "2", False)]
    assert heat_map_of(speeds | {"hp": [97, 95, 96.1, 98]}) == [
        ("token", "1", True), ("hp", "2", False), ("debra", "3", False)]
    assert heat_map_of({"hp": [100], "token": [101]}) == [("token", "", False), ("hp", "", False)]


@pytest.mark.parametrize("scale", experiment.SCALES)
def test_the_survey_runs_each_of_its_schemes_and_takes_a_further_one(scale):
    run = planned("survey", scale, 2, ["debra_af"])
    named = {choice.own["reclaimer"] for choice in run.experiment.sweeps[0].axes["reclaimer"].choices}
    absent = {each.reclaimer for each in run.plan.skipped if "not installed" in each.reason}
    missing = run.plan.catalogue.missing
    assert settings(run, "stalled", "reclaimer") == named - absent or missing
    assert all("amortized" in settings(run, figure, "free") for figure in run.figures) or missing
    assert scale != "quick" or preview.seconds_needed(run.trials, 2) < 12 * 60
