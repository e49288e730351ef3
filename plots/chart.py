"""Puts panels, a title, a legend and a footnote together, and saves them as PNG and PDF."""

import io
import math
import textwrap
from collections.abc import Iterator
from pathlib import Path

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from experiments.formats.manifest import Figure
from experiments.formats.text import replace_file

from . import style
from .layout import Layout, Panel, Series
from .panel import Painter

EMULATED = "Emulated HTM says nothing about the speed of hardware."

_PANELS_PER_IMAGE = 12
_PANEL_INCHES = (3.4, 2.5)
_MIN_WIDTH_INCHES = 5.0
_CHARACTERS_PER_INCH = 14.5
_GAP_INCHES = 0.06


def save(figure: Figure, layout: Layout, metric: str, stem: Path) -> Iterator[Path]:
    """Writes STEM.png and STEM.pdf, then STEM-2 and so on if there are many panels. Yields the PNGs."""
    with matplotlib.style.context(["default", style.RC]):
        for page, start in enumerate(range(0, len(layout.panels), _PANELS_PER_IMAGE), 1):
            canvas = draw(figure, layout, metric, layout.panels[start:start + _PANELS_PER_IMAGE])
            name = stem.name + (f"-{page}" if page > 1 else "")
            for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
                data = io.BytesIO()
                canvas.savefig(data, format=kind, dpi=200, metadata=metadata)
                replace_file(stem.with_name(f"{name}.{kind}"), data.getvalue())
            yield stem.with_name(f"{name}.png")


def draw(figure: Figure, layout: Layout, metric: str, panels: list[Panel]) -> Canvas:
    rows = math.ceil(len(panels) / layout.columns)
    width = max(_MIN_WIDTH_INCHES, _PANEL_INCHES[0] * layout.columns)
    canvas = Canvas(figsize=(width, rows * _PANEL_INCHES[1]))
    FigureCanvasAgg(canvas)
    painter = Painter(figure, layout, metric)
    titles = [_wrap(panel.title, width / layout.columns - 0.6) for panel in panels]
    for index, (panel, title) in enumerate(zip(panels, titles), 1):
        axes = canvas.add_subplot(rows, layout.columns, index)
        axes.set_title(title)
        painter.draw(axes, panel)
    row_height = _PANEL_INCHES[1] + 0.15 * max(title.count("\n") for title in titles)
    _frame(canvas, rows * row_height, figure.title, _legend(canvas, painter, panels), _footnote(layout))
    return canvas


def _wrap(text: str, inches: float) -> str:
    return textwrap.fill(text, int(inches * _CHARACTERS_PER_INCH), break_on_hyphens=False)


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


def _legend(canvas: Canvas, painter: Painter, panels: list[Panel]) -> Artist:
    layout = painter.layout
    shown = [series for series in layout.series if any(series in panel.points for panel in panels)]
    handles = [_handle(series, layout.numeric) for series in shown]
    handles += [Line2D([], [], **look) if "marker" in look else Patch(**look)
                for look in painter.explained.values()]
    # matplotlib would leave out a label that starts with an underscore.
    texts = [_wrap(text, canvas.get_figwidth() - 1).replace("_", " _", text.startswith("_"))
             for text in [*(series.label for series in shown), *painter.explained]]
    for count in dict.fromkeys(math.ceil(len(texts) / rows) for rows in range(1, len(texts) + 1)):
        legend = canvas.legend(handles, texts, ncol=count, loc="upper center", frameon=False, borderaxespad=0,
                               handlelength=2.6, columnspacing=1.2, handletextpad=0.5)
        if count == 1 or _inches(canvas, legend)[0] <= canvas.get_figwidth():
            break
        legend.remove()
    return legend


def _inches(canvas: Canvas, artist: Artist) -> tuple[float, float]:
    box = artist.get_window_extent(canvas.canvas.get_renderer())
    return box.width / canvas.dpi, box.height / canvas.dpi


def _frame(canvas: Canvas, panels_height: float, title: str, legend: Artist, footnote: str) -> None:
    """Gives the title, the legend and the footnote bands of their own, so that none can cover data."""
    width = canvas.get_figwidth()
    heading = canvas.text(0.5, 1, _wrap(title, 0.75 * width), ha="center", va="top", size=10, weight="bold")
    foot = canvas.text(0.5, 0, _wrap(footnote, 1.15 * width), ha="center", va="bottom", size=7, color="0.3")
    title_band, legend_band, foot_band = (_inches(canvas, each)[1] + _GAP_INCHES
                                          for each in (heading, legend, foot))
    height = title_band + legend_band + panels_height + foot_band
    canvas.set_figheight(height)
    heading.set_y(1 - _GAP_INCHES / height)
    legend.set_bbox_to_anchor((0.5, 1 - (title_band + _GAP_INCHES / 2) / height))
    foot.set_y(_GAP_INCHES / 2 / height)
    canvas.set_layout_engine("constrained", rect=(0, foot_band / height, 1, panels_height / height),
                             w_pad=0.08, h_pad=_GAP_INCHES)
