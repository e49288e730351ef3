"""A figure of lines or bars: its panels, its legend and its footnote."""

import math
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from experiments.formats.manifest import Figure

from . import sheet, style
from .layout import Layout, Panel, Series
from .panel import Painter

EMULATED = "Emulated HTM says nothing about the speed of hardware."

_PANEL_INCHES = (3.4, 2.5)


def save(figure: Figure, layout: Layout, metric: str, stem: Path) -> Iterator[Path]:
    return sheet.save(layout.panels, lambda panels: draw(figure, layout, metric, panels), stem)


def draw(figure: Figure, layout: Layout, metric: str, panels: list[Panel]) -> Canvas:
    rows = math.ceil(len(panels) / layout.columns)
    canvas = sheet.blank(_PANEL_INCHES[0] * layout.columns)
    painter = Painter(figure, layout, metric)
    titles = [sheet.wrap(panel.title, canvas.get_figwidth() / layout.columns - 0.6) for panel in panels]
    for index, (panel, title) in enumerate(zip(panels, titles), 1):
        axes = canvas.add_subplot(rows, layout.columns, index)
        axes.set_title(title)
        painter.draw(axes, panel)
    row_height = _PANEL_INCHES[1] + 0.15 * max(title.count("\n") for title in titles)
    sheet.frame(canvas, rows * row_height, figure, _legend(painter, panels), _footnote(layout))
    return canvas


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
    return [*((_handle(series, layout.numeric), series.label) for series in shown),
            *((Line2D([], [], **look) if "marker" in look else Patch(**look), text)
              for text, look in painter.explained.items())]
