"""Judging a finished run: its error against an exact solution, and what to warn of."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import ufl

from transport_fem.base.checks import of_species
from transport_fem.discretisation.discrete import Discrete
from transport_fem.forms.terms import Measure
from transport_fem.solvers.assembly import integral
from transport_fem.solvers.compiler import compiled

_EXCURSION = 0.01
_MASS_LOSS = 0.001
# These schemes lose mass only to the tolerance of their solves, which is 1e-9 or less.
_CONSERVING = ("conservative", "backward-euler", "crank-nicolson", "theta", "tg2", "tg3")
_MASS_LOSS_IF_CONSERVING = 1e-6


def error_l2(discrete: Discrete, functions: list[Any], t: float) -> float | None:
    """The L2 norm of the error over all species; for finite volumes, at the cells' centres."""
    exact, degree = discrete.problem.model.exact, discrete.nodes.degree
    if exact is None:
        return None
    metadata = {"quadrature_degree": 2 * degree + 4 if degree else 1}
    dx = Measure(ufl.Measure("dx", discrete.mesh, metadata=metadata), discrete.dx.density)
    squares = 0.0
    for k, C in enumerate(functions):
        wanted = discrete.make.scalar(
            "model.exact", of_species(exact, k), t=discrete.make.number(t)
        )
        squares += integral(compiled((C - wanted) ** 2 * dx))
    return math.sqrt(squares) if math.isfinite(squares) else None


def accuracy_warnings(discrete: Discrete, mass_error: float) -> list[str]:
    """Warnings of a solution that left its physical range, or lost mass."""
    problem, ranges, warnings = discrete.problem, discrete.ranges, []
    default = problem.time.scheme == "conservative"
    (least, most), (low, high) = ranges.seen, ranges.bounds()
    width = np.where(np.isfinite(high - low), high - low, most - least)
    excursions = np.maximum(low - least, most - high) / np.maximum(
        width, 1e-6 * ranges.scale + 1e-9 * ranges.magnitude
    )
    for k in np.flatnonzero(excursions > _EXCURSION):
        cure = "" if default else 'scheme "conservative" with '
        warnings.append(
            f"{problem.model.names[k]} ran from {least[k]:.4g} to {most[k]:.4g}, which leaves its "
            f"physical range by {100 * excursions[k]:.2g} % of it. Refine the mesh, or use "
            f'{cure}space.degree = 1 and space.stabilisation = "bounded".'
        )
    warnings += discrete.coefficients.warnings(max(least[0], low[0]), min(most[0], high[0]))
    conserving = problem.time.scheme in _CONSERVING
    if not mass_error <= (_MASS_LOSS_IF_CONSERVING if conserving else _MASS_LOSS):
        tolerances = (
            "the tolerances in solver.petsc" if problem.solver.petsc else "solver.tolerance"
        )
        other = 'Shorten time.step, or use scheme "conservative"'
        cure = f"Tighten {tolerances}" if conserving else other
        warnings.append(f"The mass budget is off by {100 * mass_error:.3g} %. {cure}.")
    return warnings
