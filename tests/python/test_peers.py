"""`make peers`: its options, and that a peer gets the work that our structures get."""

import tomllib

import pytest

import drivers
from experiments.runner.drivers import peers
from peers import __main__ as make_peers
from test_papers import planned, settings


def test_each_option_reaches_the_experiment_file():
    line = "--repeats 7 --duration 2s --epoch debra_asym --rcu instant"
    file = tomllib.loads(make_peers.experiment_for(make_peers._parser().parse_args(line.split())))
    assert (file["trials"], file["duration"]) == (7, "2000ms")
    assert file["figure"]["libcds_rcu"]["reclaimer"] == ["debra_asym", "libcds_instant"]
    claim = file["claim"]["libcds_rcu"]
    assert (claim["of"]["reclaimer"], claim["over"]["reclaimer"]) == ("debra_asym", "libcds_instant")
    assert file["claim"]["ptp"]["over"]["reclaimer"] == "debra"


def test_the_old_version_runs_only_on_request():
    default, asked = (make_peers.figures_for(make_peers._parser().parse_args(line.split()))
                      for line in ("", "--only release --only rsbr"))
    assert "libcds_hp" in default and "release" not in default
    assert asked == ["release", "rsbr_speed", "rsbr_garbage", "nbr_plus_updates"]


def test_every_claim_has_trials_unless_its_peer_is_missing_and_the_libraries_meet_every_structure():
    run = planned("peers", "quick", 2)
    absent = {each.reclaimer for each in run.plan.skipped if "not installed" in each.reason}
    no_history = any("history" in each.reason for each in run.plan.skipped)
    for claim in run.claims:
        excused = (any(name.startswith(claim.name.partition("_")[0]) for name in absent)
                   or no_history and claim.figures == ["release"])
        assert claim.contrasts or excused or run.plan.catalogue.missing, claim.name
    assert {figure for figures in make_peers._GROUPS.values() for figure in figures} <= set(run.figures)
    names = {path.stem for path in (drivers.REPOSITORY / "ds").glob("*.hpp")}
    assert settings(run, "urcu", "ds") == names - {"noop", "htm_skip_list"} or run.plan.catalogue.missing


@pytest.mark.parametrize("ds, peer", [("skip_list", "sequential"), ("hash_map", "xenium_nebr")])
def test_a_peer_gets_the_keys_that_ours_get(ds, peer):
    if reason := peers.missing(peer):
        pytest.skip(reason)
    theirs, ours = (drivers.trial(each, "--ops 20K -i 30 -d 30")
                    for each in (f"peers/{ds}.{peer}.jemalloc", drivers.TREE))
    assert (theirs["ds"], theirs["reclaimer"]) == (ds, peer)
    assert all(theirs[column] == ours[column] for column in ("effective_updates", "final_keysum"))
