"""Putting bare numbers, in a problem's units, in the place of its records' quantities."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain
from operator import is_
from typing import Any

from transport_fem.base.checks import listed, shown
from transport_fem.base.errors import InputError, located
from transport_fem.base.formula import parse
from transport_fem.base.quantities import Amount, Pending, Product, amount, factor, rounded
from transport_fem.base.record import Record, fields, word_of
from transport_fem.base.species import Table
from transport_fem.models.raster import Raster
from transport_fem.models.units import Units

# For each `unit` of a field: an example, and the powers of the units in each way to give it.
_KINDS: dict[str, tuple[str, list[dict[str, int]]]] = {
    "length": ("25 mm", [{"length": 1}]),
    "time": ("90 s", [{"time": 1}]),
    "volume": ("0.5 mL", [{"volume": 1}]),
    "time or volume": ("5 CV", [{"time": 1}, {"volume": 1}]),
    "flow rate": ("1.5 mL/min", [{"volume": 1, "time": -1}]),
    "velocity": ("150 cm/h", [{"length": 1, "time": -1}]),
    "recharge": ("300 mm/year", [{"length": 1, "time": -1}]),
    "diffusivity": ("2e-6 cm^2/s", [{"length": 2, "time": -1}]),
    "rate": ("0.1 1/s", [{"time": -1}]),
    "concentration": ("2 g/L", [{"concentration": 1}]),
    "volume per amount": ("1.5 L/g", [{"concentration": -1}]),
    "source": ("1 g/L/h", [{"concentration": 1, "time": -1}]),
    "flux": ("1 mg/cm^2/h", [{"concentration": 1, "length": 1, "time": -1}]),
    "density": ("1.2 g/mL", [{"density": 1}]),
    "sorbed amount": ("60 g/L", [{"concentration": 1}, {"concentration": 1, "density": -1}]),
    "distribution coefficient": ("0.2 mL/g", [{}, {"density": -1}]),
    "permeability": ("1e-12 m^2", [{"length": 2}, {"length": 1, "time": -1}]),
    "pressure": ("2 bar", [{"pressure": 1}, {"length": 1}]),
    "viscosity": ("1 mPa s", [{"pressure": 1, "time": 1}]),
}
_OF_PARAMETERS = (
    "length", "time", "volume", "flow rate", "velocity", "diffusivity", "rate", "concentration",
    "volume per amount", "source",
)  # fmt: skip
# These stand in for a unit that is left out, so that a quantity's kind can still be told.
_STAND_INS = {
    "length": "m", "time": "s", "volume": "L", "concentration": "g/L", "density": "g/mL",
    "pressure": "Pa",
}  # fmt: skip
_OF_SOLID = ("sorbed amount", "distribution coefficient")
_OF_DARCY = ("permeability", "pressure", "viscosity")
# A list of these is rows of a time and a value.
_SCHEDULED = ("flow rate", "pressure", "recharge")


class Conversion:
    """For one problem. `known` are the names that make a text such as "2/h" a formula."""

    def __init__(self, units: Units | None, species: Sequence[str], known: Collection[str]) -> None:
        self.units, self._species, self._known = units, species, known
        """The units, with any that a quantity has settled."""
        self._ways: dict[tuple[str, int], str] = {}

    def record(self, key: str, record: Any) -> Any:
        """The same object if it holds no quantity."""
        changes: dict[str, Any] = {}
        for name, kind in _kinds(type(record)):  # type: ignore[arg-type]
            value = getattr(record, name)
            if isinstance(value, Record) and not isinstance(value, Raster):
                new = self.record(f"{key}.{name}", value)
            elif not kind or value is None or type(value) is float:
                continue
            else:
                kind = _as_flux(kind) if getattr(record, "kind", "") == "flux" else kind
                salt = getattr(record, "salt", None) if name == "ionic_capacity" else None
                new = self.value(f"{key}.{word_of(name)}", value, kind, salt)
            changes |= {} if new is value else {name: new}
        if not changes:
            return record
        with located(f"{key}."):
            return dataclasses.replace(record, **changes)

    def value(self, key: str, value: Any, kind: Any, species: str | None = None) -> Any:
        """A bare value, a list or a table. A tuple of kinds is that of the columns of rows."""
        if isinstance(value, Raster):
            return self._raster(key, value, kind, species)
        if isinstance(value, Table):
            entries = [
                self.value(f"{key}.{name}", one, kind, name if name in self._species else None)
                for name, one in value.items()
            ]
            same = all(a is b for a, b in zip(entries, value.values(), strict=True))
            return value if same else dict(zip(value, entries, strict=True))
        if isinstance(kind, tuple):
            return self._rows(key, value, kind) if isinstance(value, Pending) else value
        if isinstance(value, tuple) and kind in _SCHEDULED:
            return self._schedule(key, value, kind)
        if isinstance(value, tuple):
            return self._list(key, value, kind, species)
        if not (given := self._amount(value)):
            return value
        if species or not _is_by_species(kind):
            return self._number(key, value, given, kind, species)
        each = {name: self._number(key, value, given, kind, name) for name in self._species}
        return each[self._species[0]] if len(set(each.values())) == 1 else list(each.values())

    def parameters(self, given: Any) -> Any:
        """Named numbers, each in the units of whatever it measures."""
        if not isinstance(given, Table) or all(type(one) is float for one in given.values()):
            return given
        return {name: self._parameter(f"parameters.{name}", one) for name, one in given.items()}

    def span(self, key: str, text: str, column_volume: float | None) -> float:
        """The volume that a quantity of the kind "time or volume" stands for."""
        given = amount(text)
        assert given
        if not given.in_column_volumes:
            return float(self._number(key, text, given, "volume", None))
        if column_volume is None:
            raise InputError(
                f"{key} = {shown(text)} counts column volumes, but the case has no [column]. Add "
                "that table, or give a time or a volume."
            )
        return given.number * column_volume

    def check(self, densities: dict[str, float]) -> None:
        """Refuse quantities that do not go together. `densities` are the solids', by key."""
        ways = self._ways
        for per_volume in filter(None, (ways.get((kind, 0)) for kind in _OF_SOLID)):
            for key in (key for key, density in densities.items() if density != 1):
                raise InputError(
                    f"{per_volume} is per volume of solid, but {key} is not 1. Give it per mass "
                    "of solid, or remove the density."
                )
        as_head, as_pressure = (
            [ways[kind, way] for kind in _OF_DARCY if (kind, way) in ways] for way in (1, 0)
        )
        if as_head and as_pressure:
            raise InputError(
                f"{as_head[0]} does not go with {as_pressure[0]}. Give a conductivity with heads, "
                "or a permeability with a viscosity and pressures."
            )

    def _amount(self, value: Any) -> Amount | None:
        if given := amount(value):
            with suppress(InputError):
                if not self.units or parse(value).variables <= set(self._known):
                    parse(value)
                    return None
        return given

    def _list(self, key: str, value: tuple[Any, ...], kind: str, species: str | None) -> Any:
        if species is None and _is_by_species(kind) and len(value) == 1:
            new = self.value(key, value[0], kind)
            return value if new is value[0] else new
        named = _is_by_species(kind) and len(value) == len(self._species)
        names = self._species if named else [species or self._species[0]] * len(value)
        entries = [self.value(key, one, kind, n) for one, n in zip(value, names, strict=True)]
        return value if all(a is b for a, b in zip(entries, value, strict=True)) else entries

    def _schedule(self, key: str, rows: tuple[Any, ...], kind: str) -> Any:
        if not all(isinstance(row, tuple) and len(row) == 2 for row in rows):
            raise InputError(f"{key} = {shown(rows)} is not allowed. Give rows [[t, value], ...].")
        new = tuple((self.value(key, t, "time"), self.value(key, own, kind)) for t, own in rows)
        return rows if all(map(is_, chain(*rows), chain(*new))) else new

    def _raster(self, key: str, raster: Raster, kind: str, species: str | None) -> Any:
        if (scale := self.value(f"{key}.scale", raster.scale, kind, species)) is raster.scale:
            return raster
        each = [dataclasses.replace(raster, scale=one) for one in listed(scale)]
        return each if len(each) > 1 else each[0]

    def _rows(self, key: str, rows: Pending, kinds: tuple[str, ...]) -> list[Any]:
        if any(isinstance(row, Pending) for row in rows):
            return [self.value(key, row, kinds) for row in rows]
        if len(kinds) > 2:
            return [self.value(key, one, kinds[min(k, 2)]) for k, one in enumerate(rows)]
        values = self._list(key, rows[1:], kinds[1], None) if len(rows) > 1 else []
        values = list(values) if isinstance(values, list | tuple) else [values]
        if len(values) == 1:
            values *= len(self._species)
        return [self.value(key, rows[0], kinds[0]), *values]

    def _number(self, key: str, text: str, given: Amount, kind: str, species: str | None) -> Any:
        """A volume in place of a time stays as it is, since the flow rate may yet change."""
        if kind == "time or volume" and given.in_column_volumes:
            return text
        stated = f"{key} = {shown(text)}"
        if not (self.units and kind):
            cure = 'A quantity needs the table [units], such as length = "cm" and time = "min".'
            raise InputError(f"{stated} is not a number. {cure if kind else 'Give a bare one.'}")
        if kind == "density" and not self.units.density and factor(given.unit, (("g/mL", 1),)):
            self.units = dataclasses.replace(self.units, density=given.unit)
        example, ways = _KINDS[kind]
        for way, powers in enumerate(ways):
            if (size := factor(given.unit, self._product(powers, species))) is not None:
                self._require(stated, powers, species)
                self._ways.setdefault((kind, way), stated)
                return (
                    text if (kind, way) == ("time or volume", 1) else rounded(given.number * size)
                )
        if _is_by_species(kind):
            self._require(stated, {"concentration": 1}, species)
            own = self._unit("concentration", species)
            raise InputError(
                f'{stated} is not a {kind} for {species}, whose concentration is in "{own}". '
                f'Give one such as "{example}" that can be converted to that, with no molar mass.'
            )
        raise InputError(f'{stated} is not a {kind}. Give one such as "{example}".')

    def _parameter(self, key: str, value: Any) -> Any:
        if not (given := amount(value)):
            return value
        found = {
            factor(given.unit, self._product(_KINDS[kind][1][0], name)): (kind, name)
            for kind in (_OF_PARAMETERS if self.units else ())
            for name in self._species
        }
        found.pop(None, None)
        if self.units and len(found) != 1:
            raise InputError(
                f"{key} = {shown(value)} has no one meaning in [units]. Give a bare number."
            )
        return self._number(key, value, given, *next(iter(found.values()), ("length", None)))

    def _unit(self, name: str, species: str | None) -> str | None:
        assert self.units
        if name == "concentration":
            return self.units.of_species(self._species)[species or self._species[0]]
        return self.units.of_volume if name == "volume" else getattr(self.units, name)

    def _product(self, powers: dict[str, int], species: str | None) -> Product:
        return tuple((self._unit(n, species) or _STAND_INS[n], p) for n, p in powers.items())

    def _require(self, stated: str, powers: dict[str, int], species: str | None) -> None:
        assert self.units
        for name in (name for name in powers if not self._unit(name, species)):
            if name == "pressure":
                self.units = dataclasses.replace(self.units, pressure=_STAND_INS[name])
            elif name == "density":
                raise InputError(
                    f"{stated} is per mass of solid. Give model.solid_density with its unit, such "
                    'as "1.2 g/mL".'
                )
            else:
                needed = "length" if name == "volume" else name
                whose = f" for {species}" * (name == "concentration" and len(self._species) > 1)
                raise InputError(f"{stated} needs units.{needed}{whose}. Add it.")


def powers_of(kind: Any) -> dict[str, int]:
    """Those of the units of a bare number of some kind; empty if the kind leaves them open."""
    _, ways = _KINDS.get("time" if kind == "time or volume" else kind, ("", []))
    return ways[0] if len(ways) == 1 else {}


def _is_by_species(kind: str) -> bool:
    return bool(kind) and any("concentration" in powers for powers in _KINDS[kind][1])


def _as_flux(kind: Any) -> Any:
    """The data of a boundary of that kind are no concentrations."""
    if isinstance(kind, tuple):
        return tuple(map(_as_flux, kind))
    return "flux" if kind == "concentration" else kind


@cache
def _kinds(record: type) -> list[tuple[str, Any]]:
    """The `unit` of each field."""
    if not issubclass(record, Record):
        return []
    return [(field.name, field.metadata.get("unit")) for field in fields(record)]
