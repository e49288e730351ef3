"""Runs of a made-up machine, with noise at every level at which a real one has it."""

import itertools
from pathlib import Path

import numpy

from experiments.formats import results
from experiments.formats.manifest import Manifest
from plots.data import observations
from plots.dataset import Dataset

SCHEMES = ("debra", "hp", "he", "mine")
SPEED = "throughput_ops_s"
NAMES = ["ds", "reclaimer", "threads", "trial", "binary_id", "flags", SPEED, "peak_rss_kb", "status"]


def table(seed, factor=lambda **point: 1, rounds=5, schemes=SCHEMES, rebuilt=(), drift=0.015, noise=0.02,
          swing=0.01):
    """`factor` plants a change in speed, and the schemes in `rebuilt` have another binary."""
    random = numpy.random.default_rng(seed)
    of_run, of_round = random.normal(0, drift), random.normal(0, swing, rounds)
    records = []
    for ds, threads in itertools.product(("hm_list", "dgt_tree", "hash_map"), (1, 2, 4)):
        of_block = random.normal(0, swing, rounds)
        for rank, scheme in enumerate(schemes):
            # Each point drifts a little on its own, more threads are noisier, and the tails are heavy.
            own = random.normal(0, 0.003) + noise * threads ** 0.5 / 2 * random.standard_t(5, rounds)
            speeds = (1e6 * threads * (1 + rank) * factor(ds=ds, threads=threads, scheme=scheme)
                      * numpy.exp(of_run + of_round + of_block + own))
            records += [[ds, scheme, str(threads), str(trial), f"b{ds}{scheme}{scheme in rebuilt}", "-O3",
                         f"{speed:.1f}", f"{random.normal(9000, 60):.0f}", "ok"]
                        for trial, speed in enumerate(speeds)]
    return results.Table(NAMES, records)


def run(*arguments, **keywords):
    trials = observations.observe(results.Results([table(*arguments, **keywords)]))
    return Dataset("run", Path("run"), Manifest(), trials, [])


def versions(seed, factor=lambda **point: 1, **keywords):
    """A run of --against. The machine's swings hit both versions, and each process has its own noise."""
    sides = [table(2 * seed + index, own, drift=0, swing=0, **keywords)
             for index, own in enumerate((factor, lambda **point: 1))]
    swings, speed = numpy.random.default_rng(seed).lognormal(0, 0.1, len(sides[0])), NAMES.index(SPEED)
    records = [[*record[:speed], f"{float(record[speed]) * swing:.1f}", *record[speed + 1:], revision]
               for side, revision in zip(sides, ("", "g1234567"))
               for record, swing in zip(side.records(), swings)]
    trials = observations.observe(results.Results([results.Table([*NAMES, "revision"], records)]))
    return Dataset("run", Path("run"), Manifest(against="g1234567"), trials, [])


def slowed(to=0.9, **where):
    return lambda **point: to if point.items() >= where.items() else 1
