"""What every image has around its panels, a title, a legend and a footnote, and its PNG and PDF files."""

import io
import math
import re
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Canvas

from experiments.formats.manifest import Figure
from experiments.formats.text import replace_file

from . import style

_Panel = TypeVar("_Panel")

_PANELS_PER_IMAGE = 12
_MIN_WIDTH_INCHES = 5.0
_CHARACTERS_PER_INCH = {"sans-serif": 14.5, "STIXGeneral": 18.5}  # In the sizes that we give them.
_GAP_INCHES = 0.06
_NO_BREAK = "\u00a0"


class Entry(NamedTuple):
    """Of a legend."""
    handle: object
    text: str
    bold: bool = False


def write(canvas: Canvas, path: Path, dpi: int) -> None:
    data, kind = io.BytesIO(), path.suffix[1:]
    canvas.savefig(data, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else {})
    replace_file(path, data.getvalue())


def save(panels: list[_Panel], draw: Callable[[list[_Panel]], Canvas], stem: Path) -> Iterator[Path]:
    """Writes STEM.png and STEM.pdf, then STEM-2 and so on if there are many panels. Yields the PNGs."""
    with matplotlib.style.context(["default", style.RC]):
        for page, start in enumerate(range(0, len(panels), _PANELS_PER_IMAGE), 1):
            canvas = draw(panels[start:start + _PANELS_PER_IMAGE])
            name = stem.name + (f"-{page}" if page > 1 else "")
            for kind in ("png", "pdf"):
                write(canvas, stem.with_name(f"{name}.{kind}"), 200)
            yield stem.with_name(f"{name}.png")


def blank(width: float, least: float = _MIN_WIDTH_INCHES) -> Canvas:
    """frame() gives it its height."""
    canvas = Canvas(figsize=(max(width, least), 3))
    FigureCanvasAgg(canvas)
    return canvas


def characters(inches: float) -> float:
    """About how many fit, in the style that is in force."""
    return inches * _CHARACTERS_PER_INCH[matplotlib.rcParams["font.family"][0]]


def wrap(text: str, inches: float) -> str:
    """A word that is longer than a line is broken, with a hyphen."""
    width = max(int(characters(inches)), 2)
    too_long = rf"[^ \n]{{{width + 1},}}"
    pieces = re.sub(too_long, lambda word: "- ".join(textwrap.wrap(word[0], width - 1)), text)
    return textwrap.fill(pieces, width, break_on_hyphens=False)


def _wrap_evenly(text: str, inches: float) -> str:
    """Into lines of about the same length, with each number on the line of the word that follows it."""
    tied = re.sub(r"(?<=\d) (?=[^\W\d])", _NO_BREAK, text)
    lines = wrap(tied, inches).count("\n")
    narrower = (wrap(tied, inches * share / 100) for share in range(50, 100, 2))
    fitting = (each for each in narrower if lines and each.count("\n") == lines and "-\n" not in each)
    return next(fitting, wrap(tied, inches)).replace(_NO_BREAK, " ")


def fit_label(label: str, inches: float) -> str:
    """With the unit on a line of its own, if it is too long for one."""
    if len(label) <= characters(inches):
        return label
    return "\n".join(wrap(line, inches + 0.3) for line in label.replace(" (", "\n(", 1).split("\n"))


def _inches(canvas: Canvas, artist: Artist) -> tuple[float, float]:
    box = artist.get_window_extent(canvas.canvas.get_renderer())
    return box.width / canvas.dpi, box.height / canvas.dpi


def _legend(canvas: Canvas, entries: list[Entry]) -> Artist:
    if not entries:
        return canvas.legend([], [], frameon=False, borderaxespad=0, borderpad=0)
    # matplotlib would leave out a label that starts with an underscore.
    texts = [wrap(entry.text, canvas.get_figwidth() - 1) for entry in entries]
    texts = [f" {text}" if text.startswith("_") else text for text in texts]
    for count in dict.fromkeys(math.ceil(len(texts) / rows) for rows in range(1, len(texts) + 1)):
        legend = canvas.legend([each.handle for each in entries], texts, ncol=count, loc="upper center",
                               frameon=False, borderaxespad=0)
        for text, entry in zip(legend.get_texts(), entries):
            text.set_fontweight("bold" if entry.bold else "normal")
        if count == 1 or _inches(canvas, legend)[0] <= 0.98 * canvas.get_figwidth():
            break
        legend.remove()
    return legend


def frame_bare(canvas: Canvas, panels_height: float, entries: list[Entry]) -> None:
    """With the legend alone, for a page that has a caption of its own."""
    legend = _legend(canvas, entries)
    height = _inches(canvas, legend)[1] + panels_height
    canvas.set_figheight(height)
    legend.set_bbox_to_anchor((0.5, 1))
    canvas.set_layout_engine("constrained", rect=(0, 0, 1, panels_height / height), w_pad=0.03, h_pad=0.03)


def frame(canvas: Canvas, panels_height: float, figure: Figure, entries: list[Entry],
          footnote: str) -> None:
    """Gives the title, the legend and the footnote bands of their own, so that none can cover data."""
    width = canvas.get_figwidth()
    legend = _legend(canvas, entries)
    heading = canvas.text(0.5, 1, _wrap_evenly(figure.title, 0.75 * width), ha="center", va="top", size=10,
                          weight="bold")
    differs = figure.differs
    if len(differs) > characters(1.15 * width):
        differs = "The report says how this differs from the paper."
    notes = _wrap_evenly(f"{footnote} {differs}".strip(), 1.15 * width)
    foot = canvas.text(0.5, 0, notes, ha="center", va="bottom", size=7, color="0.3")
    title_band, legend_band, foot_band = (_inches(canvas, each)[1] + _GAP_INCHES
                                          for each in (heading, legend, foot))
    height = title_band + legend_band + panels_height + foot_band
    canvas.set_figheight(height)
    heading.set_y(1 - _GAP_INCHES / height)
    legend.set_bbox_to_anchor((0.5, 1 - (title_band + _GAP_INCHES / 2) / height))
    foot.set_y(_GAP_INCHES / 2 / height)
    canvas.set_layout_engine("constrained", rect=(0, foot_band / height, 1, panels_height / height),
                             w_pad=0.08, h_pad=_GAP_INCHES)
