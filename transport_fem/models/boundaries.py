"""Boundary conditions and the data that they hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, ClassVar

from transport_fem.base.checks import check_length, finite
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked
from transport_fem.base.rows import Rows, check_rows, interpolated, kinks, step_value
from transport_fem.base.species import PerSpeciesCheck, check_species
from transport_fem.models.schedule import ScheduleCheck
from transport_fem.models.values import FormulaCheck

DATA_KEYS = ("value", "steps", "table")
FLOW_KEYS = ("pressure", "flow_rate", "recharge")


@dataclass(frozen=True)
class Boundary(Record):
    """Base of all boundary conditions. `pressure` or `flow_rate` (inward) drives a Darcy flow.

    Either may be rows [[t, value], ...], each of which holds until the next. The pressure may
    be a raster.
    """

    kind: ClassVar[str]
    _: KW_ONLY
    pressure: Any = checked(ScheduleCheck(FormulaCheck("xyz")), None, "pressure")
    flow_rate: Any = checked(ScheduleCheck(finite), None, "flow rate")

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(given := [key for key in FLOW_KEYS if getattr(self, key, None) is not None]) > 1:
            raise InputError(f"{given[0]} and {given[1]} are both given. Keep one.")

    @property
    def role(self) -> str:
        """The kind of the boundary as the forms know it, where "recharge" is a kind of its own."""
        return self.kind


@dataclass(frozen=True)
class Wall(Boundary):
    """A boundary that nothing passes. It holds wherever no other condition is given."""

    kind = "wall"


@dataclass(frozen=True)
class Outflow(Boundary):
    """A boundary where the fluid carries out what it holds, with no dispersive flux."""

    kind = "outflow"


@dataclass(frozen=True)
class BoundaryWithData(Boundary):
    """A condition with data: a `value`, or rows of a time and a value for each species.

    A row of `steps` holds until the next, and the value is 0 before the first. A `table` is
    interpolated linearly and held beyond its ends; two rows at one time make a jump.
    """

    value: Any = checked(PerSpeciesCheck(FormulaCheck(), 0.0), None, "concentration")
    steps: Any = checked(check_rows, None, ("time", "concentration"))
    table: Any = checked(check_rows, None, ("time", "concentration"))

    def __post_init__(self) -> None:
        super().__post_init__()
        # Only a whole problem knows whether phases feed an inflow.
        if self.has_data or self.kind != "inflow":
            self.check_data()

    @property
    def has_data(self) -> bool:
        """Whether a value, steps or a table is given."""
        return any(getattr(self, key) is not None for key in DATA_KEYS)

    def check_data(self) -> None:
        """Refuse a condition that has not exactly one of value, steps and table."""
        given = [key for key in DATA_KEYS if getattr(self, key) is not None]
        if len(given) != 1:
            cause = f"{' and '.join(given)} are both given" if given else "value is missing"
            raise InputError(f'{cause}. The kind "{self.kind}" takes one of value, steps, table.')

    def check_species(self, names: Sequence[str]) -> None:
        """Refuse data that do not suit these species."""
        check_species("value", self.value, names)
        if self.rows:
            name = f"{'steps' if self.steps else 'table'}, after the time in each row,"
            check_length(name, self.rows[0][1:], names, "species")

    @property
    def rows(self) -> Rows:
        """The rows of `steps` or `table`."""
        return self.steps or self.table or ()

    def tabulated(self, t: float, species: int) -> float:
        """One species' value at the time `t`, from the rows."""
        if self.steps:
            return step_value(self.steps, t, species)
        return interpolated(self.table, t, species)

    def switches(self) -> list[float]:
        """The times at which the rows jump."""
        if self.table:
            return [a[0] for a, b in pairwise(self.table) if a[0] == b[0]]
        return [b[0] for a, b in pairwise([(), *self.rows]) if a[1:] != b[1:]]

    def kinks(self) -> list[float]:
        """The times at which the slope of a table changes."""
        return kinks(self.table) if self.table else []


@dataclass(frozen=True)
class Inflow(BoundaryWithData):
    """A boundary where entering fluid brings the value in (Danckwerts), and any other flows out.

    Without data of its own, it is fed by the problem's phases. `recharge` is a volume per area
    and time, in place of a pressure. Where that is negative, water leaves without its solute.
    """

    kind = "inflow"
    _: KW_ONLY
    recharge: Any = checked(ScheduleCheck(FormulaCheck("xyz")), None, "recharge")

    @property
    def role(self) -> str:
        return self.kind if self.recharge is None else "recharge"


@dataclass(frozen=True)
class Value(BoundaryWithData):
    """A boundary at which the concentration is held at the value (Dirichlet)."""

    kind = "value"


@dataclass(frozen=True)
class Flux(BoundaryWithData):
    """A boundary whose total inward flux, per area and time, is the value."""

    kind = "flux"


BOUNDARIES: dict[str, type[Boundary]] = {
    condition.kind: condition for condition in (Inflow, Outflow, Value, Flux, Wall)
}
