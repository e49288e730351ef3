"""A kill, a full disk or an interrupt leaves nothing that a later run would take for a result."""

import signal
import subprocess
import sys

import pytest

from experiments.runner.execution import process
from fake_project import REPOSITORY
from test_runner_host import BARE, compiler

SWEEP = 'ds = "hm_list"\nreclaimer = ["debra", "hp"]\ntrials = 1\n'

# It writes half of its output, and is killed with make, if there is a file `dies`.
DYING_COMPILER = """case $1 in --version|-dumpmachine|-print*) exit ;; esac
for word; do case $last in -o|-MF) files="$files $word" ;; esac; last=$word; done
for file in $files; do : >$file; done
[ ! -e ${0%/*}/dies ] || kill -9 0
for file in $files; do echo '# whole' >$file; done"""


@pytest.mark.parametrize("product", ["microbench/trial/threads.o", "bin/hm_list.debra.glibc"])
def test_a_build_that_is_killed_leaves_no_product(tmp_path, product):
    target = tmp_path / "build" / product
    command = [*compiler(tmp_path, DYING_COMPILER), target]
    subprocess.run(command, check=True, env=BARE)
    target.unlink()
    (tmp_path / "dies").touch()
    assert subprocess.run(command, env=BARE, start_new_session=True).returncode == -signal.SIGKILL
    assert not target.exists() and all(path.stat().st_size for path in tmp_path.rglob("*.d"))


def test_an_empty_driver_is_built_again_and_a_killed_trial_s_folder_removed(project):
    assert project.run(SWEEP) == 0
    (project.root / "build/bin/hm_list.hp.jemalloc").write_text("")
    (project.out / ".trial-left/deep").mkdir(parents=True)
    assert project.run(SWEEP.replace("1", "2")) == 0
    assert len(project.rows()) == 4 and not list(project.out.glob(".trial-*"))


@pytest.mark.parametrize("fault", [
    "status=failed code=1 detail=\"cannot write the timeline 'timeline.csv': No space left on device\"",
    "echo \"smrbench: --timeline: cannot write 'timeline.csv': Disk quota exceeded\" >&2; exit 2",
    "kill -XFSZ $$"])
def test_a_trace_that_cannot_be_written_stops_the_sweep_until_there_is_room(project, capsys, fault):
    project.write("on.hp", fault)
    assert project.run(SWEEP + "timeline = true") == 1
    assert "The same command resumes" in capsys.readouterr().err
    (project.root / "on.hp").unlink()
    assert project.run(SWEEP + "timeline = true") == 0
    assert [row["status"] for row in project.rows()] == ["ok", "ok"]


INTERRUPTED = """
import os, time
from experiments.formats.text import exit_status
from experiments.runner.execution import interrupts, process

def interrupt(*_):
    os.kill(os.getpid(), {number})
    time.sleep(0)

def main():
    interrupts.install()
    {where}
    for _ in range(300):
        process.run(["true"], 60)
    return 0

raise SystemExit(exit_status(main))
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("where", ["os.register_at_fork(after_in_parent=interrupt)",
                                   "type('Finalized', (), {'__del__': interrupt})()"])
def test_an_interrupt_is_not_swallowed(number, where):
    done = subprocess.run([sys.executable, "-c", INTERRUPTED.format(number=int(number), where=where)],
                          cwd=REPOSITORY, stderr=subprocess.PIPE, text=True,
                          preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    assert (done.returncode, done.stderr) == (130, "interrupted\n")


def test_a_driver_starts_with_the_signals_that_end_it_unblocked():
    assert process.run(["sh", "-c", "kill -TERM $$; sleep 5"], 60).code == -signal.SIGTERM
    assert not {signal.SIGINT, signal.SIGTERM} & signal.pthread_sigmask(signal.SIG_BLOCK, ())
