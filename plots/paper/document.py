"""The files for a paper: a PDF and a float for each figure, tables, and a macro for each claim."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import jinja2
import matplotlib.style

from experiments.formats.manifest import HEAT_MAP
from experiments.formats.text import make_folder, replace_file, say

from ..analysis.verdicts import Finding
from ..data import like_for_like, observations
from ..dataset import Dataset
from ..drawing import framing, frontier, heat_map, style
from ..drawing.section import Section
from . import figures, latex, names
from .venues import Venue


@dataclass
class Float:
    label: str
    caption: str
    wide: bool
    image: str = ""
    tabular: latex.Tabular | None = None


def _key(name: str) -> str:
    """Fit for a file, a label and the name of a macro."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", name)


def _distinct(keys: list[str], names: list[str], kind: str) -> list[str]:
    """Different names can have one key. Each after the first then gets a number."""
    taken, found = set(keys), []
    for key, name in zip(keys, names):
        if key in found:
            key = next(each for number in itertools.count(2) if (each := f"{key}-{number}") not in taken)
            taken.add(key)
            say(f"warning: the {kind} {name!r} is {key} in LaTeX, where it would share another's name")
        found.append(key)
    return found


def _sentences(*texts: str) -> str:
    return " ".join(text if text[-1] in ".?!" else f"{text}." for text in map(str.strip, texts) if text)


def _number(value: float) -> str:
    """Three digits, and never an exponent."""
    if math.isinf(value):
        return "\u221e"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.{max(2 - math.floor(math.log10(rounded)), 0)}f}" if rounded else "0"


def numbers(finding: Finding) -> dict[str, str]:
    """The text of a claim's macros. As for a missing reference, ?? stands for what there is no value of."""
    found = {"ratio": "??", "low": "??", "high": "??", "verdict": finding.verdict}
    if ours := finding.ours:
        found |= dict(zip(("ratio", "low", "high"), map(_number, (ours.ratio, *(ours.interval or ())))))
    if ours and finding.is_bound:
        low, high = ours.interval or (0, math.inf)
        sign = "\u2264" if high < math.inf else "\u2265" if low else ""
        found["ratio"] = sign + found["ratio"] if sign else "??"
    return found


class _Writer:
    """Writes the images, and describes the floats, of one folder of results."""

    def __init__(self, out: Path, dataset: Dataset, venue: Venue, own_prefix: str) -> None:
        self.dataset, files = names.displayed(dataset)
        self._out, self._venue = out, venue
        self._palette = style.Palette(dataset.schemes, dataset.user_schemes, files, figures.MARKER_SIZE)
        simulated = "simulated-" if any(observations.distinct(dataset.trials, "simulated")) else ""
        # So that a simulated number is never taken for a measured one, nor replaces it.
        self.prefix = simulated + own_prefix

    def floats(self) -> dict[str, list[Float]]:
        """By the name of their file."""
        found = {}
        if grid := heat_map.arrange(self.dataset.sections, self.dataset.manifest):
            settings: dict[str, list[str]] = {}
            for each in self.dataset.sections:
                if each.figure.kind == HEAT_MAP:
                    group = each.figure.title or each.figure.name
                    panels = "; ".join(panel.title for panel in each.layout.panels)
                    settings.setdefault(group, []).append(f"{group}: {each.layout.shared}; on {panels}.")
            found[f"{self.prefix}heat-map"] = list(self._images(
                "heat-map", figures.heat_maps(grid, settings, self._venue), [grid.title], []))
        for section in self.dataset.sections:
            if section.figure.kind != HEAT_MAP:
                found[f"{self.prefix}figure-{section.figure.name}"] = list(self._of_section(section))
        if self.dataset.findings:
            found[f"{self.prefix}claims"] = list(self._claims())
        return {name: floats for name, floats in found.items() if floats}

    def _numbered(self, name: str, index: int) -> str:
        """The key of one piece of a figure or a table. The first piece has no number."""
        return f"{self.prefix}{name}-{index + 1}" if index else f"{self.prefix}{name}"

    def _images(self, name: str, plates: Iterable[figures.Plate], before: list[str],
                after: list[str]) -> Iterator[Float]:
        for index, (canvas, note) in enumerate(plates):
            key = self._numbered(name, index)
            framing.write(canvas, self._out / f"{key}.pdf", 600)
            caption = _sentences(before[0], "Continued", note) if index else _sentences(*before, note, *after)
            yield Float(f"fig:{key}", caption, canvas.get_figwidth() > self._venue.column, image=f"{key}.pdf")

    def _tables(self, name: str, lines: list[list[str]], keys: int, *caption: str) -> Iterator[Float]:
        """What every line has in common among the first `keys` columns goes into the caption."""
        common = [place for place in range(keys)
                  if lines[2:] and len({line[place] for line in lines[1:]}) == 1]
        said = "; ".join(f"{lines[0][place]}: {lines[1][place]}".removeprefix("Panel: ") for place in common)
        lines = [[cell for place, cell in enumerate(line) if place not in common] for line in lines]
        for index, each in enumerate(latex.tabulars(lines, keys - len(common), *self._venue[1:3])):
            yield Float(f"tab:{self._numbered(name, index)}",
                        _sentences(caption[0], "Continued" if index else "", said, *caption[1:]),
                        each.wide and self._venue.page > self._venue.column, tabular=each)

    def _of_section(self, section: Section) -> Iterator[Float]:
        figure, layout = section.figure, section.layout
        title = figure.title or figure.name
        main = like_for_like.thresholds(section.trials, self.dataset.manifest.thresholds)
        after = [f"{section.missing} of its trials have not run" if section.missing else "",
                 f"Main thresholds: {main}" if main and figure.kind != "frontier" else ""]
        if figure.kind == "table":
            lines = section.table()
            yield from self._tables(figure.name, lines, lines[0].index("Trials") + 1, title, figure.caption,
                                    layout.shared, "Mean (least to most)", *after, *section.notes)
        elif sheet := section.sheet(self._palette, self.dataset.folder):
            plates = figures.sheets(sheet, self._venue)
            yield from self._images(figure.name, plates, [title, figure.caption], after)
        elif section.metrics:
            plates = figures.charts(section, self._palette, self._venue)
            yield from self._images(figure.name, plates, [title, figure.caption], after)
        if section.explanations:
            times = section.time_sheet(self._palette)
            yield from self._images(f"{figure.name}-explain", figures.sheets(times, self._venue),
                                    [times.figure.title], [])
        if section.at_equal_garbage:
            yield from self._tables(figure.name, section.at_equal_garbage, 3, title, frontier.EXPLANATION,
                                    layout.shared)

    def _claims(self) -> Iterator[Float]:
        lines = [["Claim", "Paper", "Ratio", "95% interval", "Test", "Verdict"]]
        for finding in self.dataset.findings:
            found = numbers(finding)
            lines.append([finding.claim.text, finding.claim.paper, found["ratio"],
                          f"{found['low']} to {found['high']}", finding.test, finding.verdict])
        if not any(line[1] for line in lines[1:]):
            lines = [line[:1] + line[2:] for line in lines]
        title = observations.titled(self.dataset.manifest.title, self.dataset.trials["simulated"].unique())
        yield from self._tables("claims", lines, 1, f"Claims: {title}".removesuffix(": "),
                                "Each ratio is of trials that ran in the same round")


def write(out: Path, datasets: list[Dataset], venue: Venue, several: bool) -> Path:
    """Returns the file that includes all the others."""
    make_folder(out)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("plots"), undefined=jinja2.StrictUndefined, trim_blocks=True,
        lstrip_blocks=True, keep_trailing_newline=True, block_start_string="<%", block_end_string="%>",
        variable_start_string="<<", variable_end_string=">>",
        comment_start_string="<#", comment_end_string="#>")
    templates.filters["text"] = latex.text

    def render(template: str, name: str, **values: object) -> None:
        source = templates.get_template(f"{template}.tex.j2").render(values)
        replace_file(out / f"{name}.tex", source.encode())

    files: list[str] = []
    findings: list[tuple[str, Finding]] = []
    experiments = [dataset.name for dataset in datasets]
    folders = _distinct(list(map(_key, experiments)), experiments, "experiment")
    with matplotlib.style.context(["default", figures.RC]):
        for dataset, folder in zip(datasets, folders):
            writer = _Writer(out, dataset, venue, f"{folder}-" if several else "")
            floats = writer.floats()
            for name in floats:
                render("floats", name, floats=floats[name])
            files += floats
            findings += [(writer.prefix + _key(each.claim.name), each) for each in writer.dataset.findings]
    macros = _distinct([key for key, _ in findings], [each.claim.name for _, each in findings], "claim")
    render("numbers", "numbers", claims={macro: numbers(each) for macro, (_, each) in zip(macros, findings)})
    render("figures", "figures", files=files)
    render("main", "main", venue=venue)
    return out / "figures.tex"
