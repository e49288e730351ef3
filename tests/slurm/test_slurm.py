"""--slurm, against real daemons. All but the last test use a stand-in for the driver."""

import signal
import subprocess
import sys

import pytest

from conftest import output, wait_until
from experiments.formats import results, timeline
from fake_project import REPOSITORY, FakeProject

SWEEP = """
ds = "hm_list"
reclaimer = ["debra", "hp"]
threads = ["1x", "2x", "3x"]
trials = 2
timeline = true
timeout = "600s"  # Slurm's time limit must come first.
"""
RUNNER = """
import pathlib, sys
from experiments.formats.text import exit_status
from experiments.runner import command
command._draw = lambda *arguments: None
sys.exit(exit_status(lambda: command.main(sys.argv[2:], pathlib.Path(sys.argv[1]))))
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.delenv("BUILD", raising=False)
    project = FakeProject(tmp_path)
    project.out = tmp_path / "a %j $(touch oops);'\n#SBATCH --hold"
    # The stand-in finds its project two folders above bin/, and a node builds one deeper.
    project.write("driver", (tmp_path / "driver").read_text().replace("${0%/*/bin/*}", "${0%/build/*}")
                  .replace('$name $*"', '$name $* on $SLURMD_NODENAME as $SLURM_JOB_NAME"'))
    project.write("sweep.toml", SWEEP)
    return project


def start(project, *arguments):
    command = [sys.executable, "-c", RUNNER, project.root, project.root / "sweep.toml", "--slurm",
               "--out", project.out, *arguments]
    return subprocess.Popen(command, cwd=REPOSITORY, stderr=subprocess.PIPE, text=True,
                            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler))


def finish(runner, status):
    messages = runner.communicate(timeout=300)[1]
    assert runner.returncode == status, messages
    return messages


def test_shards_run_on_like_nodes_and_merge_into_one_file(project):
    finish(start(project, "--shards", "3", "--sbatch=--job-name=my;job"), 0)
    rows, runs = project.rows(), [line.split() for line in project.log("run")]
    assert [row["status"] for row in rows] == ["ok"] * 12 and len(runs) == 12
    assert {words[-3] for words in runs} == {"first", "twin"} and {words[-1] for words in runs} == {"my;job"}
    assert len({(words[words.index("--threads") + 1], words[-3]) for words in runs}) == 3
    assert all(timeline.path_of(project.out, row["trial_id"]).exists() for row in rows)
    assert [path.name for path in project.out.glob("slurm/*.unlike")] == ["narrow.unlike"]
    assert not list(project.out.glob("slurm/shard-*")) and not list(project.root.rglob("oops"))
    assert "Submitting" not in finish(start(project), 0) and not project.log("run")


def test_the_plan_follows_the_node_and_not_the_submitting_machine(project):
    finish(start(project, "--sbatch=--nodelist=narrow"), 0)
    assert {row["threads"] + "/" + row["machine_cpus"] for row in project.rows()} == {"1/1", "2/1", "3/1"}


def hold_up_the_second_round(project, *arguments):
    project.write("on.hp",
                  '[ "$trial" = 0 ] || { touch "$root/held"; until [ -e "$root/go" ]; do sleep 0.1; done; }')
    runner = start(project, *arguments)
    wait_until((project.root / "held").exists)
    return runner


@pytest.mark.parametrize("ending", ["cancelled", "timed out"])
def test_a_job_that_is_ended_keeps_its_rows_and_resumes(project, ending):
    runner = hold_up_the_second_round(project, *["--sbatch=--time=1"] * (ending == "timed out"))
    assert "another runner" in finish(start(project), 2)
    if ending == "cancelled":
        subprocess.run(["scancel", "--partition=all"], check=True)
    assert "The same command resumes" in finish(runner, 1)
    saved = len(project.rows())
    assert 6 <= saved < 12 and project.log("run")
    project.write("go", "")
    finish(start(project), 0)
    assert [row["status"] for row in project.rows()] == ["ok"] * 12 and len(project.log("run")) == 12 - saved


def test_a_job_outlives_its_runner_and_is_not_submitted_twice(project):
    runner = hold_up_the_second_round(project)
    runner.send_signal(signal.SIGINT)
    assert "scancel" in finish(runner, 130) and output("squeue", "--noheader")
    runner = start(project)
    assert "Waiting" in runner.stderr.readline()
    project.write("go", "")
    finish(runner, 0)
    assert len(project.rows()) == len(project.log("run")) == 12


def test_a_refusal_and_a_failed_build_are_reported(project):
    assert "invalid partition" in finish(start(project, "--sbatch=--partition=none"), 2).lower()
    (project.root / "driver").unlink()
    assert "build.log" in finish(start(project), 2)


def test_a_real_driver_is_built_on_the_node_and_drawn(tmp_path):
    (tmp_path / "real.toml").write_text(
        'ds = "hm_list"\nreclaimer = "debra"\nthreads = [1, 2]\nduration = "20ms"')
    subprocess.run([REPOSITORY / "experiments/run.sh", "real.toml", "--slurm", "--shards", "2",
                    "--sbatch=--exclude=narrow"], cwd=tmp_path, check=True)
    assert [row["status"] for row in results.read(tmp_path / "results/real/results.csv").rows] == ["ok"] * 6
    assert (tmp_path / "results/real/report.html").exists()
