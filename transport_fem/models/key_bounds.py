"""The bounds between which a study may vary the number at a dotted key."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from transport_fem.base.checks import is_list, shown
from transport_fem.base.errors import InputError
from transport_fem.base.quantities import NumberWithUnit, checked_with_units, parse_quantity
from transport_fem.base.unit_registry import conversion_factor, rounded
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.keys import measure_at, numbers_at, range_at, value_at
from transport_fem.models.problem import Problem

SOLVER_SETTINGS = (
    "time.step", "time.tolerance", "time.theta", "time.scheme", "space", "solver",
    "output.checkpoint_every", "output.accuracy", "output.work_limit", "mesh.focus", "mesh.widths",
)  # fmt: skip
"""The keys and tables that say how a problem is solved, and not what it is."""


class KeyBounds(NamedTuple):
    """The least and the greatest value of a key."""

    low: float
    high: float
    unit: str = ""
    """The unit of both, if its size depends on the column. Otherwise they are in the case's."""


def is_within(key: str, tables: tuple[str, ...]) -> bool:
    """Whether a dotted key is one of some keys, or lies in one of some tables."""
    return f"{key}.".startswith(tuple(f"{table}." for table in tables))


def bounds_by_key(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The entries of a table of bounds. TOML nests a dotted key that lacks quotes."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from bounds_by_key(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def bounds_at(problem: Problem, key: str, given: Any) -> KeyBounds:
    """The bounds [low, high] of a key, as numbers or quantities. Either may be infinite."""
    if not (is_list(given) and len(given) == 2):
        raise InputError(f"vary: {key} = {shown(given)} is not allowed. Give [low, high].")
    low, high = (_bound(problem, key, bound) for bound in given)
    stated = f"vary: the bounds of {key}, {shown(given[0])} and {shown(given[1])},"
    if (factor := factor_into(high, low.unit)) is None:
        raise InputError(f"{stated} are of different kinds. Give both in one unit.")
    bounds = KeyBounds(low.number, rounded(high.number * factor), low.unit)
    if bounds.low == bounds.high:
        raise InputError(f"{stated} are equal. Set that value in their place.")
    if bounds.low > bounds.high:
        raise InputError(
            f"{stated} are in the wrong order. Give [low, high], as {shown(list(given)[::-1])}."
        )
    return bounds


def number_within(problem: Problem, key: str, bounds: KeyBounds) -> float:
    """A problem's one number at a key, in the unit of some bounds that it must lie between."""
    numbers = set()
    if not bounds.unit:
        numbers = {number for number, _ in numbers_at(problem, key).values()}
    elif (quantity := parse_quantity(value_at(problem, key))) and (
        factor := factor_into(quantity, bounds.unit)
    ):
        numbers = {quantity.number * factor}
    if len(numbers) != 1 or not bounds.low <= min(numbers) <= bounds.high:
        raise InputError(f"{key} has no one value within its bounds.")
    return float(numbers.pop())


def _bound(problem: Problem, key: str, given: Any) -> NumberWithUnit:
    """One bound. It keeps its unit only if a problem would."""
    if isinstance(given, float) and math.isinf(given):
        return NumberWithUnit(given, "")
    name, limits, kind = f"vary: {key}", range_at(problem, key), measure_at(problem, key)
    species, last = problem.model.names, key.rpartition(".")[2]
    bound = checked_with_units(limits, name, given, kind)
    conversion = UnitConverter(problem.units, species)
    if kind == "any":
        bound = conversion.parameter(last, bound)
    else:
        bound = conversion.value(name, bound, kind, last if last in species else None)
    if is_list(bound):
        raise InputError(
            f"{name} has the bound {shown(given)}, which differs from one species to the next. "
            f"Vary each by itself, as {key}.{species[0]}."
        )
    number, unit = parse_quantity(bound) or (bound, "")
    return NumberWithUnit(limits(name, number), unit)


def factor_into(quantity: NumberWithUnit, unit: str) -> float | None:
    """The factor from a quantity's unit to another, either of which may refer to the column."""
    other = NumberWithUnit(1.0, unit)
    if quantity.in_column_volumes and other.in_column_volumes:
        return 1.0
    for meaning in (NumberWithUnit.as_load, NumberWithUnit.as_rate_of_column_volumes):
        if (first := meaning(quantity)) and (second := meaning(other)):
            return conversion_factor(first.unit, second.unit)
    return conversion_factor(quantity.unit, unit)
