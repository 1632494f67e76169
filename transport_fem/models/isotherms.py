"""Isotherms by name, with their parameters. The expressions are in `forms/isotherms.py`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy as shallow_copy
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from inspect import signature
from typing import TYPE_CHECKING, Any, ClassVar, Self

from transport_fem.base.checks import (
    Range,
    RasterBase,
    flag,
    instance,
    non_negative,
    of_species,
    positive,
    texts_in,
)
from transport_fem.base.errors import InputError
from transport_fem.base.formula import NUMPY, Operations, parse
from transport_fem.base.hints import OrQuantity, Quantity
from transport_fem.base.imports import importing_dolfinx
from transport_fem.base.record import Record, checked, fields
from transport_fem.base.species import FrozenDict, PerSpeciesCheck
from transport_fem.models.values import SpeciesFormulaCheck, formulas, is_ufl

if TYPE_CHECKING:
    from transport_fem.base.programs import ScalarProgram

type PerSpecies = Quantity | RasterBase | tuple[Any, ...] | list[Any] | Mapping[str, Any]

ISOTHERMS: dict[str, type[Isotherm]] = {}
"""The isotherms by their names in a case file. A class that is given a `kind` enters itself."""
_LAWS: dict[type[Isotherm], tuple[str, str]] = {}
_IMPLICIT: set[type[Isotherm]] = set()
_NEEDS_A_MODEL = "This isotherm depends on a model's species, so only a run gives its q."


def parameter(numbers: Range, unit: str | None = None) -> Any:
    """A field with a number or a formula of the species, for each species."""
    return checked(PerSpeciesCheck(SpeciesFormulaCheck(numbers=numbers)), unit=unit)


# A subclass with eq=False would inherit a comparison of no fields, by which all are equal.
@dataclass(frozen=True, eq=False)
class Isotherm(Record):
    """Base of all isotherms. A parameter is one value, a list, or a table by the species' names.

    For an isotherm of your own, make a frozen dataclass from this, and write `sorbed`. Those of the
    package instead name the `law` that is their expression in `forms/isotherms.py`, and as `sites`
    any for mass action. Species can compete only under a law.
    """

    operations: ClassVar[Operations] = NUMPY
    """Functions such as `exp` and `log` that suit the type of `C`."""
    _law: ClassVar[str]

    def __init_subclass__(
        cls, kind: str = "", law: str = "", sites: str = "", implicit: bool = False, **others: Any
    ) -> None:
        super().__init_subclass__(**others)
        if kind:
            ISOTHERMS[kind] = cls
        if implicit:
            _IMPLICIT.add(cls)
        if law:
            cls._law, _LAWS[cls] = law, (law, sites)

    def __getstate__(self) -> dict[str, Any]:
        """Every attribute, since a user's class may hold more than its fields."""
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        vars(self).update(state)

    def sorbed(self, C: Any) -> Any:
        """q(C) for one species alone, with C >= 0 a number, an array or a UFL expression."""
        if not hasattr(self, "_law"):
            raise NotImplementedError(f"{type(self).__name__} needs a method sorbed(self, C).")
        given = vars(self).values()
        if is_implicit(self) or any(isinstance(value, FrozenDict) for value in given):
            raise InputError(_NEEDS_A_MODEL)
        program, names = _single_species_program(self._law)
        inputs = [C, *(getattr(self, name) for name in names)]
        if any(formulas(inputs[1:])):
            raise InputError(_NEEDS_A_MODEL)
        if not is_ufl(C):
            return program.on_arrays(inputs)[0]
        from transport_fem.base.programs import IN_UFL

        return program(IN_UFL, inputs)[0]

    def of_species(self, species: int) -> Self:
        """This isotherm with one species' parameters."""
        names = [field.name for field in fields(self)]
        return replace(self, **{name: of_species(getattr(self, name), species) for name in names})

    def using(self, operations: Operations, numbers: bool = True) -> Self:
        """A copy that computes with `operations`, by default its `numbers` included."""
        copy = shallow_copy(self)
        object.__setattr__(copy, "operations", operations)
        for name in (field.name for field in fields(self)):
            if numbers and isinstance(value := getattr(self, name), int | float):
                object.__setattr__(copy, name, operations["number"](value))
        return copy


def kind_of(isotherm: Isotherm) -> str:
    """An isotherm's name in a case file, or else the name of its class.

    This is no attribute, since a user's class may have a field called `kind`.
    """
    named = (kind for kind, known in ISOTHERMS.items() if known is type(isotherm))
    return next(named, type(isotherm).__name__)


def law_of(isotherm: Isotherm, mass_action: bool = False) -> str:
    """The name of an isotherm's expression, or of that for mass action; empty if it has none."""
    law, sites = _LAWS.get(type(isotherm), ("", ""))
    return sites if mass_action else law


def is_implicit(isotherm: Isotherm) -> bool:
    """Whether an isotherm's q is the root of an equation."""
    return type(isotherm) in _IMPLICIT


def check_users_isotherm(isotherm: Isotherm, species: Sequence[str]) -> None:
    """Refuse what only a law can do, in an isotherm whose `sorbed` sees one species at a time."""
    if law_of(isotherm):
        return
    name = type(isotherm).__name__
    if isinstance(isotherm, tuple(_IMPLICIT)):
        raise InputError(f"isotherm is a {name}, but an implicit isotherm can have no subclass.")
    own_concentration = {"C"} if isinstance(isotherm, FormulaIsotherm) else set()
    for field in fields(isotherm):
        value = getattr(isotherm, field.name)
        names = set(value) if isinstance(value, Mapping) else set()
        for text in texts_in(value) if isinstance(field.check, PerSpeciesCheck) else ():
            # A quantity that is yet to be converted is no formula.
            with suppress(InputError):
                names |= parse(text).variables - own_concentration
        if names.intersection(species):
            raise InputError(
                f"isotherm.{field.name} names species, but {name} is a class of your own, which "
                "sees one at a time. Give a number, or a list in the order of the species."
            )


def kinds_with_mass_action() -> list[str]:
    """The names of the isotherms that have a law of mass action."""
    return [kind for kind, known in ISOTHERMS.items() if _LAWS.get(known, ("", ""))[1]]


@cache
def _single_species_program(law: str) -> tuple[ScalarProgram, list[str]]:
    """The ScalarProgram of a law for one species, and the names of its parameters."""
    # Describing a problem needs no UFL.
    with importing_dolfinx():
        import ufl

        from transport_fem.base.programs import ScalarProgram, symbol
        from transport_fem.forms import isotherms

    expression = getattr(isotherms, law)
    arguments = signature(expression).parameters.values()
    _, *names = (argument.name for argument in arguments if argument.default is argument.empty)
    inputs = list(map(symbol, range(1 + len(names))))
    vectors = (ufl.as_vector([scalar]) for scalar in inputs)
    return ScalarProgram.of(expression(*vectors), inputs), names


@dataclass(frozen=True)
class Linear(Isotherm, kind="linear", law="linear", sites="linear"):
    """The linear isotherm, q = coefficient C."""

    coefficient: PerSpecies = parameter(non_negative, "distribution coefficient")


@dataclass(frozen=True)
class Langmuir(Isotherm, kind="langmuir", law="langmuir", sites="langmuir_sites"):
    """Langmuir's isotherm, q = capacity affinity C / (1 + affinity C).

    Several species compete: each has 1 + sum_j affinity_j C_j below the line.
    """

    capacity: PerSpecies = parameter(non_negative, "sorbed amount")
    affinity: PerSpecies = parameter(non_negative, "volume per amount")


@dataclass(frozen=True)
class Freundlich(Isotherm, kind="freundlich", law="freundlich"):
    """Freundlich's isotherm, q = coefficient C^exponent."""

    coefficient: PerSpecies = parameter(non_negative)
    exponent: PerSpecies = parameter(positive)


@dataclass(frozen=True)
class Sips(Isotherm, kind="sips", law="sips"):
    """Sips' isotherm, q = capacity (affinity C)^exponent / (1 + (affinity C)^exponent).

    If `competitive`, the terms of all species add up below the line.
    """

    capacity: PerSpecies = parameter(non_negative, "sorbed amount")
    affinity: PerSpecies = parameter(positive, "volume per amount")
    exponent: PerSpecies = parameter(positive)
    _: KW_ONLY
    competitive: bool | None = checked(flag, None)


@dataclass(frozen=True)
class BiLangmuir(Isotherm, kind="bi-langmuir", law="bi_langmuir"):
    """The sum of two Langmuir isotherms. If `competitive`, the species share each kind of site."""

    capacity: PerSpecies = parameter(non_negative, "sorbed amount")
    affinity: PerSpecies = parameter(non_negative, "volume per amount")
    second_capacity: PerSpecies = parameter(non_negative, "sorbed amount")
    second_affinity: PerSpecies = parameter(non_negative, "volume per amount")
    _: KW_ONLY
    competitive: bool | None = checked(flag, None)


@dataclass(frozen=True)
class StericMassAction(
    Isotherm,
    kind="steric-mass-action",
    law="steric_mass_action",
    sites="steric_mass_action",
    implicit=True,
):
    """Ion exchange against the species `salt`: q = affinity C (f / C_salt)^charge.

    f is the `ionic_capacity`, less (charge + shielding) q of each protein.
    """

    salt: str = checked(instance(str))
    ionic_capacity: OrQuantity[float | str] = checked(
        SpeciesFormulaCheck(numbers=positive), unit="sorbed amount"
    )
    affinity: PerSpecies = parameter(non_negative)
    charge: PerSpecies = parameter(non_negative)
    shielding: PerSpecies = parameter(non_negative)


@dataclass(frozen=True)
class StericMassActionInUnits(
    StericMassAction, law="steric_mass_action", sites="steric_mass_action", implicit=True
):
    """Steric mass action as the solver takes it, where a protein's unit is not the salt's.

    `unit_ratio` is each species' unit over the salt's.
    """

    unit_ratio: PerSpecies = parameter(positive)


@dataclass(frozen=True)
class FormulaIsotherm(Isotherm, kind="formula", law="formula"):
    """Any formula `q` of the species that is 0 where its own is absent, and does not decrease.

    Unless it is given by name, C is the species' own concentration.
    """

    q: Any = checked(PerSpeciesCheck(SpeciesFormulaCheck(numbers=None, own=True)))

    def sorbed(self, C: Any) -> Any:
        if isinstance(self.q, str) and parse(self.q).variables <= {"C"}:
            return parse(self.q)(self.operations, C=C) + 0 * C
        return super().sorbed(C)


@dataclass(frozen=True)
class ImplicitIsotherm(Isotherm, kind="implicit", law="implicit", implicit=True):
    """For each species that sorbs, a formula of the species and the q_NAME that vanishes."""

    residual: Any = checked(PerSpeciesCheck(SpeciesFormulaCheck(numbers=None, sorbed=True)))


def salt_of(isotherm: Isotherm | None) -> str | None:
    """The species that the others exchange with, if an isotherm has one."""
    return getattr(isotherm, "salt", None) if isotherm and law_of(isotherm) else None


def sorbing_species(isotherm: Isotherm, species: Sequence[str]) -> list[int]:
    """The indices of the species that an isotherm is for: all but its salt, and any that one of its
    tables by name leaves out."""
    tables = [value for value in vars(isotherm).values() if type(value) is FrozenDict]
    salt = salt_of(isotherm)
    return [
        index
        for index, name in enumerate(species)
        if name != salt and all(name in table for table in tables)
    ]


def numbers_in(isotherm: type[Isotherm]) -> dict[str, Range]:
    """The range of each number of an isotherm; empty if the isotherm needs more than numbers."""
    if any(field.required and not field.numbers for field in fields(isotherm)):
        return {}
    return {field.name: field.numbers for field in fields(isotherm) if field.numbers}


def fittable_kinds() -> list[str]:
    """The names of the isotherms that some numbers define."""
    return [kind for kind, isotherm in ISOTHERMS.items() if numbers_in(isotherm)]
