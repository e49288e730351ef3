"""Figures at the size at which they are printed, with a legend and nothing else around their panels."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from matplotlib import ticker
from matplotlib.figure import Figure as Canvas

from ..drawing import chart, framing, heat_map, style
from ..drawing.section import Section
from ..drawing.sheet import Sheet
from .venues import Venue

_Item = TypeVar("_Item")

MARKER_SIZE = 0.85
RC = style.RC | {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # Like Times. Both come with matplotlib.
    "font.size": 8, "axes.titlesize": 8, "legend.fontsize": 8, "xtick.labelsize": 7.5, "ytick.labelsize": 7.5,
    "axes.titlepad": 4, "axes.labelpad": 2, "axes.linewidth": 0.6, "legend.handlelength": 2.2,
    "legend.columnspacing": 1, "legend.labelspacing": 0.3, "legend.borderpad": 0.25,
    **{f"{axis}tick.{kind}.{name}": value for axis in "xy" for kind, size in (("major", 2.5), ("minor", 1.5))
       for name, value in (("size", size), ("width", 0.5), ("pad", 2))}}

_LEAST_PANEL_INCHES = 1.6
_LEAST_BAR_INCHES = 0.085
_LEGEND_INCHES = 0.6
_CELL_INCHES = (0.245, 0.135)
_AROUND_CELLS_INCHES = 1.1  # The height of a heat map's legend, and of the names above and below its cells.


class Plate(NamedTuple):
    canvas: Canvas
    note: str  # For its caption.


def _evenly(items: list[_Item], most: int, step: int = 1) -> list[list[_Item]]:
    """In as few runs as have at most so many, of like length and a multiple of `step`."""
    size = step * math.ceil(len(items) / math.ceil(len(items) / most) / step) if items else 1
    return [items[start:start + size] for start in range(0, len(items), size)]


def _grid(section: Section, venue: Venue) -> tuple[int, float]:
    """The number of columns, and the width."""
    layout, panels, metrics = section.layout, len(section.layout.panels), len(section.drawn)
    least = _LEAST_PANEL_INCHES
    if section.figure.kind == "frontier":
        least = 2.6
    elif not layout.numeric:
        bars = max(sum(map(len, panel.points.values())) for panel in layout.panels)
        least = max(least, 0.5 + _LEAST_BAR_INCHES * (bars + len(layout.xs)))
    most = max(int(venue.page / least), 1)
    if panels * metrics <= max(venue.column // least, least <= venue.column):
        return panels * metrics, venue.column
    if panels * metrics <= most:
        return panels * metrics, venue.page
    if 0 < section.figure.columns <= most:
        return layout.columns, venue.page
    fitting = [count for count in range(most, 1, -1) if panels % count == 0]
    return (layout.columns if layout.columns in fitting and panels != 4 else [*fitting, most][0]), venue.page


def charts(section: Section, palette: style.Palette, venue: Venue) -> Iterator[Plate]:
    """A panel for each of the layout's under each measure."""
    figure, layout = section.figure, section.layout
    columns, width = _grid(section, venue)
    tallest = 2.6 if figure.kind == "frontier" else 1.75
    room_for_names = 0 if layout.numeric else 0.2
    inches = width / columns, min(max(0.66 * width / columns, 1.45), tallest) + room_for_names
    alone = "" if layout.panels[1:] else layout.panels[0].title  # The caption tells it.
    titles = {id(panel): "" if alone else framing.wrap(panel.title, inches[0] - 0.3)
              for panel in layout.panels}
    row_height = inches[1] + 0.12 * max(title.count("\n") for title in titles.values())
    cells = [(metric, panel) for metric in section.drawn for panel in layout.panels]
    for own in _evenly(cells, columns * max(int((venue.height - _LEGEND_INCHES) / row_height), 1), columns):
        canvas, rows = framing.blank(width, 0), math.ceil(len(own) / columns)
        painters = {metric: chart.painter_of(figure, metric)(figure, layout, metric, palette, inches)
                    for metric in dict.fromkeys(metric for metric, _ in own)}
        for index, (metric, panel) in enumerate(own):
            axes = canvas.add_subplot(rows, columns, index + 1)
            axes.set_title(titles[id(panel)])
            # A logarithmic scale replaces it.
            axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
            painters[metric].draw(axes, panel)
            repeats = index % columns and own[index - 1][0] == metric
            axes.set_ylabel("" if repeats else framing.fit_label(axes.get_ylabel(), inches[1] - 0.3))
            if index + columns < len(own):
                axes.set_xlabel("")
        panels = list({id(panel): panel for _, panel in own}.values())
        framing.frame_bare(canvas, rows * row_height + 0.15, chart.legend(list(painters.values()), panels))
        note = chart.footnote(figure, layout, list(painters), panels)
        yield Plate(canvas, f"{alone}. {note}" if alone else note)


def sheets(sheet: Sheet[Any], venue: Venue) -> Iterator[Plate]:
    columns = min(len(sheet.panels), 2)
    row_height = 0.72 * sheet.row_inches(sheet.panels)
    for own in _evenly(sheet.panels, columns * max(int(venue.height / row_height), 1), columns):
        canvas = framing.blank(venue.page if columns > 1 else venue.column, 0)
        sheet.paint(canvas, own, columns)
        framing.frame_bare(canvas, math.ceil(len(own) / columns) * row_height, sheet.legend(own))
        yield Plate(canvas, sheet.footnote())


def _side_by_side(columns: list[heat_map.Column], room: float) -> list[list[heat_map.Column]]:
    """The columns in few parts that are at most so wide. Groups stay whole if each of them fits."""
    groups = [list(own) for _, own in itertools.groupby(columns, lambda column: column.group)]
    singles = [[column] for column in columns]
    for units in (groups, singles):
        for most in range(len(units), 0, -1):
            parts = [list(itertools.chain(*own)) for own in _evenly(units, most)]
            if all(_CELL_INCHES[0] * (heat_map.places_of(each)[-1] + 1) <= room for each in parts):
                return parts
    return singles


def _heat_map_plate(grid: heat_map.HeatMap, shown: list[heat_map.Column], of_speed: bool, room: float,
                    venue: Venue) -> Canvas:
    """`room` is the width that the cells have."""
    canvas = framing.blank(venue.page, 0)
    lines = heat_map.paint_half(canvas.add_subplot(), grid, shown, of_speed,
                                room / (heat_map.places_of(shown)[-1] + 1))
    below = 0.15 + 0.034 * max(len(column.label) for column in shown)
    framing.frame_bare(canvas, 0.13 * lines + below + _CELL_INCHES[1] * len(grid.rows),
                       heat_map.legend(shown, of_speed))
    return canvas


def heat_maps(grid: heat_map.HeatMap, settings: Mapping[str, list[str]], venue: Venue) -> Iterator[Plate]:
    """Speed and then garbage, each in as many parts as the page's width and height call for.

    `settings` describes each group of columns, in the caption of the first part that shows the group.
    """
    room = venue.page - 0.2 - max(len(row.label) for row in grid.rows) / framing.characters(1)
    most_rows = int((venue.height - _AROUND_CELLS_INCHES) / _CELL_INCHES[1])
    bands = [dataclasses.replace(grid, rows=rows, tiers=tiers or [])
             for rows, tiers in itertools.zip_longest(_evenly(grid.rows, most_rows),
                                                      _evenly(grid.tiers, most_rows))]
    untold = dict(settings)
    parts = _side_by_side(grid.columns, room)
    for title, shown, band in itertools.product((heat_map.SPEED, grid.garbage), parts, bands):
        told = [sentence for column in shown for sentence in untold.pop(column.group, [])]
        yield Plate(_heat_map_plate(band, shown, title is heat_map.SPEED, room, venue),
                    " ".join([f"{title}.", grid.footnote, *told]))
