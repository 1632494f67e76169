"""Modifiers: species that are conditions and not solutes, such as salt or pH."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from transport_fem.base.checks import entry_check
from transport_fem.base.formula import parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.base.record import fields
from transport_fem.base.species import FrozenDict, each_species
from transport_fem.models.equations import Model, Sorption
from transport_fem.models.isotherms import BiLangmuir, Isotherm, salt_of, sorbing_species
from transport_fem.models.kinetics import Kinetics
from transport_fem.models.values import SpeciesFormulaCheck, formulas


def modifiers_in_force(materials: Sequence[Model]) -> tuple[str, ...]:
    """The names of the modifiers, in the order of the species.

    `materials` are the model and its regions' variants, with numbers in place of parameters. Unless
    the model lists them, the modifiers are the salt, and any species that another's isotherm or
    uptake law reads and that nowhere binds, reacts or decays.
    """
    beds = [material for material in materials if isinstance(material, Sorption)]
    if not beds:
        return ()
    if (stated := beds[0].modifiers) is not None:
        return tuple(name for name in beds[0].species if name in stated)
    salts = {salt_of(bed.isotherm) for bed in beds}
    return tuple(
        name
        for name in beds[0].species
        if name in salts
        or (
            any(is_read_by_others(bed, name) for bed in beds)
            and not any(binds(bed, name) or reacts_or_decays(bed, name) for bed in beds)
        )
    )


def is_read_by_others(bed: Sorption, name: str) -> bool:
    """Whether the isotherm or the uptake law of another species depends on this one by name."""
    if name == salt_of(bed.isotherm):
        return True
    others = (other for other in bed.species if other != name and binds(bed, other))
    return any(
        normalised_name(name) in _variables(law, other, bed.species)
        for other in others
        for law in (bed.isotherm, bed.kinetics)
        if law
    )


def binds(bed: Sorption, name: str) -> bool:
    """Whether a material's isotherm or uptake law puts any of a species on the solid."""
    index, isotherm = bed.species.index(name), bed.isotherm
    if name == salt_of(isotherm):
        return False
    uptake = each_species(bed.kinetics and bed.kinetics.uptake, bed.species)[index]
    if uptake is not None and not _is_zero(uptake):
        return True
    if isotherm is None or index not in sorbing_species(isotherm, bed.species):
        return False

    def vanishes(*keys: str) -> bool:
        values = (each_species(getattr(isotherm, key, None), bed.species) for key in keys)
        return any(_is_zero(entries[index]) for entries in values)

    if isinstance(isotherm, BiLangmuir) and not vanishes("second_capacity", "second_affinity"):
        return True
    return not vanishes("capacity", "affinity", "coefficient", "q")


def reacts_or_decays(bed: Sorption, name: str) -> bool:
    """Whether a reaction or a decay makes or uses up a species, in a material's water."""
    if any(reaction.yields.get(name) for reaction in bed.reactions):
        return True
    if any(daughters.get(name) for daughters in (bed.products or {}).values()):
        return True
    dissolved = (bed.decay_rates(immobile)[0] for immobile in (False, True))
    return any(rates[bed.species.index(name)] for rates in dissolved)


def _variables(law: Isotherm | Kinetics, name: str, species: Sequence[str]) -> set[str]:
    """The names in the formulas that a law has for one species."""
    variables: set[str] = set()
    for field in fields(law):
        value, entry = getattr(law, field.name), entry_check(field.check)
        if not isinstance(entry, SpeciesFormulaCheck):
            continue
        own_concentration = {"C"} if entry.own and not isinstance(value, FrozenDict) else set()
        for formula in formulas(each_species(value, species)[species.index(name)]):
            variables |= formula.variables - own_concentration
    return variables


def _is_zero(value: Any) -> bool:
    if isinstance(value, str):
        formula = parse(value)
        return not formula.variables and formula() == 0
    return isinstance(value, int | float) and value == 0
