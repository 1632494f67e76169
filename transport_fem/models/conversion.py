"""Converting quantities such as "25 mm" into bare numbers in a problem's units."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from transport_fem.base.checks import listed, shown
from transport_fem.base.errors import InputError
from transport_fem.base.formula import parse
from transport_fem.base.quantities import (
    NumberWithUnit,
    UnconvertedList,
    capitals_hint,
    formula_variables,
    parse_quantity,
)
from transport_fem.base.species import FrozenDict
from transport_fem.base.unit_registry import (
    UnitProduct,
    factor_for_species,
    factor_to_product,
    is_concentration,
    needs_molar_mass,
    of_solid,
    rounded,
)
from transport_fem.models.input_warnings import InputWarning
from transport_fem.models.named_parameters import PARAMETERS
from transport_fem.models.quantity_kinds import (
    KEPT_AS_TEXT,
    POWERS,
    depends_on_species,
    example_of,
    kind_of_field,
    powers_of,
    senses_of,
)
from transport_fem.models.raster import Raster
from transport_fem.models.reactions import Reaction
from transport_fem.models.units import Units
from transport_fem.models.walk import KeyedValue, with_entries

_KINDS_OF_PARAMETERS = (
    "length", "time", "volume", "flow rate", "velocity", "diffusivity", "rate", "concentration",
    "volume per amount", "source",
)  # fmt: skip
_KINDS_OF_SOLID = ("sorbed amount", "distribution coefficient")
# A list of one of these kinds is rows of a time and a value.
_SCHEDULED_KINDS = ("flow rate", "pressure", "recharge")
_PER_VOLUME_OF_SOLID = ("amount per volume of solid", "volume per volume of solid")
# These stand in for a unit that is left out, so that a quantity's kind can still be told.
_STAND_INS = {
    "length": "m", "time": "s", "volume": "L", "concentration": "g/L", "density": "g/mL",
    "pressure": "Pa",
}  # fmt: skip


class UnitConverter:
    """Converts the quantities of one problem into its units.

    `known` are the names of the species and the parameters. They make a text such as "2/h" a
    formula, in a field that takes formulas.
    """

    def __init__(
        self, units: Units | None, species: Sequence[str], known: Collection[str] = ()
    ) -> None:
        self.units = units
        """The problem's units, with any unit of density or pressure that a quantity has settled."""
        self.quantities: dict[str, str] = {}
        """The first quantity that was read in each sense, as KEY = "VALUE"."""
        self._parameters: list[tuple[str, Any, NumberWithUnit, float]] = []
        """The name, the value as written, the quantity and the number of each that had a unit."""
        self._species = species
        self._known = known

    def field(self, given: KeyedValue) -> Any:
        """A field's value in bare numbers, for `rebuild`.

        A reaction's yields stay as they are written: see `species_units.py`.
        """
        key, record, field, value = given
        if not field.unit or field.check is PARAMETERS or isinstance(record, Reaction):
            return value
        species = getattr(record, "salt", None) if field.name == "ionic_capacity" else None
        kind = kind_of_field(record, field)
        return self.value(key, value, kind, species, formula_variables(field.check))

    def value(
        self, key: str, value: Any, kind: Any, species: str | None = None, variables: str = ""
    ) -> Any:
        """A single value, a list or a table in bare numbers; the same object if it has no quantity.

        The value is for one `species`, or for all. With `variables`, it may hold formulas of them.
        """
        if isinstance(value, Raster):
            return self._raster(key, value, kind, species)
        if type(value) is FrozenDict:
            entries = []
            for name, entry in value.items():
                species = name if name in self._species else None
                entries.append(self.value(f"{key}.{name}", entry, kind, species, variables))
            return with_entries(value, entries)
        if isinstance(kind, tuple):
            return self._rows(key, value, kind) if isinstance(value, UnconvertedList) else value
        if isinstance(value, tuple) and kind in _SCHEDULED_KINDS:
            return self._schedule(key, value, kind, variables)
        if isinstance(value, tuple):
            return self._list(key, value, kind, species, variables)
        quantity = parse_quantity(value)
        if not quantity or (variables and self._is_formula(value, variables)):
            return value
        if species or not depends_on_species(kind):
            return self.number(key, value, quantity, kind, species)
        numbers = [self.number(key, value, quantity, kind, name) for name in self._species]
        return numbers[0] if len(set(numbers)) == 1 else numbers

    def factor_to_case(self, unit: str, kind: str, species: str | None = None) -> float | None:
        """The factor from `unit` to the case's unit of a kind that has a single sense; None if the
        unit measures something else."""
        return self._factor(unit, powers_of(kind), species)

    def suits(self, unit: str, kind: Any) -> bool:
        """Whether a unit is one of a kind of quantity, or of any of the kinds of a row."""
        kinds = _KINDS_OF_PARAMETERS if kind == "any" else listed(kind)
        senses = [sense for each in kinds if each and self.units for sense in senses_of(each)]
        return any(self._factor(unit, POWERS[s], name) for s in senses for name in self._species)

    def parameter(self, name: str, value: Any) -> Any:
        """A named parameter, in the units of whatever it measures."""
        if not (quantity := parse_quantity(value)):
            return value
        key = f"parameters.{name}"
        if not (meaning := self._meaning_of_parameter(value)):
            raise InputError(
                f"{key} = {shown(value)} has no one meaning in [units]. Give a bare number."
            )
        kind, species = meaning
        number = self.number(key, value, quantity, kind, species)
        self._parameters.append((name, value, quantity, number))
        return number

    def kind_of_parameter(self, value: Any) -> str | None:
        """What a parameter that is given as some value measures; None if that is bare."""
        meaning = self._meaning_of_parameter(value)
        return meaning[0] if meaning else None

    def unit_of_parameter(self, value: Any) -> str | None:
        """The case's unit for a parameter that is given as some value; None if that is bare."""
        meaning = self._meaning_of_parameter(value)
        return self.unit_of(*meaning) if meaning else None

    def parameter_warnings(self) -> list[InputWarning]:
        """A warning for each parameter that may have been meant per mass of solid. Any quantity of
        the problem may settle the unit of density, so this comes last."""
        density, warnings = self.units and self.units.density, []
        for name, value, quantity, number in self._parameters:
            per_mass = factor_to_product(quantity.unit, ((density, -1),)) if density else None
            if per_mass and not math.isclose(quantity.number * per_mass, number):
                text = (
                    f"parameters.{name} = {shown(value)} is taken as 1 over a concentration, as an "
                    f"affinity is, and so as {number:g}. For a volume per mass of solid, such as a "
                    "distribution coefficient, give the bare number "
                    f"{quantity.number * per_mass:g}."
                )
                warnings.append(InputWarning(text, "parameters", {name: number}))
        return warnings

    def unit_of(self, kind: str, species: str | None = None) -> str | None:
        """The unit of a bare number of a kind; None if the case does not state it."""
        if not (self.units and (powers := powers_of(kind))):
            return None
        above, below = [], []
        for name, power in powers.items():
            if not (unit := self._unit(name, species)):
                return None
            if power > 0:
                above.append(unit if power == 1 else f"{unit}^{power}")
            else:
                below.append(f"({unit})" if "/" in unit else unit)
        return "/".join([" ".join(above) or "1", *below])

    def check_density(self, key: str, density: float) -> None:
        """Refuse a solid's density other than 1, if any quantity was per volume of solid."""
        for sense in _PER_VOLUME_OF_SOLID:
            if sense in self.quantities and density != 1:
                raise InputError(
                    f"{self.quantities[sense]} is per volume of solid, but {key} is not 1. Give it "
                    "per mass of solid, or remove the density."
                )

    def _is_formula(self, text: str, variables: str) -> bool:
        with suppress(InputError):
            return parse(text).variables <= {*self._known, *variables} or not self.units
        return False

    def _list(
        self, key: str, values: tuple[Any, ...], kind: str, species: str | None, variables: str = ""
    ) -> Any:
        by_species = depends_on_species(kind)
        if species is None and by_species and len(values) == 1:
            converted = self.value(key, values[0], kind, None, variables)
            return values if converted is values[0] else converted
        names = self._species
        if not (by_species and len(values) == len(names)):
            names = [species or names[0]] * len(values)
        pairs = zip(values, names, strict=True)
        entries = [self.value(key, entry, kind, name, variables) for entry, name in pairs]
        # A message that refuses the entries shows them as a list.
        return values if with_entries(values, entries) is values else entries

    def _schedule(self, key: str, rows: tuple[Any, ...], kind: str, variables: str) -> Any:
        if not all(isinstance(row, tuple) and len(row) == 2 for row in rows):
            raise InputError(f"{key} = {shown(rows)} is not allowed. Give rows [[t, value], ...].")
        converted = []
        for row in rows:
            time = self.value(key, row[0], "time")
            value = self.value(key, row[1], kind, None, variables)
            converted.append(with_entries(row, [time, value]))
        return with_entries(rows, converted)

    def _raster(self, key: str, raster: Raster, kind: str, species: str | None) -> Any:
        if (scales := self.value(f"{key}.scale", raster.scale, kind, species)) is raster.scale:
            return raster
        rasters = [replace(raster, scale=scale) for scale in listed(scales)]
        return rasters if len(rasters) > 1 else rasters[0]

    def _rows(self, key: str, rows: UnconvertedList, kinds: tuple[str, ...]) -> list[Any]:
        """Rows, or a single row. With two `kinds`, the second is that of every species' column."""
        if any(isinstance(row, UnconvertedList) for row in rows):
            return [self.value(key, row, kinds) for row in rows]
        if len(kinds) > 2:
            return [self.value(key, entry, kinds[min(k, 2)]) for k, entry in enumerate(rows)]
        values = listed(self._list(key, rows[1:], kinds[1], None)) if len(rows) > 1 else ()
        if len(values) == 1:
            values *= len(self._species)
        return [self.value(key, rows[0], kinds[0]), *values]

    def number(
        self, key: str, text: Any, quantity: NumberWithUnit, kind: str, species: str | None = None
    ) -> Any:
        """The `quantity` that a text states, as a bare number, unless it is KEPT_AS_TEXT."""
        if _refers_to_column(quantity, kind):
            return text
        stated = f"{key} = {shown(text)}"
        if not (self.units and kind):
            cure = 'A quantity needs the table [units], such as length = "cm" and time = "min".'
            raise InputError(f"{stated} is not a number. {cure if kind else 'Give a bare one.'}")
        unit, senses = quantity.unit, senses_of(kind)
        if kind == "density" and not self.units.density and factor_to_product(unit, (("g/mL", 1),)):
            self.units = replace(self.units, density=unit)
        if kind in _KINDS_OF_SOLID:
            unit = of_solid(unit)
            if self.units.density:
                # Beside a concentration in ppm, "20 mg/g" fits both senses.
                senses = senses[::-1]
        for sense in senses:
            factor = self._factor(unit, POWERS[sense], species)
            if factor is None:
                continue
            self._require_units(stated, POWERS[sense], species)
            self.quantities.setdefault(sense, stated)
            if kind in KEPT_AS_TEXT and sense != senses[0]:
                return text
            return rounded(quantity.number * factor)
        raise self._wrong_kind_error(stated, unit, kind, species)

    def _wrong_kind_error(
        self, stated: str, unit: str, kind: str, species: str | None
    ) -> InputError:
        products = [self._product(POWERS[sense], species) for sense in senses_of(kind)]
        if any(factor_to_product(unit.lower(), product) for product in products):
            return InputError(f"{stated} is not a {kind}.{capitals_hint(unit)}")
        if not depends_on_species(kind):
            is_load = kind == "time, volume or load" and is_concentration(unit)
            example = f"30 {unit} resin" if is_load else example_of(kind)
            return InputError(f'{stated} is not a {kind}. Give one such as "{example}".')
        self._require_units(stated, {"concentration": 1}, species)
        name = species or self._species[0]
        its_unit = shown(self._unit("concentration", name))
        if any(needs_molar_mass(unit, product) for product in products):
            cause = (
                f"cannot be converted for {name}, which is in {its_unit}: there is no molar mass"
                " in model.molar_mass"
            )
        else:
            cause = f"is not a {kind} for {name}, whose concentration is in {its_unit}"
        wanted = self.unit_of(senses_of(kind)[0], species)
        cure = f'Give it in a unit such as "{wanted}".' if wanted else "Give a bare number."
        return InputError(f"{stated} {cause}. {cure}")

    def _meaning_of_parameter(self, value: Any) -> tuple[str, str | None] | None:
        """The kind and a species for which a quantity converts; None unless all give one number.

        Molar masses are left aside, since by them a concentration has a number for each species.
        """
        if not (quantity := parse_quantity(value)):
            return None
        if not self.units:
            return "length", None
        meanings = {
            factor_to_product(quantity.unit, self._product(POWERS[kind], species)): (kind, species)
            for kind in _KINDS_OF_PARAMETERS
            for species in self._species
        }
        meanings.pop(None, None)
        return meanings.popitem()[1] if len(meanings) == 1 else None

    def _factor(self, unit: str, powers: dict[str, int], species: str | None) -> float | None:
        """The factor from `unit` to a product of the case's units, for one species."""
        assert self.units
        molar_mass = self.units.molar_masses.get(species or self._species[0])
        product = self._product(powers, species)
        return factor_for_species(unit, product, molar_mass if "concentration" in powers else None)

    def _unit(self, name: str, species: str | None) -> str | None:
        """One of the case's units, such as that of "length"; None if it is left out."""
        assert self.units
        if name == "concentration":
            return self.units.of_species(self._species)[species or self._species[0]]
        return self.units.of_volume if name == "volume" else getattr(self.units, name)

    def _product(self, powers: dict[str, int], species: str | None) -> UnitProduct:
        return tuple((self._unit(n, species) or _STAND_INS[n], p) for n, p in powers.items())

    def _require_units(self, stated: str, powers: dict[str, int], species: str | None) -> None:
        """Refuse a quantity that needs a unit which the case leaves out. Pressures get Pa."""
        assert self.units
        for name in powers:
            if self._unit(name, species):
                continue
            if name == "pressure":
                self.units = replace(self.units, pressure=_STAND_INS[name])
            elif name == "density":
                raise InputError(
                    f"{stated} is per mass of solid. Give model.solid_density with its unit, such "
                    'as "1.2 g/mL".'
                )
            else:
                needed = "length" if name == "volume" else name
                if name == "concentration" and len(self._species) > 1:
                    needed += f" for {species}"
                raise InputError(f"{stated} needs units.{needed}. Add it.")


def _refers_to_column(quantity: NumberWithUnit, kind: str) -> bool:
    """Whether a quantity is stated per column volume, in a way that suits its kind."""
    if kind == "flow rate or velocity":
        return bool(quantity.as_rate_of_column_volumes())
    is_load = kind == "time, volume or load" and quantity.as_load()
    return kind in KEPT_AS_TEXT and bool(quantity.in_column_volumes or is_load)
