"""What one cell holds: a number under either decimal mark, a date or time, a non-detect or text."""

from __future__ import annotations

import math
import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from transport_fem.inputs.tables.names import UNIT

type CellContent = str | float
"""Text without surrounding spaces, or a number that a workbook stored as such."""

# The kinds of cell. Each is one letter, so that a string can hold those of a row.
NUMBER, TEXT, BLANK = "n", "t", "-"
# These count as numbers within a table, and as text around it.
DATE_TIME = "m"  # 2024-03-01 or 0:30:00
QUANTITY = "q"  # 5 mg/L
NON_DETECT = "<"  # n.d. or <0.01

UNCALCULATED = "a formula without a stored value"
"""The content given to a workbook's cell whose formula has never been calculated."""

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

DAY = 86400.0
_MONTHS = (
    "jan|jän|ene", "feb|fév|fev", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|juin", "jul|juil",
    "aug|aoû|ago", "sep", "oct|okt", "nov", "dec|dez|déc|dic",
)  # fmt: skip
MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]{{0,6}}\.?"
NAMED_DATE = rf"\d\d?\.?[ /-]?{MONTH}[ /-]?(?:[12]\d{{3}}|\d\d)|{MONTH}[ -]\d\d?,?[ -][12]\d{{3}}"
_DATE = (
    r"[12]\d{3}(?P<a>[-/.])\d\d?(?P=a)\d\d?|\d\d?(?P<b>[-/.])\d\d?(?P=b)(?:[12]\d{3}|\d\d)"
    rf"|[12]\d{{3}}年\d\d?月\d\d?日|[12]\d{{3}}-{MONTH}-\d\d?|{NAMED_DATE}"
)
_DATE_AND_TIME = re.compile(
    rf"(?:(?:[a-z]{{2,9}},? )??(?P<date>{_DATE})(?:$|T|_|,? +)"
    r"|(?P<days>-?\d{1,5})(?: ?d(?:ays?)?,? \+?|\.(?=\d\d:\d\d:)))?"
    r"(?:(?P<clock>-?\d{1,6}:[0-5]\d(?::[0-5]\d)?(?:[.,]\d{1,9})?)(?: ?(?P<am_pm>[ap])\.?m\.?)?"
    r"(?: ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?))?",
    re.IGNORECASE,
)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?"
    return re.compile(rf"{_WELL}[+-]?(?:{plain}|{grouped}(?:[{decimal}]\d*)?)", re.ASCII)


_NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}


def _in_ascii(cell: str) -> str:
    """A cell with ASCII in place of full-width digits, typographic signs and no-break spaces."""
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


def _bare_number(cell: str) -> str:
    """A number without the error after it, and with any power of ten written as an exponent."""
    text = _in_ascii(cell)
    if power := _POWER.fullmatch(text):
        return f"{power[1]}e{power[2].translate(_SUPERSCRIPTS)}"
    match = _WITH_ERROR.fullmatch(text)
    return match[1] if match else text


def _is_number(text: str) -> bool:
    return bool(_NUMBER_PATTERNS["."].fullmatch(text) or _NUMBER_PATTERNS[","].fullmatch(text))


def kind_of(cell: CellContent) -> str:
    """The kind of a cell, such as NUMBER or TEXT. BLANK includes marks such as "n/a"."""
    if not isinstance(cell, str) or _is_number(cell):
        return NUMBER
    text = _bare_number(cell)
    if text.lower() in _MISSING:
        return BLANK
    if _is_number(text) or text == UNCALCULATED:
        return NUMBER
    if detection_limit(text) is not None:
        return NON_DETECT
    if parse_date_time(text):
        return DATE_TIME
    return QUANTITY if split_unit(text)[1] else TEXT


def has_error(cell: CellContent) -> bool:
    """Whether a cell is written as a value plus or minus its error."""
    return isinstance(cell, str) and bool(_WITH_ERROR.fullmatch(cell))


def detection_limit(cell: CellContent) -> str | None:
    """The limit that a non-detect states, or "" if it states none. None for any other cell."""
    match = _NON_DETECT.fullmatch(_in_ascii(cell)) if isinstance(cell, str) else None
    if not match:
        return None
    if limit := match["limit"]:
        return limit if _is_number(limit) else None
    return "" if match["word"] else None


def split_unit(cell: CellContent) -> tuple[CellContent, str]:
    """A cell without the unit after its number, and that unit."""
    match = _QUANTITY.fullmatch(_in_ascii(cell)) if isinstance(cell, str) else None
    return (match[1], match[2]) if match and _is_number(_bare_number(match[1])) else (cell, "")


def values_by_mark(cell: CellContent) -> dict[str, float]:
    """The value of `cell` under each decimal mark that makes it a number."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    text = cell if _is_number(cell) else _bare_number(cell)
    return {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, pattern in _NUMBER_PATTERNS.items()
        if pattern.fullmatch(text)
    }


def rough_value(cell: CellContent) -> float:
    """The likeliest value of a cell, or NaN: enough to judge a column by, but not to read it."""
    value = min(values_by_mark(split_unit(cell)[0]).values(), key=abs, default=math.nan)
    return value if math.isfinite(value) else math.nan


class DateTimeParts(NamedTuple):
    """The parts of a written date, time of day or duration, with "" for those that it lacks."""

    date: str
    days: str
    clock: str
    am_pm: str
    zone: str

    @property
    def is_short(self) -> bool:
        """Whether the time is two numbers, which may be hours:minutes or minutes:seconds."""
        return self.clock.count(":") == 1 and not (self.date or self.days or self.am_pm)

    def seconds(self, in_minutes: bool = False) -> float:
        """The time since the date's midnight. `in_minutes` reads two numbers as m:s."""
        parts = [float(part) for part in re.findall(r"[\d.]+", self.clock.replace(",", "."))]
        if self.am_pm:
            parts[0] = parts[0] % 12 + 12 * (self.am_pm.lower() == "p")
        scales = (60, 1) if in_minutes and self.is_short else (3600, 60, 1)
        total = sum(part * scale for part, scale in zip(parts, scales, strict=False))
        if self.clock.startswith("-"):
            total = -total
        if self.zone:
            digits = self.zone[1:].replace(":", "").ljust(4, "0")
            total -= int(f"{self.zone[0]}1") * (int(digits[:2]) * 3600 + int(digits[2:]) * 60)
        return total + int(self.days or 0) * DAY


def parse_date_time(cell: str | float) -> DateTimeParts | None:
    """The parts of a cell, if it holds a date or a time."""
    match = _DATE_AND_TIME.fullmatch(" ".join(cell.split())) if isinstance(cell, str) else None
    if not match or not (match["date"] or match["clock"]):
        return None
    return DateTimeParts(*(match[part] or "" for part in DateTimeParts._fields))


@lru_cache(maxsize=4096)
def day_number(text: str, order: str) -> int | None:
    """The number of a date's day. `order`, such as "d/m/y", serves where the text has no say."""
    fields = re.findall(rf"\d+|{MONTH}", text, re.IGNORECASE)
    if len(fields[0]) == 4 and fields[0].isdecimal():
        order = "y/m/d"
    elif not all(field.isdecimal() for field in fields):
        order = "d/m/y" if fields[0].isdecimal() else "m/d/y"
    year, month, day = (fields[order.split("/").index(part)] for part in "ymd")
    names = (k for k, forms in enumerate(_MONTHS, 1) if re.match(forms, month, re.IGNORECASE))
    century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
    try:
        return date(century + int(year), next(names, 0) or int(month), int(day)).toordinal()
    except ValueError:
        return None
