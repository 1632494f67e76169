"""Cells that hold a date, a time of day or a duration."""

from __future__ import annotations

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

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
_MOMENT = re.compile(
    rf"(?:(?:[a-z]{{2,9}},? )??(?P<date>{_DATE})(?:$|T|_|,? +)"
    r"|(?P<days>-?\d{1,5})(?: ?d(?:ays?)?,? \+?|\.(?=\d\d:\d\d:)))?"
    r"(?:(?P<clock>-?\d{1,6}:[0-5]\d(?::[0-5]\d)?(?:[.,]\d{1,9})?)(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?))?",
    re.IGNORECASE,
)


class Moment(NamedTuple):
    """The parts of such a cell as they are written, with "" for those that it lacks."""

    date: str
    days: str
    clock: str
    half: str
    zone: str

    @property
    def is_short(self) -> bool:
        """Whether it is two numbers that may be hours and minutes, or minutes and seconds."""
        return self.clock.count(":") == 1 and not (self.date or self.days or self.half)

    def seconds(self, in_minutes: bool = False) -> float:
        """The time since the date's midnight. `in_minutes` reads a short one as m:s."""
        parts = [float(part) for part in re.findall(r"[\d.]+", self.clock.replace(",", "."))]
        if self.half:
            parts[0] = parts[0] % 12 + 12 * (self.half.lower() == "p")
        scales = (60, 1) if in_minutes and self.is_short else (3600, 60, 1)
        total = sum(part * scale for part, scale in zip(parts, scales, strict=False))
        if self.clock.startswith("-"):
            total = -total
        if self.zone:
            digits = self.zone[1:].replace(":", "").ljust(4, "0")
            total -= int(f"{self.zone[0]}1") * (int(digits[:2]) * 3600 + int(digits[2:]) * 60)
        return total + int(self.days or 0) * DAY


def moment_of(cell: str | float) -> Moment | None:
    """The parts of a cell, if it holds a date or a time."""
    found = _MOMENT.fullmatch(" ".join(cell.split())) if isinstance(cell, str) else None
    if not found or not (found["date"] or found["clock"]):
        return None
    return Moment(*(found[part] or "" for part in Moment._fields))


@lru_cache(maxsize=4096)
def day_of(text: str, order: str) -> int | None:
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
