"""Judging a finished run: its error against an exact solution, and what to warn of."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.species import each_species
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.layout import volume_measure
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.placeholders import Placeholders
from transport_fem.fem.guards import DiffusivityGuard
from transport_fem.fem.solvers.assembly import integral
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderFunction, number
from transport_fem.fem.solvers.compiler import compiled
from transport_fem.models.equations import Model
from transport_fem.models.problem import Problem
from transport_fem.models.schemes import SchemeFeature, declaration_of, supports
from transport_fem.results.digits import written
from transport_fem.schemes.bounds.ranges import Ranges

_EXCURSION = 0.01
_MASS_LOSS = 0.001
# Such a scheme loses mass only to the tolerance of its solves, which is 1e-9 or less.
_MASS_LOSS_IF_CONSERVING = 1e-6


@cached_per_model
def _squared_error(context: FormContext, exact: tuple[Any, ...]) -> list[CompiledForm]:
    """For each species' exact solution, with blanks for the time "t" and for the result "C"."""
    degree, make = context.nodes.degree, context.make
    dx = volume_measure(context.layout.domain, 2 * degree + 4 if degree else 1)
    C = PlaceholderFunction(context.nodes.space, "C")
    wanted = [make.scalar("model.exact", value, t=make.blank("t")) for value in exact]
    return [compiled((C - one) ** 2 * dx) for one in wanted]


def error_l2(context: FormContext, model: Model, C: Array, t: float) -> float | None:
    """The L2 norm of the error over the species that have an exact solution, if any has; for finite
    volumes, at the cells' centres."""
    exact = each_species(model.exact, model.names)
    if not (known := [k for k, value in enumerate(exact) if value is not None]):
        return None
    placeholders = Placeholders("exact")
    forms = _squared_error(context, placeholders.of(tuple(exact[k] for k in known)))
    numbers = placeholders.numbers(context.layout) | {"t": number(t)}
    squares = sum(
        integral(form.given(numbers, {"C": context.nodes.function(values)}))
        for form, values in zip(forms, C[known], strict=True)
    )
    return math.sqrt(squares) if math.isfinite(squares) else None


def accuracy_warnings(
    problem: Problem, ranges: Ranges, guards: DiffusivityGuard, mass_error: float
) -> list[str]:
    """Warnings of a solution that left its physical range, or lost mass."""
    warnings = []
    has_limiter = supports(problem.time.scheme, SchemeFeature.LIMITER)
    (least, most), (low, high) = ranges.seen, ranges.bounds()
    width = np.where(np.isfinite(high - low), high - low, most - least)
    excursions = np.maximum(low - least, most - high) / np.maximum(
        width, 1e-6 * ranges.scale + 1e-9 * ranges.magnitude
    )
    for k in np.flatnonzero(excursions > _EXCURSION):
        scale = 1e-2 * (most[k] - least[k])
        lowest, highest = (written(value, None, scale) for value in (least[k], most[k]))
        cure = "" if has_limiter else 'scheme "conservative" with '
        warnings.append(
            f"{problem.model.names[k]} ran from {lowest} to {highest}, which leaves its "
            f"physical range by {100 * excursions[k]:.3g} % of it. Refine the mesh, or use "
            f'{cure}space.degree = 1 and space.stabilisation = "bounded".'
        )
    warnings += guards.warnings(max(least[0], low[0]), min(most[0], high[0]))
    conserving = declaration_of(problem.time.scheme).conserves
    if not mass_error <= (_MASS_LOSS_IF_CONSERVING if conserving else _MASS_LOSS):
        tolerances = (
            "the tolerances in solver.petsc" if problem.solver.petsc else "solver.tolerance"
        )
        other = 'Shorten time.step, or use scheme "conservative"'
        cure = f"Tighten {tolerances}" if conserving else other
        warnings.append(f"The mass budget is off by {100 * mass_error:.3g} %. {cure}.")
    return warnings
