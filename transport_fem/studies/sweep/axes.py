"""A swept key as the axis of a chart: numbers in one unit, or else names."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.base.quantities import amount
from transport_fem.base.unit_registry import ratio
from transport_fem.models.conversion import Conversion
from transport_fem.models.keys import measure_at
from transport_fem.models.problem import Problem
from transport_fem.report.pictures.labels import labelled
from transport_fem.studies.sweep.plan import cell_of
from transport_fem.studies.sweep.wording import in_words


class Axis(NamedTuple):
    """`places` and `texts` have an entry for each value. Names stand at 0, 1, 2 and so on."""

    label: str
    places: list[float]
    texts: list[str]
    named: bool = False

    @property
    def is_logarithmic(self) -> bool:
        """Whether the values span decades, and most would crowd at the low end."""
        low, middle, high = np.percentile(self.places, [0, 50, 100])
        return not self.named and 0 < 50 * low <= high and 5 * middle <= high


def axis_of(key: str, values: list[Any], problem: Problem) -> Axis:
    """Quantities have the unit of the first, or the case's if there are bare numbers too."""
    own, given = _unit_at(problem, key), list(map(amount, values))
    bare = [isinstance(value, int | float) and not isinstance(value, bool) for value in values]
    texts = [
        f"{value:.10g} {own}".strip() if is_bare else str(cell_of(value))
        for value, is_bare in zip(values, bare, strict=True)
    ]
    unit = own if any(bare) else next((one.unit for one in given if one), "")
    places = [
        value if is_bare else one and _in_unit(*one, unit)
        for value, is_bare, one in zip(values, bare, given, strict=True)
    ]
    title = in_words(key, problem.model.names)
    if None in places or not np.isfinite(np.array(places, dtype=float)).all():
        return Axis(title, list(range(len(values))), texts, named=True)
    return Axis(labelled(title, unit), places, texts)  # type: ignore[arg-type]


def _in_unit(number: float, given: str, wanted: str) -> float | None:
    size = ratio(given, wanted)
    return number * size if size else None


def _unit_at(problem: Problem, key: str) -> str:
    """The unit of a bare number at a key, if the case tells it."""
    try:
        kind = measure_at(problem, key)
    except InputError:
        return ""
    names, last = problem.model.names, key.rpartition(".")[2]
    conversion = Conversion(problem.units, names, ())
    units = {conversion.unit_of(kind, name) for name in ([last] if last in names else names)}
    return (units.pop() or "") if len(units) == 1 else ""
