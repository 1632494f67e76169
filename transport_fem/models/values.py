"""Checks of quantities that may vary in space and time: numbers, formulas or UFL expressions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import Each, Range, finite, is_list, listed, non_negative, shown
from transport_fem.base.errors import InputError
from transport_fem.base.formula import Formula, check_formula, parse
from transport_fem.base.matrices import is_definite


def is_ufl(value: Any) -> bool:
    """Whether `value` is a UFL expression or a DOLFINx function."""
    return hasattr(value, "ufl_shape")


def holds_ufl(value: Any) -> bool:
    """Whether a value, or nested tuples of values, holds any of the user's own UFL."""
    return any(map(holds_ufl, value)) if isinstance(value, tuple) else is_ufl(value)


@dataclass(frozen=True)
class Quantity:
    """The check for a number in the range `numbers`, or a formula in `variables`."""

    variables: str = "xyzt"
    numbers: Range = finite

    def __call__(self, name: str, value: Any) -> Any:
        if is_ufl(value):
            return value
        if not isinstance(value, str):
            return self.numbers(name, value)
        formula = parse(check_formula(name, value, self.variables))
        if not formula.variables:
            self.numbers(name, float(formula()))
        return value


@dataclass(frozen=True)
class Tensor:
    """The check for a number, a diagonal, or a symmetric matrix with no negative eigenvalue."""

    numbers: Range = non_negative

    def __call__(self, name: str, value: Any) -> Any:
        if not (is_list(value) and any(is_list(row) for row in value)):
            return Each(Quantity("xyz", self.numbers))(name, value)
        rows = Each(Each(Quantity("xyz")))(name, value)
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
class Dispersivities:
    """The check for a longitudinal and a transverse dispersivity."""

    numbers: Range = non_negative

    def __call__(self, name: str, value: Any) -> tuple[float, ...]:
        lengths = listed(Each(self.numbers)(name, value))
        if len(lengths) > 2:
            raise InputError(f"{name} has {len(lengths)} entries. Give [longitudinal, transverse].")
        return lengths


def formulas(value: Any) -> Iterator[Formula]:
    """The formulas in a quantity or in nested lists of quantities."""
    if isinstance(value, str):
        yield parse(value)
    elif isinstance(value, tuple | list):
        for entry in value:
            yield from formulas(entry)


def varies_in_time(value: Any) -> bool:
    """Whether any formula in `value` uses t."""
    return any("t" in formula.variables for formula in formulas(value))
