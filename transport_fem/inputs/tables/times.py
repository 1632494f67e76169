"""A column of dates, times of day or durations, as the time since a start."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.cells import (
    DATE_TIME,
    DAY,
    NUMBER,
    CellContent,
    DateTimeParts,
    day_number,
    parse_date_time,
    rough_value,
)
from transport_fem.inputs.tables.layout import TableLayout
from transport_fem.inputs.tables.names import seconds_in, time_unit
from transport_fem.inputs.tables.options import TableOptions, option
from transport_fem.inputs.tables.spreadsheet import SpreadsheetRow
from transport_fem.inputs.tables.stated_units import stated_unit

_ELAPSED = re.compile(r"elapsed|duration|dauer|laufzeit|run ?time|retention|relative|since|stopw")
_OF_DAY = re.compile(r"clock|of day|uhrzeit|stamp|local|utc|gmt")
# Dates as counts: their range, and their zero and unit in seconds from 1970.
_DATE_COUNTS = ((2e4, 8e4, -25569 * DAY, DAY), (5e8, 5e9, 0, 1), (5e11, 5e12, 0, 1e-3))


@dataclass(frozen=True)
class TimeColumn:
    """A column of dates or times, in seconds since the year 1, or without dates since 0:00."""

    seconds: Array
    rows: list[SpreadsheetRow]
    title: str
    order: str
    """The order of day, month and year, such as "d/m/y", or "" without dates."""
    in_minutes: bool
    """Whether a time such as 12:30 is minutes and seconds."""
    elapsed: bool | None
    """Whether the times are durations, or None if nothing shows it."""

    def part(self, places: list[int]) -> TimeColumn:
        """The column with only the rows at `places`."""
        return replace(self, seconds=self.seconds[places], rows=[self.rows[k] for k in places])

    def since_zero(self, options: TableOptions) -> tuple[Array, str, str | None]:
        """The times since their zero, their unit, and the date or time of the zero unless 0:00."""
        steps = np.diff(self.seconds)
        if not self.order and not self.elapsed and np.any(steps < 0):
            raise InputError(
                f"row {self.rows[np.argmax(steps < 0) + 1].number}, {self.title}: the time goes "
                "back, and no date says on which day. Add the dates, or put the rows in order."
            )
        zero = self._zero(options.time_zero)
        unit = options.time_unit or ("d" if self.order else "h")
        start = str(timedelta(seconds=zero)) if zero else ""
        if self.order:
            start = str(datetime.min + timedelta(seconds=max(0, zero - DAY)))
        times = np.round(self.seconds - zero, 4 if self.order else 9) / seconds_in(unit)
        return times, unit, start.removesuffix(" 00:00:00") or None

    def _zero(self, given: str | None) -> float:
        first = float(self.seconds.min())
        if given == "first" or (given is None and self.elapsed is False):
            return first
        if given is None:
            if self.elapsed or first < 3600:
                return 0.0
            raise InputError(
                f"{self.title} starts at {timedelta(seconds=first)}, which may be a time of day or "
                f"the time since the start. Give {option('time_zero', 'first', '0:00:00')}."
            )
        parts = parse_date_time(given)
        if parts and bool(parts.date) == bool(self.order):
            day = day_number(parts.date, self.order) if self.order else 0
            if day is not None:
                return day * DAY + parts.seconds(self.in_minutes)
        example = "2024-03-01 08:30" if self.order else "8:30:00"
        raise InputError(
            f'time_zero = {shown(given)} is no start for {self.title}. Write it like "{example}", '
            'or give "first".'
        )


def holds_times(layout: TableLayout, column: int) -> bool:
    """Whether a column holds dates or times, written as such or as numbers under a date's name."""
    kind = layout.column_kind(column)
    if kind == NUMBER and names.is_date(layout.name(column)):
        cells = [row.cell(column) for row in layout.sample if row.kind(column) == NUMBER]
        return all(map(_date_of_number, cells))
    return kind == DATE_TIME


def date_and_clock(layout: TableLayout, column: int) -> tuple[int, int] | None:
    """The neighbouring columns of dates and times of day, if `column` is one of them."""

    def stamps_in(column: int) -> list[DateTimeParts]:
        named = names.is_date(layout.name(column))
        cells = [row.cell(column) for row in layout.sample if column >= 0]
        return list(filter(None, (_date_time_in(cell, named) for cell in cells)))

    for other in (column + 1, column - 1):
        for days, clock in ((column, other), (other, column)):
            dates, times = stamps_in(days), stamps_in(clock)
            if (
                (dates and all(parts.date and not parts.seconds() for parts in dates))
                and (times and not any(parts.date or parts.days for parts in times))
                and not _ELAPSED.search(names.folded(layout.name(clock)))
            ):
                return days, clock
    return None


def read_times(
    layout: TableLayout, rows: list[SpreadsheetRow], column: int, options: TableOptions
) -> TimeColumn:
    """The times in a column, with the dates of the column beside it if it has none."""
    title, label = layout.title(column), names.folded(layout.label(column))
    stamps = [_required_date_time(layout, row, column) for row in rows]
    if pair := date_and_clock(layout, column):
        title = f"{layout.title(pair[0])} with {title}"
        dates = _filled_down(layout, pair[0], rows)
        stamps = [parts._replace(date=day) for parts, day in zip(stamps, dates, strict=True)]
    for row, parts in zip(rows, stamps, strict=True):
        if bool(parts.date) != bool(stamps[0].date):
            raise InputError(
                f"{title} has a date in only one of rows {rows[0].number} and {row.number}. "
                "Write all its cells alike."
            )
    unit = time_unit(stated_unit(layout, column, column))
    in_minutes = _in_minutes(stamps, title, label, unit, options)
    seconds = np.array([parts.seconds(in_minutes) for parts in stamps])
    if stamps[0].date:
        order, days = _order_and_days(stamps, rows, title, options)
        return TimeColumn(days * DAY + seconds, rows, title, order, False, False)
    elapsed = None
    if (
        _ELAPSED.search(label)
        or in_minutes
        or seconds.max() > DAY
        or any(parts.days for parts in stamps)
    ):
        elapsed = True
    elif _OF_DAY.search(label) or any(parts.am_pm for parts in stamps):
        elapsed = False
    # A clock starts again at midnight, and so does a spreadsheet's display of a duration.
    period = 3600 if in_minutes else DAY
    turns = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -period / 2)
    if seconds.max() < period and np.all(np.diff(seconds + period * turns) >= 0):
        seconds = seconds + period * turns
    return TimeColumn(seconds, rows, title, "", in_minutes, elapsed)


def _date_of_number(cell: CellContent) -> str:
    """The date that a number stands for: a spreadsheet's days, 20240301, or Unix (milli)seconds."""
    value = rough_value(cell)
    if 1.9e7 < value < 2.1e7:
        return f"{value // 10000:.0f}-{value // 100 % 100:.0f}-{value % 100:.0f}"
    for low, high, zero, unit in _DATE_COUNTS:
        if low < value < high:
            return str(datetime(1970, 1, 1) + timedelta(seconds=round(zero + value * unit, 3)))
    return ""


def _date_time_in(cell: CellContent, numbered: bool) -> DateTimeParts | None:
    return parse_date_time(cell) or (parse_date_time(_date_of_number(cell)) if numbered else None)


def _required_date_time(layout: TableLayout, row: SpreadsheetRow, column: int) -> DateTimeParts:
    parts = _date_time_in(row.cell(column), layout.column_kind(column) == NUMBER)
    if parts is None:
        raise InputError(
            f"{layout.cell_title(row, column)}: {shown(row.cell(column))} is not a date or "
            "a time like the others. Correct it, or empty the cell to skip the row."
        )
    return parts


def _filled_down(layout: TableLayout, column: int, rows: list[SpreadsheetRow]) -> list[str]:
    """Each row's date, which may be written only where it changes."""
    dates, day = {}, ""
    for row in layout.body:
        if row.cell(column) != "" and not layout.is_note(row):
            day = _required_date_time(layout, row, column).date
        elif parts := parse_date_time(row.cell(column)):
            day = parts.date
        dates[row.number] = day
    return [dates[row.number] for row in rows]


def _in_minutes(
    stamps: list[DateTimeParts], title: str, label: str, unit: str | None, options: TableOptions
) -> bool:
    """Whether a time such as 12:30 is minutes and seconds."""
    short = [parts.clock for parts in stamps if parts.is_short]
    if not short or options.time_format in ("h:m", "m:s"):
        return bool(short) and options.time_format == "m:s"
    if re.search(r"\bh\w* ?: ?m(?!\w* ?:)", label) or unit == "h" or _OF_DAY.search(label):
        return False
    if re.search(r"m\w* ?: ?s", label) or unit == "min" or re.search("[.,]", "".join(short)):
        return True
    raise InputError(
        f"{title} looks like a time, but {shown(short[-1])} may be hours and minutes or minutes "
        f"and seconds. Give {option('time_format', 'h:m', 'm:s')}."
    )


def _order_and_days(
    stamps: list[DateTimeParts], rows: list[SpreadsheetRow], title: str, options: TableOptions
) -> tuple[str, Array]:
    """The order of day, month and year that fits all the dates, and their days."""
    dates = [parts.date for parts in stamps]
    orders = ["d/m/y", "y/m/d"] if "." in dates[0] else ["d/m/y", "m/d/y", "y/m/d"]
    if options.time_format and "/" in options.time_format:
        orders = [options.time_format]
    days_by_order = {order: [day_number(text, order) for text in dates] for order in orders}
    fitting = {
        order: np.array(days, float) for order, days in days_by_order.items() if None not in days
    }
    if not fitting:
        place = max(days.index(None) for days in days_by_order.values())
        raise InputError(
            f"row {rows[place].number}, {title}: {shown(dates[place])} is not a date like the "
            f"others. Correct it, or give another {option('time_format')}."
        )
    order, days = next(iter(fitting.items()))
    for other, rival in fitting.items():
        # A year of two digits rarely comes first: only if that brings the dates nearer together.
        unlikely = other == "y/m/d" and np.ptp(rival) >= np.ptp(days)
        if options.time_zero in (None, "first"):
            differs = rival - rival[0] != days - days[0]
        else:
            differs = rival != days
        if differs.any() and not unlikely:
            place = int(np.argmax(rival != days))
            first, second = (date.fromordinal(int(day[place])) for day in (days, rival))
            raise InputError(
                f"row {rows[place].number}, {title}: {shown(dates[place])} may be {first} or "
                f"{second}, and no other date settles which. "
                f"Give {option('time_format', order, other)}."
            )
    return order, days
