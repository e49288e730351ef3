"""The runner as a whole, on a stand-in for make and the driver."""

import csv
import io
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from experiments.runner import machine
from fake_project import DRIVER, REPOSITORY

SWEEP = 'ds = "hm_list"\nreclaimer = ["debra", "hp"]\nthreads = [1, 2]\nduration = "10ms"\ntrials = 2\n'
ONE_EACH = 'ds = "hm_list"\nreclaimer = ["debra", "hp"]\nduration = "10ms"\ntrials = 1\n'


def test_builds_what_it_needs_and_then_runs_repetitions_interleaved(project):
    assert project.run(SWEEP) == 0
    steps = [line.split()[0] for line in (project.root / "log").read_text().splitlines()]
    assert steps == ["build"] * 2 + ["run"] * 8
    assert sorted(project.log("build")) == ["hm_list.debra.jemalloc", "hm_list.hp.jemalloc"]
    rows = project.rows()
    assert [row["trial"] for row in rows] == ["0"] * 4 + ["1"] * 4
    assert len({(row["reclaimer"], row["threads"], row["trial"]) for row in rows}) == 8
    assert [row["command"] for row in rows] == project.log("run")


def test_rows_keep_unknown_columns_and_say_where_they_came_from(project):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, "add", "ds", "reclaimers", "allocators"], check=True)
    subprocess.run([*git, "commit", "-qm", "test"], check=True)
    project.run(ONE_EACH)
    row = project.rows()[0]
    assert (row["novel"], row["compiler"], row["duration_s"]) == ("a,b", "g++ 12", "0.01")
    assert row["flags"] == "'-O3 -march=native"  # A spreadsheet would take it for a formula.
    assert row["machine_cpus"] == str(len(os.sched_getaffinity(0)))
    assert row["commit"] == subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()


def test_each_row_is_saved_before_the_next_trial(project):
    project.write("on.hp", 'detail=$(cat "$root/out/results.csv" 2>/dev/null | wc -l)')
    project.run(SWEEP.replace('"debra", ', ""))
    assert [row["detail"] for row in project.rows()] == ["0", "2", "3", "4"]


@pytest.mark.parametrize("script, status, detail, exit_status", [
    ("echo 'use after free' >&2; kill -SEGV $$", "crash", "signal 11 (Segmentation fault): use after", 1),
    ("exit 0", "crash", "no readable row", 1),
    ("code=7", "crash", "exit status 7", 1),
    ("exec sleep 60", "hang", "still running after 2 s", 1),
    ("status=invalid detail='key sum' code=1", "invalid", "key sum", 1),
    ("echo '--pin: no CPU 9' >&2; exit 2", "refused", "no CPU 9", 1),
    ("status=memory_limit code=3", "memory_limit", "", 0),
])
def test_a_trial_that_goes_wrong_is_a_row_and_the_sweep_goes_on(project, script, status, detail, exit_status):
    project.write("on.hp", script)
    sweep = ONE_EACH + 'timeout = "2s"\nkey_range = "20K"'
    assert project.run(sweep) == exit_status
    rows = {row["reclaimer"]: row for row in project.rows()}
    assert (rows["debra"]["status"], rows["hp"]["status"]) == ("ok", status)
    assert detail in rows["hp"]["detail"]
    assert rows["hp"]["key_range"] == "20000"
    project.log("run")
    assert project.run(sweep) == exit_status  # Running again does not make the failure go away.
    assert project.log("run") == []


def test_a_kill_for_want_of_memory_is_a_memory_limit(project, monkeypatch):
    project.write("on.hp", "kill -KILL $$")
    monkeypatch.setattr(machine, "out_of_memory_kills", iter(range(99)).__next__)
    assert project.run(ONE_EACH) == 0
    assert {row["status"] for row in project.rows()} == {"ok", "memory_limit"}


def test_the_header_grows_when_the_first_trials_crashed(project):
    project.write("on.hp", '[ "$trial" = 1 ] || exit 1')
    project.run(SWEEP.replace('"debra", ', ""))
    assert [(row["status"], row["peak_rss_kb"]) for row in project.rows()] == \
        [("crash", "")] * 2 + [("ok", "4096")] * 2


def test_the_driver_s_warning_is_shown_once_and_kept(project, capfd):
    project.write("on.hp", "echo 'no counters here' >&2")
    project.run(SWEEP)
    project.run(SWEEP)
    assert capfd.readouterr().err.count("no counters here") == 1
    assert json.loads((project.out / "run.json").read_text())["warnings"] == ["no counters here"]


def test_an_unsound_pair_is_skipped_with_its_reason(project, capfd):
    assert project.run('ds = "treiber_stack"\nreclaimer = ["hp", "nbr_plus"]\ntrials = 1') == 0
    assert project.log("build") == ["treiber_stack.hp.jemalloc"]
    assert "treiber_stack with nbr_plus: no read phase, so no restart" in capfd.readouterr().err
    assert project.run('ds = "treiber_stack"\nreclaimer = "nbr_plus"') == 2


def test_a_failed_build_runs_nothing(project, capfd):
    project.write("Makefile", (project.root / "Makefile").read_text().replace("cp driver", "cp absent"))
    assert project.run(SWEEP) == 2
    assert "failed" in capfd.readouterr().err
    assert project.log("run") == []


def test_the_build_folder_can_move(project, monkeypatch):
    monkeypatch.setenv("BUILD", "elsewhere")
    assert project.run(ONE_EACH) == 0
    assert (project.root / "elsewhere/bin/hm_list.hp.jemalloc").exists()


def test_a_larger_sweep_adds_only_its_new_trials(project):
    project.run(SWEEP)
    before = (project.out / "results.csv").read_bytes()
    project.log("run")
    assert project.run(SWEEP.replace("trials = 2", "trials = 3")) == 0
    assert [line[-9:] for line in project.log("run")] == ["--trial 2"] * 4
    assert (project.out / "results.csv").read_bytes().startswith(before)
    assert not list(project.out.glob("*.old"))


@pytest.mark.parametrize("lost", [2, 17, 18, 60, 250])
def test_a_row_cut_short_is_reported_and_run_again(project, capfd, lost):
    project.run(SWEEP)
    file = project.out / "results.csv"
    whole = file.read_bytes()
    file.write_bytes(whole[:-lost])
    project.log("run")
    assert project.run(SWEEP) == 0
    assert "results.csv:9: left out a line that is cut short" in capfd.readouterr().err
    assert len(project.log("run")) == 1
    assert file.read_bytes() == whole


def test_resumes_from_a_file_that_a_spreadsheet_saved(project):
    project.run(SWEEP)
    text = io.StringIO()
    records = [list(project.rows()[0]), *(list(row.values()) for row in project.rows()[:5])]
    csv.writer(text, delimiter=";").writerows(
        [cell.replace(".", ",") if cell.replace(".", "").isdigit() and cell != "5.3" else cell
         for cell in reversed(record)] for record in records)
    saved = text.getvalue().encode("utf-16")
    expected = project.rows()
    (project.out / "results.csv").write_bytes(saved)
    project.log("run")
    assert project.run(SWEEP) == 0
    assert len(project.log("run")) == 3
    assert project.rows() == expected
    assert (project.out / "results.csv.1.old").read_bytes() == saved


def change_code(project):
    project.write("driver", DRIVER + "# changed\n")
    shutil.rmtree(project.root / "build")


@pytest.mark.parametrize("change, sweep, cause", [
    (lambda project: None, SWEEP.replace("10ms", "20ms"), "settings that this experiment does not have"),
    (change_code, SWEEP, "other code"),
    (lambda project: project.write("toolchain", "compiler=g++ 12\nflags=-O0"), SWEEP, "another flags"),
    (lambda project: [project.write(f"on.{name}", "version=6") for name in ("hp", "debra")],
     SWEEP.replace("trials = 2", "trials = 3"), "another allocator_version"),
])
def test_never_mixes_in_other_code_or_settings(project, capfd, change, sweep, cause):
    project.run(SWEEP)
    before = (project.out / "results.csv").read_bytes()
    change(project)
    assert project.run(sweep) == 2
    assert cause in capfd.readouterr().err
    assert (project.out / "results.csv").read_bytes() == before


def test_a_binary_rebuilt_during_the_sweep_stops_it(project, capfd):
    project.write("on.hp", 'echo "# changed" >> "$0"')
    assert project.run(SWEEP) == 2
    assert "rebuilt from other code" in capfd.readouterr().err
    assert [row["reclaimer"] for row in project.rows()].count("hp") == 1


def test_leaves_somebody_else_s_file_alone(project):
    file = project.write("out/results.csv", "name,score\nx,1\n")
    assert project.run(SWEEP) == 2
    assert file.read_text() == "name,score\nx,1\n"


def test_without_out_other_code_gets_the_next_folder(project):
    for step in (lambda _: None, lambda _: None, change_code, lambda _: None):
        step(project)
        assert project.run(ONE_EACH, out=False) == 0
    assert project.run(ONE_EACH, "--scale", "smoke", out=False) == 0
    assert sorted(os.listdir("results")) == ["sweep", "sweep-2", "sweep-smoke"]
    assert len(project.log("run")) == 6


FIGURES = """
ds = "hm_list"
trials = 1
figure.first.reclaimer = ["debra", "hp"]
figure.second.reclaimer = ["hp", "none"]
"""


def test_only_runs_one_figure_and_figures_share_trials(project, capfd):
    assert project.run(FIGURES, "--only", "First") == 0
    assert len(project.log("build")) == len(project.log("run")) == 2
    assert project.run(FIGURES) == 0
    assert [line.split()[0] for line in project.log("run")] == ["hm_list.none.jemalloc"]
    assert project.run(FIGURES, "--only", "secnd") == 2
    assert "did you mean 'second'" in capfd.readouterr().err


def test_a_dry_run_prints_trials_time_and_memory_and_touches_nothing(project, capfd):
    sweep = 'ds = "dgt_tree"\nreclaimer = ["none", "hp"]\nkey_range = "2M"\nduration = "59s"\ntrials = 5'
    assert project.run(sweep, "--dry-run") == 0
    out = capfd.readouterr().out
    assert out.count("--key-range 2000000") == 10
    assert "Time: about 10 min" in out
    assert "In 5 trials garbage has no bound. Without it, about 56 MiB" in out  # 10 idle, and 48M for keys
    assert re.search(r"Memory: about \d,\d{3} MiB", out) and "memory limit" not in out
    assert project.run(sweep.replace('"none", ', ""), "--dry-run") == 0
    assert "Memory: about 56 MiB" in capfd.readouterr().out
    sweep += '\npaper_machine = { cpus = 96, memory = "1G" }'
    assert project.run(sweep, "--dry-run", "--scale=paper") == 0
    assert re.search("paper's machine, with 96 CPUs(?s:.*)Expect 5 trials to reach", capfd.readouterr().out)
    assert not project.out.exists() and not (project.root / "build").exists()


@pytest.mark.parametrize("header_grows", [False, True])
def test_a_full_disk_loses_no_row(project, capfd, header_grows):
    sweep = SWEEP.replace("trials = 2", "trials = 9")
    project.write("on.hp", "exit 1" * header_grows)
    project.write("on.debra", "exit 1" * header_grows)
    project.run(sweep)
    file = project.out / "results.csv"
    before = file.read_bytes()
    for name in ("on.hp", "on.debra", "log"):
        project.write(name, "")
    capfd.readouterr()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 50, limits[1]))
    try:
        status = project.run(sweep.replace("9", "10"))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1 and "results.csv: File too large" in capfd.readouterr().err
    assert file.read_bytes() == before
    project.run(sweep.replace("9", "10"))
    assert len(project.rows()) == 40


@pytest.fixture
def script(project):
    """The real run.sh, in a copy beside the stand-ins."""
    for name in ("experiments", "plots"):
        shutil.copytree(REPOSITORY / name, project.root / name)
    (project.root / "tools").mkdir()
    shutil.copy(REPOSITORY / "tools/python.sh", project.root / "tools")
    return project.root / "experiments/run.sh"


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("waited for a minute")


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_one_runner_to_a_folder_and_an_ended_one_resumes(project, script, capfd, ending):
    project.write("on.hp", '[ "$trial" = 0 ] || { echo $$ > "$root/pid"; exec sleep 100; }')
    pid = project.write("pid", "")
    runner = subprocess.Popen([script, project.write("first.toml", SWEEP), "--out", project.out])
    try:
        wait_until(pid.read_text)
        assert project.run(SWEEP) == 2
        assert "another runner is writing" in capfd.readouterr().err
    finally:
        runner.send_signal(ending)
        runner.wait()
    wait_until(lambda: not alive(int(pid.read_text())))
    assert 4 <= len(project.rows()) < 8
    project.write("on.hp", "")
    assert project.run(SWEEP) == 0
    assert [row["status"] for row in project.rows()] == ["ok"] * 8


def test_a_dropped_in_scheme_is_swept_and_drawn_under_an_awkward_path(project, script):
    project.add_schemes("mine")
    project.write("experiments/every.toml", 'ds = "hm_list"\nreclaimer = "all"\ntrials = 1')
    out = project.root / "a b;$(touch oops)'"
    done = subprocess.run([script, "every", "--out", out], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout == f"Report: {out}/report.html\n"
    assert "left" in done.stderr and not (project.root / "oops").exists()
    assert "<td>mine</td>" in (out / "report.html").read_text()
    assert {path.name for path in out.glob("*.p*")} == {
        f"sweep-{metric}.{kind}" for metric in ("throughput_ops_s", "peak_rss_kb") for kind in ("png", "pdf")}


def test_python_sh_passes_over_an_interpreter_without_the_packages(project):
    bare = project.write("bin/python3", "#!/bin/sh\necho matplotlib; exit 1")
    bare.chmod(0o755)
    command = [REPOSITORY / "tools/python.sh", "-c", "import tqdm; print('found')"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHON"}
    path = f"{bare.parent}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    assert subprocess.check_output(command, env=environment | {"PATH": path}) == b"found\n"
    chosen = subprocess.run(command, env=environment | {"PYTHON": str(bare)}, capture_output=True, text=True)
    assert chosen.returncode == 2 and "lacks matplotlib" in chosen.stderr
