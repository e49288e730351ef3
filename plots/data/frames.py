"""Saved results as pandas DataFrames."""

import functools
import itertools
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy
import pandas
from pandas import DataFrame, Series

from experiments.formats import columns, manifest, results
from experiments.formats.notation import number
from experiments.formats.settings import SETTINGS
from experiments.formats.text import unknown
from experiments.formats.values import NAMED_WORKLOADS

_FRACTIONAL_SETTINGS = {each.column for each in SETTINGS.values() if each.number is float}
# Columns that every frame has, each with the value of a row that lacks it.
_IMPLIED = {**columns.LATER_SETTINGS, **dict.fromkeys(("simulated", "status", "trial_id"), "")}
_CHUNK_ROWS = 500


def text(cells: object) -> pandas.Categorical:
    """A column of text, in which an empty cell is the empty string."""
    return pandas.Categorical.from_codes(*pandas.factorize(numpy.asarray(cells, dtype=object)))


def mapped(column: Series, function: Callable[[str], object], kind: type = object) -> Series:
    """The function of each cell of text, called once for each distinct one."""
    distinct: Any = numpy.array([function(cell) for cell in column.cat.categories], dtype=kind)
    return Series(distinct[column.cat.codes], column.index, dtype=kind)


def numbers(column: Series) -> Series:
    """NaN where a cell is empty or no number."""
    return column if column.dtype == float else mapped(column, number, float)


def _unpacked(name: str, column: pandas.Categorical) -> dict[str, object]:
    """A column for each name in the packed cells."""
    measured = name in columns.PACKED_METRICS
    empty = numpy.full(len(column.categories), numpy.nan if measured else "", float if measured else object)
    found = defaultdict[str, Any](empty.copy)
    for code, cell in enumerate(column.categories):
        for key, value in columns.unpack(cell).items():
            found[key][code] = number(value) if measured else value
    return {f"{name}.{key}": values[column.codes] if measured else text(values[column.codes])
            for key, values in found.items()}


def _filled(own: pandas.Categorical, unpacked: Any) -> object:
    """A saved DataFrame has a column for each name in a packed cell. Rows joined to it have only the cell."""
    if unpacked.dtype == float:
        return numbers(Series(own)).fillna(Series(unpacked)).to_numpy()
    return text(numpy.where(own == "", numpy.asarray(unpacked), numpy.asarray(own)))


def _chunks(tables: list[results.Table], names: list[str]) -> Iterator[Any]:
    """Arrays of text, with those columns. At least one."""
    def in_order(table: results.Table) -> Iterator[list[str]]:
        places = [table.names.index(name) if name in table.names else -1 for name in names]
        return ([record[place] if place >= 0 else "" for place in places] for record in table.drain())

    rows = itertools.chain.from_iterable(map(in_order, tables))
    for _ in range(0, sum(map(len, tables)) or 1, _CHUNK_ROWS):
        yield numpy.array(list(itertools.islice(rows, _CHUNK_ROWS)), dtype=object).reshape(-1, len(names))


def _shared(cells: Any) -> Any:
    """The same cells, of which equal ones are now one string."""
    codes, distinct = pandas.factorize(cells)
    return distinct[codes]


def of(tables: list[results.Table]) -> DataFrame:
    """Measures are floats. All else is text, in which equal settings are equal.

    It empties the tables, so that the columns can have the memory of the rows.
    """
    pieces: dict[str, list[Any]] = {name: [] for names in (*(each.names for each in tables), _IMPLIED)
                                    for name in names}
    for chunk in _chunks(tables, list(pieces)):
        for name, cells in zip(pieces, chunk.T):
            cells[cells == ""] = "nan" if name in columns.METRICS else _IMPLIED.get(name, "")
            pieces[name].append(cells.astype(float) if name in columns.METRICS else _shared(cells))
    found: dict[str, Any] = {}
    for name in list(pieces):
        column = numpy.concatenate(pieces.pop(name))
        if name not in columns.METRICS:
            column = text(column)
        found[name] = _filled(column, found[name]) if name in found else column
        if name in (*columns.PACKED_SETTINGS, *columns.PACKED_METRICS):
            found |= {key: _filled(found[key], values) if key in found else values
                      for key, values in _unpacked(name, column).items()}
    return DataFrame(found | {"workload": _workloads(found)}, copy=False)


def _workloads(found: dict[str, Any]) -> pandas.Categorical:
    """The mix of each row as an experiment file writes it, such as 5i-5d, or else its name."""
    @functools.cache
    def name(insert: str, delete: str, put: str, own: str) -> str:
        mix = f"{insert or 0}i-{delete or 0}d"
        if put not in ("", "0"):
            mix += f"-{put}p"
        return mix if (insert or delete or put) and own not in NAMED_WORKLOADS else own

    empty = [""] * len(found["status"])
    return text(list(map(name, *(found.get(each, empty) for each in (*columns.MIX, "workload")))))


def _typed(name: str, column: Series) -> Series:
    if column.dtype == float:
        return column
    if name in _FRACTIONAL_SETTINGS or columns.is_metric(name):
        return numbers(column)
    if name in columns.NUMERIC or columns.is_count(name):
        if all(not cell or cell.isascii() and cell.isdigit() and int(cell) < 2**63
               for cell in column.cat.categories):
            return mapped(column, lambda cell: int(cell) if cell else None).astype("Int64")
        if name in columns.NUMERIC:
            return numbers(column)
    if "" in column.cat.categories:
        column = column.cat.remove_categories("")
    column = column.cat.remove_unused_categories()
    return column.cat.reorder_categories(column.cat.categories.sort_values())


def load(path: str | os.PathLike[str], figure: str | None = None) -> DataFrame:
    """A row for each trial in a file of rows, a folder of results or a folder of those: see docs/figures.md.

    With `figure`, only the trials of that figure. Raises InputError, which names the file and line, for what
    cannot be read for sure, and warns of lines that it leaves out.
    """
    files = [results.file_in(each) for each in results.inner_folders(Path(path)) or [Path(path)]]
    tables, origins = [], []
    for file in files:
        saved = results.read(file)
        for note in saved.notes:
            warnings.warn(note, stacklevel=2)
        tables += saved.tables
        origins += [file.resolve().parent.name] * sum(map(len, saved.tables))
    frame = of(tables)
    frame = DataFrame({"experiment": Series(text(origins)), **dict(frame.items())}, copy=False)
    if figure is not None:
        figures = [(file.resolve().parent.name, each) for file in files
                   for each in manifest.read(file.parent).figures]
        if all(each.name != figure for _, each in figures):
            raise unknown("figure", figure, (each.name for _, each in figures))
        own = {(origin, trial) for origin, each in figures if each.name == figure for trial in each.trial_ids}
        frame = frame[[key in own for key in zip(origins, frame["trial_id"])]].reset_index(drop=True)
    return DataFrame({name: _typed(name, column) for name, column in frame.items()}, copy=False)
