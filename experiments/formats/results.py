"""Reads result CSVs, however they were saved or joined, and writes their lines."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from . import columns
from .columns import Row
from .notation import readings
from .text import InputError, counted, read_text, snake_case

FILE_NAME = "results.csv"

_REQUIRED = ("ds", "reclaimer", "status")
# A spreadsheet would run such a cell as a formula. One more apostrophe in front makes it text.
_FORMULA = re.compile(r"'*[-=+@]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


@dataclass
class Results:
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # What was left out, and why.


@dataclass
class _Table:
    """A header and the records below it, each with its line number."""
    header: list[str]
    delimiter: str
    records: list[tuple[int, list[str]]] = field(default_factory=list)


def render(records: Iterable[Iterable[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        ["'" + cell if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell for cell in record]
        for record in records)
    return text.getvalue().encode(errors="replace")


def read(path: Path) -> Results:
    return parse(read_text(path), str(path))


def parse(text: str, source: str) -> Results:
    """The rows, with lower-case names and plainly spelt numbers."""
    results = Results()
    for table in _tables(text, source):
        results.rows += _read_numbers(list(_rows(table, source, results.notes)), table.delimiter, source)
    distinct = list({frozenset(row.items()): row for row in results.rows}.values())
    if repeats := len(results.rows) - len(distinct):
        results.notes.append(f"{source}: left out {counted(repeats, 'row')} that repeated an earlier one")
    results.rows = distinct
    return results


def _tables(text: str, source: str) -> list[_Table]:
    tables: list[_Table] = []
    lines = enumerate(io.StringIO(text, newline="\n"), 1)
    for number, line in lines:
        if table := _header(line, f"{source}:{number}"):
            tables.append(table)
        elif tables and not line.startswith("#"):
            # The reader takes further lines only while a quote is open.
            rest = itertools.chain([line], (following for _, following in lines))
            cells = _split(rest, tables[-1].delimiter, f"{source}:{number}")
            if any(cells):
                tables[-1].records.append((number, cells))
    if not tables and text.strip():
        raise InputError(f"{source}:1: found no header with the columns {', '.join(_REQUIRED)}")
    return tables


def _split(lines: Iterable[str], delimiter: str, where: str) -> list[str]:
    try:
        cells: list[str] = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{where}: {error}; is a quote left open?") from error
    return [cell.strip() for cell in cells]


def _header(line: str, where: str) -> _Table | None:
    if "reclaimer" not in line.lower():
        return None
    for delimiter in ",;\t|":
        names = [snake_case(cell) for cell in _split([line], delimiter, where)]
        if "ds" in names and "reclaimer" in names:
            if "status" not in names:
                raise InputError(f"{where}: the header has no column 'status'")
            if twice := [name for name in names if name and names.count(name) > 1]:
                raise InputError(f"{where}: the header has the column {twice[0]!r} twice")
            return _Table(names, delimiter)
    return None


def _rows(table: _Table, source: str, notes: list[str]) -> Iterator[tuple[int, Row]]:
    width = max(index for index, name in enumerate(table.header, 1) if name)
    for number, cells in table.records:
        where = f"{source}:{number}"
        if any(cells[len(table.header):]):
            raise InputError(f"{where}: {len(cells)} cells under a header of {len(table.header)}; "
                             "look for a decimal comma, a missing quote or two rows on one line")
        row = {name: _text(name, cell) for name, cell in zip(table.header, cells) if name}
        if len(cells) < width and any("\n" in cell for cell in cells):
            raise InputError(f"{where}: a quote is left open, and swallows the lines below")
        # The runner writes the id last, so a cut within the last cell shows too.
        at_risk = number == table.records[-1][0] and table.header[-1] == "trial_id"
        if len(cells) < width or (at_risk and not columns.TRIAL_ID.fullmatch(row["trial_id"])):
            notes.append(f"{where}: left out a line that is cut short or is no row")
        elif not any(row[name] for name in _REQUIRED) or sum(map(bool, cells)) == 1:
            notes.append(f"{where}: left out a line that names no trial")
        elif empty := [name for name in _REQUIRED if not row[name]]:
            raise InputError(f"{where}: the cell {empty[0]!r} is empty")
        else:
            yield number, row


def _text(column: str, cell: str) -> str:
    if cell == "NA":  # R's empty cell.
        return ""
    if cell.startswith("'") and _FORMULA.match(cell):
        cell = cell[1:]
    return cell.lower() if column in columns.NAMES else cell


def _read_numbers(rows: list[tuple[int, Row]], delimiter: str, source: str) -> list[Row]:
    """Respells one table's numbers. Those that can be read in only one way say how to read the rest."""
    marks: set[str] = set()
    undecided = []
    for number, row in rows:
        for column in (name for name in row if name in columns.NUMERIC and row[name]):
            found = readings(row[column])
            if not found:
                raise InputError(f"{source}:{number}: {column} is {row[column]!r}, which is not a number")
            if len(set(found.values())) > 1:
                undecided.append((number, row, column, found))
                continue
            row[column] = next(iter(found.values()))
            if len(found) == 1:
                marks.update(found)
    if not marks and delimiter == ",":
        marks = {"."}
    for number, row, column, found in undecided:
        if len(marks) != 1:
            raise InputError(f"{source}:{number}: {column} is {row[column]!r}, which could be "
                             f"{' or '.join(found.values())}; save with decimal points and no digit grouping")
        row[column] = found[min(marks)]
    for number, row in rows:
        if float(row.get("format_version") or 1) > columns.FORMAT_VERSION:
            raise InputError(f"{source}:{number}: format_version {row['format_version']} needs a later "
                             "release of smrbench")
    return [row for _, row in rows]
