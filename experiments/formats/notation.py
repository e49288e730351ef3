"""Numbers as a spreadsheet writes them, with a decimal point or comma and with grouped digits."""

import re
from decimal import Decimal

from .text import InputError

_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{grouping}\s'\u2019]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?"
        r"([eE][-+]?\d{1,2})?", re.ASCII)
    for mark, grouping in ((".", ","), (",", "."))
}
# As the driver writes most. With three decimals, the point could also group digits.
_PLAIN_FRACTION = re.compile(r"(0|[1-9]\d*)\.(\d?|\d{3,})[1-9]", re.ASCII)
_LONGEST_NUMBER = 100  # In characters. With its exponent, any such number fits a float.


def plain(number: Decimal) -> str:
    """The one spelling of a number, so that equal numbers are equal text: 2000, 0.25."""
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def readings(text: str) -> dict[str, str]:
    """The number's plain spelling under each decimal mark that makes sense of it: '1,234' has two."""
    if len(text) > _LONGEST_NUMBER:
        return {}
    if text.isascii() and text.isdigit():
        return dict.fromkeys(_PATTERNS, text.lstrip("0") or "0")
    if _PLAIN_FRACTION.fullmatch(text):
        return {".": text}
    text = " ".join(text.split())  # Some locales group digits with a no-break space.
    return {mark: plain(Decimal(re.sub(rf"[^-+\deE{mark}]", "", text).replace(mark, ".")))
            for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)}


def number(text: str) -> float | None:
    """With a decimal point. Nothing if it is no number."""
    found = readings(text).get(".")
    return float(found) if found else None


def share_of(option: str, percentage: str) -> float:
    """The value of a command-line option such as "2%", as a share of 1."""
    found = number(percentage.strip().removesuffix("%"))
    if found is None or not 0 <= found <= 100:
        raise InputError(f"{option} is {percentage!r}; give a percentage from 0 to 100")
    return found / 100


def short(number: float) -> str:
    """2K and 1.5M, but only where that loses no digit."""
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "K")):
        if abs(number) >= size and number % (size / 10) == 0:
            return f"{number / size:g}{letter}"
    return f"{number:,.10g}"
