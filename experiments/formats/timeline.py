"""The traces that the driver's --timeline writes, as a results folder keeps them."""

import csv
import gzip
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .columns import TRIAL_ID
from .text import InputError, read_text, replace_file

FOLDER = "timelines"

_FIRST_LINE = "# smrbench timeline 1"


class Event(NamedTuple):
    thread: int | None
    start: float  # In milliseconds, like the end.
    end: float
    value: int | None


@dataclass
class Timeline:
    events: dict[str, list[Event]]  # By name, in the order of their starts.

    def named(self, name: str) -> list[Event]:
        return self.events.get(name, [])

    @property
    def workers(self) -> int:
        return self.events["trial"][0].value or 0

    @property
    def dropped(self) -> int:
        return sum(event.value or 0 for event in self.named("dropped"))

    @property
    def complete_until(self) -> float:
        """When the trial ended, or the first buffer overflowed."""
        return min([self.events["trial"][0].end, *(event.start for event in self.named("dropped"))])


def path_of(results_folder: Path, trial_id: str) -> Path:
    return results_folder / FOLDER / f"{trial_id}.csv.gz"


def store(results_folder: Path, trial_id: str, trace: bytes) -> None:
    (results_folder / FOLDER).mkdir(exist_ok=True)
    replace_file(path_of(results_folder, trial_id), gzip.compress(trace, 6, mtime=0))


def read(results_folder: Path, trial_id: str) -> Timeline | None:
    """Nothing if the trial left no trace."""
    path = path_of(results_folder, trial_id)
    if not TRIAL_ID.fullmatch(trial_id) or not path.exists():
        return None
    first, _, rest = read_text(path).partition("\n")
    if first != _FIRST_LINE:
        raise InputError(f"{path}:1: expected {_FIRST_LINE!r}")
    events: dict[str, list[Event]] = {}
    for number, row in enumerate(csv.DictReader(rest.splitlines()), 3):
        try:
            thread, value = (int(row[name]) if row[name] else None for name in ("thread", "value"))
            event = Event(thread, int(row["start_ns"]) / 1e6, int(row["end_ns"]) / 1e6, value)
            events.setdefault(row["event"], []).append(event)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path}:{number}: this line is no event") from error
    if "trial" not in events:
        raise InputError(f"{path}: the file is cut short")
    return Timeline({name: sorted(each, key=lambda event: event.start) for name, each in events.items()})
