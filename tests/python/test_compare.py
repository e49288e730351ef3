"""Two runs, or two versions, compared. tests/plots counts the false alarms and the misses over many seeds."""

import csv
import dataclasses

import pytest

from experiments.formats import manifest, results
from fake_project import REPOSITORY
from noisy_runs import SCHEMES, run, slowed, table, versions
from plots import dataset
from plots.compare import changes, matching, measures
from test_plots import observe, plot, row, save


def real(new, old, **keywords):
    return [(each.level, each.what, each.verdict) for each in measures.of_runs(new, old, **keywords).real]


def test_a_run_against_itself_shows_no_change_and_a_slowed_copy_does():
    sample = dataset.read(REPOSITORY / "tests/released/v1/nbr")
    found = measures.of_runs(sample, sample)
    assert not (found.real or found.only_new or found.only_old or found.warnings)
    assert {each.ratio.ratio for each in found.changes} == {1}
    assert len(found.changes) > 2 * found.matched > 200
    speed = sample.trials["throughput_ops_s"]
    slow = sample.trials.assign(throughput_ops_s=speed.mask(sample.trials["reclaimer"] == "hp", 0.9 * speed))
    found = real(dataclasses.replace(sample, trials=slow), sample)
    assert found[0] == ("scheme", "hp", "slower") and all(what.startswith("hp") for _, what, _ in found)


def test_drift_of_the_whole_machine_is_no_change_unless_none_is_allowed_for():
    new, old = run(1, lambda **point: 0.965, rounds=20, drift=0), run(2, rounds=20, drift=0)
    assert not real(new, old)
    assert ("run", "all points", "slower") in real(new, old, drift=0)


@pytest.mark.parametrize("where, first", [
    ({}, ("run", "all points")), ({"scheme": "mine"}, ("scheme", "mine")),
    ({"ds": "hash_map"}, ("structure", "hash_map")),
    ({"scheme": "hp", "ds": "hm_list", "threads": 1}, ("point", "hp, hm_list, 1 thread"))])
def test_a_planted_slowdown_is_found_where_it_is(where, first):
    assert real(run(3, slowed(**where), rounds=10), run(4, rounds=10))[0] == (*first, "slower")


def test_unchanged_drivers_show_a_slowdown_that_a_faster_machine_hides():
    new = run(5, lambda scheme, **_: 1.11 * (0.9 if scheme == "mine" else 1), schemes=("hp", "mine"),
              rebuilt=["mine"], drift=0)
    [mine] = [each for each in measures.of_runs(new, run(6, schemes=("hp", "mine"), drift=0)).real
              if each.what == "mine"]
    assert (mine.verdict, mine.ratio.ratio, mine.net.ratio) == (
        "slower", pytest.approx(1, abs=0.02), pytest.approx(0.9, abs=0.02))


def test_a_slower_machine_is_not_blamed_on_an_edit():
    def compared(edit, rebuilt):
        new = run(5, lambda scheme, **_: 0.8 * (edit if scheme == "mine" else 1), rebuilt=rebuilt, drift=0)
        return measures.of_runs(new, run(6, drift=0))

    harmless = compared(1, ["mine"])
    assert not harmless.real and harmless.drift == pytest.approx(0.25, abs=0.02)
    assert "so the intervals allow for a drift of 2" in harmless.warnings[0]
    assert [each.what for each in compared(0.8, ["mine"]).real if each.level == "scheme"] == ["mine"]
    # With every driver rebuilt there is no control, and the edit may well be the cause.
    assert ("scheme", "mine") in {(each.level, each.what) for each in compared(1, SCHEMES).real}
    # With none rebuilt, only the surroundings can have changed.
    assert [(each.level, each.verdict) for each in compared(1, []).real] == [("run", "slower")]


def test_a_large_gain_of_one_scheme_is_no_loss_of_the_others():
    found = real(run(7, lambda scheme, **_: 3 if scheme == "mine" else 1), run(8))
    assert ("scheme", "mine", "faster") in found and {verdict for *_, verdict in found} == {"faster"}


def test_one_trial_a_point_decides_nothing():
    found = measures.of_runs(run(1, lambda **_: 2, rounds=1), run(2, rounds=1))
    assert {each.verdict for each in found.changes} == {changes.UNKNOWN}
    assert "two valid trials" in found.headline


def test_points_match_across_builds_and_defaults_but_not_across_settings():
    old = [row(tunables="bag=8", binary_id="b1"), row(threads=2), row(threads=3),
           *(row(reclaimer="hp", tunables=f"bag={size}") for size in (1, 2))]
    new = [row(tunables="bag=9", binary_id="b2"), row(threads=2, flags="-O0"),
           row(threads=3, simulated="2x4"),
           *(row(reclaimer="hp", tunables=f"bag={size}") for size in (3, 1))]
    found = matching.match(observe(new), observe(old))
    assert found.pairs[["new", "old"]].to_numpy().tolist() == [[0, 0], [1, 1], [4, 3]]
    assert found.alone("new") == ["debra, hm_list, 3 threads, simulated on 2x4",
                                  "hp, hm_list, 1 thread, bag=3"]
    assert found.alone("old") == ["debra, hm_list, 3 threads", "hp, hm_list, 1 thread, bag=2"]
    assert found.differences() == ["flags differs: none in the old run, -O0 in the new",
                                   "bag of debra differs: 8 in the old run, 9 in the new"]


def test_simulated_points_are_in_no_mean_with_measured_ones():
    def both(factor):
        rows = [row(threads=threads, trial=trial, simulated=machine,
                    throughput_ops_s=(1000 + trial) * (factor if machine else 1))
                for threads in (1, 2) for trial in range(4) for machine in ("", "2x4")]
        return dataclasses.replace(run(1, rounds=1), trials=observe(rows))

    found = real(both(2), both(1))
    assert len(found) == 3 and all("simulated on 2x4" in what for _, what, _ in found)


def test_the_command_tells_the_terminal_the_report_and_a_csv(tmp_path, capsys):
    for name, made in (("new", table(1, slowed(scheme="mine"))), ("old", table(2))):
        rows = [each for each in results.Results([made]).rows if each["ds"] == "hm_list"]
        if name == "new":
            points = [each["reclaimer"] + each["threads"] for each in rows]
            rows = [each | {"flags": "-O<b>", "status": "crash" if point == "he4" else "ok"}
                    for each, point in zip(rows, points) if point != "hp2"]
        (tmp_path / name).mkdir()
        save(tmp_path / name, rows)
    assert plot(tmp_path / "new", "--against", tmp_path / "old") == 0
    out, err = capsys.readouterr()
    failure, loss = out.splitlines()[3:5]
    assert failure.startswith("worse") and "he, hm_list, 4 threads (5 trials failed, where none" in failure
    assert loss.startswith("slower") and "mine (mean of 3 points)" in loss
    assert "Only in the old run:\n  hp, hm_list, 2 threads\n" in out
    assert "he, hm_list, 4 threads: throughput, as the new run has trials that did not finish" in out
    assert "warning: flags differs: -O3 in the old run, -O<b> in the new" in err
    answers = (tmp_path / "new/report.html").read_text().partition("</dl>")[0]
    assert "Worse: 1 scheme" in answers and "-O&lt;b&gt;" in answers
    first = list(csv.DictReader((tmp_path / "new/comparison.csv").open()))[1]
    assert first["what"] == "mine" and float(first["net_low"]) < 0.9 < float(first["net_high"]) < 1


def one_point(figure_y=(), **cells):
    """Five rounds that differ by a thousandth each. A list gives a cell for each round."""
    usual = {"throughput_ops_s": 1000, "garbage_avg": 50, "latency_p99_ns": 700, "stalls": 9, "readers": 1,
             "reader_throughput_ops_s": 400}
    rows = [row(trial=trial, **{name: value[trial] if isinstance(value, list) else value if name == "readers"
                                else value * (1 + trial / 1000) for name, value in (usual | cells).items()})
            for trial in range(5)]
    drawn = manifest.Manifest(figures=[manifest.Figure("f", y=list(figure_y))])
    return dataclasses.replace(run(1, rounds=1), trials=observe(rows), manifest=drawn)


@pytest.mark.parametrize("cells, verdict, reverse", [
    ({"garbage_avg": 1000}, "more garbage", "less garbage"),
    ({"reader_throughput_ops_s": 0}, "worse", "better"),
    ({"latency_p99_ns": 900}, "higher", "lower"), ({"status": ["ok"] * 4 + ["crash"]}, "worse", "better"),
    ({"status": ["memory_limit"] * 5}, "worse", "better")])
def test_each_kind_of_loss_is_worse_and_its_reverse_is_better(cells, verdict, reverse):
    edited, usual = one_point(["latency_p99_ns"], **cells), one_point(["latency_p99_ns"])
    [loss], [gain] = (measures.of_runs(*runs).real for runs in ((edited, usual), (usual, edited)))
    assert (loss.verdict, loss.direction, loss.is_loss_beyond(0.02)) == (verdict, changes.WORSE, True)
    assert (gain.verdict, gain.direction, gain.is_loss_beyond(0)) == (reverse, changes.BETTER, False)


def test_a_rise_from_no_garbage_counts_and_a_count_without_a_better_side_is_no_loss():
    assert [verdict for *_, verdict in real(one_point(), one_point(garbage_avg=0))] == ["more garbage"]
    [change] = measures.of_runs(one_point(["stalls"], stalls=90), one_point()).real
    assert (change.verdict, change.is_loss_beyond(0)) == ("higher", False)


def test_a_change_shows_just_when_it_exceeds_the_smallest_that_could_have():
    def speed(factor):
        found = measures.of_runs(one_point(throughput_ops_s=1000 * factor), one_point())
        return next(each for each in found.changes if each.metric == "throughput_ops_s"), found

    change, found = speed(1)
    assert f"could have shown is {100 * change.resolution:.1f}% at a typical point" in found.resolution
    assert speed(1 + 1.05 * change.resolution)[0].is_real
    assert not speed(1 + 0.95 * change.resolution)[0].is_real


def test_versions_that_took_turns_show_a_loss_that_the_machine_s_swings_would_hide():
    paired = versions(1, slowed(0.96, scheme="mine"))
    first = measures.of_versions(paired).real[0]
    assert ("mine", "slower") in [(each.what, each.verdict) for each in measures.of_versions(paired).real]
    assert first.net is None and not measures.of_versions(versions(1)).real
    new, old = (dataclasses.replace(paired, trials=paired.trials[own].drop(columns="revision"))
                for own in (paired.trials["revision"] == "", paired.trials["revision"] != ""))
    assert not real(new, old)


def test_the_two_versions_have_readable_names_and_a_loss_sets_the_exit_status(tmp_path, capsys):
    rows = [row(reclaimer="mine", revision=revision, binary_id=f"b{revision}", trial=trial,
                throughput_ops_s=speed * (1 + trial) + noise, trial_id=f"t{speed + trial:016x}")
            for revision, speed, noises in (("", 900, (1, 0, 2, 0)), ("g1234567", 1000, (0, 1, 0, 2)))
            for trial, noise in enumerate(noises)]
    save(tmp_path, rows)
    manifest.write(tmp_path, manifest.Manifest(against="g1234567", figures=[manifest.Figure(
        "f", kind="table", y=["throughput_ops_s"], trial_ids=[each["trial_id"] for each in rows])]))
    limits = [], ["--fail-if-worse", "12%"], ["--fail-if-worse=2"]
    assert [plot(tmp_path, *limit) for limit in limits] == [0, 0, 1]
    out, err = capsys.readouterr()
    assert "against the revision 1234567" in out and err.count("Worse by more than") == 1
    assert plot(tmp_path, "--paper", "acm") == 0
    for file in ("f-table.csv", "paper-acm/figure-f.tex"):
        assert all(name in (tmp_path / file).read_text() for name in ("mine (new)", "mine (old, 1234567)"))


@pytest.mark.parametrize("arguments, message", [
    (["--fail-if-worse", "2%"], "needs --against"), (["--baseline", "debar"], "did you mean 'debra'"),
    (["--error-bars", "sd"], "kind of error bar"),
    (["--against", "other"], "no point in common"), (["--against", "nowhere"], "No such file"),
    (["--drift", "3"], "needs --against"), (["--against", ".", "--drift", "nan"], "a percentage"),
    (["--paper", "acn"], "did you mean 'acm'"), (["other"], "give one file or folder")])
def test_bad_input_is_named_before_anything_is_drawn(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other").mkdir()
    save(tmp_path, [row()])
    save(tmp_path / "other", [row(threads=9)])
    assert plot(".", *arguments) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.glob("*.png"))
