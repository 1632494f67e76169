"""Putting bare numbers, in a problem's units, in the place of its records' quantities."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain
from operator import is_
from typing import Any

from transport_fem.base.checks import listed, shown
from transport_fem.base.errors import InputError, located
from transport_fem.base.formula import parse
from transport_fem.base.quantities import Amount, Pending, amount, capitals_hint, formula_variables
from transport_fem.base.record import Record, fields, word_of
from transport_fem.base.species import Table
from transport_fem.base.unit_registry import Product, factor, needs_molar_mass, of_solid, rounded
from transport_fem.models.input_warnings import InputWarning
from transport_fem.models.raster import Raster
from transport_fem.models.units import Units

# The senses in which a quantity can be read, with the powers of the case's units in each.
_POWERS: dict[str, dict[str, int]] = {
    "length": {"length": 1},
    "time": {"time": 1},
    "volume": {"volume": 1},
    "flow rate": {"volume": 1, "time": -1},
    "velocity": {"length": 1, "time": -1},
    "diffusivity": {"length": 2, "time": -1},
    "rate": {"time": -1},
    "concentration": {"concentration": 1},
    "volume per amount": {"concentration": -1},
    "source": {"concentration": 1, "time": -1},
    "flux": {"concentration": 1, "length": 1, "time": -1},
    "density": {"density": 1},
    "amount per volume of solid": {"concentration": 1},
    "amount per mass of solid": {"concentration": 1, "density": -1},
    "volume per volume of solid": {},
    "volume per mass of solid": {"density": -1},
    "permeability": {"length": 2},
    "conductivity": {"length": 1, "time": -1},
    "pressure": {"pressure": 1},
    "head": {"length": 1},
    "viscosity": {"pressure": 1, "time": 1},
}
_PER_VOLUME_OF_SOLID = ("amount per volume of solid", "volume per volume of solid")
# For each `unit` of a field: an example, and its senses, unless it has just the one of its name.
_KINDS: dict[str, tuple[str, ...]] = {
    "length": ("25 mm",),
    "time": ("90 s",),
    "volume": ("0.5 mL",),
    "time or volume": ("5 CV", "time", "volume"),
    "flow rate": ("1.5 mL/min",),
    "velocity": ("150 cm/h",),
    "recharge": ("300 mm/year", "velocity"),
    "diffusivity": ("2e-6 cm^2/s",),
    "rate": ("0.1 1/s",),
    "concentration": ("2 g/L",),
    "volume per amount": ("1.5 L/g",),
    "source": ("1 g/L/h",),
    "flux": ("1 mg/cm^2/h",),
    "density": ("1.2 g/mL",),
    "sorbed amount": ("60 g/L", "amount per volume of solid", "amount per mass of solid"),
    "distribution coefficient": (
        "0.2 mL/g",
        "volume per volume of solid",
        "volume per mass of solid",
    ),
    "permeability": ("1e-12 m^2", "permeability", "conductivity"),
    "pressure": ("2 bar", "pressure", "head"),
    "viscosity": ("1 mPa s",),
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
# A list of these is rows of a time and a value.
_SCHEDULED = ("flow rate", "pressure", "recharge")


class Conversion:
    """For one problem. `known` are the species and the parameters, which make a text
    such as "2/h" a formula where one may stand."""

    def __init__(self, units: Units | None, species: Sequence[str], known: Collection[str]) -> None:
        self.units, self._species, self._known = units, species, known
        """The units, with any that a quantity has settled."""
        self.quantities: dict[str, str] = {}
        """The first quantity that was read in each sense, as KEY = "VALUE"."""
        self.warnings: list[InputWarning] = []
        self._variables = ""
        """The variables that the formulas of the present field may have, if it takes any."""

    def record(self, key: str, record: Any) -> Any:
        """The same object if it holds no quantity."""
        changes: dict[str, Any] = {}
        for name, kind, variables in _kinds(type(record)):  # type: ignore[arg-type]
            value = getattr(record, name)
            if isinstance(value, Record) and not isinstance(value, Raster):
                new = self.record(f"{key}.{name}", value)
            elif not kind or value is None or type(value) is float:
                continue
            else:
                kind = _as_flux(kind) if getattr(record, "kind", "") == "flux" else kind
                salt = getattr(record, "salt", None) if name == "ionic_capacity" else None
                self._variables = variables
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

    def size(self, unit: str, kind: str, species: str | None = None) -> float | None:
        """How many of the case's units make one `unit`, for a kind of field with a single sense.

        It is None if the unit measures something else.
        """
        return factor(unit, self._product(_powers_of(kind), species))

    def unit_of(self, kind: str, species: str | None = None) -> str | None:
        """The unit of a bare number of such a kind; None if the case does not state it."""
        if not (self.units and (powers := _powers_of(kind))):
            return None
        units = {name: self._unit(name, species) or "" for name in powers}
        if not all(units.values()):
            return None
        above = [units[name] + f"^{n}" * (n > 1) for name, n in powers.items() if n > 0]
        below = [units[name] for name, n in powers.items() if n < 0]
        below = [f"({unit})" if "/" in unit else unit for unit in below]
        return "/".join([" ".join(above) or "1", *below])

    def check_densities(self, densities: dict[str, float]) -> None:
        """Refuse a quantity per volume of solid, if any of these solids' densities is not 1."""
        for per_volume in filter(None, map(self.quantities.get, _PER_VOLUME_OF_SOLID)):
            for key in (key for key, density in densities.items() if density != 1):
                raise InputError(
                    f"{per_volume} is per volume of solid, but {key} is not 1. Give it per mass "
                    "of solid, or remove the density."
                )

    def _amount(self, value: Any) -> Amount | None:
        """The quantity in a value. Where formulas serve, a text that is one stays one."""
        if (given := amount(value)) and self._variables:
            with suppress(InputError):
                if parse(value).variables <= {*self._known, *self._variables} or not self.units:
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

    def _number(self, key: str, text: Any, given: Amount, kind: str, species: str | None) -> Any:
        """A quantity as a bare number.

        A volume in place of a time stays as it is, since the flow rate may yet change.
        """
        if kind == "time or volume" and given.in_column_volumes:
            return text
        stated = f"{key} = {shown(text)}"
        if not (self.units and kind):
            cure = 'A quantity needs the table [units], such as length = "cm" and time = "min".'
            raise InputError(f"{stated} is not a number. {cure if kind else 'Give a bare one.'}")
        if kind == "density" and not self.units.density and factor(given.unit, (("g/mL", 1),)):
            self.units = dataclasses.replace(self.units, density=given.unit)
        unit, senses = given.unit, _senses(kind)
        if kind in _OF_SOLID:
            # Beside a concentration in ppm, "20 mg/g" fits both senses.
            unit, senses = of_solid(unit), senses[::-1] if self.units.density else senses
        for sense in senses:
            size = factor(unit, self._product(_POWERS[sense], species))
            if size is None:
                continue
            self._require(stated, _POWERS[sense], species)
            self.quantities.setdefault(sense, stated)
            if (kind, sense) == ("time or volume", "volume"):
                return text
            return rounded(given.number * size)
        raise self._of_another_kind(stated, unit, kind, species)

    def _of_another_kind(
        self, stated: str, unit: str, kind: str, species: str | None
    ) -> InputError:
        example = _KINDS[kind][0]
        products = [self._product(_POWERS[sense], species) for sense in _senses(kind)]
        if any(factor(unit.lower(), product) for product in products):
            return InputError(f"{stated} is not a {kind}.{capitals_hint(unit)}")
        if not _is_by_species(kind):
            return InputError(f'{stated} is not a {kind}. Give one such as "{example}".')
        self._require(stated, {"concentration": 1}, species)
        own, name = self._unit("concentration", species), species or self._species[0]
        if any(needs_molar_mass(unit, product) for product in products):
            cause = f'cannot be converted for {name}, which is in "{own}": there is no molar mass'
        else:
            cause = f'is not a {kind} for {name}, whose concentration is in "{own}"'
        wanted = self.unit_of(_senses(kind)[0], species)
        cure = f'Give it in a unit such as "{wanted}".' if wanted else "Give a bare number."
        return InputError(f"{stated} {cause}. {cure}")

    def _parameter(self, key: str, value: Any) -> Any:
        if not (given := amount(value)):
            return value
        found = {
            self.size(given.unit, kind, name): (kind, name)
            for kind in (_OF_PARAMETERS if self.units else ())
            for name in self._species
        }
        found.pop(None, None)
        if self.units and len(found) != 1:
            raise InputError(
                f"{key} = {shown(value)} has no one meaning in [units]. Give a bare number."
            )
        kind, species = next(iter(found.values()), ("length", None))
        number = self._number(key, value, given, kind, species)
        density = self.units and self.units.density
        per_mass = factor(given.unit, ((density, -1),)) if density else None
        if per_mass and not math.isclose(given.number * per_mass, number):
            text = (
                f"{key} = {shown(value)} is taken as 1 over a concentration, as an affinity is, "
                f"and so as {number:g}. For a volume per mass of solid, such as a distribution "
                f"coefficient, give the bare number {given.number * per_mass:g}."
            )
            name = key.removeprefix("parameters.")
            self.warnings.append(InputWarning(text, "parameters", {name: number}))
        return number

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


def _powers_of(kind: Any) -> dict[str, int]:
    """The powers of the units of a bare number of some kind; empty if the kind leaves them open."""
    senses = _senses("time" if kind == "time or volume" else kind)
    return _POWERS.get(senses[0], {}) if len(senses) == 1 else {}


def _senses(kind: Any) -> tuple[Any, ...]:
    return _KINDS.get(kind, ())[1:] or (kind,)


def _is_by_species(kind: str) -> bool:
    return any("concentration" in _POWERS.get(sense, ()) for sense in _senses(kind))


def _as_flux(kind: Any) -> Any:
    """The data of a boundary of that kind are no concentrations."""
    if isinstance(kind, tuple):
        return tuple(map(_as_flux, kind))
    return "flux" if kind == "concentration" else kind


@cache
def _kinds(record: type) -> list[tuple[str, Any, str]]:
    """For each field: its name, its `unit`, and the variables of any formulas that it takes."""
    if not issubclass(record, Record):
        return []
    return [
        (field.name, field.metadata.get("unit"), formula_variables(field.metadata.get("check")))
        for field in fields(record)
    ]
