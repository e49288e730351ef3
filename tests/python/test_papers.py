"""The papers' experiment files, their sample results, and the options of the runner that serve them."""

import functools
import gzip
import re
import shutil

import pytest

from experiments.formats import manifest, results, timeline
from experiments.formats.text import exit_status
from experiments.runner import command, machine
from experiments.runner.config import experiment
from experiments.runner.drivers.project import Project
from experiments.runner.execution import perf, preview
from experiments.runner.planning import cost
from experiments.runner.planning.planned_run import Request, Run
from fake_project import REPOSITORY
from plots import command as plots
from plots.analysis import verdicts
from plots.data import observations

PAPERS = ("nbr", "debra", "crystalline", "batch_free", "htm")
SAMPLE = REPOSITORY / "experiments/sample"


class OneCatalogue(Project):
    """Compiles the catalog once, for all headers."""

    @functools.cache
    def _whole(self):
        return super().catalogue([], [], [])

    def catalogue(self, *selection):
        return self._whole()


PROJECT = OneCatalogue(REPOSITORY)


def planned(name, scale, cpus, added=()):
    file = REPOSITORY / f"experiments/{name}.toml"
    return Run(Request(file, scale, [], list(added), file, False, []), PROJECT,
               machine.Site({"machine_cpus": str(cpus)}, {}))


def settings(run, figure, key):
    return {run.plan.trials[each].settings.get(key) for each in run.plan.figures[figure]}


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.parametrize("scale, cpus", [*((scale, 2) for scale in experiment.SCALES), ("paper", 512)])
def test_every_figure_and_claim_has_trials_and_takes_a_further_scheme(name, scale, cpus):
    run = planned(name, scale, cpus, ["ebr"])
    missing = run.plan.catalogue.missing
    assert all("ebr" in settings(run, figure, "reclaimer") for figure in run.figures) or missing
    assert run.claims and all(claim.contrasts for claim in run.claims) or missing
    assert all(claim.no_control or claim.controls and all(each.contrasts for each in claim.controls)
               for claim in run.claims) or missing
    assert all(each.figure.differs for each in run.experiment.sweeps)


@pytest.mark.parametrize("scale", experiment.SCALES)
def test_every_claim_about_slices_has_trials(scale):
    claims = planned("slices", scale, 2).claims
    assert claims and [claim.name for claim in claims if not claim.contrasts] == []


def test_on_the_papers_machines_the_threads_are_the_papers():
    threads = sorted(map(int, settings(planned("nbr", "paper", 192), "fig3a", "threads")))
    assert threads == [24, 48, 72, 96, 120, 144, 168, 192, 216, 240, 252]
    assert settings(planned("debra", "paper", 8), "fig10", "threads") == set(map(str, range(1, 17)))


def test_the_manual_names_every_figure():
    page = (REPOSITORY / "docs/paper-figures.md").read_text()
    for name in PAPERS:
        section = page.partition(f"run_{name}.sh`\n")[2].partition("\n#")[0]
        assert set(planned(name, "quick", 2).figures) <= set(re.findall(r"`(\w+)`", section))


@pytest.mark.parametrize("name", PAPERS)
def test_the_sample_opens_whole(name):
    run, saved = manifest.read(SAMPLE / name), results.read(SAMPLE / name / "results.csv.gz")
    by_id = observations.by_id(observations.observe(saved))
    assert not saved.notes and {each for figure in run.figures for each in figure.trial_ids} == {*by_id.index}
    findings = [verdicts.judge(claim, run, by_id) for claim in run.claims]
    assert all(each.ours and each.ours.interval or each.verdict == verdicts.OTHER_HARDWARE
               for each in findings)


@pytest.mark.parametrize("name", PAPERS)
def test_the_estimates_of_time_and_of_leaks_fit_the_sample(name):
    plan = planned(name, "quick", 2).plan
    rows = results.read(SAMPLE / name / "results.csv.gz").rows
    runs = [(plan.trials[row["trial_id"]], row) for row in rows if row["trial_id"] in plan.trials]
    taken = sum(float(row[column]) for _, row in runs for column in ("elapsed_s", "prefill_s", "warmup_s"))
    assert 0.5 < preview.seconds_needed([trial for trial, _ in runs], 2) / taken < 2
    expected = max(cost.peak_bytes(trial.settings, plan.catalogue, 2) for trial, _ in runs)
    assert 0.7 < expected / max(1024 * int(row["peak_rss_kb"]) for _, row in runs) < 4


def test_the_estimate_counts_what_repeated_stalls_hold_back():
    plan = planned("nbr", "quick", 2).plan
    peaks = {(trial.settings["reclaimer"], "stall_for" in trial.settings):
             cost.peak_bytes(trial.settings, plan.catalogue, 2)
             for trial in plan.in_order(["delayed_thread"])}
    assert peaks["debra", True] > 10 * peaks["debra", False]
    assert peaks["nbr_plus", True] == peaks["nbr_plus", False]


def test_the_estimate_of_a_large_structure_fits_the_sample():
    plan = planned("batch_free", "quick", 2).plan
    rows = [row for row in results.read(SAMPLE / "batch_free/results.csv.gz").rows
            if row["trial_id"] in plan.figures["fig1"]
            and (row["reclaimer"], row["threads"]) == ("debra", "1")]
    ratios = [cost.peak_bytes(plan.trials[row["trial_id"]].settings, plan.catalogue, 2)
              / (1024 * int(row["peak_rss_kb"])) for row in rows]
    assert 0.7 < min(ratios) and max(ratios) < 1.5


def test_an_added_scheme_keeps_its_own_defaults_and_takes_the_structure_s_tunables():
    run = planned("crystalline", "quick", 2, ["qsbr", "hp"])
    tunables = {(trial.settings["reclaimer"],
                 *sorted(key for key in trial.settings if key.startswith("set.")))
                for trial in run.plan.in_order(["fig17"]) if trial.settings["reclaimer"] in ("qsbr", "rcu")}
    assert tunables == {("qsbr", "set.buckets"), ("rcu", "set.buckets", "set.scan_every", "set.scan_growth")}
    added = set(run.plan.trials) - set(planned("crystalline", "quick", 2, ["qsbr"]).plan.trials)
    assert added and added <= set(run.plan.figures["slow_path"])  # The other figures have hp already.


def test_timelines_and_tables_are_redrawn_from_the_sample(tmp_path):
    source = shutil.copytree(SAMPLE / "batch_free", tmp_path / "all/one")
    run = manifest.read(source)
    run.figures = [each for each in run.figures if each.name in ("fig4", "fig6", "table2")]
    manifest.write(source, run)
    kept = {each for figure in run.figures for each in figure.trial_ids}
    rows = [row for row in results.read(source / "results.csv.gz").rows if row["trial_id"] in kept]
    (source / "results.csv").write_bytes(results.render([rows[0], *(row.values() for row in rows)]))
    timeline.path_of(source, run.figures[0].trial_ids[0]).unlink()
    assert plots.main([str(tmp_path / "all"), "--out", str(tmp_path / "out")]) == 0
    assert {path.name for path in (tmp_path / "out/one").iterdir()} == {
        "fig4-epoch_garbage.png", "fig4-epoch_garbage.pdf", "fig6-batches.png", "fig6-batches.pdf",
        "table2-table.csv", "report.html", "verdicts.csv"}
    assert b"/Type3" not in (tmp_path / "out/one/fig6-batches.pdf").read_bytes()
    page = (tmp_path / "out/report.html").read_text()
    assert "debra (amortized free)" in page and "Time flushing" in page and verdicts.OTHER_HARDWARE in page


@pytest.mark.parametrize("data, message", [
    (gzip.compress(b"# smrbench timeline 1\nevent,thread,start_ns,end_ns,value\nbatch,0,1,2,3\n"),
     "cut short"),
    (b"# smrbench timeline 1\nevent,thread,start_ns,end_ns,value\nbatch,0,x\n", ":3: this line"),
    (b"# smrbench timeline 2\n", ":1: expected"), (gzip.compress(b"x" * 99)[:-9], "damaged")])
def test_a_damaged_trace_is_named(tmp_path, capsys, data, message):
    path = timeline.path_of(tmp_path, "t" + "0" * 16)
    path.parent.mkdir()
    path.write_bytes(data)
    assert exit_status(lambda: timeline.read(tmp_path, "t" + "0" * 16)) == 2
    assert message in capsys.readouterr().err


ONE = 'ds = "hm_list"\nreclaimer = "hp"\ntrials = 1\n'


def test_with_extends_saved_results_and_shows_in_each_command(project):
    project.add_schemes("mine")
    assert project.run(ONE) == 0 and project.run(ONE, "--with", "mine,mine_af") == 0
    assert sorted((row["reclaimer"], row["free_policy"]) for row in project.rows()) == [
        ("hp", "batch"), ("mine", "amortized"), ("mine", "batch")]
    assert len(project.log("run")) == 3
    assert "--with mine --with mine_af --only sweep" in manifest.read(project.out).figures[0].command
    assert project.run(ONE, "--with", "nime") == 2


def test_a_figure_says_how_its_scale_differs_from_the_papers(project):
    text = 'paper = "P"\ndiffers = "Always."\nkey_range = ["2K", 9]\n[scale.paper]\nkey_range = ["2M", 9]'
    assert project.run(ONE + text) == 0
    assert manifest.read(project.out).figures[0].differs == "Always. Scaled down: key range 2K, not 2M."


def test_several_experiments_get_a_folder_each_and_all_are_read_first(project):
    files = [str(project.write(f"{name}.toml", ONE + f"[figure.{name}]")) for name in "ab"]

    def run(*more):
        return exit_status(lambda: command.main([*files, *more], project.root))

    assert run(str(project.write("c.toml", "threds = 1"))) == 2 and not project.log("run")
    assert run("--only", "b") == 0
    assert [path.parent.name for path in project.root.glob("results/all/*/results.csv")] == ["b"]


def test_the_rounds_of_several_experiments_are_spread_over_the_whole_run(project):
    files = [project.write(f"{scheme}.toml", f'ds = "hm_list"\nreclaimer = "{scheme}"\ntrials = {rounds}')
             for scheme, rounds in (("hp", 6), ("debra", 2))]
    assert exit_status(lambda: command.main(list(map(str, files)), project.root)) == 0
    schemes = [line.split(".")[1] for line in project.log("run")]
    assert schemes == ["hp", "hp", "debra", "hp", "hp", "hp", "debra", "hp"]


def test_a_trace_is_kept_under_its_trials_id(project):
    assert project.run(ONE + 'kind = "batches"') == 2
    assert project.run(ONE + 'kind = "batches"\ntimeline = true') == 0
    trace = timeline.path_of(project.out, project.rows()[0]["trial_id"])
    assert gzip.decompress(trace.read_bytes()) == b"hm_list.hp.jemalloc\n"


def test_without_perf_its_columns_are_empty_and_say_why(project, monkeypatch):
    project.write("bin/perf", "#!/bin/sh\necho No permission >&2; exit 255").chmod(0o755)
    monkeypatch.setenv("PATH", str(project.root / "bin"), prepend=":")
    assert project.run(ONE + "perf = true") == 0
    [row] = project.rows()
    assert (row["status"], row["flush_time_pct"]) == ("ok", "") and "No permission" in row["perf_note"]


def test_shares_count_the_timed_phase_and_are_never_a_false_zero(tmp_path):
    library = tmp_path / "libjemalloc.so.2"
    library.write_text("tcache_bin_flush_small malloc_mutex_lock_slow")

    def samples(count, thread, *stack):
        return (thread + " \n" + "".join(f"\t1f {name} ({library})\n" for name in stack)
                + "\tff start ([kernel.kallsyms])\n" * 20 + "\n") * count

    script = (samples(150, "timed", "malloc") + samples(40, "timed", "je_tcache_bin_flush_small")
              + samples(10, "timed", "je_malloc_mutex_lock_slow", "je_tcache_bin_flush_small")
              + samples(500, "finished", "je_tcache_bin_flush_small"))
    assert perf.shares(script, "jemalloc") == {"flush_time_pct": "25.00", "lock_time_pct": "5.00",
                                               "perf_note": ""}
    assert "fewer than" in perf.shares(samples(5, "timed", "malloc"), "jemalloc")["perf_note"]
    library.write_text("stripped")
    assert perf.shares(script, "jemalloc")["lock_time_pct"] == ""


def test_a_trial_that_is_terminated_from_outside_is_no_crash(project):
    project.write("on.hp", "kill -TERM $$")
    assert project.run(ONE) == 130 and not (project.out / "results.csv").exists()


@pytest.mark.parametrize("name", ["nbr", "debra"])
def test_these_papers_draw_both_hazard_pointers_and_are_judged_on_their_own(name):
    run = planned(name, "quick", 2)
    assert settings(run, run.figures[0], "set.mfence") == {None, "0", "1"}
    judged = [run.plan.trials[trial].settings for claim in run.claims for side in (claim, *claim.controls)
              for contrast in side.contrasts for trial in contrast.of + contrast.over]
    assert {each["set.mfence"] for each in judged if each["reclaimer"] == "hp"} == {"1"}
