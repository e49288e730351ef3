"""Text and tables in LaTeX. Whatever the text, it is printed and never obeyed."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from experiments.formats.text import one_line

_ASCII = {**{char: "\\" + char for char in "#$%&_{}"}, **{char: f"{{{char}}}" for char in "[]*"},
          "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}",
          "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}",
          '"': r"\textquotedbl{}"}
_MATH = {"\u00d7": "times", "\u221e": "infty", "\u2264": "leq", "\u2265": "geq", "\u00b1": "pm",
         "\u2248": "approx", "\u2192": "rightarrow", "\u00b5": "mu",
         **dict(zip("αβγδεζηθκλμνξπρστφχψωΔΘΛΠΣΦΩ",
                    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau "
                    "phi chi psi omega Delta Theta Lambda Pi Sigma Phi Omega".split()))}
# What LaTeX reads from UTF-8 with no package. Anything else would stop pdflatex.
_NATIVE = re.compile("[ -~\u00a1-\u00ff\u0100-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014c-\u0165"
                     "\u0168-\u017e\u2013\u2014\u2018\u2019\u201c\u201d\u2026]")
_BREAK = r"\allowbreak{}"
_HYPHENATION = r"\-"
_LONGEST_RUN = 16  # Of characters without a place to break the line.
_CHARACTERS_PER_INCH = 15  # In \footnotesize, with room for wide ones.
_GUTTER = 2  # Between columns, in characters.
_MOST_LINES = 44


def _character(char: str) -> str:
    if char in _MATH:
        return f"\\ensuremath{{\\{_MATH[char]}}}"
    return _ASCII.get(char, char) if _NATIVE.match(char) else f"{{[}}U+{ord(char):04X}{{]}}"


def _may_break_after(word: str, place: int) -> bool:
    """Unless the word is very long: not inside a number, nor next to the punctuation around the word."""
    if len(word) >= 2 * _LONGEST_RUN:
        return True
    is_inside_a_number = re.fullmatch(r"\d[.,]\d", word[place - 1:place + 2])
    is_at_an_end = not all(any(map(str.isalnum, side)) for side in (word[:place], word[place + 1:]))
    return not (is_inside_a_number or is_at_an_end)


def _word(word: str) -> str:
    # An empty group keeps two hyphens or commas from becoming one sign.
    pieces = [_character(char) + ("{}" if char in "-,'" and char == following else "")
              for char, following in zip(word, word[1:] + " ")]
    if len(word) <= _LONGEST_RUN and not any("U+" in piece for piece in pieces):
        return "".join(pieces)
    # A long word may break after its punctuation. Only a long run of letters breaks inside, with a hyphen.
    hyphens = {place for run in re.finditer(rf"[^\W_]{{{_LONGEST_RUN + 1},}}", word)
               for place in range(run.start() + 2, run.end() - 2)}
    for place, char in enumerate(word[:-1]):
        if "U+" in pieces[place] or not char.isalnum() and _may_break_after(word, place):
            pieces[place] += _BREAK
        elif place in hyphens:
            pieces[place] += _HYPHENATION
    return "".join(pieces)


def text(words: str) -> str:
    return " ".join(map(_word, one_line(unicodedata.normalize("NFC", words)).split(" ")))


class Tabular(NamedTuple):
    shares: list[float]  # Of the width, for each column.
    lines: list[list[str]]  # The header first.
    wide: bool


def _widths(lines: list[list[str]]) -> tuple[list[int], list[int]]:
    """In characters, what each column needs for its longest word, and for its longest cell."""
    least = [min(max(len(word) for cell in column for word in cell.split(" ")), _LONGEST_RUN) + _GUTTER
             for column in zip(*lines)]
    return least, [max(each, max(map(len, column[1:])) + _GUTTER) for each, column in zip(least, zip(*lines))]


def tabulars(lines: list[list[str]], keys: int, column: float, page: float) -> Iterator[Tabular]:
    """A table in pieces that fit a page. Each repeats the header and the first `keys` columns."""
    least, most = _widths(lines)
    wide = sum(most) > column * _CHARACTERS_PER_INCH
    room = (page if wide else column) * _CHARACTERS_PER_INCH
    if sum(least) > room and (count := len(least) - keys) > 1:
        for chosen in (slice(keys, keys + count // 2), slice(keys + count // 2, None)):
            yield from tabulars([line[:keys] + line[chosen] for line in lines], keys, column, page)
        return
    # Short cells stay on one line if there is room, and the long ones share the rest.
    short = [max(low, min(high, _LONGEST_RUN)) for low, high in zip(least, most)]
    base = short if sum(short) <= room else least
    share = min(max(room - sum(base), 0) / max(sum(most) - sum(base), 1), 1)
    widths = [low + share * (high - low) for low, high in zip(base, most)]
    pieces: list[list[list[str]]] = []
    used = _MOST_LINES
    for line in lines[1:]:
        height = max(1 + int(len(cell) / (width - 1)) for cell, width in zip(line, widths))
        if used + height > _MOST_LINES:
            pieces, used = [*pieces, []], 0
        pieces[-1].append(line)
        used += height
    shares = [width / sum(widths) for width in widths]
    yield from (Tabular(shares, [lines[0], *piece], wide) for piece in pieces)
