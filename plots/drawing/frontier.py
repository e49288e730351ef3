"""Speed against garbage: a curve for each scheme as its main threshold grows, and a table read off them."""

import math
from typing import NamedTuple

import numpy
from matplotlib.axes import Axes

from ..data import labels
from ..data.layout import Layout, Panel, Series
from ..data.points import Point
from . import style
from .panel import Painter, short_ticks

EXPLANATION = ("Speed at equal garbage, interpolated along each curve's steady points. A cell is empty if "
               "the scheme never held so little. If it never held so much, the cell has its speed at the "
               "most that it held.")

_GARBAGE = "garbage_avg"


class _Place(NamedTuple):
    nodes: float
    value: float
    point: Point


def _curve(points: list[Point], metric: str) -> list[_Place]:
    return [_Place(max(nodes.mean, 1), value.mean, point) for point in points
            if (nodes := point.summary(_GARBAGE)) and (value := point.summary(metric))]


class FrontierPainter(Painter):
    def _lines(self, axes: Axes, panel: Panel) -> list[tuple[float, Series, Point]]:
        places = []
        for series, points in panel.points.items():
            curve = _curve(points, self.metric)
            if curve:
                self._error_bars(axes, series, [(each.nodes, each.point) for each in curve],
                                 style.dashes(series.variant))
            # A point with no trial that finished has no garbage, so its mark stands at the curve's end.
            nodes = {id(each.point): each.nodes for each in curve}
            end = max(nodes.values(), default=1)
            places += [(nodes.get(id(point), end), series, point) for point in points]
        axes.set_xscale("log")
        short_ticks(axes.xaxis)
        return places

    def _x_label(self) -> str:
        return "Average garbage (nodes, log scale)"

    def draws_lines(self) -> bool:
        return True


def _cell(curve: list[_Place], nodes: float, unit: float) -> str:
    if not curve or nodes < curve[0].nodes:
        return ""
    value = numpy.interp(math.log(nodes), [math.log(each.nodes) for each in curve],
                         [each.value for each in curve])
    if nodes > curve[-1].nodes:
        return f"{value / unit:.3g} (at {curve[-1].nodes:,.0f})"
    return f"{value / unit:.3g}"


def at_equal_garbage(layout: Layout, metric: str) -> list[list[str]]:
    """A header, and a line for each curve. Points that are not steady have no level of garbage."""
    curves = [(panel.title, series.label,
               sorted((each for each in _curve(points, metric) if not each.point.unsteady),
                      key=lambda each: each.nodes))
              for panel, series, points in layout.lines]
    places = [each for *_, curve in curves for each in curve]
    powers = [math.ceil(math.log10(each.nodes)) for each in places] or [0]
    levels = [10 ** power for power in range(min(powers), max(powers) + 1)]
    label, unit = labels.metric(metric, max((each.value for each in places), default=0))
    return [["Panel", "Series", "Measure", *(f"{level:,} nodes" for level in levels)],
            *([title, name, label if curve else "never steady", *(_cell(curve, n, unit) for n in levels)]
              for title, name, curve in curves)]
