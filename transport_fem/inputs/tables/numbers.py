"""What a cell holds, and the value of a number under either decimal mark."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

from transport_fem.checks import shown
from transport_fem.errors import InputError

type Cell = str | float
"""Text without surrounding spaces, or a number that a workbook stored as such."""

NUMBER, TEXT, BLANK = "n", "t", "-"

UNCALCULATED = "a formula without a stored value"
"""Stands in for such a cell of a workbook."""

_MISSING = frozenset(
    {"", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none"}
)
_SIGNS = str.maketrans("\u2212\u2013\u2014\u2019", "---'")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+|[dD][+-]\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped}(?:[{decimal}]\d*)?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}


def _plain(cell: str) -> str:
    """With ASCII in place of full-width digits, typographic signs and no-break spaces."""
    if cell.isascii():
        return cell
    # Superscripts stay as they are: folding them would turn a power of ten into digits.
    folded = (
        unicodedata.normalize("NFKC", letter)
        if letter.isspace() or "\uff01" <= letter <= "\uff5e"
        else letter
        for letter in cell
    )
    return "".join(folded).translate(_SIGNS)


def kind_of(cell: Cell) -> str:
    """NUMBER, BLANK (which includes marks such as "n/a") or TEXT."""
    if not isinstance(cell, str):
        return NUMBER
    text = _plain(cell)
    if _PATTERNS["."].fullmatch(text) or _PATTERNS[","].fullmatch(text) or text == UNCALCULATED:
        return NUMBER
    return BLANK if text.lower() in _MISSING else TEXT


def _readings(cell: str) -> dict[str, float]:
    """The value of `cell` under each decimal mark that makes it a number."""
    text = _plain(cell)
    return {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks proved by cells such as 0,5 or 1,234.5 that read only one way."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str):
            text = _plain(cell)
            possible = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(possible) == 1:
                marks.update(possible)
    return marks


def value_of(cell: Cell, mark: str | None, separator: str) -> float:
    """The number in a cell. `mark` is the decimal mark that other cells have proved, if any."""
    if cell == UNCALCULATED:
        raise InputError(f"this is {cell}. Open the workbook in a spreadsheet and save it again.")
    readings = _readings(cell) if isinstance(cell, str) else {".": cell}
    values = set(readings.values())
    if len(values) > 1:
        # Unproved, a mark is decimal only if it is the one that goes with the separator.
        usual = "," if separator == ";" else "."
        if mark is None and usual not in _plain(str(cell)):
            low, high = sorted(values, key=abs)
            raise InputError(
                f"{shown(cell)} may mean {low:g} or {high:g}, and no other cell settles which. "
                "Save the numbers with a decimal point, commas between the columns and no "
                "thousands separators."
            )
        values = {readings[mark or usual]}
    if not values or not math.isfinite(value := values.pop()):
        raise InputError(
            f"{shown(cell)} is not a finite number. Correct it, or empty the cell to skip the row."
        )
    return value
