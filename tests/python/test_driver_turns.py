"""Real drivers that take turns. The tests grant the turns, and pause between them."""

import contextlib
import csv
import os
import signal
import time
from pathlib import Path

import pytest

from drivers import TREE, binary, run, trial
from experiments.runner.execution.process import Process


def started(line, driver=TREE):
    return contextlib.closing(Process([str(binary(driver)), *line.split()], 120))


def row_of(process):
    ended = process.finish()
    assert ended.code == 0, ended.messages
    (row,) = csv.DictReader(ended.output.splitlines())
    return row


def in_turns(line, pause=0.0, driver=TREE):
    """The row, and how often the driver waited."""
    with started(line, driver) as process:
        process.advance()
        waits = 0
        while not process.exit:
            time.sleep(pause)
            waits += 1
            process.advance()
        return row_of(process), waits


def cpu_ns(process):
    tasks = Path(f"/proc/{process._child.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks)


def test_a_driver_waits_before_each_turn_and_before_its_teardown_and_only_if_it_is_sliced():
    row, waits = in_turns("--duration 60ms --slice 20ms --threads 2")
    assert waits in (4, 5)  # One more if the machine held it up through all three.
    assert (row["status"], row["slice_s"], row["lead_in_s"]) == ("ok", "0.02", "0.004")
    assert 0 < int(row["timed_ops"]) <= int(row["ops"]) and float(row["timed_s"]) < float(row["elapsed_s"])
    assert float(row["throughput_ops_s"]) == pytest.approx(int(row["timed_ops"]) / float(row["timed_s"]))
    row, waits = in_turns("--duration 10ms")
    assert (waits, row["slice_s"], row["timed_ops"], row["timed_s"]) == (0, "0", row["ops"], row["elapsed_s"])


def test_a_waiting_driver_uses_no_cpu_even_if_someone_else_continues_it():
    with started("--duration 40ms --slice 10ms --threads 4 --readers 1 --stalled 1") as process:
        process.advance()
        at_start = cpu_ns(process)
        process.advance()
        before = cpu_ns(process)
        time.sleep(0.1)
        assert at_start < before == cpu_ns(process)
        os.kill(process._child.pid, signal.SIGCONT)
        while "T" not in Path(f"/proc/{process._child.pid}/stat").read_text().rpartition(")")[2][:3]:
            time.sleep(0.01)
        assert row_of(process)["status"] == "ok"


def test_its_clocks_stand_still_while_it_waits():
    """Each pause is long enough to count as a suspension, and to hold 25 of the stalls."""
    pause = 0.5
    line = "--duration 40ms --slice 20ms --threads 2 --latency --stalled 1 --stall-for 10ms"
    row, _ = in_turns(line, pause)
    assert row["status"] == "ok"
    assert float(row["elapsed_s"]) < pause and int(row["latency_max_ns"]) < pause * 1e9
    assert int(row["stalls"]) <= float(row["elapsed_s"]) / 0.01 + 1


def test_a_stalled_thread_stays_stalled_through_the_pauses():
    line = "--duration 60ms --slice 10ms --threads 2 --key-range 200"
    stalled, free = (in_turns(line + more, 0.01)[0] for more in (" --stalled 1", ""))
    assert int(stalled["freed"]) == 0 < int(stalled["retired"]) and int(free["freed"]) > 0


def test_a_pause_freezes_each_thread_wherever_it_is():
    """A thread that slept at a barrier between two operations would be in a quiescent state."""
    with started("--duration 40ms --slice 10ms --threads 3 --readers 1") as process:
        process.advance()
        process.advance()
        tasks = Path(f"/proc/{process._child.pid}/task").iterdir()
        states = {(task / "stat").read_text().rpartition(")")[2].split()[0] for task in tasks}
        assert states == {"T"}
        assert row_of(process)["status"] == "ok"


def test_a_sliced_driver_run_by_hand_does_not_wait():
    assert trial(TREE, "--duration 20ms --slice 5ms --lead-in 0ms")["slice_s"] == "0.005"


@pytest.mark.parametrize("line, message", [
    ("--slice 10ms --ops 5", "--slice, --ops"), ("--slice 2s", "longer than the duration"),
    ("--slice 10us", "at least 1ms"), ("--lead-in 1ms", "needs --slice"),
    ("--slice 5ms --lead-in 5ms", "shorter than the slice"),
    ("--slice 5ms --timeline /dev/null", "--timeline")])
def test_what_cannot_be_sliced_is_refused(line, message):
    done = run(TREE, line)
    assert done.returncode == 2 and message in done.stderr
