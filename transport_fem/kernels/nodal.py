"""The equations of one node, compiled with their derivatives into the loops of `nodal.c`.

A node has unknowns z, which fix its amounts y(z). Transport aside, dy/dt = r(z). The first
`shared` unknowns are those that neighbours see; the rest are local. The last may have no amount,
but a balance that must vanish.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import ufl
from ufl.algorithms import expand_derivatives

from transport_fem.base.programs import IN_UFL, Expr, ScalarProgram, symbol
from transport_fem.kernels.code_generation import c_statements
from transport_fem.kernels.library import KernelLibrary, library
from transport_fem.kernels.tables import TERMS

# With more unknowns than this, most derivatives are 0.
_LARGE = 8


@dataclass(frozen=True)
class NodalChemistryEquations:
    """The equations of one node, as scalar UFL in the `unknowns`. Other symbols are numbers."""

    unknowns: Sequence[Expr]
    amounts: Sequence[Expr]
    rates: Sequence[Expr]
    balances: Sequence[Expr]
    reported: Sequence[Expr]
    """For each shared unknown, any further value that the caller wants to know."""
    least_slopes: Sequence[Expr]
    """For each shared unknown, a positive number that its amount rises by at least."""
    soundness: Sequence[Expr]
    """For each shared unknown, what is negative only where the expressions do not hold."""
    monotone: bool
    """Whether each shared amount is nearly a power of its own unknown, whatever the others are."""

    def part(self, chosen: slice) -> NodalChemistryEquations:
        """The equations with only some entries of each list."""
        return NodalChemistryEquations(
            self.unknowns[chosen],
            self.amounts[chosen],
            self.rates[chosen],
            self.balances[chosen],
            self.reported[chosen],
            self.least_slopes[chosen],
            self.soundness[chosen],
            self.monotone,
        )

    def program(self) -> tuple[ScalarProgram, list[Expr]]:
        """The program of the expressions, and the symbols that it reads after the unknowns.

        Each balance counts as an amount whose rate is 0.
        """
        inputs = list(self.unknowns)
        rates = [*self.rates, *(0.0 for _ in self.balances)]
        further = [*self.reported, *self.least_slopes, *self.soundness]
        program = ScalarProgram.of([*self.amounts, *self.balances, *rates, *further], inputs)
        return program, inputs[len(self.unknowns) :]


def compiled_nodes(equations: NodalChemistryEquations) -> tuple[KernelLibrary, list[Expr]]:
    """The compiled equations, and the symbols whose numbers they read, in that order."""
    program, numbers = equations.program()
    sizes = map(len, (equations.unknowns, equations.amounts, equations.reported, numbers))
    generated = _generated(program, *sizes, equations.monotone)
    return library("nodal", generated, ("point.c", "newton.c", "search.c", "roots.c")), numbers


@cache
def _generated(
    program: ScalarProgram, size: int, amounts: int, shared: int, numbers: int, monotone: bool
) -> str:
    """The macros that `point.c` needs: the sizes, and the expressions with their derivatives."""
    inputs = list(map(symbol, range(size + numbers)))
    unknowns = [ufl.variable(unknown) for unknown in inputs[:size]]
    values = program(IN_UFL, [*unknowns, *inputs[size:]])
    outputs = [f"t->{name}[{k}]" for name in "yr" for k in range(size)]
    outputs += [f"t->{name}[{k}]" for name in ("reported", "least", "sound") for k in range(shared)]
    for j, unknown in enumerate(unknowns):
        slopes = expand_derivatives(ufl.diff(ufl.as_vector(values[: 2 * size]), unknown))
        values += [slopes[k] for k in range(2 * size)]
        outputs += [f"t->{name}[{k}][{j}]" for name in ("dy", "dr") for k in range(size)]
    code = c_statements(
        ScalarProgram.of(values, inputs), size, numbers, outputs, cleared=size > _LARGE
    )
    sizes = {"N": size, "R": amounts, "M": shared, "NUMBERS": numbers, "TERMS": TERMS}
    sizes |= {"ALL_NUMBERS": code.numbers, "MONOTONE": monotone, "LARGE": size > _LARGE}
    lines = [f"#define {name} {value:d}" for name, value in sizes.items()]
    for name, body in (("FURTHER_NUMBERS", code.setup), ("FORMULAS", code.per_point)):
        lines += [f"#define {name} \\", body.replace("\n", " \\\n")]
    return "\n".join(lines)
