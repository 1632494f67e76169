"""The tables of a flow sheet that a single column has no use for: its columns, its cycle, and the
short form of a simulated moving bed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal

from transport_fem.base.checks import (
    ListCheck,
    Range,
    WrongTypeError,
    finite,
    instance,
    is_list,
    listed,
    non_negative,
    positive,
    shown,
    whole,
)
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked
from transport_fem.base.species import FrozenDict, PerSpeciesCheck
from transport_fem.models.column import EXTRA_COLUMN_PARTS, ExtraColumnPart
from transport_fem.models.phases import check_name, names_in_order

STEADY = "steady"
ZONES = ("I", "II", "III", "IV")
_TABLES_OF_A_COLUMN = ("column", "model", "region", "parameters")
_SHARED_KEYS = ("model.kind", "model.species", "model.modifiers", "model.molar_mass")
_MOST_CYCLES, _MOST_IN_A_ZONE = 10**6, 1000


class ColumnChanges(FrozenDict):
    """A column's own values by dotted key. `models/walk.py` passes over a subclass, so their
    quantities and formulas stay as they are written until a column is made with them."""


class _ColumnChangesCheck:
    """The check for the `set` of a column."""

    numbers = Range()

    def __call__(self, name: str, value: Any) -> ColumnChanges:
        for key in instance(Mapping)(name, value):
            table, dot, _ = str(key).partition(".")
            is_shared = any(f"{key}.".startswith(f"{shared}.") for shared in _SHARED_KEYS)
            if is_shared or not (dot and table in _TABLES_OF_A_COLUMN):
                cause = "is the same for all parts" if dot else "names no table"
                raise WrongTypeError(
                    f"{name} has the key {shown(key)}, which {cause}. A column may have its own "
                    'keys of column, model, region and parameters, such as "column.length".'
                )
        return ColumnChanges((key, _frozen(entry)) for key, entry in value.items())


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return FrozenDict((name, _frozen(entry)) for name, entry in value.items())
    return tuple(map(_frozen, value)) if is_list(value) else value


@dataclass(frozen=True)
class ColumnPart(Record):
    """A column of a flow sheet: the problem's `column` and `model`, with new values at the dotted
    keys in `set`, such as {"column.length": "5 cm"}."""

    kind: ClassVar[str] = "column"
    set: Mapping[str, Any] | None = checked(_ColumnChangesCheck(), None)


SHEET_PARTS: dict[str, type[ColumnPart | ExtraColumnPart]] = {
    ColumnPart.kind: ColumnPart,
    **EXTRA_COLUMN_PARTS,
}


def named_parts(key: str, value: Any) -> FrozenDict:
    """The check for the parts of a flow sheet, by their names."""
    for name, part in instance(Mapping)(key, value).items():
        if check_name(f"The name of {key}.{name}", name).startswith("-"):
            raise InputError(f"{key}.{name} starts with a minus, which means backwards. Rename it.")
        if not isinstance(part, ColumnPart | ExtraColumnPart):
            raise InputError(
                f"{key}.{name} = {shown(part)} is not allowed. Give a ColumnPart, Mixer or Tube."
            )
    return FrozenDict(value)


def _repeat(name: str, value: Any) -> int | str:
    if not isinstance(value, str):
        return whole(name, value, most=_MOST_CYCLES)
    if value != STEADY:
        raise InputError(
            f'{name} = {shown(value)} is not known. Give a number of cycles, or "{STEADY}".'
        )
    return value


def _rotate(name: str, value: Any) -> tuple[Any, ...]:
    if is_list(value) and all(map(is_list, value)):
        return tuple(names_in_order(name, ring) for ring in value)
    return names_in_order(name, value)


@dataclass(frozen=True)
class Cycle(Record):
    """How often all phases run: `repeat` times, or until they repeat themselves if it is "steady".

    After each cycle, each of the parts in `rotate` takes the contents of the next, and the last
    takes those of the first. Several such lists each rotate by themselves, as columns and the
    tubes behind them do.
    """

    repeat: int | Literal["steady"] = checked(_repeat)
    rotate: Any = checked(_rotate, ())

    @property
    def rings(self) -> tuple[tuple[str, ...], ...]:
        """The lists of `rotate`, be it one or several."""
        lists = self.rotate if any(map(is_list, self.rotate)) else [self.rotate]
        return tuple(filter(None, lists))


@dataclass(frozen=True)
class MovingBed(Record):
    """A simulated moving bed: the number of columns and the flow rate in each of the zones I to IV.

    The `eluent` joins before zone I, and the outlet "extract" leaves after it. The `feed` joins
    before zone III, and the outlet "raffinate" leaves after that. All four ports move one column
    along the flow in each `period`.
    """

    zones: Any = checked(ListCheck(partial(whole, least=0, most=_MOST_IN_A_ZONE)))
    flow_rates: Any = checked(ListCheck(non_negative), unit="flow rate or velocity")
    period: Any = checked(positive, unit="time")
    feed: Any = checked(PerSpeciesCheck(finite, 0.0), unit="concentration")
    eluent: Any = checked(PerSpeciesCheck(finite, 0.0), 0.0, "concentration")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("zones", "flow_rates"):
            if (count := len(listed(getattr(self, name)))) != len(ZONES):
                raise InputError(
                    f"{name} has {count} {'entry' if count == 1 else 'entries'}. Give one for each "
                    "of the zones I to IV. A bed of three zones has 0 for zone IV."
                )
        for zone, count in zip(ZONES[:3], self.zones, strict=False):
            if not count:
                raise InputError(f"zones has no column in zone {zone}. Only zone IV may be empty.")
