"""A TOML file whose keys may be in any letter case, and whose errors name their line."""

import contextlib
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...formats.text import InputError, read_text, snake_case

_HINTS = {
    r"[\u2018\u2019\u201c\u201d]": 'use plain quotes ("), not curly ones',
    r"=\s*\d+,\d": "a decimal takes a point, and a list takes [brackets]",
    r"=[^\"'#]*[A-Za-z]": 'a word, or a number with a unit, takes quotes: "200ms"',
    r"^\s*[^\s=\[#\"][^=]*$": "a line that is not KEY = VALUE needs a # in front",
}

_MOST_CHARACTERS = 1_000_000
_MOST_PARTS_OF_A_KEY = 32
# Each string or comment, even if it is left open, so that one pass finds them all.
_STRING_OR_COMMENT = re.compile(r'"""(?:[^"\\]|\\.|"(?!""))*+(?:""")?' r"|'{3}(?:[^']|'(?!''))*+(?:'{3})?"
                                r'|"(?:[^"\\\n]|\\.)*+"?' r"|'[^'\n]*+'?|#[^\n]*+", re.DOTALL)
_MOST_PARSES_FOR_A_LINE = 30


class _LocatedError(InputError):
    pass


@dataclass(frozen=True)
class Entry:
    """A value in the file, with the keys that lead to it as they were typed."""
    source: str
    text: str
    path: tuple[str, ...]
    value: Any

    def table(self) -> dict[str, "Entry"]:
        """The entries of this table, by their keys in snake case."""
        if not isinstance(self.value, dict):
            raise self.error("expected a table")
        entries = {}
        for typed, value in self.value.items():
            entry = Entry(self.source, self.text, (*self.path, typed), value)
            if snake_case(typed) in entries:
                raise entry.error("this key is given twice")
            entries[snake_case(typed)] = entry
        return entries

    def items(self) -> list["Entry"]:
        """The values of a list. Any other value is a list of one."""
        found = self.value if isinstance(self.value, list) else [self.value]
        if not found:
            raise self.error("the list is empty")
        return [Entry(self.source, self.text, self.path, value) for value in found]

    def error(self, cause: str | InputError) -> InputError:
        """An error that begins with this entry's file, line and key."""
        where = f"{self.source}:{self._line()}: {'.'.join(self.path)}" if self.path else self.source
        return _LocatedError(f"{where}: {cause}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Puts this entry's file, line and key before an error that does not name its place yet."""
        try:
            yield
        except _LocatedError:
            raise
        except InputError as error:
            raise self.error(error) from error

    def _line(self) -> int:
        """tomllib keeps no positions, so this bisects for the last mention before the key is defined."""
        path = self.path[:_depth(tomllib.loads(self.text), self.path)]  # The part outside any list.
        lines = self.text.split("\n")
        mentions, found = [index for index, line in enumerate(lines) if path[-1] in line], 0
        for _ in range(_MOST_PARSES_FOR_A_LINE):
            if not mentions:
                break
            middle = len(mentions) // 2
            try:
                before = tomllib.loads("\n".join(lines[:mentions[middle]]))
            except tomllib.TOMLDecodeError:  # That line is inside a value.
                del mentions[middle]
                continue
            if _depth(before, path) < len(path):
                found, mentions = mentions[middle], mentions[middle + 1:]
            else:
                mentions = mentions[:middle]
        return found + 1


def _depth(table: Any, path: tuple[str, ...]) -> int:
    """How many keys of the path can be followed."""
    if path and isinstance(table, dict) and path[0] in table:
        return 1 + _depth(table[path[0]], path[1:])
    return 0


def _refuse_deep_keys(path: Path, text: str) -> None:
    """tomllib takes time and memory for them that grow with the square of their depth."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if deep := re.search(rf"(?:\.[ \t\w-]*+){{{_MOST_PARTS_OF_A_KEY}}}", bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}:{line}: a key may have at most {_MOST_PARTS_OF_A_KEY} parts")


def load(path: Path) -> Entry:
    # Text pasted from a page or a PDF brings spaces that TOML does not know.
    text = re.sub(r"[\u00a0\u2009\u202f]", " ", read_text(path, _MOST_CHARACTERS)).replace("\u200b", "")
    _refuse_deep_keys(path, text)
    try:
        return Entry(str(path), text, (), tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        cause = re.sub(r" \(at .*\)$", "", str(error))
        at = re.search(r"at line (\d+)", str(error))
        number = int(at[1]) if at else text.rstrip().count("\n") + 1
        line = text.split("\n")[number - 1][:1000]
        hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, line)]
        raise InputError("; ".join([f"{path}:{number}: {cause}", *hints[:1]])) from error
