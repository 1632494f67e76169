"""Isotherms by name, with their parameters. The expressions are in `forms/isotherms.py`."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy as shallow_copy
from dataclasses import dataclass, replace
from functools import cache, partial
from inspect import signature
from typing import Any, ClassVar, Self

from transport_fem.base.checks import Each, non_negative, of_species, positive, shown
from transport_fem.base.errors import InputError
from transport_fem.base.formula import NUMPY, Operations, check_formula, parse
from transport_fem.base.record import Record, checked, fields
from transport_fem.base.startup import load
from transport_fem.models.values import is_ufl

type PerSpecies = float | tuple[float, ...] | list[float]

ISOTHERMS: dict[str, type[Isotherm]] = {}
"""By their names in a case file. A class that is given a `kind` enters itself."""


@dataclass(frozen=True)
class Isotherm(Record):
    """Base of all isotherms. A parameter is one number, or a list with one for each species.

    A subclass either names the `law` that is its expression in `forms/isotherms.py`, or writes
    `sorbed` itself. Species can compete only under a law.
    """

    operations: ClassVar[Operations] = NUMPY
    """Functions such as `exp` and `log` that suit the type of `C`."""
    _law: ClassVar[str]
    _joint: ClassVar[bool] = False

    def __init_subclass__(cls, kind: str = "", law: str = "", **others: Any) -> None:
        super().__init_subclass__(**others)
        cls._joint = bool(law)
        if kind:
            ISOTHERMS[kind] = cls
        if law:
            cls._law = law

    def sorbed(self, C: Any) -> Any:
        """q(C) for one species alone, with C >= 0 a number, an array or a UFL expression."""
        if not hasattr(self, "_law"):
            raise NotImplementedError(f"{type(self).__name__} needs a method sorbed(self, C).")
        programs, (program, names) = _programs(), _program(self._law, 1)
        inputs = [C, *(getattr(self, name) for name in names)]
        return (program(programs.IN_UFL, inputs) if is_ufl(C) else program.on_arrays(inputs))[0]

    def written(self, species: int, symbolic: bool = True) -> tuple[Any, list[float]]:
        """The Program that takes each species' C, and then some numbers, to each q; and those
        numbers. Raises whatever a user's own `sorbed` makes of a UFL expression.

        `sorbed` sees its parameters as symbols, or else as they are, so that it can test them.
        """
        if self._joint:
            program, names = _program(self._law, species)
            given = [getattr(self, name) for name in names]
            return program, [of_species(value, k) for value in given for k in range(species)]
        programs, numbers = _programs(), list[float]()

        def number(value: float) -> Any:
            numbers.append(float(value))
            return programs.symbol(species + len(numbers) - 1)

        operations = _module("transport_fem.forms.functions").operations(number)
        each = [self.of_species(k).using(operations, symbolic) for k in range(species)]
        q = [one.sorbed(programs.symbol(k)) for k, one in enumerate(each)]
        inputs = list(map(programs.symbol, range(species + len(numbers))))
        program, literals = programs.Program.of(q, inputs).without_literals(len(inputs))
        return program, numbers + literals

    def of_species(self, species: int) -> Self:
        """This isotherm with one species' parameters."""
        names = [field.name for field in fields(self)]
        return replace(self, **{name: of_species(getattr(self, name), species) for name in names})

    def using(self, operations: Operations, numbers: bool = True) -> Self:
        """A copy that computes with `operations`, by default its `numbers` included."""
        copy = shallow_copy(self)
        object.__setattr__(copy, "operations", operations)
        for field in fields(self):
            value = getattr(self, field.name)
            if numbers and isinstance(value, int | float):
                object.__setattr__(copy, field.name, operations["number"](value))
        return copy


def kind_of(isotherm: Isotherm) -> str:
    """Its name in a case file, or else that of its class.

    This is no attribute, since a user's class may have a field called `kind`.
    """
    named = (kind for kind, known in ISOTHERMS.items() if known is type(isotherm))
    return next(named, type(isotherm).__name__)


# UFL is loaded on demand, since describing a problem needs none.
_module = cache(load)
_programs = partial(_module, "transport_fem.base.programs")


@cache
def _program(law: str, species: int) -> tuple[Any, Sequence[str]]:
    """The Program of a law for some number of species, and the names of its parameters."""
    programs, expression = _programs(), getattr(_module("transport_fem.forms.isotherms"), law)
    _, *names = signature(expression).parameters
    inputs = list(map(programs.symbol, range(species * (1 + len(names)))))
    vectors = [inputs[k : k + species] for k in range(0, len(inputs), species)]
    return programs.Program.of(expression(*map(_module("ufl").as_vector, vectors)), inputs), names


@dataclass(frozen=True)
class Linear(Isotherm, kind="linear", law="linear"):
    """q = coefficient C."""

    coefficient: PerSpecies = checked(Each(non_negative))


@dataclass(frozen=True)
class Langmuir(Isotherm, kind="langmuir", law="langmuir"):
    """q = capacity affinity C / (1 + affinity C).

    Several species compete: each has 1 + sum_j affinity_j C_j below the line.
    """

    capacity: PerSpecies = checked(Each(non_negative))
    affinity: PerSpecies = checked(Each(non_negative))


@dataclass(frozen=True)
class Freundlich(Isotherm, kind="freundlich", law="freundlich"):
    """q = coefficient C^exponent."""

    coefficient: PerSpecies = checked(Each(non_negative))
    exponent: PerSpecies = checked(Each(positive))


@dataclass(frozen=True)
class Sips(Isotherm, kind="sips", law="sips"):
    """q = capacity (affinity C)^exponent / (1 + (affinity C)^exponent)."""

    capacity: PerSpecies = checked(Each(non_negative))
    affinity: PerSpecies = checked(Each(positive))
    exponent: PerSpecies = checked(Each(positive))


@dataclass(frozen=True)
class BiLangmuir(Isotherm, kind="bi-langmuir", law="bi_langmuir"):
    """The sum of two Langmuir isotherms."""

    capacity: PerSpecies = checked(Each(non_negative))
    affinity: PerSpecies = checked(Each(non_negative))
    second_capacity: PerSpecies = checked(Each(non_negative))
    second_affinity: PerSpecies = checked(Each(non_negative))


def _formula_in_C(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'{name} = {shown(value)} is not a formula. Give one such as "2*C".')
    return check_formula(name, value, "C")


@dataclass(frozen=True)
class FormulaIsotherm(Isotherm, kind="formula"):
    """Any formula `q` in C that is 0 at C = 0 and does not decrease."""

    q: Any = checked(Each(_formula_in_C))

    def sorbed(self, C: Any) -> Any:
        return parse(self.q)(self.operations, C=C) + 0 * C
