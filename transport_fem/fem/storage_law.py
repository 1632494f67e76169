"""The `storage` of a conservation law, as a program that every scheme takes."""

from __future__ import annotations

from itertools import count
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_constants

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.programs import IN_UFL, ScalarProgram, symbol
from transport_fem.fem.isotherm_laws import UflFormula, program_of, without_numbers
from transport_fem.forms.continuation import continued
from transport_fem.forms.terms import Expr
from transport_fem.models.functions import PythonFunction

_SAMPLES = 401


class StorageLaw(NamedTuple):
    """S(C). The `program` takes C, a small number below which S may be linear, and `numbers`."""

    program: ScalarProgram
    numbers: tuple[float, ...]
    slope: float
    """The mean of S' over the range of the data."""
    rises_from_zero: bool
    """Whether S rises all the way from C = 0 to that range, and around 0."""
    constants: tuple[Any, ...]
    """The user's constants, whose present values are among the numbers."""


def storage_law(storage: str | PythonFunction, low: float, high: float) -> StorageLaw:
    """The law for concentrations from `low` to `high`, between which it must rise.

    One that starts at C = 0, as sqrt(C) and C^2 do, is continued oddly below that.
    """
    high = high if high > low else low + 1e-9
    constants: tuple[Any, ...] = ()
    if isinstance(storage, str):
        program, numbers = _of_formula(storage)
    else:
        program, numbers, constants = _of_function(storage)

    def sampled(first: float, last: float) -> tuple[Array, Array]:
        C = np.linspace(first, last, _SAMPLES)
        with np.errstate(all="ignore"):
            return C, program.on_arrays([C, *numbers])[0] + 0 * C

    C, S = sampled(low, high)
    if not _rises(S):
        place = np.argmax(_faults(S))
        fault = "does not rise" if np.isfinite(S[place]) else "has no finite value"
        span = f" from {low:.6g} to {high:.6g}" if f"{low:.6g}" != f"{high:.6g}" else ""
        raise InputError(
            f"model.storage {fault} at C = {C[place]:.6g}. Give one that rises with C{span}."
        )
    from_zero = _rises(sampled(min(low, 0), max(high, 0))[1])
    C_symbol, small, *inputs = map(symbol, range(3 + len(numbers)))
    *symbols, at_zero = inputs

    def beyond_zero(value: Expr) -> Expr:
        return ufl.as_vector([program(IN_UFL, [value[0], *symbols])[0] - at_zero])

    if from_zero and low >= 0 and not _rises(sampled(-0.01 * high, 0)[1]):
        stored = at_zero + continued(beyond_zero, ufl.as_vector([C_symbol]), small)[0]
    else:
        (stored,) = program(IN_UFL, [C_symbol, *symbols])
    offset = float(sampled(0, 0)[1][0]) if from_zero else 0.0
    whole = ScalarProgram.of([stored], [C_symbol, small, *inputs])
    return StorageLaw(
        whole, (*numbers, offset), (S[-1] - S[0]) / (high - low), from_zero, constants
    )


def _rises(S: Array) -> bool:
    """Whether samples of S are finite, never fall, and end above their start."""
    return not _faults(S).any() and S[-1] > S[0]


def _faults(S: Array) -> Any:
    """Where samples of S are not finite, or fall by more than rounding."""
    finite = np.isfinite(S)
    with np.errstate(all="ignore"):
        return ~finite | (np.diff(S, prepend=S[0]) < -1e-13 * abs(S[finite]).max(initial=0.0))


def _of_formula(text: str) -> tuple[ScalarProgram, list[float]]:
    numbers: list[float] = []
    fresh = map(symbol, count())
    C = next(fresh)
    formula = UflFormula(without_numbers(text, numbers), fresh, ("C",))
    return program_of([formula([C])], fresh), numbers


def _of_function(function: PythonFunction) -> tuple[ScalarProgram, list[float], tuple[Any, ...]]:
    C = symbol(0)
    try:
        stored = ufl.as_ufl(function.of({"C": C}))
        if stored.ufl_shape:
            raise TypeError(f"it has the shape {stored.ufl_shape}")
        constants = tuple(constant for constant in extract_constants(stored) if constant is not C)
        values = {
            constant: ufl.as_tensor(constant.value.tolist())
            if constant.ufl_shape
            else float(constant)
            for constant in constants
        }
        program = ScalarProgram.of([ufl.replace(stored, values)], [C])
    except Exception as error:
        raise InputError(
            f"model.storage: the function gives no scalar in C alone: {error!r}. Write it with "
            "UFL's functions, and with no coordinate or Function."
        ) from error
    return *program.without_literals(1), constants
