"""Wells, which inject or pump."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from transport_fem.base.checks import Each, finite, listed, shown
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked
from transport_fem.base.rows import check_rows
from transport_fem.base.species import BySpecies
from transport_fem.models.boundaries import Data
from transport_fem.models.schedule import Scheduled
from transport_fem.models.values import Quantity


def _point(name: str, value: Any) -> tuple[float, ...]:
    return listed(Each(finite)(name, value))


def _screen(name: str, value: Any) -> tuple[float, ...]:
    ends = _point(name, value)
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError(f"{name} = {shown(value)} is not a span. Give two heights, [z0, z1].")
    return ends


@dataclass(frozen=True)
class Well(Data, Record):
    """A point; in 3D, the vertical line `at` [x, y] between the two heights of its `screen`.

    `flow_rate` is inward, so a negative one pumps, and may be rows [[t, rate], ...]. What it
    injects is a `value`, `steps` or a `table`, as for an inflow, and otherwise clean water.
    """

    kind = "well"
    at: Any = checked(_point, unit="length")
    flow_rate: Any = checked(Scheduled(finite), unit="flow rate")
    value: Any = checked(BySpecies(Quantity("t"), 0.0), None, "concentration")
    _: KW_ONLY
    steps: Any = checked(check_rows, None, ("time", "concentration"))
    table: Any = checked(check_rows, None, ("time", "concentration"))
    screen: Any = checked(_screen, None, "length")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.has_data:
            self.check_data()
