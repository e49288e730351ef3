"""The folder of results: one writer at a time, rows only ever added, and none from another experiment."""

import errno
import fcntl
import itertools
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TextIO

from ...formats import columns, results
from ...formats.columns import Row
from ...formats.text import InputError, make_folder, replace_file, say
from ..planning.plan import Trial

SCRATCH_PREFIX = ".trial-"  # Of a folder in which one trial writes its files.


class MismatchError(InputError):
    def __init__(self, file: Path, what: str) -> None:
        super().__init__(f"{file} holds results of {what}; give --out another folder, or move this one away")
        self.what = what


def saved_rows(folder: Path, planned: Mapping[str, Trial], platform: Row) -> results.Results:
    """What a folder holds already, provided that the plan, run here, would have made the same trials."""
    file = folder / results.FILE_NAME
    saved = results.read(file) if file.exists() else results.Results()
    for row in saved.rows:
        if row.get("trial_id") not in planned:
            example = row.get("command") or f"{row['ds']} under {row['reclaimer']}"
            raise MismatchError(file, f"settings that this experiment does not have ({example})")
        _require_same(file, row, platform, columns.PLATFORM)
    return saved


def _require_same(file: Path, old: Row, new: Row, names: Iterable[str]) -> None:
    for name in names:
        if old.get(name, "") != new.get(name, ""):
            raise MismatchError(file, f"another {name} ({old.get(name, '')!r}, now {new.get(name, '')!r})")


def flock(file: TextIO, operation: int) -> None:
    try:
        fcntl.flock(file, operation)
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
        file.close()
        raise InputError(f"the file system of {Path(file.name).parent} cannot lock files ({error.strerror}), "
                         "so two runners could write there at once; use a folder on another, or have it "
                         "mounted with locks: `flock` on Lustre, no `nolock` on NFS") from error


def lock(folder: Path) -> TextIO:
    """Makes the folder if need be, and keeps other runners out of it until the result is closed."""
    make_folder(folder)
    file = (folder / ".lock").open("a")
    try:
        flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        file.close()
        raise InputError(f"another runner is writing to {folder}; wait for it to end") from error
    return file


class Folder:
    """Holds the folder's lock until it is closed."""

    def __init__(self, path: Path, planned: Mapping[str, Trial], platform: Row) -> None:
        self.path = path
        self.file = path / results.FILE_NAME
        self._planned = planned
        self._lock = lock(path)
        try:
            saved = saved_rows(path, planned, platform)
        except BaseException:
            self.close()
            raise
        for left_by_a_kill in path.glob(f"{SCRATCH_PREFIX}*"):
            shutil.rmtree(left_by_a_kill, ignore_errors=True)
        self.rows, self.notes = saved.rows, saved.notes
        self._header = _header(self.rows)
        self._appendable = bool(self.rows) and self.file.read_bytes() == self._render(self._header, self.rows)
        self._foreign_form = not self._appendable and self.file.exists() and self.file.stat().st_size > 0
        self._by_allocator = {row["allocator"]: row for row in self.rows if row["status"] == columns.OK}

    def close(self) -> None:
        self._lock.close()

    def triples(self) -> set[str]:
        return {self._planned[row["trial_id"]].triple for row in self.rows}

    def require_binaries(self, ids: Mapping[str, str]) -> None:
        for row in self.rows:
            triple = self._planned[row["trial_id"]].triple
            if row.get("binary_id") != ids[triple]:
                raise MismatchError(self.file, f"other code ({triple} has changed since)")

    def require_allocators(self, states: Mapping[str, Row]) -> None:
        for name in states.keys() & self._by_allocator.keys():
            _require_same(self.file, self._by_allocator[name], states[name], columns.ALLOCATOR_STATE)

    def add(self, row: Row) -> None:
        """Returns once the row is on the disk. If that fails, the file is as it was."""
        if row["status"] == columns.OK:
            # Only the driver can tell that a library was upgraded, or that its variables are set otherwise.
            first = self._by_allocator.setdefault(row["allocator"], row)
            _require_same(self.file, first, row, columns.ALLOCATOR_STATE)
        if self._appendable and row.keys() <= set(self._header):
            self._append(results.render([[row.get(name, "") for name in self._header]]))
        else:
            self._rewrite([*self.rows, row])
        self.rows.append(row)

    def _append(self, line: bytes) -> None:
        with self.file.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while line:
                    line = line[file.write(line):]
                os.fsync(file.fileno())
            except OSError as error:
                file.truncate(size)
                raise OSError(error.errno, error.strerror, str(self.file)) from error

    def _rewrite(self, rows: list[Row]) -> None:
        """For a row with new columns, and for a file that was cut short or saved by another program."""
        if self._foreign_form:
            copies = (self.path / f"{results.FILE_NAME}.{number}.old" for number in itertools.count(1))
            copy = next(path for path in copies if not path.exists())
            replace_file(copy, self.file.read_bytes())
            say(f"Rewriting {self.file} in the runner's form; the file as it was is {copy}")
            self._foreign_form = False
        header = _header(rows)
        replace_file(self.file, self._render(header, rows))
        self._header, self._appendable = header, True

    @staticmethod
    def _render(header: list[str], rows: list[Row]) -> bytes:
        return results.render([header, *([row.get(name, "") for name in header] for row in rows)])


def _header(rows: list[Row]) -> list[str]:
    """The fullest row's columns, then the others. The id is last: a row is whole if its id is."""
    fullest = max(rows, key=len) if rows else {}
    names = dict.fromkeys(itertools.chain(fullest, *rows))
    return [name for name in names if name != "trial_id"] + ["trial_id"]
