"""The L2 error of a run's field against the model's exact solution."""

from __future__ import annotations

import math
from typing import Any

from transport_fem.base.arrays import Array
from transport_fem.base.species import each_species
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.layout import volume_measure
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.placeholders import PlaceholderTable
from transport_fem.fem.solvers.assembly import integral
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderFunction, number
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.models.equations import Model


@cached_per_model
def _squared_error_forms(context: FormContext, exact: tuple[Any, ...]) -> list[CompiledForm]:
    """The form (C - exact)^2 dx of each exact solution, with placeholders for "t" and "C"."""
    degree, make = context.nodes.degree, context.make
    dx = volume_measure(context.layout.domain, 2 * degree + 4 if degree else 1)
    C = PlaceholderFunction(context.nodes.space, "C")
    solutions = [make.scalar("model.exact", value, t=make.placeholder("t")) for value in exact]
    return [compile_form((C - solution) ** 2 * dx) for solution in solutions]


def error_l2(context: FormContext, model: Model, C: Array, t: float) -> float | None:
    """The L2 norm of the error over the species that have an exact solution, if any has; for finite
    volumes, at the cells' centres."""
    exact = each_species(model.exact, model.names)
    if not (known := [k for k, value in enumerate(exact) if value is not None]):
        return None
    placeholders = PlaceholderTable("exact")
    forms = _squared_error_forms(context, placeholders.of(tuple(exact[k] for k in known)))
    numbers = placeholders.numbers(context.layout) | {"t": number(t)}
    squares = sum(
        integral(form.given(numbers, {"C": context.nodes.function(values)}))
        for form, values in zip(forms, C[known], strict=True)
    )
    return math.sqrt(squares) if math.isfinite(squares) else None
