"""An isotherm as every scheme takes it: a program, and the numbers to run it on."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from transport_fem.base.arrays import Array
from transport_fem.base.programs import IN_UFL, ScalarProgram, symbol
from transport_fem.fem.isotherm_laws import Names, isotherm_program
from transport_fem.forms.functions import operations
from transport_fem.forms.terms import Expr
from transport_fem.kernels.tables import looked_up, tabulated
from transport_fem.models.isotherms import Isotherm, law_of, salt_of

SMALL = 1e-60
"""Below this concentration an explicit isotherm is linear, so that its slope at 0 is finite."""
NO_SALT = 1e-9
"""Below this fraction of its largest value, a salt has run out."""
_ANY_UNITS = np.geomspace(1e-15, 1e9, 73)
_MOST_STEPS = 200


@dataclass(frozen=True)
class IsothermProgram:
    """An isotherm as a `program`, which `isotherm_laws.py` describes, with its numbers.

    If there are `tables`, one for each species, their places in a kernel stand for the numbers.
    """

    program: ScalarProgram
    numbers: Sequence[float] = ()
    tables: Sequence[Array] = ()

    def lost_slopes(self, species: int) -> list[float]:
        """What rounding takes from each q / C at a SMALL C: all of it, in 1 - exp(-C)."""
        if self.tables or hidden_in(self.program, species):
            return [0.0] * species
        with np.errstate(all="ignore"):
            lost = _tangent_less_secant(self.program, len(self.numbers)).on_arrays(
                [SMALL, *self.numbers]
            )
        return [float(slope) if 0 < slope < np.inf else 0.0 for slope in lost]


def hidden_in(program: ScalarProgram, species: int) -> int:
    """The number of further unknowns that an isotherm's program has."""
    return max(len(program.outputs) - 2 * species, 0)


def found_in(program: ScalarProgram, species: int) -> list[int]:
    """The species whose q is itself a further unknown."""
    outputs = program.outputs[:species] if hidden_in(program, species) else ()
    return [k for k, output in enumerate(outputs) if program.steps[output][0] == "Input"]


def hidden_sizes(program: ScalarProgram, typical: Array) -> list[float]:
    """The size of each further unknown, of which rounding may leave 1e-17 open. An unknown that is
    no q is a ratio."""
    found = [typical[k] for k in found_in(program, len(typical))]
    return found or [1e3] * hidden_in(program, len(typical))


@cache
def _tangent_less_secant(program: ScalarProgram, numbers: int) -> ScalarProgram:
    """dq/dC - q/C of each species, as a program of one C for all species and then the numbers."""
    inputs = list(map(symbol, range(1 + numbers)))
    C = ufl.variable(inputs[0])
    q = isotherm_of(program, inputs[1:], [C] * len(program.outputs))
    return ScalarProgram.of(expand_derivatives(ufl.diff(q, C)) - q / C, inputs)


def isotherm_of(program: ScalarProgram, numbers: Sequence[Expr], C: Expr) -> Expr:
    """The vector q that an explicit program gives for a vector C."""
    return ufl.as_vector(program(IN_UFL, [*C, *numbers]))


def in_ufl(isotherm: Isotherm, names: Names) -> IsothermProgram | None:
    """An isotherm's own expression; None if only NumPy can evaluate it.

    A user's code may fail on UFL in any way, or take another branch than it does on numbers. With
    plain parameters it takes theirs, so that rounding can then be allowed for.
    """
    if law := law_of(isotherm):
        return IsothermProgram(*isotherm_program(isotherm, law, names))
    species = len(names)
    for symbolic, rounding in ((True, 0.0), (False, 1e-14)):
        with suppress(Exception), np.errstate(all="ignore"):
            program, numbers = _traced(isotherm, species, symbolic)
            alone = np.eye(species)[:, :, None] * _ANY_UNITS
            found = np.array([q[k] for k, q in enumerate(program.on_arrays([*alone, *numbers]))])
            wanted = np.array([sampled(isotherm, names, k, _ANY_UNITS) for k in range(species)])
            known = np.isfinite(wanted)
            allowed = 1e-6 * abs(wanted) + rounding * abs(wanted[known]).max()
            if (abs(found - wanted) <= allowed)[known].all():
                return IsothermProgram(program, numbers)
    return None


def _traced(isotherm: Isotherm, species: int, symbolic: bool) -> tuple[ScalarProgram, list[float]]:
    """What a user's `sorbed` does to UFL. It sees its parameters as symbols, or else as they are,
    so that it can test them."""
    numbers: list[float] = []

    def number(value: float) -> Expr:
        numbers.append(float(value))
        return symbol(species + len(numbers) - 1)

    meaning = operations(number)
    by_species = [isotherm.of_species(k).using(meaning, symbolic) for k in range(species)]
    q = [single.sorbed(symbol(k)) for k, single in enumerate(by_species)]
    inputs = list(map(symbol, range(species + len(numbers))))
    program, literals = ScalarProgram.of(q, inputs).without_literals(len(inputs))
    return program, numbers + literals


def sorbent_of(
    isotherm: Isotherm, names: Names, typical: Array, mass_action: bool
) -> IsothermProgram:
    """An isotherm's own expression, or else its table around the `typical` concentrations.

    Either is exactly 0 at 0, since even rounding there would give it a huge slope, of either sign.
    """
    species = len(names)
    if (salt := salt_of(isotherm)) or mass_action:
        program, numbers = isotherm_program(isotherm, law_of(isotherm, mass_action), names)
        least = [NO_SALT * typical[names.index(salt)]] if salt else []
        return IsothermProgram(program, numbers + least)
    sorbent = in_ufl(isotherm, names)
    if sorbent and hidden_in(sorbent.program, species):
        return sorbent
    offsets = [at_zero(isotherm, names, k, typical) for k in range(species)]
    if not sorbent or _better_as_table(sorbent, isotherm, names, typical):
        each = [lambda C, k=k: sampled(isotherm, names, k, C) - offsets[k] for k in range(species)]
        return IsothermProgram(_looking_up(species), tables=list(map(tabulated, each, typical)))
    if not any(offsets):
        return sorbent
    inputs = list(map(symbol, range(2 * species + len(sorbent.numbers))))
    q = map(operator.sub, sorbent.program(IN_UFL, inputs), inputs[-species:])
    return IsothermProgram(ScalarProgram.of(q, inputs), [*sorbent.numbers, *offsets])


def sampled(isotherm: Isotherm, names: Names, species: int, C: Array, others: Any = 0.0) -> Array:
    """One species' q on an explicit isotherm, with the `others` at some concentrations.

    There are no warnings, and C stays as it is whatever a user's code does.
    """
    with np.errstate(all="ignore"):
        if not (law := law_of(isotherm)):
            return isotherm.of_species(species).sorbed(C.copy())
        program, numbers = isotherm_program(isotherm, law, names)
        inputs = [*np.maximum(others, np.full(len(names), SMALL)), *numbers]
        inputs[species] = C
        return program.on_arrays(inputs)[species] + np.zeros_like(C)


def at_zero(isotherm: Isotherm, names: Names, species: int, others: Any) -> float:
    """A species' q where it is absent. There a formula such as C log(C) may have only a limit."""
    (q,) = sampled(isotherm, names, species, np.zeros(1), others)
    return 0.0 if math.isnan(q) else q


def _better_as_table(
    sorbent: IsothermProgram, isotherm: Isotherm, names: Names, typical: Array
) -> bool:
    """Whether the program is long, as an unrolled loop is, and its species do not compete."""
    if len(sorbent.program.steps) <= _MOST_STEPS * len(typical):
        return False
    alone = [sampled(isotherm, names, k, C)[0] for k, C in enumerate(typical[:, None])]
    with np.errstate(all="ignore"):
        return np.allclose(sorbent.program.on_arrays([*typical, *sorbent.numbers]), alone, atol=0)


@cache
def _looking_up(species: int) -> ScalarProgram:
    inputs = list(map(symbol, range(2 * species)))
    return ScalarProgram.of(map(looked_up, inputs[species:], inputs[:species]), inputs)
