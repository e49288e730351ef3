"""A figure of lines or bars: its panels, its legend and its footnote."""

import math
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from experiments.formats import columns
from experiments.formats.manifest import Figure

from . import fairness, sheet, style
from .frontier import FrontierPainter
from .layout import Layout, Panel, Series
from .observations import grouped
from .panel import Painter

EMULATED = "Emulated HTM says nothing about the speed of hardware."


def save(figure: Figure, layout: Layout, metric: str, stem: Path) -> Iterator[Path]:
    return sheet.save(layout.panels, lambda panels: draw(figure, layout, metric, panels), stem)


def draw(figure: Figure, layout: Layout, metric: str, panels: list[Panel]) -> Canvas:
    rows = math.ceil(len(panels) / layout.columns)
    painter = (FrontierPainter if figure.kind == "frontier" else Painter)(figure, layout, metric)
    canvas = sheet.blank(painter.inches[0] * layout.columns)
    titles = [sheet.wrap(panel.title, canvas.get_figwidth() / layout.columns - 0.6) for panel in panels]
    for index, (panel, title) in enumerate(zip(panels, titles), 1):
        axes = canvas.add_subplot(rows, layout.columns, index)
        axes.set_title(title)
        painter.draw(axes, panel)
    row_height = painter.inches[1] + 0.15 * max(title.count("\n") for title in titles)
    footnote = _footnote(layout)
    if figure.kind == "chart" and metric in columns.SPEED_METRICS:
        footnote += _unlike_garbage(layout, panels)
    sheet.frame(canvas, rows * row_height, figure, _legend(painter, panels), footnote)
    return canvas


def _unlike_garbage(layout: Layout, panels: list[Panel]) -> str:
    """Among the points above one x, or among all the bars of a panel that has one for each scheme."""
    compared = (points for panel in panels
                for points in grouped((point for line in panel.points.values() for point in line),
                                      lambda point: layout.x != "reclaimer" and point.x).values())
    gap = fairness.widest_gap([point.trials for point in points] for points in compared)
    return f" Not like for like, as {gap}." if gap else ""


def _footnote(layout: Layout) -> str:
    sizes = [sum(trial.ok for trial in point.trials)
             for panel in layout.panels for points in panel.points.values() for point in points]
    least, most = min((size for size in sizes if size), default=0), max(sizes)
    number = str(most) if least == most else f"{least} to {most}"
    spread = f"Mean of {number} trials; error bars span least to most." if most > 1 else "One trial a point."
    return " ".join([f"{layout.shared}."] * bool(layout.shared) + [spread] * bool(most)
                    + [EMULATED] * layout.emulated)


def _handle(series: Series, line: bool) -> object:
    if line:
        return Line2D([], [], linestyle=style.dashes(series.variant), **style.marker(series.name))
    return Patch(**style.bar(series.name, series.variant)), Line2D([], [], ls="", **style.marker(series.name))


def _legend(painter: Painter, panels: list[Panel]) -> list[tuple[object, str]]:
    layout = painter.layout
    shown = [series for series in layout.series if any(series in panel.points for panel in panels)]
    return [*((_handle(series, painter.draws_lines()), series.label) for series in shown),
            *((Line2D([], [], **look) if "marker" in look else Patch(**look), text)
              for text, look in painter.explained.items())]
