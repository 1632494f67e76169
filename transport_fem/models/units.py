"""The units of a problem's bare numbers and of its results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from transport_fem.base.checks import Range, WrongTypeError, positive, shown
from transport_fem.base.errors import InputError
from transport_fem.base.quantities import is_formula, parse_quantity
from transport_fem.base.record import NOT_A_KEY, Record, checked
from transport_fem.base.species import FrozenDict, PerSpeciesCheck, each_species
from transport_fem.base.unit_registry import (
    ambiguity,
    conversion_factor,
    factor_for_species,
    factor_to_product,
    rounded,
)

_MASSES = [prefix + unit for unit in ("g", "mol") for prefix in ("k", "", "m", "u", "n", "p")]


@dataclass(frozen=True)
class _UnitCheck:
    """The check for a unit of the same kind as the `examples`."""

    examples: tuple[str, ...]

    def __call__(self, name: str, value: Any) -> str:
        text = unit_text(name, value)
        if conversion_factor(text, self.examples[0]) is None:
            raise InputError(
                f"{name} = {shown(value)} is not a unit of {name}. Give one such as "
                f"{', '.join(map(shown, self.examples))}."
            )
        return text


def unit_text(name: str, value: Any) -> str:
    """The check for the name of a unit, which may be only a label."""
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
    text = unit_text(name, value)
    if is_no_concentration(text):
        raise InputError(
            f'{name} = {shown(value)} is not a unit of concentration. Give one such as "g/L".'
        )
    return text


@dataclass(frozen=True)
class MolarMassCheck:
    """The check for a molar mass: a number in g/mol, or a quantity such as "14.3 kDa"."""

    numbers: Range = positive

    def __call__(self, name: str, value: Any) -> float:
        if quantity := parse_quantity(value):
            for unit in ("g/mol", "Da"):
                # To Pint a dalton is a mass, and a gram is a great many of them.
                if (factor := conversion_factor(quantity.unit, unit)) and factor < 1e7:
                    return self.numbers(name, rounded(quantity.number * factor))
            if not is_formula(str(value)):
                raise WrongTypeError(
                    f'{name} = {shown(value)} is not a molar mass. Give one such as "14.3 kDa" or '
                    '"58.44 g/mol".'
                )
        return self.numbers(name, value)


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
    molar_masses: Mapping[str, float] = field(
        default=FrozenDict(), repr=False, compare=False, metadata=NOT_A_KEY
    )
    """By species, the molar masses of a problem's model, by which masses and moles convert."""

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

    def with_molar_masses(self, names: Sequence[str], given: Any) -> Units:
        """The units of a model that has these species, and has `given` as its `molar_mass`."""
        pairs = zip(names, each_species(given, names), strict=True)
        known = FrozenDict((name, mass) for name, mass in pairs if isinstance(mass, float))
        return self if known == self.molar_masses else replace(self, molar_masses=known)

    def sizes_in(self, unit: str, names: Sequence[str]) -> dict[str, float | None]:
        """Each species' unit of concentration in another `unit`; None where that is not known."""
        return {
            name: factor_for_species(own, ((unit, 1),), self.molar_masses.get(name))
            if own
            else None
            for name, own in self.of_species(names).items()
        }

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
            "productivity": {
                name: self.time and unit and f"{unit}/{self.time}"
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
