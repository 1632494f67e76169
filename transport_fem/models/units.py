"""The units of a problem's bare numbers and of its results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked
from transport_fem.base.species import PerSpeciesCheck, each_species
from transport_fem.base.unit_registry import (
    ambiguity,
    conversion_factor,
    factor_to_product,
    rounded,
)

_MASSES = [prefix + unit for unit in ("g", "mol") for prefix in ("k", "", "m", "u", "n", "p")]


@dataclass(frozen=True)
class _UnitCheck:
    """The check for a unit of the same kind as the `examples`."""

    examples: tuple[str, ...]

    def __call__(self, name: str, value: Any) -> str:
        text = _text(name, value)
        if conversion_factor(text, self.examples[0]) is None:
            raise InputError(
                f"{name} = {shown(value)} is not a unit of {name}. Give one such as "
                f"{', '.join(map(shown, self.examples))}."
            )
        return text


def _text(name: str, value: Any) -> str:
    if not (isinstance(value, str) and value.isprintable() and 0 < len(value.strip()) <= 40):
        raise InputError(f"{name} = {shown(value)} is not a unit. Give its name in quotes.")
    if reason := ambiguity(value):
        raise InputError(f"{name} = {shown(value)} is ambiguous: {reason}")
    return value.strip()


def is_no_concentration(unit: str) -> bool:
    """Whether a unit is that of a length, a time, a volume, an amount or a flow rate."""
    return any(conversion_factor(unit, other) for other in ("m", "s", "L", "g", "mol", "L/s"))


def _concentration(name: str, value: Any) -> str:
    """The check for a unit of concentration. One that Pint lacks, such as cfu/mL, is a label."""
    text = _text(name, value)
    if is_no_concentration(text):
        raise InputError(
            f'{name} = {shown(value)} is not a unit of concentration. Give one such as "g/L".'
        )
    return text


@dataclass(frozen=True)
class Units(Record):
    """The units of a problem's bare numbers and of its results.

    `concentration` may differ by species, and `volume` is the cube of `length` unless given.
    `density` is that of the solid, and `pressure` that of a Darcy flow.
    """

    length: str | None = checked(_UnitCheck(("m", "cm", "mm")), None)
    time: str | None = checked(_UnitCheck(("s", "min", "h")), None)
    concentration: Any = checked(PerSpeciesCheck(_concentration), None)
    volume: str | None = checked(_UnitCheck(("L", "mL", "uL")), None)
    density: str | None = checked(_UnitCheck(("g/mL", "kg/m^3", "kg/L")), None)
    pressure: str | None = checked(_UnitCheck(("Pa", "bar", "MPa")), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.volume and not self.length:
            raise InputError("length is missing, and the volume needs it. Add it.")

    @property
    def of_volume(self) -> str | None:
        """The unit of volume in force."""
        return self.volume or (self.length and f"{self.length}^3")

    @property
    def cube(self) -> float:
        """The volume of a cube whose side is the unit of length."""
        if not (self.volume and self.length):
            return 1.0
        return rounded(1 / (factor_to_product(self.volume, ((self.length, 3),)) or 1.0))

    def of_species(self, names: Sequence[str]) -> dict[str, str | None]:
        """The unit of each species' concentration."""
        return dict(zip(names, each_species(self.concentration, names), strict=True))

    def by_name(self, names: Sequence[str]) -> Units:
        """A copy of the units whose `concentration` is a table by the species' names."""
        stated = {name: unit for name, unit in self.of_species(names).items() if unit}
        return replace(self, concentration=stated or None)

    def sizes_in_a_sum(self, names: Sequence[str]) -> list[float]:
        """The factor from each species' unit to the first unit that it can be converted into."""
        units = list(self.of_species(names).values())
        return [
            next(filter(None, (conversion_factor(unit, other) for other in units)))
            for unit in units
        ]

    def summary(self, names: Sequence[str]) -> dict[str, Any]:
        """The units of the results. A mass is a concentration times a volume."""
        volume = self.of_volume
        concentrations = self.of_species(names)
        return {
            "length": self.length,
            "time": self.time,
            "volume": volume,
            "flow_rate": volume and self.time and f"{volume}/{self.time}",
            "pressure": self.pressure,
            "concentration": concentrations,
            "mass": {
                name: volume and unit and _mass(unit, volume)
                for name, unit in concentrations.items()
            },
        }


def _mass(concentration: str, volume: str) -> str:
    """The short name of a concentration times a volume, if that has one."""
    for mass in _MASSES:
        factor = factor_to_product(mass, ((concentration, 1), (volume, 1)))
        if factor and abs(factor - 1) < 1e-9:
            return mass
    return f"{concentration} * {volume}"
