"""Schedules of a pressure, a flow rate or a recharge: rows of a time and a value, each of which
holds until the next. The functions here also take a single value, which always holds."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from transport_fem.base.checks import EachEntryCheck, NotANumberError, finite, is_list, shown
from transport_fem.base.errors import InputError


@dataclass(frozen=True)
class ScheduleCheck(EachEntryCheck):
    """The check for a value that passes `entry`, or for rows of a time and such a value."""

    def __call__(self, name: str, value: Any) -> Any:
        if not (is_list(value) or (isinstance(value, str) and self.entry is finite)):
            return self.entry(name, value)
        if not (len(value) and all(is_list(row) and len(row) == 2 for row in value)):
            refusal = NotANumberError if isinstance(value, str) else InputError
            raise refusal(
                f"{name} = {shown(value)} is not a number. Give one, or rows of a time and a "
                "value, such as [[0, 1.5], [10, 0]]."
            )
        rows = tuple((finite(name, t), self.entry(name, entry)) for t, entry in value)
        for (before, _), (after, _) in pairwise(rows):
            if all(isinstance(t, float) for t in (before, after)) and after <= before:
                raise InputError(
                    f"{name} has the time {after:g} after {before:g}. Give rising times."
                )
        return rows


def scheduled_value(value: Any, t: float) -> Any:
    """The value of a schedule at a time, which is 0 before the first row."""
    if not isinstance(value, tuple):
        return value
    passed = bisect_right(value, t, key=lambda row: row[0])
    return value[passed - 1][1] if passed else 0.0


def change_times(value: Any) -> list[float]:
    """The times at which a schedule takes another value."""
    rows = value if isinstance(value, tuple) else ()
    return [t for (_, before), (t, after) in pairwise([(0.0, 0.0), *rows]) if after != before]


def divided_schedule(value: Any, divisor: float) -> Any:
    """A schedule with its values divided by a number."""
    if isinstance(value, tuple):
        return tuple((t, entry / divisor) for t, entry in value)
    return value and value / divisor
