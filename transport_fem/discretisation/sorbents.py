"""An isotherm as every scheme takes it: a program, and the numbers to run it on."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.programs import IN_UFL, Program, symbol
from transport_fem.forms.terms import Expr
from transport_fem.kernels.tables import looked_up, tabulated
from transport_fem.models.isotherms import Isotherm
from transport_fem.models.problem import Problem

_ANY_UNITS = np.geomspace(1e-15, 1e9, 73)
_FRACTIONS = np.concatenate([[0.0], np.geomspace(1e-6, 1, 400)])
_MOST_STEPS = 200


@dataclass(frozen=True)
class Sorbent:
    """`program` takes each species' C, and then `numbers`, to each species' q.

    If there are `tables`, one for each species, their places in a kernel stand for the numbers.
    """

    program: Program
    numbers: Sequence[float] = ()
    tables: Sequence[Array] = ()

    def lost_slopes(self, small: float) -> list[float]:
        """What rounding takes from each q / C at a `small` C: all of it, in 1 - exp(-C)."""
        if self.tables:
            return [0.0] * len(self.tables)
        with np.errstate(all="ignore"):
            lost = _tangent_less_secant(self.program, len(self.numbers)).on_arrays(
                [small, *self.numbers]
            )
        return [float(slope) if 0 < slope < np.inf else 0.0 for slope in lost]


@cache
def _tangent_less_secant(program: Program, numbers: int) -> Program:
    """Of each q, as a program of one C for all species and then the numbers."""
    inputs = list(map(symbol, range(1 + numbers)))
    C = ufl.variable(inputs[0])
    q = isotherm_of(program, inputs[1:], [C] * len(program.outputs))
    return Program.of(expand_derivatives(ufl.diff(q, C)) - q / C, inputs)


def isotherm_of(program: Program, numbers: Sequence[Expr], C: Expr) -> Expr:
    """The vector q that a sorbent's program gives for a vector C."""
    return ufl.as_vector(program(IN_UFL, [*C, *numbers]))


def in_ufl(isotherm: Isotherm, species: int) -> Sorbent | None:
    """An isotherm's own expression; None if only NumPy can evaluate it.

    A user's code may fail on UFL in any way, or take another branch than it does on numbers. With
    plain parameters it takes theirs, so that rounding can then be allowed for.
    """
    for symbolic, rounding in ((True, 0.0), (False, 1e-14)):
        with suppress(Exception), np.errstate(all="ignore"):
            program, numbers = isotherm.written(species, symbolic)
            alone = np.eye(species)[:, :, None] * _ANY_UNITS
            found = np.array([q[k] for k, q in enumerate(program.on_arrays([*alone, *numbers]))])
            wanted = np.array([sampled(isotherm, k, _ANY_UNITS) for k in range(species)])
            known = np.isfinite(wanted)
            allowed = 1e-6 * abs(wanted) + rounding * abs(wanted[known]).max()
            if (abs(found - wanted) <= allowed)[known].all():
                return Sorbent(program, numbers)
    return None


def sorbent_of(isotherm: Isotherm, typical: Array) -> Sorbent:
    """An isotherm's own expression, or else its table around the `typical` concentrations.

    Either is exactly 0 at 0, since even rounding there would give it a huge slope, of either sign.
    """
    species = len(typical)
    offsets = [_at_zero(isotherm, k) for k in range(species)]
    sorbent = in_ufl(isotherm, species)
    if not sorbent or _better_as_table(sorbent, isotherm, typical):
        each = [lambda C, k=k: sampled(isotherm, k, C) - offsets[k] for k in range(species)]
        return Sorbent(_looking_up(species), tables=list(map(tabulated, each, typical)))
    if not any(offsets):
        return sorbent
    inputs = list(map(symbol, range(2 * species + len(sorbent.numbers))))
    q = map(operator.sub, sorbent.program(IN_UFL, inputs), inputs[-species:])
    return Sorbent(Program.of(q, inputs), [*sorbent.numbers, *offsets])


def sampled(isotherm: Isotherm, species: int, C: Array) -> Array:
    """One species' q, with no warnings, and whatever a user's code does to its argument."""
    with np.errstate(all="ignore"):
        return isotherm.of_species(species).sorbed(C.copy())


def _better_as_table(sorbent: Sorbent, isotherm: Isotherm, typical: Array) -> bool:
    """Whether the program is long, as an unrolled loop is, and its species do not compete."""
    if len(sorbent.program.steps) <= _MOST_STEPS * len(typical):
        return False
    alone = [sampled(isotherm, k, C)[0] for k, C in enumerate(typical[:, None])]
    with np.errstate(all="ignore"):
        return np.allclose(sorbent.program.on_arrays([*typical, *sorbent.numbers]), alone, atol=0)


def _at_zero(isotherm: Isotherm, species: int) -> float:
    """At 0 itself a formula such as C log(C) may have only a limit."""
    (q,) = sampled(isotherm, species, np.zeros(1))
    return 0.0 if math.isnan(q) else q


@cache
def _looking_up(species: int) -> Program:
    inputs = list(map(symbol, range(2 * species)))
    return Program.of(map(looked_up, inputs[species:], inputs[:species]), inputs)


def check_isotherms(problem: Problem, largest: Array) -> None:
    """Refuse an isotherm that is not 0 at 0, or falls before the `largest` concentrations."""
    places = ["model", *(f"region.{name}" for name in problem.regions)]
    for place, material in zip(places, problem.materials, strict=True):
        for k, high in enumerate(largest if getattr(material, "isotherm", None) else ()):
            C = (high or 1e-9) * _FRACTIONS
            q = np.append(_at_zero(material.isotherm, k), sampled(material.isotherm, k, C[1:]))
            with np.errstate(all="ignore"):
                size = abs(q).max()
                faults = {
                    "has no finite value": ~np.isfinite(q),
                    "is not 0": (C == 0) & (abs(q[0]) > 1e-12 * size),
                    "falls": q - np.append(0.0, q[:-1]) < -1e-9 * size,
                }
            for fault, where in faults.items():
                if where.any():
                    raise InputError(
                        f"{place}.isotherm {fault} at C = {C[where][0]:.3g}. "
                        "Give a q that is 0 at C = 0 and never decreases."
                    )
