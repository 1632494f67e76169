"""What a cell holds, and the value of a number under either decimal mark."""

from __future__ import annotations

import math
import re
import unicodedata

from transport_fem.inputs.tables.moments import moment_of
from transport_fem.inputs.tables.names import UNIT

type Cell = str | float
"""Text without surrounding spaces, or a number that a workbook stored as such."""

NUMBER, TEXT, BLANK = "n", "t", "-"
MOMENT, QUANTITY, NON_DETECT = "m", "q", "<"
"""Such as 2024-03-01 or 0:30:00, 5 mg/L, and n.d.: numbers in a table, and text around it."""

UNCALCULATED = "a formula without a stored value"
"""Stands in for such a cell of a workbook."""

_MISSING = frozenset(
    {"", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none"}
)
_SIGNS = str.maketrans("\u2212\u2013\u2014\u2019", "---'")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
# Fortran leaves out the E before an exponent of three digits.
_POWER = re.compile(
    r"([+-]?\d[.,]\d{3,}(?=[+-][1-3]\d\d$)|[+-]?[\d.,]+(?= ?[x\u00d7*\u00b7] ?10[\^⁰¹²³⁴-⁹⁺⁻]))"
    r"(?: ?[x\u00d7*\u00b7] ?10\^?)?"
    r"([+\-⁺⁻]?[\d⁰¹²³⁴-⁹]+)"
)
_WITH_ERROR = re.compile(r"([^\u00b1]{1,40}?)\s?(?:\u00b1|\+/?-)\s?[\d.,]+(?:[eE][+-]?\d+)? ?%?")
_QUANTITY = re.compile(rf"(.{{1,40}}?[\d.]|\d) ?({UNIT.pattern})")
_NON_DETECT = re.compile(
    r"(?P<word>n[./]? ?d\.?|n\.n\.|not detected|non-?detect|b\.?d\.?l\.?|bl[dq]|bql|bl?loq"
    r"|(?:< ?|below )(?:l?lo[dq]|[mr]?dl|[pm]?ql|m?rl|lor|bg|nwg|ng|ld|lq|detection(?: limit)?))?"
    r"(?: ?\(?[<\u2264]=? ?(?P<limit>[\d.,]+(?:e[+-]?\d+)?)\)?)?",
    re.IGNORECASE,
)


# Well D2 of plate 1 is no number of Fortran's.
_WELL = r"(?!\d+D[1-9]\d?$)"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?"
    return re.compile(rf"{_WELL}[+-]?(?:{plain}|{grouped}(?:[{decimal}]\d*)?)", re.ASCII)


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


def _bare(cell: str) -> str:
    """A number without the error after it, and with any power of ten written as an exponent."""
    text = _plain(cell)
    if power := _POWER.fullmatch(text):
        return f"{power[1]}e{power[2].translate(_SUPERSCRIPTS)}"
    found = _WITH_ERROR.fullmatch(text)
    return found[1] if found else text


def _is_number(text: str) -> bool:
    return bool(_PATTERNS["."].fullmatch(text) or _PATTERNS[","].fullmatch(text))


def kind_of(cell: Cell) -> str:
    """One of the kinds above. BLANK includes marks such as "n/a"."""
    if not isinstance(cell, str) or _is_number(cell):
        return NUMBER
    text = _bare(cell)
    if text.lower() in _MISSING:
        return BLANK
    if _is_number(text) or text == UNCALCULATED:
        return NUMBER
    if detection_limit(text) is not None:
        return NON_DETECT
    return MOMENT if moment_of(text) else QUANTITY if with_unit(text)[1] else TEXT


def has_error(cell: Cell) -> bool:
    """Whether a cell is written as a value plus or minus its error."""
    return isinstance(cell, str) and bool(_WITH_ERROR.fullmatch(cell))


def detection_limit(cell: Cell) -> str | None:
    """Of a non-detect, the limit that it states, or "" if it states none. None for other cells."""
    found = _NON_DETECT.fullmatch(_plain(cell)) if isinstance(cell, str) else None
    if not found:
        return None
    if limit := found["limit"]:
        return limit if _is_number(limit) else None
    return "" if found["word"] else None


def with_unit(cell: Cell) -> tuple[Cell, str]:
    """A cell without the unit after its number, and that unit."""
    found = _QUANTITY.fullmatch(_plain(cell)) if isinstance(cell, str) else None
    return (found[1], found[2]) if found and _is_number(_bare(found[1])) else (cell, "")


def readings(cell: Cell) -> dict[str, float]:
    """The value of `cell` under each decimal mark that makes it a number."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    text = cell if _is_number(cell) else _bare(cell)
    return {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def rough(cell: Cell) -> float:
    """The likeliest value of a cell, or NaN: enough to judge a column by, but not to read it."""
    value = min(readings(with_unit(cell)[0]).values(), key=abs, default=math.nan)
    return value if math.isfinite(value) else math.nan
