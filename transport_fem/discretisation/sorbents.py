"""An isotherm as every scheme takes it: a program, and the numbers to run it on."""

from __future__ import annotations

from collections.abc import Sequence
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
from transport_fem.models.isotherms import ISOTHERMS, Isotherm
from transport_fem.models.problem import Problem

_ANY_UNITS = np.geomspace(1e-15, 1e9, 73)
_FRACTIONS = np.concatenate([[0.0], np.geomspace(1e-6, 1, 400)])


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
    """An isotherm's own expression; None for a user's isotherm that only NumPy can evaluate."""
    if ISOTHERMS.get(isotherm.kind) is type(isotherm):
        return Sorbent(*isotherm.written(species))
    # A user's code may fail on UFL in any way, or take another branch than it does on numbers.
    try:
        program, numbers = isotherm.written(species)
        with np.errstate(all="ignore"):
            found = program.on_arrays([*[_ANY_UNITS] * species, *numbers])
            wanted = [isotherm.of_species(k).sorbed(_ANY_UNITS) for k in range(species)]
            same = np.allclose(found, wanted, rtol=1e-6, atol=0, equal_nan=True)
    except Exception:
        return None
    return Sorbent(program, numbers) if same else None


def sorbent_of(isotherm: Isotherm, typical: Array) -> Sorbent:
    """An isotherm's own expression, or else its table around the `typical` concentrations."""
    return in_ufl(isotherm, len(typical)) or Sorbent(
        _looking_up(len(typical)),
        tables=[tabulated(isotherm.of_species(k).sorbed, C) for k, C in enumerate(typical)],
    )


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
            with np.errstate(all="ignore"):
                q = material.isotherm.of_species(k).sorbed(C)
                # At 0 itself a formula such as C log(C) may have only a limit.
                q = np.where((C == 0) & np.isnan(q), 0.0, q)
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
