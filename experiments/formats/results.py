"""Reads result CSVs, however they were saved or joined, and writes their lines.

pandas.read_csv could neither name the line of a fault nor follow a second header, and the runner reads rows
between trials, where it loads no library that starts threads.
"""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from . import columns
from .columns import Row
from .notation import readings
from .text import InputError, counted, plain_or_gzipped, read_lines, snake_case

FILE_NAME = "results.csv"

_REQUIRED = ("ds", "reclaimer", "status")
# A spreadsheet would run such a cell as a formula. One more apostrophe in front makes it text.
_FORMULA = re.compile(r"'*[-=+@]")
_BETWEEN_CELLS = "\r"  # No text has it, once its line ends are those of Unix.
_MOST_LINES = 5_000_000
_MOST_COLUMNS = 2_000
_NUMBER = re.compile(r"-\d+(\.\d+)?")


class Table:
    """The rows below one header, with lower-case names and plainly spelt numbers."""

    def __init__(self, names: list[str], records: Iterable[Iterable[str]] = ()) -> None:
        self.names = names
        # One string for a row takes a third of the memory of one for each cell.
        self.packed = [_BETWEEN_CELLS.join(record) for record in records]

    def __len__(self) -> int:
        return len(self.packed)

    def records(self) -> Iterator[list[str]]:
        return (each.split(_BETWEEN_CELLS) for each in self.packed)

    def drain(self) -> Iterator[list[str]]:
        """The records, each of which leaves the table as it is read."""
        self.packed.reverse()
        while self.packed:
            yield self.packed.pop().split(_BETWEEN_CELLS)


@dataclass
class Results:
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # What was left out, and why.

    @functools.cached_property
    def rows(self) -> list[Row]:
        return [dict(zip(table.names, record)) for table in self.tables for record in table.records()]


def file_in(path: Path) -> Path:
    """A folder's file of rows, or the path itself if it is no folder."""
    return plain_or_gzipped(path / FILE_NAME) if path.is_dir() else path


def inner_folders(path: Path) -> list[Path]:
    """The folders of results in a folder that has none of its own."""
    if file_in(path).exists():
        return []
    return [each for each in sorted(path.glob("*/")) if each.is_dir() and file_in(each).exists()]


def render(records: Iterable[Iterable[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        ["'" + cell if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell for cell in record]
        for record in records)
    return text.getvalue().encode(errors="replace")


def read(path: Path) -> Results:
    return _parse(read_lines(path), str(path))


def parse(text: str, source: str) -> Results:
    return _parse(io.StringIO(text, newline=None), source)


def _parse(text: Iterable[str], source: str) -> Results:
    readers: list[_Reader] = []
    results = Results()
    blank = True
    lines = enumerate(text, 1)
    for number, line in lines:
        if number > _MOST_LINES:
            raise InputError(f"{source}: the file is longer than the limit of {_MOST_LINES:,} lines")
        if line.isspace():
            continue
        blank = False
        if header := _header(line, f"{source}:{number}"):
            results.tables += [reader.finish() for reader in readers[-1:]]
            readers.append(_Reader(*header, source, results.notes))
        elif readers and not line.startswith("#"):
            readers[-1].take(number, itertools.chain([line], (following for _, following in lines)))
    if not readers and not blank:
        raise InputError(f"{source}:1: found no header with the columns {', '.join(_REQUIRED)}")
    results.tables += [reader.finish() for reader in readers[-1:]]
    if repeats := _drop_repeats(results.tables):
        results.notes.append(f"{source}: left out {counted(repeats, 'row')} that repeated an earlier one")
    return results


def _drop_repeats(tables: list[Table]) -> int:
    """Whatever the order of their columns."""
    seen: dict[frozenset[str], tuple[list[str], set[str]]] = {}
    before = sum(map(len, tables))
    for table in tables:
        order, keys = seen.setdefault(frozenset(table.names), (table.names, set()))
        places = [table.names.index(name) for name in order]
        alike = table if order == table.names else Table(order, ([record[place] for place in places]
                                                                 for record in table.records()))
        kept = []
        for key, packed in zip(alike.packed, table.packed):
            if key not in keys:
                keys.add(key)
                kept.append(packed)
        table.packed = kept
    return before - sum(map(len, tables))


def _split(lines: Iterable[str], delimiter: str, where: str) -> list[str]:
    try:
        cells: list[str] = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{where}: {error}; is a quote left open?") from error
    return [cell.strip() for cell in cells]


def _header(line: str, where: str) -> tuple[list[str], str] | None:
    """Its names and its delimiter, if the line is one."""
    if "reclaimer" not in line.lower():
        return None
    for delimiter in ",;\t|":
        names = [snake_case(cell) for cell in _split([line], delimiter, where)]
        if "ds" in names and "reclaimer" in names:
            if len(names) > _MOST_COLUMNS:
                raise InputError(f"{where}: the header has {len(names):,} columns, and the limit is "
                                 f"{_MOST_COLUMNS:,}")
            if "status" not in names:
                raise InputError(f"{where}: the header has no column 'status'")
            if twice := [name for name in names if name and names.count(name) > 1]:
                raise InputError(f"{where}: the header has the column {twice[0]!r} twice")
            return names, delimiter
    return None


# Most cells are like those above them.
@functools.lru_cache(maxsize=1 << 14)
def _text(is_name: bool, cell: str) -> str:
    if cell == "NA":  # R's empty cell.
        return ""
    if cell.startswith("'") and _FORMULA.match(cell):
        cell = cell[1:]
    return cell.lower() if is_name else cell


_readings = functools.lru_cache(maxsize=1 << 14)(readings)


class _Reader:
    """Of one table. The numbers that can be read in only one way say how to read the rest."""

    def __init__(self, header: list[str], delimiter: str, source: str, notes: list[str]) -> None:
        self._header, self._delimiter, self._source, self._notes = header, delimiter, source, notes
        self._table = Table([name for name in header if name])
        self._named = [(index, name in columns.NAMES) for index, name in enumerate(header) if name]
        self._place = {name: place for place, name in enumerate(self._table.names)}
        self._numeric = [place for name, place in self._place.items() if name in columns.NUMERIC]
        self._numeric_or_text = [place for name, place in self._place.items() if name not in columns.NUMERIC
                                 and (columns.is_metric(name) or columns.is_count(name))]
        self._latest: tuple[int, list[str]] | None = None  # Held back, as the last line is treated apart.
        self._lines: list[int] = []  # Of the records.
        self._marks: set[str] = set()
        self._undecided: dict[int, list[int]] = {}  # The places in each record.

    def take(self, number: int, lines: Iterator[str]) -> None:
        """One line, and further ones only while a quote is open."""
        cells = _split(lines, self._delimiter, f"{self._source}:{number}")
        if any(cells):
            if self._latest:
                self._add(*self._latest, is_last=False)
            self._latest = number, cells

    def finish(self) -> Table:
        if self._latest:
            self._add(*self._latest, is_last=True)
        marks = self._marks or ({"."} if self._delimiter == "," else set())
        for index, places in self._undecided.items():
            record = self._table.packed[index].split(_BETWEEN_CELLS)
            for place in places:
                found = _readings(record[place])
                if len(marks) != 1:
                    raise InputError(f"{self._source}:{self._lines[index]}: {self._table.names[place]} is "
                                     f"{record[place]!r}, which could be {' or '.join(found.values())}; save "
                                     "with decimal points and no digit grouping")
                record[place] = found[min(marks)]
            self._table.packed[index] = _BETWEEN_CELLS.join(record)
        versioned = self._table.records() if "format_version" in self._place else ()
        for number, record in zip(self._lines, versioned):
            if float((version := record[self._place["format_version"]]) or 1) > columns.FORMAT_VERSION:
                raise InputError(f"{self._source}:{number}: format_version {version} needs a later release "
                                 "of smrbench")
        return self._table

    def _add(self, number: int, cells: list[str], is_last: bool) -> None:
        where, header = f"{self._source}:{number}", self._header
        if any(cells[len(header):]):
            raise InputError(f"{where}: {len(cells)} cells under a header of {len(header)}; "
                             "look for a decimal comma, a missing quote or two rows on one line")
        is_short = len(cells) <= self._named[-1][0]
        if is_short and any("\n" in cell for cell in cells):
            raise InputError(f"{where}: a quote is left open, and swallows the lines below")
        record = [] if is_short else [_text(is_name, cells[index]) for index, is_name in self._named]
        # The runner writes the id last, so a cut within the last cell shows too.
        if is_short or is_last and header[-1] == "trial_id" and not columns.TRIAL_ID.fullmatch(record[-1]):
            self._notes.append(f"{where}: left out a line that is cut short or is no row")
            return
        empty = [name for name in _REQUIRED if not record[self._place[name]]]
        if len(empty) == len(_REQUIRED) or sum(map(bool, cells)) == 1:
            self._notes.append(f"{where}: left out a line that names no trial")
        elif empty:
            raise InputError(f"{where}: the cell {empty[0]!r} is empty")
        else:
            self._respell(record, where)
            self._table.packed.append(_BETWEEN_CELLS.join(record))
            self._lines.append(number)

    def _respell(self, record: list[str], where: str) -> None:
        numbers = [place for place in self._numeric_or_text if _readings(record[place])]
        for place in self._numeric + numbers:
            if not record[place]:
                continue
            found = _readings(record[place])
            if not found:
                raise InputError(f"{where}: {self._table.names[place]} is {record[place]!r}, which is not a "
                                 "number")
            if len(set(found.values())) > 1:
                self._undecided.setdefault(len(self._table), []).append(place)
                continue
            record[place] = next(iter(found.values()))
            if len(found) == 1:
                self._marks.update(found)
