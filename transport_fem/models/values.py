"""Checks of values that may vary in space, in time or with C: numbers, formulas, Python
functions and UFL."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import (
    EachEntryCheck,
    ListCheck,
    Range,
    finite,
    is_list,
    listed,
    non_negative,
    shown,
    single_values,
    texts_in,
)
from transport_fem.base.errors import InputError
from transport_fem.base.formula import Formula, check_formula, parse
from transport_fem.base.formula.language import FormulaSyntaxError, normalised_name
from transport_fem.base.matrices import is_definite
from transport_fem.models.functions import PythonFunction, python_function

RESERVED = "Cxyzt"
"""The variables that no parameter may be named after."""
_PLAIN_NAMES = "A species in a formula needs a name of letters, digits and _."


def is_ufl(value: Any) -> bool:
    """Whether `value` is a UFL expression or a DOLFINx function."""
    return hasattr(value, "ufl_shape")


def holds_ufl(value: Any) -> bool:
    """Whether a value, or any in its lists and tables, is the user's own UFL."""
    return any(map(is_ufl, single_values(value)))


def is_python_object(value: Any) -> bool:
    """Whether `value` is UFL or a Python function, which only a mesh can evaluate."""
    return is_ufl(value) or isinstance(value, PythonFunction)


def functions_in(value: Any) -> list[PythonFunction]:
    """The Python functions in a value, or in its lists and tables."""
    return [entry for entry in single_values(value) if isinstance(entry, PythonFunction)]


@dataclass(frozen=True)
class FormulaCheck:
    """The check for a formula in `variables`, or a number in the range `numbers` if there is one.

    From Python, UFL or a function may stand for either.
    Other names in a formula may be parameters, which only a whole problem knows.
    """

    variables: str = "xyzt"
    numbers: Range | None = finite

    def __call__(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            formula = parse(check_formula(name, value))
            if (formula.variables & set(RESERVED)) - set(self.variables):
                check_formula(name, value, self.variables)
            if self.numbers and not formula.variables:
                self.numbers(name, float(formula()))
            return value
        if not self.numbers:
            raise InputError(f"{name} = {shown(value)} is not a formula. Give one in quotes.")
        if is_list(value) and "t" in self.variables:
            raise InputError(
                f"{name} = {shown(value)} is not a number. Give one, or a formula, such as "
                '"5 * (t < 100)" for a value that changes in time.'
            )
        if is_ufl(value):
            return value
        if callable(value):
            return python_function(name, value, self.variables)
        return self.numbers(name, value)

    def names(self, species: Sequence[str], by_name: bool) -> list[str]:
        """The variables that a formula may use. `by_name` says that it is in a table by name."""
        return list(self.variables)

    def check_meaning(self, key: str, text: str, species: Sequence[str], by_name: bool) -> None:
        """Refuse a formula that would take a species' name for something else."""


@dataclass(frozen=True)
class SpeciesFormulaCheck(FormulaCheck):
    """The check for a number or a formula of the species, and with `sorbed` of their q_NAME too.

    With `own`, C is the species' own concentration in a formula that is not given by name.
    With `local`, it may use x, y, z and t.
    """

    variables: str = "C"
    sorbed: bool = False
    own: bool = False
    local: bool = False

    def __call__(self, name: str, value: Any) -> Any:
        if is_ufl(value) or callable(value):
            given = "a UFL expression" if is_ufl(value) else "a function"
            raise InputError(f"{name} cannot be {given}. Give a number or a formula.")
        # Only a whole problem can list the species that a wrong name should be one of.
        try:
            return FormulaCheck(RESERVED, self.numbers)(name, value)
        except FormulaSyntaxError as error:
            raise FormulaSyntaxError(f"{error} {_PLAIN_NAMES}") from None

    def names(self, species: Sequence[str], by_name: bool) -> list[str]:
        names = self._species_variables(species)
        if self.own and not by_name:
            names.append("C")
        if self.local:
            names += "xyzt"
        return list(dict.fromkeys(names))

    def check_meaning(self, key: str, text: str, species: Sequence[str], by_name: bool) -> None:
        used, names = parse(text).variables, self._species_variables(species)
        if self.own and not by_name and used <= {"C"}:
            return
        spellings = list(map(normalised_name, names))
        for name, spelling in zip(names, spellings, strict=True):
            unusable = name[0].isalpha() and not name.isidentifier()
            if unusable and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", text):
                cause = f'it cannot use "{name}". {_PLAIN_NAMES} Rename that one'
                cause += ", or put spaces around the sign." if "-" in name or "+" in name else "."
            elif spelling in used and spellings.count(spelling) > 1:
                cause = f'"{name}" has two meanings. Rename the species of that name.'
            else:
                continue
            raise InputError(f"{key} = {shown(text)} is not a valid formula: {cause}")

    def _species_variables(self, species: Sequence[str]) -> list[str]:
        if self.sorbed:
            return [*species, *(f"q_{name}" for name in species)]
        return list(species)


@dataclass(frozen=True)
class TensorCheck(FormulaCheck):
    """The check for a number, a diagonal, or a symmetric matrix with no negative eigenvalue."""

    variables: str = "xyz"
    numbers: Range = non_negative

    def __call__(self, name: str, value: Any) -> Any:
        if not (is_list(value) and any(is_list(row) for row in value)):
            return EachEntryCheck(FormulaCheck(self.variables, self.numbers))(name, value)
        rows = EachEntryCheck(EachEntryCheck(FormulaCheck(self.variables)))(name, value)
        if not all(is_list(row) and len(row) == len(rows) for row in rows):
            raise InputError(f"{name} = {shown(value)} is not square. Give a row for each axis.")
        in_numbers = all(isinstance(entry, float) for row in rows for entry in row)
        if in_numbers and not is_definite(rows, may_be_singular=self.numbers.includes_low):
            raise InputError(
                f"{name} = {shown(value)} is not symmetric and positive definite. "
                "Check the entries off the diagonal."
            )
        return rows


@dataclass(frozen=True)
class StorageCheck(FormulaCheck):
    """The check for a formula in C, or a function of it."""

    variables: str = "C"

    def __call__(self, name: str, value: Any) -> Any:
        is_function = callable(value) and not is_ufl(value)
        if not (is_function or isinstance(value, str)):
            raise InputError(
                f'{name} = {shown(value)} does not depend on C. Give a formula such as "0.3*C".'
            )
        return super().__call__(name, value)


@dataclass(frozen=True)
class DispersivityCheck:
    """The check for a longitudinal dispersivity, a transverse one, and one along the last axis."""

    numbers: Range = non_negative

    def __call__(self, name: str, value: Any) -> tuple[float, ...]:
        lengths = ListCheck(self.numbers)(name, value)
        if len(lengths) > 3:
            raise InputError(
                f"{name} has {len(lengths)} entries. Give [longitudinal, transverse], or "
                "[longitudinal, transverse, vertical]."
            )
        return lengths


def formulas(value: Any) -> Iterator[Formula]:
    """The formulas in a value, or in its lists and tables."""
    return map(parse, texts_in(value))


def has_local_formula(value: Any) -> bool:
    """Whether any formula in `value` uses the place or the time."""
    return any(formula.variables & set("xyzt") for formula in formulas(value))


def varies_in_time(value: Any) -> bool:
    """Whether any formula or function in `value` uses t."""
    in_formulas = any("t" in formula.variables for formula in formulas(value))
    return in_formulas or any(function.takes("t") for function in functions_in(value))


def is_zero(value: Any) -> bool:
    """Whether a value is the number 0, or a list of that."""
    return all(isinstance(entry, float) and not entry for entry in single_values(value))


def diagonal(tensor: Any) -> list[Any]:
    """The diagonal of rows, or a diagonal itself, or a single value as a list of one."""
    return [row[k] if isinstance(row, tuple) else row for k, row in enumerate(listed(tensor))]
