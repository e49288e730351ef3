"""The time of an operation, in parts. The whole is from timed trials, and the shares from profiles."""

import functools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy

from experiments import estimates
from experiments.formats import columns, profiles, results
from experiments.formats.text import replace_file

from ..data import labels, observations
from ..data.layout import Layout, Place, Series
from ..data.points import Point
from . import parts

FILE_NAME = "explain.csv"

_LAYOUT_ALLOWANCE = 0.01  # Two builds of the same code can differ by this much.
_LEAST_SHARE_NAMED = 0.1  # Of a difference.
_MOST_PARTS_NAMED = 3
_USUAL_REFERENCE = "debra"
_THROUGH_THE_STRUCTURE = ("A scheme affects the structure's own lines through the size of the nodes, the "
                          "cache that its garbage fills, and the registers that its inlined code takes. "
                          "To test the size, even out the column `node_bytes` with `node_padding`.")

_attribute = functools.lru_cache(maxsize=2**16)(parts.attribute)


def nanoseconds(time: float) -> str:
    """With two digits, or more in front of the point."""
    return f"{time:,.0f}" if abs(time) >= 9.95 else f"{time:.1f}"


def _margin(values: Sequence[float]) -> float | None:
    return estimates.student_margin(values, estimates.ERROR) if values[1:] else None


@dataclass
class Breakdown:
    """Of one point."""
    point: Point
    rounds: dict[float, dict[parts.Attribution, float]]  # Nanoseconds for an operation, by round.
    facts: list[profiles.Facts]
    unseen_share: float  # Of the samples, those that a signal took in a search that it had restarted.

    def each_round(self, part: str = "") -> list[float]:
        """The time of the part, or of the whole operation."""
        return [sum(time for where, time in times.items() if part in ("", where.part))
                for times in self.rounds.values()]

    def mean(self, part: str = "") -> float:
        return statistics.fmean(self.each_round(part))

    def margin(self, part: str = "") -> float | None:
        """Half the width of the 95% interval of that mean."""
        return _margin(self.each_round(part))

    @property
    def parts(self) -> list[str]:
        return [part for part in parts.WORDS if part not in parts.RARE or self.mean(part)]

    def lines(self, part: str) -> dict[str, float]:
        """The mean time of the part on each line."""
        found = defaultdict[str, float](float)
        for times in self.rounds.values():
            for where, time in times.items():
                if where.part == part and where.line:
                    found[where.line] += time / len(self.rounds)
        return found

    @property
    def counts(self) -> dict[str, float]:
        names = dict.fromkeys(name for each in self.facts for name in each.counts)
        return {name: statistics.fmean(each.counts[name] for each in self.facts if name in each.counts)
                for name in names}


def _of_point(point: Point, source: Path) -> Breakdown | None:
    trials = point.trials
    # Where threads outnumber the CPUs, each has only a part of one.
    cpus = observations.reported(trials, "threads") * numpy.fmin(trials["allowed"] / trials["running"], 1)
    times = 1e9 * cpus / observations.comparable(trials, "throughput_ops_s")
    found = Breakdown(point, {}, [], 0)
    unseen = []
    for trial_id, number, time in zip(trials["trial_id"], observations.reported(trials, "trial"), times):
        profile = profiles.read(source, trial_id) if math.isfinite(time) else None
        if not profile or not (whole := sum(profile.stacks.values())):
            continue
        while number in found.rounds:  # Trials that differ only in their seed have the same number.
            number += 1e-3
        own = found.rounds[number] = defaultdict[parts.Attribution, float](float)
        for stack, sampled in profile.stacks.items():
            own[_attribute(stack)] += time * sampled / whole
        found.facts.append(profile.facts)
        unseen.append(profile.stacks.get(parts.RESTARTED_SEARCH, 0) / whole)
    if not found.rounds:
        return None
    found.unseen_share = statistics.fmean(unseen)
    return found


def _hottest(lines: dict[str, float]) -> str:
    return max((line for line in lines if lines[line] > 0), key=lines.__getitem__, default="")


def _in_part(part: str, slower: Breakdown, faster: Breakdown) -> str:
    """How much more the first spends in a part, and on which line most of all."""
    others = faster.lines(part)
    line = _hottest({line: time - others.get(line, 0) for line, time in slower.lines(part).items()})
    where = f", at {line}" if line else ""
    return f"{nanoseconds(slower.mean(part) - faster.mean(part))} ns in {parts.WORDS[part]}{where}"


def _interval(gap: float, margin: float) -> str:
    return f"The difference is from {nanoseconds(gap - margin)} to {nanoseconds(gap + margin)} ns."


def compare(name: str, own: Breakdown, other_name: str, other: Breakdown) -> str:
    """In words. The two are paired by round."""
    shared = [number for number in own.rounds if number in other.rounds]
    gaps = [sum(own.rounds[number].values()) - sum(other.rounds[number].values()) for number in shared]
    if (margin := _margin(gaps)) is None:
        return (f"{name} takes {nanoseconds(own.mean())} ns and {other_name} {nanoseconds(other.mean())} ns, "
                "but it takes two rounds to show a difference.")
    gap = statistics.fmean(gaps)
    margin += _LAYOUT_ALLOWANCE * other.mean()
    if abs(gap) <= margin:
        return (f"No difference is shown between {name} and {other_name}, which take about "
                f"{nanoseconds((own.mean() + other.mean()) / 2)} ns. {_interval(gap, margin)}")
    slower, faster = (own, other) if gap > 0 else (other, own)
    excess = {part: slower.mean(part) - faster.mean(part) for part in parts.WORDS}
    named = sorted((part for part in excess if abs(excess[part]) >= _LEAST_SHARE_NAMED * abs(gap)),
                   key=lambda part: -abs(excess[part]))
    causes = [_in_part(part, slower, faster) for part in named if excess[part] > 0][:_MOST_PARTS_NAMED]
    offsets = [f"{nanoseconds(-excess[part])} ns in {parts.WORDS[part]}"
               for part in named if excess[part] < 0]
    return (f"{name} is {nanoseconds(abs(gap))} ns {'slower' if gap > 0 else 'faster'} than {other_name}: "
            f"{'; '.join(causes) or 'a little in many parts'}."
            + (f" It {'gains' if gap > 0 else 'loses'} {' and '.join(offsets[:2])}." if offsets else "")
            + f" {_interval(abs(gap), margin)}"
            + (f" {_THROUGH_THE_STRUCTURE}" if named[:1] == [parts.STRUCTURE] else ""))


@dataclass
class Explanation:
    """Of the points that a reader would compare with each other."""
    title: str
    bars: dict[Series, Breakdown]
    sentences: list[str]

    @property
    def limits(self) -> list[str]:
        """What the sampler or the simulator could not see."""
        found = []
        if any(facts.sampler == profiles.SIGNALS for each in self.bars.values() for facts in each.facts):
            found.append("The kernel's timer was not allowed, so signals took the samples. Page faults and "
                         "the delivery of signals then count towards the part that they interrupted.")
            found += [f"A signal cannot see into a search of {series.label}, which it restarts. Those "
                      f"{each.unseen_share:.0%} of its time count as the structure's, whatever ran there."
                      for series, each in self.bars.items() if each.unseen_share]
        lacking = defaultdict[str, list[str]](list)
        for series, each in self.bars.items():
            for reason in {facts.no_counts for facts in each.facts} - {""}:
                lacking[reason].append(series.label)
        return found + [f"No simulated counts for {', '.join(names)}: {reason}."
                        for reason, names in lacking.items()]

    def table(self) -> list[list[str]]:
        """A header, and a line for each part and each count."""
        bars = self.bars.values()

        def with_margin(each: Breakdown, part: str) -> str:
            mean, margin = nanoseconds(each.mean(part)), each.margin(part)
            return mean if margin is None else f"{mean} \u00b1 {nanoseconds(margin)}"

        shown = [part for part in parts.WORDS if any(part in each.parts for each in bars)]
        lines = [["For each operation", *(series.label for series in self.bars)],
                 ["In all (ns)", *(with_margin(each, "") for each in bars)]]
        lines += [[f"In {parts.WORDS[part].replace('`', '')} (ns)",
                   *(with_margin(each, part) for each in bars)] for part in shown]
        for name in dict.fromkeys(name for each in bars for name in each.counts):
            source = "simulated" if name in columns.SIMULATED_COUNTS else "hardware"
            lines.append([f"{labels.quantity(name)} ({source})",
                          *(f"{each.counts[name]:.3g}" if name in each.counts else "" for each in bars)])
        return lines


def _pairs(shown: list[Series], baseline: str, own: Sequence[str]) -> Iterator[tuple[Series, Series]]:
    """Each series against the baseline or the usual reference, and the user's schemes against every other."""
    mine = [each for each in shown if each.name in own]
    names = [baseline] if mine else [baseline, _USUAL_REFERENCE, shown[0].name]
    if reference := next((each for name in names for each in shown if each.name == name), None):
        yield from ((each, reference) for each in shown if each != reference)
    yield from ((one, other) for index, one in enumerate(mine) for other in shown
                if other not in mine[index:] and reference not in (one, other))


def _of_place(place: Place, source: Path, baseline: str, own: Sequence[str]) -> Explanation | None:
    bars = {series: found for series, point in place.points.items() if (found := _of_point(point, source))}
    if not bars:
        return None
    return Explanation(place.title, bars, [compare(one.label, bars[one], other.label, bars[other])
                                           for one, other in _pairs(list(bars), baseline, own)])


def explain(layout: Layout, source: Path, baseline: str, own: Sequence[str]) -> list[Explanation]:
    """`source` is the folder of the results, and `own` has the user's schemes."""
    if not (source / profiles.FOLDER).is_dir():
        return []
    return [found for place in layout.each_place() if (found := _of_place(place, source, baseline, own))]


def write(folder: Path, explanations: Sequence[Explanation]) -> None:
    """A row for each part of each point, however many figures share that point."""
    points = {frozenset(each.point.trials["trial_id"]): each
              for explanation in explanations for each in explanation.bars.values()}
    firsts = [each.point.trials.iloc[0] for each in points.values()]
    settings = [name for name in observations.all_settings(next(iter(points.values())).point.trials)
                if any(first[name] for first in firsts)]
    lines = [[*settings, "part", "ns_per_op", "ns_low", "ns_high", "line", "sampler"]]
    for first, each in zip(firsts, points.values()):
        for part in each.parts:
            mean, margin = each.mean(part), each.margin(part)
            ends = (None, None) if margin is None else (max(mean - margin, 0), mean + margin)
            lines.append([*first[settings], part, *map(labels.csv_number, (mean, *ends)),
                          _hottest(each.lines(part)), each.facts[0].sampler])
    replace_file(folder / FILE_NAME, results.render(lines))
