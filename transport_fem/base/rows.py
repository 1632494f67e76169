"""Rows of a time and a value for each species, as a boundary's `steps` and `table` hold them."""

from __future__ import annotations

from bisect import bisect_right
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np

from transport_fem.base.checks import EachEntryCheck, finite, is_list, of_species, shown
from transport_fem.base.errors import InputError

type Rows = tuple[tuple[float, ...], ...]


_time = itemgetter(0)


def check_rows(name: str, value: Any) -> Rows:
    """The check for rows of one length in rising order. No two `steps` may share a time."""
    if is_list(value) and len(value) and not any(map(is_list, value)):
        value = [value]
    shaped = is_list(value) and len(value) and all(is_list(row) for row in value)
    if not shaped or len({len(row) for row in value}) > 1 or len(value[0]) < 2:
        raise InputError(
            f"{name} = {shown(value)} is not a list of rows of one length. "
            "Give [[time, value], ...], with a value for each species."
        )
    rows = EachEntryCheck(EachEntryCheck(finite))(name, value)
    for before, after in pairwise(rows):
        if after[0] < before[0] or (name == "steps" and after[0] == before[0]):
            raise InputError(
                f"{name} has the time {after[0]:g} after {before[0]:g}. Give rising times."
            )
    return rows


def step_value(rows: Rows, t: float, species: int) -> float:
    """One species' value in the last row that the time `t` has reached, or 0 before the first."""
    passed = bisect_right(rows, t, key=_time)
    return rows[passed - 1][1 + species if len(rows[0]) > 2 else 1] if passed else 0.0


def next_time(rows: Rows, t: float) -> float:
    """The time of the first row after the time `t`, or infinity."""
    passed = bisect_right(rows, t, key=_time)
    return rows[passed][0] if passed < len(rows) else np.inf


def interpolated(rows: Rows, t: float, species: int) -> float:
    """One species' value on the line between the rows around `t`, or at the nearer end."""
    passed = bisect_right(rows, t, key=_time)
    before = rows[max(passed - 1, 0)]
    value = of_species(before[1:], species)
    if passed in (0, len(rows)):
        return value
    after = rows[passed]
    rise = of_species(after[1:], species) - value
    return value + rise * (t - before[0]) / (after[0] - before[0])


def kinks(rows: Rows) -> list[float]:
    """The times at which the slope between the rows changes."""
    table = np.array(rows)
    with np.errstate(all="ignore"):
        slopes = np.diff(table[:, 1:], axis=0) / np.diff(table[:, :1], axis=0)
    slopes = np.pad(slopes, ((1, 1), (0, 0)))
    straight = np.isclose(slopes[1:], slopes[:-1], rtol=1e-9, atol=0).all(axis=1)
    return table[~straight, 0].tolist()
