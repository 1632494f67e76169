"""The phases of a run, their routes, and the fractions that are collected from it."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from transport_fem.base.checks import (
    finite,
    list_of,
    listed,
    non_negative,
    positive,
    shown,
    single_values,
)
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked
from transport_fem.base.species import PerSpeciesCheck
from transport_fem.models.values import FormulaCheck


def check_name(key: str, value: Any) -> str:
    """The check for the name of a phase, a fraction, a part or an outlet."""
    fits = isinstance(value, str) and 0 < len(value.strip()) <= 100
    if not fits or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in value):
        raise InputError(
            f"{key} = {shown(value)} is not allowed. Give up to 100 printable characters in quotes."
        )
    return value


def names_in_order(key: str, value: Any) -> tuple[str, ...]:
    """The check for a list of names, which may be empty."""
    return tuple(check_name(key, name) for name in listed(value))


@dataclass(frozen=True)
class Route(Record):
    """A pump that sends a `feed` through some parts of a flow sheet in turn, to the outlet `to`.

    Without `to`, the last part feeds the first, in a closed loop. "-NAME" in `through` passes a
    column backwards. The flow rate and the feed are stated, and may ramp, as those of a `Phase`.
    """

    through: Any = checked(names_in_order)
    flow_rate: Any = checked(non_negative, unit="flow rate or velocity")
    feed: Any = checked(PerSpeciesCheck(finite, 0.0), 0.0, "concentration")
    to: str | None = checked(check_name, None)
    _: KW_ONLY
    flow_rate_to: Any = checked(non_negative, None, "flow rate or velocity")
    feed_to: Any = checked(PerSpeciesCheck(finite), None, "concentration")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.to or self.through):
            raise InputError(
                "through is empty and there is no `to`, which makes a loop with no volume. Give it "
                "a part to pass, such as a tube, or an outlet."
            )
        if not self.to and (keys := _keys_of_feed(self)):
            key = keys[0]
            raise InputError(
                f"{key} has nowhere to go, since a route with no `to` is a closed loop. Name an "
                f"outlet as `to`, or give the {key} a route of its own."
            )


def _keys_of_feed(pump: Route | Phase) -> list[str]:
    """The keys among `feed` and `feed_to` at which a pump has anything but 0."""
    return [key for key in ("feed", "feed_to") if any(single_values(getattr(pump, key)))]


@dataclass(frozen=True)
class Phase(Record):
    """A span of a run, with its flow rate and its feed.

    `duration` is a time, a volume such as "2 mL" or "5 CV", or a load such as "30 g/L resin".
    `flow_rate` may be a superficial velocity such as "150 cm/h", or one such as "0.5 CV/min".
    It is that at the end of the phase before unless given, and 0 is a hold. It ramps to
    `flow_rate_to`, and the feed to `feed_to`, linearly in time. `until` is a condition on the
    outlet or a detector that ends the phase early.

    In a flow sheet, the `routes` have the flow rates and the feeds. A volume or a load is then that
    of the first route, and `until` reads the part or outlet `until_at`, or else that route's end.
    """

    name: str | None = checked(check_name, None)
    duration: Any = checked(positive, None, "time, volume or load")
    flow_rate: Any = checked(non_negative, None, "flow rate or velocity")
    feed: Any = checked(PerSpeciesCheck(finite, 0.0), 0.0, "concentration")
    _: KW_ONLY
    flow_rate_to: Any = checked(non_negative, None, "flow rate or velocity")
    feed_to: Any = checked(PerSpeciesCheck(finite), None, "concentration")
    until: str | None = checked(FormulaCheck("Ct", None), None)
    routes: Sequence[Route] | None = checked(list_of(Route), None)
    until_at: str | None = checked(check_name, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.duration is None:
            cap = " With until, it is the longest that the phase may last." if self.until else ""
            raise InputError(f'duration is missing. Give a time, a volume or such as "5 CV".{cap}')
        if self.until_at and not self.until:
            raise InputError("until_at has no effect without until. Add a condition.")
        rates = [key for key in ("flow_rate", "flow_rate_to") if getattr(self, key) is not None]
        if self.routes is not None and (keys := rates + _keys_of_feed(self)):
            key = keys[0]
            raise InputError(f"{key} and routes are both given. Give each route its own {key}.")


@dataclass(frozen=True)
class Fraction(Record):
    """The eluate between two times or volumes from the start, or during the phase of a name.

    With a `target` species and a `purity`, a run finds the cuts that hold the most of the target
    at that purity, within the `phase` if one is given. `from_` is the key `from` of a case file.
    In a flow sheet with several outlets, `outlet` names the one that it is cut from.
    """

    name: str = checked(check_name)
    from_: Any = checked(non_negative, None, "time or volume", key="from")
    to: Any = checked(positive, None, "time or volume")
    phase: str | None = checked(check_name, None)
    _: KW_ONLY
    target: str | None = checked(check_name, None)
    purity: Any = checked(positive, None)
    outlet: str | None = checked(check_name, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        cure = "Give from and to, or phase, or target and purity."
        if (self.target is None) != (self.purity is None):
            raise InputError(f"{'purity' if self.target else 'target'} is missing. {cure}")
        if isinstance(self.purity, float) and self.purity >= 1:
            raise InputError(
                f"purity = {self.purity:g} is out of range. Give a share below 1, such as 0.98 or "
                '"99.9 %".'
            )
        other = "target" if self.target else "phase" if self.phase else None
        for key, value in (("from", self.from_), ("to", self.to)):
            if (value is None) == (other is None):
                cause = "is missing" if value is None else f"and {other} are both given"
                raise InputError(f"{key} {cause}. {cure}")


def labels(entries: Sequence[Any]) -> list[str]:
    """The word for each entry of a list in a dotted key: its name if no other has that name, and
    otherwise its place from 1."""
    names = [
        entry.get("name") if isinstance(entry, dict) else getattr(entry, "name", None)
        for entry in entries
    ]
    return [
        name
        if name and isinstance(name, str) and names.count(name) == 1 and not name.isdecimal()
        else str(k)
        for k, name in enumerate(names, 1)
    ]
