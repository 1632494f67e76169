"""Conversions between the units of species that meet in one equation.

Each species is solved for in its own unit. Most isotherms join species only in pure numbers, such
as an affinity times a concentration, and formulas are the user's own. That leaves steric mass
action, which adds up charges, and the daughters and yields, which turn one species into another.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from transport_fem.base.errors import InputError
from transport_fem.base.quantities import parse_quantity
from transport_fem.base.record import Record
from transport_fem.base.species import FrozenDict, each_species
from transport_fem.base.unit_registry import conversion_factor, dimensions
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.equations import EarlierState
from transport_fem.models.isotherms import StericMassAction, StericMassActionInUnits
from transport_fem.models.raster import Raster
from transport_fem.models.reactions import Reaction
from transport_fem.models.units import Units
from transport_fem.models.walk import KeyedValue, rebuild

_NO_UNITS = Units()


class SpeciesUnitConverter:
    """Puts the factors between the species' units into the chemistry of a problem's materials.

    Where two units have no factor, the numbers are taken as they stand, and `warnings` says so.
    """

    def __init__(self, units: Units | None, names: Sequence[str]) -> None:
        self._names = names
        self._units = (units or _NO_UNITS).of_species(names)
        self._conversion = UnitConverter(units, names)
        self._moles = units.sizes_in("mol/L", names) if units and units.molar_masses else {}
        self.warnings: list[str] = []

    def material[M: Record](self, key: str, material: M) -> M:
        """A model or a region, whose table has this `key`, with the factors in its chemistry."""
        return rebuild(material, self._field, f"{key}.")

    def _field(self, given: KeyedValue) -> Any:
        key, record, field, value = given
        converted: Any = value
        if isinstance(value, StericMassAction):
            converted = self._ion_exchange(key, value)
        elif field.name == "products" and isinstance(value, FrozenDict):
            converted = {
                parent: self._daughters(f"{key}.{parent}", parent, shares)
                for parent, shares in value.items()
            }
        elif field.name == "yields" and isinstance(record, Reaction):
            converted = self._yields(key, value)
        return value if converted is value or converted == value else converted

    def _ion_exchange(self, key: str, isotherm: StericMassAction) -> StericMassAction:
        salt = isotherm.salt
        factors = dict.fromkeys(self._names, 1.0)
        for protein in self._proteins(isotherm):
            unit, salt_unit = self._units[protein], self._units[salt]
            factor = conversion_factor(unit, salt_unit)
            if _is_by_mass(unit) or not factor:
                factor = self._mole_for_mole(protein, salt)
            if factor:
                factors[protein] = factor
                continue
            self.warnings.append(
                f"{key}: steric mass action counts moles, but {self._described(protein, salt)}, "
                f"and no molar mass is known. So {self._amount_of(protein)} counts as "
                f"{self._amount_of(salt)}. Give model.molar_mass, or both in molar units."
            )
        if set(factors.values()) == {1.0}:
            return isotherm
        return StericMassActionInUnits(**vars(isotherm), unit_ratio=tuple(factors.values()))

    def _mole_for_mole(self, name: str, other: str) -> float | None:
        """The units of the `other` species that have as many moles as a unit of the first."""
        moles, other_moles = self._moles.get(name), self._moles.get(other)
        return moles / other_moles if moles and other_moles else None

    def _proteins(self, isotherm: StericMassAction) -> list[str]:
        """The species that bind against the salt."""
        parameters = isotherm.affinity, isotherm.charge, isotherm.shielding
        rows = zip(self._names, *(each_species(p, self._names) for p in parameters), strict=True)
        return [
            name
            for name, affinity, charge, shielding in rows
            if name != isotherm.salt and affinity and None not in (charge, shielding)
        ]

    def _daughters(self, key: str, parent: str, shares: Mapping[str, Any]) -> dict[str, Any]:
        converted = {}
        for daughter, share in shares.items():
            factor = conversion_factor(self._units.get(parent), self._units.get(daughter))
            factor = factor or self._mole_for_mole(parent, daughter)
            converted[daughter] = _scaled(share, factor or 1.0)
            if share and not factor:
                self.warnings.append(
                    f"{key}.{daughter}: {self._described(parent, daughter)}, which cannot be "
                    f"converted. So each {self._amount_of(parent)} that decays gives "
                    f"{self._amount_of(daughter, share)}. Let the share hold the conversion, or "
                    "give both the same kind of unit, or give model.molar_mass."
                )
        return converted

    def _yields(self, key: str, stated: Mapping[str, Any]) -> dict[str, Any]:
        yields = {
            name: self._conversion.value(f"{key}.{name}", value, "concentration", name)
            for name, value in stated.items()
        }
        taking_part = [name for name, value in yields.items() if value and name in self._units]
        units = [self._units[name] for name in taking_part]
        bare = [name for name in taking_part if not parse_quantity(stated[name])]
        if bare and any(conversion_factor(unit, units[0]) != 1 for unit in units):
            gains = ", ".join(self._amount_of(name, yields[name]) for name in taking_part)
            self.warnings.append(
                f"{key}: the species have different units, and a bare yield is in its own species' "
                f"unit. So one unit of the rate gives {gains}. Give each yield as a concentration, "
                'such as "1 mM", to say what is meant.'
            )
        return yields

    def _described(self, *names: str) -> str:
        return " and ".join(
            f'{name} is in "{self._units.get(name)}"'
            if self._units.get(name)
            else f"{name} has no unit"
            for name in names
        )

    def _amount_of(self, name: str, number: float | Raster = 1.0) -> str:
        text = str(number) if isinstance(number, Raster) else f"{number:g}"
        return f"{text} {self._units.get(name) or 'unit'} of {name}"


def _scaled(share: float | Raster, factor: float) -> float | Raster:
    return (
        replace(share, scale=share.scale * factor) if isinstance(share, Raster) else share * factor
    )


def _is_by_mass(unit: str | None) -> bool:
    """Whether a concentration is a mass per volume, or a share such as ppm."""
    its_dimensions = dimensions(unit) if unit else None
    return its_dimensions is not None and (not its_dimensions or "[mass]" in its_dimensions)


def check_earlier_units(state: EarlierState, units: Units, names: Sequence[str]) -> None:
    """Refuse to start from the state of a run whose numbers are in other units."""
    if not state.units:
        return
    pairs = {"units.length": (state.units["length"], units.length)}
    for name, unit in units.of_species(names).items():
        pairs[f"the concentration of {name}"] = state.units["concentration"].get(name), unit
    for subject, (earlier, now) in pairs.items():
        if earlier and now and conversion_factor(earlier, now) != 1:
            raise InputError(
                f'model.initial is a Result with {subject} in "{earlier}", but this problem has '
                f'"{now}". Give both runs the same units.'
            )
