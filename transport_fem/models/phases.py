"""The phases of a run, and the fractions that are collected from it."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from transport_fem.base.checks import finite, non_negative, positive, shown
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked
from transport_fem.base.species import PerSpeciesCheck
from transport_fem.models.values import FormulaCheck


def _name(key: str, value: Any) -> str:
    fits = isinstance(value, str) and 0 < len(value.strip()) <= 100
    if not fits or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in value):
        raise InputError(
            f"{key} = {shown(value)} is not allowed. Give up to 100 printable characters in quotes."
        )
    return value


@dataclass(frozen=True)
class Phase(Record):
    """A span of time, or a volume such as "2 mL" or "5 CV", with its flow rate and its feed.

    The flow rate is that at the end of the phase before unless given, and 0 is a hold. It ramps to
    `flow_rate_to`, and the feed to `feed_to`, linearly in time. `until` is a condition on the
    outlet that ends the phase early.
    """

    name: str | None = checked(_name, None)
    duration: Any = checked(positive, None, "time or volume")
    flow_rate: Any = checked(non_negative, None, "flow rate")
    feed: Any = checked(PerSpeciesCheck(finite, 0.0), 0.0, "concentration")
    _: KW_ONLY
    flow_rate_to: Any = checked(non_negative, None, "flow rate")
    feed_to: Any = checked(PerSpeciesCheck(finite), None, "concentration")
    until: str | None = checked(FormulaCheck("Ct", None), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.duration is None:
            cap = " With until, it is the longest that the phase may last." if self.until else ""
            raise InputError(f'duration is missing. Give a time, a volume or such as "5 CV".{cap}')


@dataclass(frozen=True)
class Fraction(Record):
    """The eluate between two times or volumes from the start, or during the phase of a name.

    `from_` is the key `from` of a case file.
    """

    name: str = checked(_name)
    from_: Any = checked(non_negative, None, "time or volume", key="from")
    to: Any = checked(positive, None, "time or volume")
    phase: str | None = checked(_name, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, value in (("from", self.from_), ("to", self.to)):
            if (value is None) == (self.phase is None):
                cause = "is missing" if value is None else "and phase are both given"
                raise InputError(f"{key} {cause}. Give from and to, or phase.")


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
