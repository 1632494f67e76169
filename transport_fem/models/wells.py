"""Wells, which inject or pump."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

from transport_fem.base.checks import ListCheck, finite, shown
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked
from transport_fem.base.rows import check_rows
from transport_fem.base.species import PerSpeciesCheck
from transport_fem.models.boundaries import DATA_KEYS, Inflow
from transport_fem.models.schedule import ScheduleCheck, scheduled_value
from transport_fem.models.values import FormulaCheck


def _point(name: str, value: Any) -> tuple[float, ...]:
    return ListCheck(finite)(name, value)


def _screen(name: str, value: Any) -> tuple[float, ...]:
    ends = _point(name, value)
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError(f"{name} = {shown(value)} is not a span. Give two heights, [z0, z1].")
    return ends


@dataclass(frozen=True)
class Well(Record):
    """A well `at` a point; in 3D, the vertical at [x, y] between the two ends of its `screen`.

    `flow_rate` is inward, so a negative one pumps, and may be rows [[t, rate], ...]. What it
    injects is a `value`, `steps` or a `table`, as for an inflow, and otherwise clean water. A
    well of a MODFLOW model has only those three.
    """

    at: Any = checked(_point, None, "length")
    flow_rate: Any = checked(ScheduleCheck(finite), None, "flow rate")
    value: Any = checked(PerSpeciesCheck(FormulaCheck("t"), 0.0), None, "concentration")
    _: KW_ONLY
    steps: Any = checked(check_rows, None, ("time", "concentration"))
    table: Any = checked(check_rows, None, ("time", "concentration"))
    screen: Any = checked(_screen, None, "length")

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(given := [key for key in DATA_KEYS if getattr(self, key) is not None]) > 1:
            raise InputError(f"{given[0]} and {given[1]} are both given. Keep one.")

    @property
    def has_data(self) -> bool:
        """Whether a value, steps or a table says what the well injects."""
        return any(getattr(self, key) is not None for key in DATA_KEYS)

    @cached_property
    def feed(self) -> Inflow:
        """The concentrations that the well injects."""
        return Inflow(self.value, self.steps, self.table) if self.has_data else Inflow(0.0)

    def is_sampled(self, periods: Sequence[float]) -> bool:
        """Whether the well samples the aquifer in a run whose periods start at some times."""
        return samples_aquifer([scheduled_value(self.flow_rate, t) for t in periods])


def samples_aquifer(rates: Sequence[float]) -> bool:
    """Whether a well with these inward rates pumps in some period, or injects in none."""
    return min(rates) < 0 or max(rates) == 0
