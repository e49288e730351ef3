"""One picture of schemes by workloads, to which every figure of the kind heat_map gives some columns."""

import itertools
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Any

import matplotlib
import pandas
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from pandas import DataFrame

from experiments.formats import results
from experiments.formats.manifest import HEAT_MAP, Figure, Manifest
from experiments.formats.text import replace_file

from ..analysis import ties
from ..data import labels, observations
from ..data.layout import Series
from ..data.points import Point
from . import framing
from .section import Section

OK, FAILED, MEMORY_LIMIT, SKIPPED, NOT_RUN = "ok", "failed", "memory limit", "cannot run", "not run"
SPEED = "Speed, in percent of the best in each column"
_MEANING = "A cell is the mean of its trials, and a median covers only the cells that have a number."

# A cell without a number has no colour of the scale, and a sign that needs none.
_SIGNS: dict[str, tuple[dict[str, Any], str]] = {
    SKIPPED: ({"facecolor": "white", "edgecolor": "#c4c4c4", "hatch": "//////", "linewidth": 0}, ""),
    FAILED: ({"facecolor": "white", "edgecolor": "#cc0000"}, "fail"),
    MEMORY_LIMIT: ({"facecolor": "white", "edgecolor": "black"}, "mem"),
    NOT_RUN: ({"facecolor": "white", "edgecolor": "white"}, "?"),
}
_LEGEND = {SKIPPED: "unsound, or cannot run", FAILED: "fail: a trial failed",
           MEMORY_LIMIT: "mem: a trial hit the memory limit", NOT_RUN: "?: not run, or not measured"}
_TIED: dict[str, Any] = {"fill": False, "edgecolor": "black", "linewidth": 0.8, "zorder": 2.5}
_TIER_GAP_POINTS = 2
_TIER_MARK_CELLS = 0.8
_COLOURS = matplotlib.colormaps["viridis"]  # Its lightness alone tells the order.
_CELL_INCHES = (0.37, 0.165)
_GROUP_GAP = 0.3  # In cells.
_GARBAGE_DECADES = (1, 7)


@dataclass
class Cell:
    state: str
    speed: float | None = None  # Percent of the best in its column.
    garbage: float | None = None
    unsteady: bool = False
    is_tied: bool = False  # Whether it cannot be told from the best in its column, or is the best.


@dataclass
class Column:
    group: str
    label: str
    cells: dict[str, Cell] = field(default_factory=dict)  # By the label of the row.
    # The speeds in percent of the best mean, with a row for each round and a column for each label.
    rounds: DataFrame = field(default_factory=DataFrame)


@dataclass
class HeatMap:
    rows: list[Series]
    columns: list[Column]
    added: list[str]
    title: str
    garbage: str  # What its second half shows.
    tiers: list[int] = field(default_factory=list)  # Of each row, from 1. With one round there are none.

    @property
    def footnote(self) -> str:
        order = ("Rows are in tiers by median speed. The trials cannot tell those of one tier from its "
                 "fastest, so they stand in alphabetical order." if self.tiers else
                 "Rows are in the order of their median speed, which one round cannot tell from noise.")
        return f"{_MEANING} {order}"

    def median(self, row: Series, measure: Callable[[Cell], float | None]) -> float | None:
        cells = (column.cells[row.label] for column in self.columns)
        found = [number for number in map(measure, cells) if number is not None]
        return statistics.median(found) if found else None

    def table(self) -> list[list[str]]:
        tiers = list(map(str, self.tiers)) or [""] * len(self.rows)
        return [["series", "workload", "column", "state", "speed_pct", "garbage", "not_steady",
                 "tied_with_best", "tier"],
                *([row.label, column.group, column.label, cell.state, labels.csv_number(cell.speed),
                   labels.csv_number(cell.garbage), "yes" if cell.unsteady else "",
                   "yes" if cell.is_tied else "", tier]
                  for row, tier in zip(self.rows, tiers)
                  for column in self.columns for cell in [column.cells[row.label]])]


def _cell(point: Point, garbage: str) -> Cell:
    """Without its speed. One bad trial spoils it: the others would flatter the scheme."""
    if point.failed:
        return Cell(FAILED)
    if point.full:
        return Cell(MEMORY_LIMIT)
    held = point.summary(garbage)
    return Cell(OK, None, held.mean if held else None, bool(point.unsteady))


def _add_speeds(column: Column, speeds: DataFrame) -> None:
    """`speeds` has a row for each round, and a column for each cell that is valid."""
    speeds = speeds.dropna(axis=1, how="all")
    column.rounds = 100 * speeds / (speeds.mean().max() or 1)
    tied = ties.with_best(speeds) if len(speeds.dropna(how="all")) > 1 else []
    for label, percent in column.rounds.mean().items():
        column.cells[label].speed, column.cells[label].is_tied = percent, label in tied


def _columns(section: Section, rows: list[Series], run: Manifest) -> list[Column]:
    layout, figure = section.layout, section.figure
    skipped = {(each.ds, each.reclaimer) for each in run.skipped}
    names = [panel.title.partition(", ")[0] for panel in layout.panels]
    xs: list[str | None] = [None] if layout.x_is_series else [*layout.xs]
    speeds = layout.grouping.by_round(observations.comparable(section.trials, figure.y[0]))
    found = []
    for (panel, name), x in itertools.product(zip(layout.panels, names), xs):
        label = name if names.count(name) == 1 else panel.title
        at = "" if x is None else labels.phrase(layout.x, x)
        points = {series.label: point for series, line in panel.points.items() for point in line
                  if x in (None, point.x)}
        if not points:
            continue
        column = Column(figure.title or figure.name, ", ".join(filter(None, (label, at))))
        ds = x if layout.x == "ds" else panel.ds
        for row in rows:
            column.cells[row.label] = (_cell(points[row.label], figure.y[1]) if row.label in points
                                       else Cell(SKIPPED if (ds, row.name) in skipped else NOT_RUN))
        _add_speeds(column, DataFrame({label: speeds[point.number] for label, point in points.items()
                                       if column.cells[label].state == OK}))
        found.append(column)
    return found


def _sort_rows(grid: HeatMap) -> None:
    grid.rows.sort(key=lambda row: (-(grid.median(row, attrgetter("speed")) or 0), labels.natural(row.label)))
    medians = pandas.concat([column.rounds for column in grid.columns]).groupby(level=0).median()
    if len(medians) > 1:
        tiers = ties.tiers(medians)
        tier_of = {label: number for number, tier in enumerate(tiers, 1) for label in tier}
        grid.rows.sort(key=lambda row: (tier_of.get(row.label, math.inf), labels.natural(row.label)))
        grid.tiers = [tier_of.get(row.label, len(tiers) + 1) for row in grid.rows]


def arrange(sections: list[Section], run: Manifest) -> HeatMap | None:
    """Of the sections of that kind, if there are any. The fastest rows come first."""
    own = [section for section in sections if section.figure.kind == HEAT_MAP]
    if not own:
        return None
    rows = list({series.label: series for section in own for series in section.layout.series}.values())
    simulated = {each for section in own for each in set(section.trials["simulated"])}
    grid = HeatMap(rows, [each for section in own for each in _columns(section, rows, run)], run.added,
                   observations.titled(run.title, simulated),
                   " or ".join(dict.fromkeys(labels.metric(section.figure.y[1], 0)[0] for section in own)))
    _sort_rows(grid)
    return grid


def _speed_look(percent: float) -> tuple[str, float]:
    """The text, and how good it is from 0 to 1. Only a scheme that finished nothing shows 0."""
    return "<1" if 0 < percent < 1 else f"{percent:.0f}", percent / 100


def _garbage_look(nodes: float) -> tuple[str, float]:
    size, letter = next(each for each in ((1e9, "G"), (1e6, "M"), (1e3, "K"), (1, ""))
                        if nodes >= 0.9995 * each[0] or each[0] == 1)
    least, most = _GARBAGE_DECADES
    return (f"{nodes / size:.{int(size > 1 and nodes < 9.95 * size)}f}{letter}",
            min(max((most - math.log10(max(nodes, 1))) / (most - least), 0), 1))


def _paint(axes: Axes, x: float, y: int, state: str, look: tuple[str, float] | None, unsteady: bool) -> None:
    if look is None:
        box, text = _SIGNS[NOT_RUN if state == OK else state]
        ink = box["edgecolor"] if state == FAILED else "black"
        axes.add_patch(Rectangle((x + 0.04, y + 0.08), 0.92, 0.84, **box))
    else:
        text, ink = look[0], "black" if look[1] > 0.55 else "white"
        axes.add_patch(Rectangle((x, y), 1, 1, facecolor=_COLOURS(float(look[1])), edgecolor="white", lw=0.5))
        if unsteady:
            axes.fill([x + 0.8, x + 1, x + 1], [y, y, y + 0.5], color=ink, lw=0)
    axes.text(x + 0.5, y + 0.55, text, ha="center", va="center", size=7, color=ink, in_layout=False)


def places_of(shown: list[Column]) -> list[float]:
    """The left edge of each column, after that of the medians."""
    groups = list(dict.fromkeys(column.group for column in shown))
    return [1 + index + _GROUP_GAP * (1 + groups.index(column.group)) for index, column in enumerate(shown)]


def paint_half(axes: Axes, grid: HeatMap, shown: list[Column], of_speed: bool, cell_inches: float) -> int:
    """The medians are those of all columns. Returns the number of lines that the groups' names take."""
    measure, look = (attrgetter("speed"), _speed_look) if of_speed else (attrgetter("garbage"), _garbage_look)
    places = places_of(shown)
    for y, row in enumerate(grid.rows):
        median = grid.median(row, measure)
        _paint(axes, 0, y, OK, None if median is None else look(median), False)
        for x, column in zip(places, shown):
            cell = column.cells[row.label]
            number = measure(cell)
            _paint(axes, x, y, cell.state, None if number is None else look(number), cell.unsteady)
            if of_speed and cell.is_tied:
                axes.add_patch(Rectangle((x + 0.06, y + 0.1), 0.88, 0.8, **_TIED))
    for y in range(1, len(grid.tiers)):
        if grid.tiers[y] != grid.tiers[y - 1]:
            axes.axhline(y, color="white", linewidth=_TIER_GAP_POINTS, zorder=2)
            axes.plot([-_TIER_MARK_CELLS, 0], [y, y], color="#666666", linewidth=0.6, clip_on=False)
    axes.set(xlim=(0, places[-1] + 1), ylim=(len(grid.rows), 0), frame_on=False)
    axes.grid(False)
    axes.tick_params(length=0, labelsize=7.5)
    axes.set_xticks([x + 0.5 for x in (0, *places)], ["median", *(column.label for column in shown)],
                    rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks([y + 0.5 for y in range(len(grid.rows))], [row.label for row in grid.rows])
    for row, label in zip(grid.rows, axes.get_yticklabels()):
        label.set_fontweight("bold" if row.name in grid.added else "normal")
    lines = 1
    for group, members in itertools.groupby(zip(places, shown), lambda each: each[1].group):
        xs = [x for x, _ in members]
        text = framing.wrap(group, max(len(xs), 1.22) * cell_inches)
        lines = max(lines, text.count("\n") + 1)
        axes.text((xs[0] + xs[-1] + 1) / 2, -0.2, text, ha="center", va="bottom", size=8)
    return lines


def legend(shown: list[Column], of_speed: bool = True) -> list[framing.Entry]:
    cells = [cell for column in shown for cell in column.cells.values()]
    entries = [(Patch(facecolor=_COLOURS(1.0)), "better"), (Patch(facecolor=_COLOURS(0.0)), "worse"),
               *((Patch(**_SIGNS[state][0]), text) for state, text in _LEGEND.items()
                 if any(cell.state == state or state == NOT_RUN and cell.state == OK and cell.speed is None
                        for cell in cells))]
    if of_speed and any(cell.is_tied for cell in cells):
        entries.append((Patch(**_TIED), "the best in its column, or not shown to be slower"))
    if any(cell.unsteady for cell in cells):
        entries.append((Line2D([], [], ls="", marker=[(-1, 1), (1, 1), (1, -1), (-1, 1)], color="black"),
                        "not steady: garbage was piling up"))
    return [framing.Entry(*each) for each in entries]


def draw(grid: HeatMap) -> Canvas:
    canvas = framing.blank(max(1.5 + _CELL_INCHES[0] * (places_of(grid.columns)[-1] + 1), 6))
    for axes, title in zip(canvas.subplots(2), (SPEED, grid.garbage)):
        lines = paint_half(axes, grid, grid.columns, title is SPEED, _CELL_INCHES[0])
        axes.set_title(title, loc="left", weight="bold", pad=8 + 10 * lines)
    longest = max(len(column.label) for column in grid.columns)
    framing.frame(canvas, 2 * (0.75 + 0.04 * longest + _CELL_INCHES[1] * len(grid.rows)),
                  Figure(title=grid.title), legend(grid.columns), grid.footnote)
    return canvas


def save(grid: HeatMap, out: Path) -> Path:
    """Writes heat_map.png, .pdf and .csv. Returns the first."""
    replace_file(out / f"{HEAT_MAP}.csv", results.render(grid.table()))
    return next(framing.save([grid], lambda _: draw(grid), out / HEAT_MAP))
