"""How often a comparison sees a change that is not there, and misses one that is."""

import dataclasses
import itertools

import numpy
import pandas
import pytest

from experiments import estimates
from experiments.estimates import ERROR
from fake_project import REPOSITORY
from noisy_runs import SPEED, run, slowed, versions
from plots import dataset
from plots.analysis import ties
from plots.compare import measures

ONE_POINT = {"scheme": "mine", "ds": "hm_list", "threads": 1}


def of_runs(seed, factor=lambda **point: 1, drift_allowed=measures.DRIFT, **keywords):
    new, old = run(2 * seed, factor, **keywords), run(2 * seed + 1, **keywords)
    return measures.of_runs(new, old, drift_allowed).real


def of_versions(seed, factor=lambda **point: 1, **keywords):
    return measures.of_versions(versions(seed, factor, **keywords)).real


def share(count, happens):
    found = sum(bool(happens(seed)) for seed in range(count))
    print(f"{found} of {count}")
    return found / count


@pytest.mark.parametrize("compare", [of_runs, of_versions])
@pytest.mark.parametrize("rounds", [3, 10])
def test_one_build_against_itself_shows_no_change_at_the_stated_confidence(compare, rounds):
    assert share(100, lambda seed: compare(seed, rounds=rounds)) <= ERROR


def test_two_runs_would_without_the_allowance_for_drift():
    assert share(20, lambda seed: of_runs(seed, drift_allowed=0, rounds=10)) > 4 * ERROR


def is_slower(changes, what):
    return any(each.what.startswith(what) and each.verdict == "slower" for each in changes)


@pytest.mark.parametrize("compare, to", [(of_runs, 0.9), (of_versions, 0.96)])
@pytest.mark.parametrize("where, what", [({"scheme": "mine"}, "mine"), ({}, "all points")])
def test_a_slowdown_is_found(compare, to, where, what):
    assert share(40, lambda seed: is_slower(compare(seed, slowed(to, **where)), what)) >= 0.9


def plainly_slower(new, old, drift):
    """Whether Student's interval on the ratios of the rounds shows that `mine`, or a point of it, is slower.

    It gets the whole chance of a false alarm, half for the schemes and half for the points.
    """
    logs = numpy.log(new[SPEED].to_numpy() / old[SPEED].to_numpy())
    for keys in (["reclaimer"], ["reclaimer", "ds", "threads"]):
        rounds = new.assign(y=logs).pivot_table("y", keys, "trial", observed=True)
        for own in rounds.loc[["mine"]].to_numpy().tolist():
            if estimates.of_logs(own, ERROR / 2 / len(rounds), False).interval[1] < 1 / (1 + drift):
                return True
    return False


@pytest.mark.parametrize("factor", [slowed(0.95, scheme="mine"), slowed(0.9, **ONE_POINT)])
def test_between_two_runs_it_finds_more_than_the_plain_paired_estimate(factor):
    plain = share(40, lambda seed: plainly_slower(run(2 * seed, factor, rounds=3).trials,
                                                  run(2 * seed + 1, rounds=3).trials, measures.DRIFT))
    assert share(40, lambda seed: is_slower(of_runs(seed, factor, rounds=3), "mine")) > plain + 0.2


@pytest.mark.parametrize("factor", [slowed(0.97, scheme="mine"), slowed(0.9, **ONE_POINT)])
def test_between_two_versions_it_finds_more_than_the_plain_paired_estimate(factor):
    def plainly(seed):
        trials = versions(seed, factor, rounds=3).trials
        is_new = trials["revision"] == ""
        return plainly_slower(trials[is_new], trials[~is_new], measures.PAIRED_DRIFT)

    plain = share(40, plainly)
    assert share(40, lambda seed: is_slower(of_versions(seed, factor, rounds=3), "mine")) > plain + 0.2


@pytest.mark.parametrize("schemes", [3, 32])
def test_the_heat_map_seldom_leaves_the_truly_fastest_unmarked_and_does_not_mark_all(schemes):
    def marked(seed):
        random = numpy.random.default_rng(seed)
        speeds = numpy.exp(random.normal(0, 0.01, (3, schemes)) * random.uniform(0.5, 2, schemes))
        speeds[:, -1] *= 0.7
        return ties.with_best(pandas.DataFrame(speeds))

    assert share(400, lambda seed: 0 not in marked(seed)) <= ERROR
    assert share(400, lambda seed: schemes - 1 in marked(seed)) <= ERROR


def halves():
    """The late and the early rounds of each real run, split in two ways."""
    for folder, split in itertools.product(sorted((REPOSITORY / "experiments/sample").glob("*/")), (2, 3)):
        whole = dataset.read(folder)
        early = whole.trials["trial"].astype(int) < split
        old, new = (dataclasses.replace(whole, trials=whole.trials[each]) for each in (early, ~early))
        if new.trials["trial"].nunique() > 1:
            yield new, old


def test_no_part_of_a_real_run_stands_out_between_its_early_and_late_rounds():
    """The run as a whole may, and rightly: a shared machine changes its speed by a fifth within minutes."""
    false = [any(each.level != "run" for each in measures.of_runs(new, old).real) for new, old in halves()]
    print(f"{sum(false)} false alarms of {len(false)}")
    assert false and sum(false) <= 0.2 * len(false)


def test_even_a_loss_that_is_too_noisy_to_show_is_no_gain_of_the_others():
    gains = []
    for new, old in halves():
        scheme, speed = new.trials["reclaimer"].value_counts().index[0], new.trials[SPEED]
        speed = speed.mask(new.trials["reclaimer"] == scheme, 0.9 * speed)
        new.trials = new.trials.assign(throughput_ops_s=speed)
        gains.append([each for each in measures.of_runs(new, old).real
                      if (each.level, each.verdict) == ("scheme", "faster")])
    assert gains and not any(gains)
