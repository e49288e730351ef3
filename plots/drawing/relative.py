"""Speed over that of a baseline scheme. Paired by round, its intervals are narrower than those of a speed."""

from functools import cached_property

import numpy
from matplotlib import ticker
from matplotlib.axes import Axes
from pandas import DataFrame

from experiments import estimates
from experiments.formats.manifest import RANGE

from ..data import labels, observations
from ..data.layout import Panel, Series
from ..data.points import Point, Summary
from .panel import Painter

PREFIX = "relative."  # Before the name of a rate.

_LEAST_SPAN = 0.02  # Of the y axis, to either side of 1.


class RelativePainter(Painter):
    def _summary(self, point: Point) -> Summary | None:
        return self._ratios.get(point.number)

    def _error_bar(self, point: Point) -> Summary | None:
        return self._summary(point)

    def _label(self, largest: float) -> tuple[str, float]:
        return f"{labels.quantity(self.metric.removeprefix(PREFIX))} over {self.figure.baseline}", 1

    @cached_property
    def _logs(self) -> DataFrame:
        """A row for each round, and a column for each point by its number."""
        speeds = observations.comparable(self.layout.grouping.trials, self.metric.removeprefix(PREFIX))
        return self.layout.grouping.by_round(numpy.log(speeds.where(speeds > 0)))

    def _baseline(self, panel: Panel, x: str) -> Point | None:
        """The baseline's plainest line serves. A level one, or a bar for the scheme, serves at every x."""
        name = self.figure.baseline
        for series, line in sorted(panel.points.items(), key=lambda item: item[0].variant):
            at = {point.x: point for point in line}
            if name == series.name or name in at:
                return at.get(name) or at.get(x) or at.get("")
        return None

    def _ratio(self, point: Point, baseline: Point | None) -> Summary | None:
        if not baseline:
            return None
        logs = (self._logs[point.number] - self._logs[baseline.number]).dropna()
        if logs.empty:
            return None
        found = estimates.of_logs(logs.tolist(), estimates.ERROR, anytime=self.figure.precision > 0)
        if self.figure.error_bars == RANGE or not found.interval:
            return Summary(found.ratio, *numpy.exp([logs.min(), logs.max()]))
        return Summary(found.ratio, found.interval[0], min(found.interval[1], 1e3 * found.ratio))

    @cached_property
    def _ratios(self) -> dict[int, Summary | None]:
        return {point.number: self._ratio(point, self._baseline(panel, point.x))
                for panel, _, points in self.layout.lines for point in points}

    def _bar(self, axes: Axes, x: float, width: float, series: Series, height: float) -> None:
        axes.bar(x, height - 1, width, bottom=1, **self.bar(series))

    def _y_axis(self, axes: Axes, panel: Panel, free_share: float) -> None:
        """Around 1 and as far as the ratios reach, so that a few percent can be seen."""
        found = [summary for each in self._sharing_y(panel) for summary in self._summaries(each)]
        low = min([1 - _LEAST_SPAN, *(max(each.least, each.mean / 1.25) for each in found)])
        high = max([1 + _LEAST_SPAN, *(min(each.most, each.mean * 1.25) for each in found)])
        axes.set_ylim(max(low - 0.04 * (high - low), 0), low + 1.06 * (high - low) / (1 - free_share))
        axes.axhline(1, color="#666666", linewidth=0.6, zorder=1)
        axes.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
