"""A swept key in words, and as the axis of a chart: numbers in one unit, or else names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeGuard

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.base.quantities import parse_quantity
from transport_fem.base.unit_registry import conversion_factor
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.keys import measure_at
from transport_fem.models.problem import Problem
from transport_fem.report.charts import ChartAxis
from transport_fem.report.labels import labelled
from transport_fem.studies.sweep.plan import table_cell

# The tables whose entries have names or numbers, and those whose own name tells the reader nothing.
_LISTED = ("phase", "fraction", "region", "boundary", "well", "upstream", "downstream")
_UNSPOKEN = ("model", "flow", "output")
_WORDS = {
    "from": "start",
    "to": "end",
    "feed_to": "final feed",
    "flow_rate_to": "final flow rate",
    "at": "position",
    "where": "extent",
    "time.end": "end time",
    "space.degree": "element degree",
    "space.lumped": "mass lumping",
}


class SweptKeyAxis(NamedTuple):
    """The values of a swept key, each with its position on an axis and its text."""

    label: str
    positions: Sequence[float]
    texts: Sequence[str]
    has_names: bool = False
    """Whether the values are no numbers, and so stand at 0, 1, 2 and so on."""

    def chart_axis(self) -> ChartAxis:
        """The x axis of a chart. It is logarithmic if most values would crowd at its low end."""
        if self.has_names:
            return ChartAxis(self.label, tick_names=self.texts)
        low, middle, high = np.percentile(self.positions, [0, 50, 100])
        return ChartAxis(self.label, is_logarithmic=0 < 50 * low <= high and 5 * middle <= high)


def axis_of(key: str, values: Sequence[object], unit: str, species: Sequence[str]) -> SweptKeyAxis:
    """The axis of a key, in the `unit` of its bare numbers, or else that of its first quantity."""
    if not any(map(_is_bare_number, values)):
        unit = next((quantity.unit for quantity in map(parse_quantity, values) if quantity), "")
    texts = [
        f"{value:.10g} {unit}".strip() if _is_bare_number(value) else str(table_cell(value))
        for value in values
    ]
    title, positions = in_words(key, species), [_in_unit(value, unit) for value in values]
    if not np.isfinite(positions).all():
        return SweptKeyAxis(title, range(len(values)), texts, has_names=True)
    return SweptKeyAxis(labelled(title, unit), positions, texts)


def _is_bare_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _in_unit(value: object, unit: str) -> float:
    """A value as a number in a unit; NaN if it is none."""
    if _is_bare_number(value):
        return value
    if (quantity := parse_quantity(value)) and (size := conversion_factor(quantity.unit, unit)):
        return quantity.number * size
    return np.nan


def unit_of_key(problem: Problem, key: str) -> str:
    """The unit of a bare number at a key, if the case tells it."""
    try:
        measure = measure_at(problem, key)
    except InputError:
        return ""
    names, last = problem.model.names, key.rpartition(".")[2]
    conversion = UnitConverter(problem.units, names, ())
    units = {conversion.unit_of(measure, name) for name in ([last] if last in names else names)}
    return (units.pop() or "") if len(units) == 1 else ""


def in_words(key: str, species: Sequence[str]) -> str:
    """A key in words, such as "flow rate of phase load" for phase.load.flow_rate."""
    quantity, owner = _quantity_and_owner(key, species)
    return f"{quantity} {owner}".strip()


def in_few_words(keys: Sequence[str], species: Sequence[str]) -> list[str]:
    """Each key without the entry that it belongs to, unless two would then read alike."""
    quantities = [_quantity_and_owner(key, species)[0] for key in keys]
    return [
        quantity if quantities.count(quantity) == 1 else in_words(key, species)
        for key, quantity in zip(keys, quantities, strict=True)
    ]


def _quantity_and_owner(key: str, species: Sequence[str]) -> tuple[str, str]:
    """What a key sets, and the entry of a table that it belongs to, which may be empty."""
    table, *words = key.split(".")
    if table == "parameters" and words:
        return ".".join(words), ""
    owner = ""
    if table in _LISTED and len(words) > 1:
        owner = f"{table} {words.pop(0)}"
    elif table not in _UNSPOKEN or not words:
        words.insert(0, table)
    whose = f" of {words.pop()}" if len(words) > 1 and words[-1] in species else ""
    quantity = _WORDS.get(".".join(words), " ".join(words).replace("_", " "))
    return quantity + whose, owner and f"{'in' if whose else 'of'} {owner}"
