"""A swept key as the axis of a chart: numbers in one unit, or else names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeGuard

import numpy as np

from transport_fem.base.quantities import parse_quantity
from transport_fem.base.unit_registry import conversion_factor
from transport_fem.report.charts import ChartAxis
from transport_fem.report.labels import labelled
from transport_fem.studies.key_names import in_words
from transport_fem.studies.sweep.plan import table_cell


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
