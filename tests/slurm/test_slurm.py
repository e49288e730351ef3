"""--slurm, against real daemons. All but the last test use a stand-in for the driver."""

import os
import shutil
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
    project.write("on.hp", HOLD)
    runner = start(project, *arguments)
    wait_until((project.root / "held").exists)
    return runner


@pytest.mark.parametrize("ending", ["cancelled", "timed out"])
def test_a_job_that_is_ended_keeps_its_rows_and_resumes(project, ending):
    runner = hold_up_the_second_round(project, *(["--sbatch=--time=1"] if ending == "timed out" else []))
    assert "another runner" in finish(start(project), 2)
    if ending == "cancelled":
        subprocess.run(["scancel", "--partition=all"], check=True)
    assert "The same command resumes" in finish(runner, 1)
    assert "CANCELLED" in (project.out / "slurm/slurm.log").read_text()
    saved = len(project.rows())
    assert 6 <= saved < 12 and project.log("run")
    project.write("go", "")
    finish(start(project), 0)
    assert [row["status"] for row in project.rows()] == ["ok"] * 12 and len(project.log("run")) == 12 - saved


def test_a_job_outlives_its_runner_and_is_not_submitted_twice(project):
    runner = hold_up_the_second_round(project)
    runner.send_signal(signal.SIGINT)
    assert "scancel" in finish(runner, 130) and output("squeue", "--noheader")
    resume_a_live_job(project)


def wrap(project, monkeypatch, client, script):
    """Puts a script in front of one of Slurm's clients, which it can call as $real."""
    path = project.write(f"wrappers/{client}", f'#!/bin/bash\nreal={shutil.which(client)}\n{script}\n')
    path.chmod(0o755)
    monkeypatch.setenv("PATH", f"{path.parent}:{os.environ['PATH']}")
    return path


HOLD = '[ "$trial" = 0 ] || { touch "$root/held"; until [ -e "$root/go" ]; do sleep 0.1; done; }'
TIMED_OUT = "echo 'Socket timed out on send/recv operation' >&2; exit 1"


def resume_a_live_job(project):
    runner = start(project)
    assert "Waiting" in next(line for line in runner.stderr if not line.startswith("Not slicing"))
    project.write("go", "")
    assert "Submitting" not in finish(runner, 0)
    assert len(project.rows()) == len(project.log("run")) == 12


def test_a_job_that_sbatch_did_not_acknowledge_is_found_again(project, monkeypatch):
    project.write("on.hp", HOLD)
    wrapper = wrap(project, monkeypatch, "sbatch",
                   f'[[ $* == *smrbench-trials* ]] || exec $real "$@"; $real "$@" >/dev/null; {TIMED_OUT}')
    assert "timed out" in finish(start(project, "--shards", "2", "--sbatch=--exclude=narrow"), 2)
    wait_until((project.root / "held").exists)
    wrapper.unlink()
    resume_a_live_job(project)


def test_a_job_that_is_accepted_after_it_was_given_up_runs_nothing(project, monkeypatch):
    late = project.root / "late"
    wrapper = wrap(project, monkeypatch, "sbatch", f"""[[ $* == *smrbench-trials* ]] || exec $real "$@"
        printf '%q ' $real --wait "${{@:1:$#-6}}" {late}.sh "${{@: -5}}" >{late}
        cp "${{@: -6:1}}" {late}.sh; {TIMED_OUT}""")
    finish(start(project), 2)
    wrapper.unlink()
    finish(start(project), 0)
    assert len(project.log("run")) == 12 and subprocess.run(["bash", late]).returncode != 0
    assert not project.log("run") and "given it up" in (project.out / "slurm/trials.log").read_text()


def test_variables_that_filter_the_queue_or_make_sbatch_wait_hide_no_job(project, monkeypatch):
    for name, value in {"SQUEUE_PARTITION": "shared", "SQUEUE_STATES": "PD", "SINFO_PARTITION": "shared",
                        "SBATCH_WAIT": "1", "SBATCH_ARRAY_INX": "1-2"}.items():
        monkeypatch.setenv(name, value)
    runner = hold_up_the_second_round(project, "--sbatch=--wait")
    assert not output("squeue", "--noheader")  # The control: they do hide it from others.
    runner.send_signal(signal.SIGINT)
    assert "scancel" in finish(runner, 130)
    resume_a_live_job(project)


def test_a_job_is_looked_for_on_the_cluster_that_took_it(project, monkeypatch):
    """A second cluster takes an accounting daemon, so the clients only pretend."""
    wrap(project, monkeypatch, "sbatch", 'echo "$($real "$@");far"')
    wrap(project, monkeypatch, "squeue", """[[ $* == *--clusters=far* ]] || exit 0
        echo CLUSTER: far; exec $real "${@/--clusters=far/--all}" """)
    finish(start(project), 0)
    assert len(project.rows()) == 12


def test_a_partition_that_shares_its_nodes_is_refused_or_used_by_one_job_at_a_time(project):
    project.write("on.hp", 'mkdir "$root/busy" && sleep 0.5 && rmdir "$root/busy" || status=invalid')
    arguments = ("--shards", "3", "--sbatch=--partition=shared")
    assert "OverSubscribe=FORCE:4" in finish(start(project, *arguments), 2) and not project.log("run")
    finish(start(project, *arguments, "--sbatch=--oversubscribe"), 0)
    assert [row["status"] for row in project.rows()] == ["ok"] * 12
    assert "jobs of others" in (project.out / "run.json").read_text()


def test_a_job_that_is_suspended_beyond_the_timeout_has_no_hang(project):
    project.write("sweep.toml", SWEEP.replace("600s", "5s"))
    runner = hold_up_the_second_round(project)
    job = output("squeue", "--noheader", "--format=%i").strip()
    subprocess.run(["scontrol", "suspend", job], check=True)
    subprocess.run(["sleep", "9"])
    subprocess.run(["scontrol", "resume", job], check=True)
    subprocess.run(["sleep", "1"])
    project.write("go", "")
    finish(runner, 0)


def test_rows_name_the_flags_of_their_own_build_and_jobs_get_the_environment(project, monkeypatch):
    assert "did not run" in finish(start_with(project, "on.any", '[ -n "$probe" ] || kill $PPID'), 1)
    for name, value in {"CXXFLAGS": "-O1", "SBATCH_EXPORT": "NONE", "MALLOC_CONF": "narenas:1"}.items():
        monkeypatch.setenv(name, value)
    finish(start_with(project, "on.any", "detail=$MALLOC_CONF"), 0)
    assert {(row["flags"], row["detail"]) for row in project.rows()} == {("'-O1 -march=native", "narenas:1")}
    monkeypatch.setenv("CXXFLAGS", "-O2")
    assert "another flags" in finish(start_with(project, "sweep.toml", SWEEP.replace("= 2", "= 3")), 2)
    monkeypatch.setenv("CXXFLAGS", "-O1")
    finish(start(project), 0)


def start_with(project, file, text, *arguments):
    project.write(file, text)
    return start(project, *arguments)


def test_a_node_with_another_allocator_runs_nothing_and_is_asked_again_later(project):
    slow = '[ -n "$probe" ] || sleep 0.3\n'
    arguments = ("--shards", "3", "--sbatch=--exclude=narrow")
    finish(start_with(project, "on.any", slow + '[ "$SLURMD_NODENAME" != twin ] || version=6', *arguments), 0)
    assert {line.split()[-3] for line in project.log("run")} == {"first"}
    assert "allocator_version" in (project.out / "slurm/twin.unlike").read_text()
    project.write("on.any", slow)
    finish(start_with(project, "sweep.toml", SWEEP.replace("= 2", "= 4"), *arguments), 0)
    assert {line.split()[-3] for line in project.log("run")} == {"first", "twin"}


def test_rows_of_a_node_that_changed_under_its_job_are_set_aside(project):
    finish(start(project), 0)
    project.write("on.any", '[ -n "$probe" ] || version=6')
    assert "set-aside-0.csv" in finish(start_with(project, "sweep.toml", SWEEP.replace("= 2", "= 3")), 1)
    finish(start_with(project, "on.any", ""), 0)
    assert [row["allocator_version"] for row in project.rows()] == ["5.3"] * 18


def test_after_a_kernel_update_the_cause_is_named_and_an_empty_folder_starts_afresh(project):
    finish(start(project), 0)
    kernel = project.rows()[0]["kernel"]
    for file in (project.out / "results.csv", project.out / "slurm/node.json"):
        file.write_text(file.read_text().replace(kernel, "Linux 1.0"))
    messages = finish(start_with(project, "sweep.toml", SWEEP.replace("= 2", "= 3")), 2)
    assert "first has another kernel ('Linux 1.0'" in messages and "--out" in messages
    (project.out / "results.csv").unlink()
    finish(start(project), 0)
    assert {row["kernel"] for row in project.rows()} == {kernel}


def test_the_user_s_options_and_the_cluster_s_limits_fit_in_with_ours(project):
    project.write("sweep.toml", SWEEP.replace('"3x"', '"3x", "4x"') + "perf = true")
    messages = finish(start(project, "--shards", "4", "--sbatch=--array=0-9%2", "--sbatch=--mem-per-cpu=1",
                            "--sbatch=-xnarrow"), 0)
    assert "only 3 jobs" in messages and len(project.rows()) == 16
    assert [path.name for path in project.out.glob("slurm/build*.log")] == ["build.log"]
    assert project.log("symbols")[0] == "smrbench-build"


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
