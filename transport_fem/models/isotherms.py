"""Isotherms: the amount q sorbed per mass of solid, at a concentration C >= 0.

Each is written once, in arithmetic that serves NumPy arrays and UFL alike. Derivatives, the
inverse and the continuation below zero are derived from that.
"""

from __future__ import annotations

from copy import copy as shallow_copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from transport_fem.base.checks import Each, non_negative, of_species, positive, shown
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked, fields
from transport_fem.models.formula import NUMPY, Operations, check_formula, parse

type PerSpecies = float | tuple[float, ...] | list[float]


@dataclass(frozen=True)
class Isotherm(Record):
    """Base of all isotherms. A parameter is one number, or a list with one for each species."""

    operations: ClassVar[Operations] = NUMPY
    """Functions such as `exp` and `log` that suit the type of `C`."""

    def sorbed(self, C: Any) -> Any:
        """q(C) for one species."""
        raise NotImplementedError

    def of_species(self, species: int) -> Self:
        """This isotherm with one species' parameters."""
        names = [field.name for field in fields(self)]
        return replace(self, **{name: of_species(getattr(self, name), species) for name in names})

    def using(self, operations: Operations) -> Self:
        """A copy that computes with `operations`, its numbers included."""
        copy = shallow_copy(self)
        object.__setattr__(copy, "operations", operations)
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, int | float):
                object.__setattr__(copy, field.name, operations["number"](value))
        return copy


@dataclass(frozen=True)
class Linear(Isotherm):
    """q = coefficient C."""

    coefficient: PerSpecies = checked(Each(non_negative))

    def sorbed(self, C: Any) -> Any:
        return self.coefficient * C


@dataclass(frozen=True)
class Langmuir(Isotherm):
    """q = capacity affinity C / (1 + affinity C).

    Several species compete: each has 1 + sum_j affinity_j C_j below the line.
    """

    capacity: PerSpecies = checked(Each(non_negative))
    affinity: PerSpecies = checked(Each(non_negative))

    def sorbed(self, C: Any) -> Any:
        return _saturating(self.capacity, self.affinity * C)


@dataclass(frozen=True)
class Freundlich(Isotherm):
    """q = coefficient C^exponent."""

    coefficient: PerSpecies = checked(Each(non_negative))
    exponent: PerSpecies = checked(Each(positive))

    def sorbed(self, C: Any) -> Any:
        return self.coefficient * C**self.exponent


@dataclass(frozen=True)
class Sips(Isotherm):
    """q = capacity (affinity C)^exponent / (1 + (affinity C)^exponent)."""

    capacity: PerSpecies = checked(Each(non_negative))
    affinity: PerSpecies = checked(Each(positive))
    exponent: PerSpecies = checked(Each(positive))

    def sorbed(self, C: Any) -> Any:
        return _saturating(self.capacity, (self.affinity * C) ** self.exponent)


@dataclass(frozen=True)
class BiLangmuir(Isotherm):
    """The sum of two Langmuir isotherms."""

    capacity: PerSpecies = checked(Each(non_negative))
    affinity: PerSpecies = checked(Each(non_negative))
    second_capacity: PerSpecies = checked(Each(non_negative))
    second_affinity: PerSpecies = checked(Each(non_negative))

    def sorbed(self, C: Any) -> Any:
        first = _saturating(self.capacity, self.affinity * C)
        return first + _saturating(self.second_capacity, self.second_affinity * C)


def _formula_in_C(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'{name} = {shown(value)} is not a formula. Give one such as "2*C".')
    return check_formula(name, value, "C")


@dataclass(frozen=True)
class FormulaIsotherm(Isotherm):
    """Any formula `q` in C that is 0 at C = 0 and does not decrease."""

    q: Any = checked(Each(_formula_in_C))

    def sorbed(self, C: Any) -> Any:
        return parse(self.q)(self.operations, C=C) + 0 * C


def _saturating(capacity: Any, load: Any) -> Any:
    return capacity * load / (1 + load)


ISOTHERMS: dict[str, type[Isotherm]] = {
    "linear": Linear,
    "langmuir": Langmuir,
    "freundlich": Freundlich,
    "sips": Sips,
    "bi-langmuir": BiLangmuir,
    "formula": FormulaIsotherm,
}
