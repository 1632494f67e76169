"""The units of a problem's bare numbers and of its results."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.base.quantities import factor, is_unit, rounded
from transport_fem.base.record import Record, checked
from transport_fem.base.species import BySpecies, each_species

# Everyday units need no pint, whose start takes longer than a small run.
_METRES = {"km": 1e3, "m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "um": 1e-6}
_CUBIC_METRES = {"L": 1e-3, "mL": 1e-6, "uL": 1e-9} | {f"{u}^3": x**3 for u, x in _METRES.items()}
_EVERYDAY = re.compile(r"[kmun]?(g|mol)/([mu]?L|c?m\^3)|[mun]?M")


@dataclass(frozen=True)
class _Unit:
    """The check for a unit of the same kind as the `examples`."""

    examples: tuple[str, ...]

    def __call__(self, name: str, value: Any) -> str:
        text = _text(name, value)
        if text not in self.examples and factor(text, ((self.examples[0], 1),)) is None:
            raise InputError(
                f"{name} = {shown(value)} is not a unit of {name}. Give one such as "
                f"{', '.join(map(shown, self.examples[:3]))}."
            )
        return text


def _text(name: str, value: Any) -> str:
    if not (isinstance(value, str) and value.isprintable() and 0 < len(value.strip()) <= 40):
        raise InputError(f"{name} = {shown(value)} is not a unit. Give its name in quotes.")
    return value.strip()


def _concentration(name: str, value: Any) -> str:
    """One that pint does not know, such as cfu/mL, still serves as a label."""
    text = _text(name, value)
    if _EVERYDAY.fullmatch(text) or not is_unit(text):
        return text
    if any(factor(text, ((other, 1),)) for other in ("m", "s", "L", "g", "mol", "L/s")):
        raise InputError(
            f'{name} = {shown(value)} is not a unit of concentration. Give one such as "g/L".'
        )
    return text


@dataclass(frozen=True, eq=False, repr=False)
class Units(Record):
    """`concentration` may differ by species, and `volume` is the cube of `length` unless given.

    `density` is that of the solid, and `pressure` that of a Darcy flow.
    """

    length: str | None = checked(_Unit(("m", "cm", "mm", "um", "dm", "km")), None)
    time: str | None = checked(_Unit(("s", "min", "h", "d", "ms", "week", "year")), None)
    concentration: Any = checked(BySpecies(_concentration), None)
    volume: str | None = checked(_Unit(tuple(_CUBIC_METRES)), None)
    density: str | None = checked(_Unit(("g/mL", "kg/m^3", "kg/L")), None)
    pressure: str | None = checked(_Unit(("Pa", "bar", "MPa", "kPa")), None)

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
        if self.length in _METRES and self.volume in _CUBIC_METRES:
            return rounded(_METRES[self.length] ** 3 / _CUBIC_METRES[self.volume])
        return rounded(1 / (factor(self.volume, ((self.length, 3),)) or 1.0))

    def of_species(self, names: Sequence[str]) -> dict[str, str | None]:
        """The unit of each one's concentration."""
        return dict(zip(names, each_species(self.concentration, names), strict=True))

    def summary(self, names: Sequence[str]) -> dict[str, Any]:
        """Those of the results. A mass is a concentration times a volume."""
        volume, each = self.of_volume, self.of_species(names)
        return {
            "length": self.length,
            "time": self.time,
            "volume": volume,
            "flow_rate": volume and self.time and f"{volume}/{self.time}",
            "pressure": self.pressure,
            "concentration": each,
            "mass": {name: volume and one and _mass(one, volume) for name, one in each.items()},
        }


def _mass(concentration: str, volume: str) -> str:
    """The short name of the product, if it has one."""
    spelt = re.sub(r"^([mun]?)M$", r"\1mol/L", concentration)
    found = re.fullmatch(r"([kmun]?)(g|mol)/(.+)", spelt)
    if found and found[3] in _CUBIC_METRES and volume in _CUBIC_METRES:
        prefixes = {"k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}
        size = rounded(prefixes[found[1]] * _CUBIC_METRES[volume] / _CUBIC_METRES[found[3]])
        for prefix in (prefix for prefix, own in prefixes.items() if abs(size / own - 1) < 1e-9):
            return prefix + found[2]
    return f"{concentration} * {volume}"
