"""The driver's choice of a back end for transactions, and what the row says about them."""

import platform

import pytest

from drivers import TREE, row_of, run, trial
from experiments.formats.columns import unpack

BASELINE = "htm_skip_list.none.jemalloc"


def test_transactions_are_counted_in_the_timed_phase_even_without_a_scheme():
    row = trial(BASELINE, "--htm emulated --ops 2000 --insert 0 --delete 0 --set htm_spurious_every=0")
    events = unpack(row["events"])
    assert row["htm"] == "emulated"
    assert (events["commits"], events["fallbacks"], events["cancellations"]) == ("2000", "0", "0")
    average = int(events["search_steps"]) / 2000
    assert float(events["steps_per_transaction"]) == pytest.approx(average, abs=0.01)


def test_auto_says_so_exactly_when_it_emulates():
    done = run(BASELINE, "--ops 10")
    assert (row_of(done)["htm"] == "emulated") == ("emulated" in done.stderr)


def test_hardware_that_is_not_there_is_refused():
    absent = "power" if platform.machine() == "x86_64" else "rtm"
    done = run(BASELINE, f"--ops 10 --htm {absent}")
    assert (done.returncode, done.stdout) == (2, "")
    assert "--htm: " in done.stderr and "cannot be used" in done.stderr


def test_a_pair_without_transactions_names_no_back_end():
    row = trial(TREE, "--ops 10 --htm emulated")
    assert row["htm"] == "" and "commits" not in row["events"]
