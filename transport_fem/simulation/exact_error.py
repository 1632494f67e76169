"""The error of a run's fields against the model's exact solution."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.species import each_species
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.layout import volume_measure
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.placeholders import PlaceholderTable
from transport_fem.fem.context.sampling import SampledFunction
from transport_fem.fem.solvers.assembly import integral
from transport_fem.fem.solvers.binding import (
    CompiledForm,
    PlaceholderFunction,
    PlaceholderValues,
    number,
)
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.models.equations import Model


class ExactError:
    """The norms of the error over the species that have an exact value at a key of the model.

    For finite volumes, the L2 norm is taken at the cells' centres. Every call is collective.
    """

    def __init__(self, context: FormContext, model: Model, key: str = "exact") -> None:
        self._context, self._key = context, f"model.{key}"
        exact = each_species(getattr(model, key, None), model.names)
        self._known = [k for k, value in enumerate(exact) if value is not None]
        self._placeholders = PlaceholderTable("exact")
        self._exact = self._placeholders.of(tuple(exact[k] for k in self._known))
        self._forms: dict[bool, list[tuple[CompiledForm, SampledFunction | None]]] = {}

    def __bool__(self) -> bool:
        """Whether any species has an exact value."""
        return bool(self._known)

    def l2(self, values: Array, t: float) -> float | None:
        """The L2 norm, for values as (species, owned nodes); None if it is not known."""
        return self._root(self._squared(values, t, gradient=False)) if self else None

    def h1(self, values: Array, t: float, l2: float | None) -> float | None:
        """The H1 norm of an error whose L2 norm is `l2`; None if it is not known or not defined."""
        if l2 is None or not self._context.nodes.degree:
            return None
        return self._root(l2**2 + self._squared(values, t, gradient=True))

    @staticmethod
    def _root(square: float) -> float | None:
        return math.sqrt(max(square, 0.0)) if math.isfinite(square) else None

    def _squared(self, values: Array, t: float, gradient: bool) -> float:
        context = self._context
        if gradient not in self._forms:
            self._forms[gradient] = _squared_errors(context, self._key, self._exact, gradient)
        numbers, squares = self._placeholders.numbers(context.layout) | {"t": number(t)}, 0.0
        for (form, sampled), row in zip(self._forms[gradient], values[self._known], strict=True):
            functions: PlaceholderValues = {
                "C": context.nodes.function(row),
                "exact": sampled and sampled.at(t),
            }
            squares += integral(form.given(numbers, functions))
        return squares


@cached_per_model
def _squared_errors(
    context: FormContext, key: str, exact: tuple[Any, ...], gradient: bool
) -> list[tuple[CompiledForm, SampledFunction | None]]:
    """For each exact value, the form of its squared error or that error's gradient, with
    placeholders for "t" and "C". A function of arrays is sampled into the placeholder "exact"."""
    degree, make, forms = context.nodes.degree, context.make, []
    # As with one thickness, the norm is over the area of a 2D body.
    domain = replace(context.layout.domain, thickness=None)
    dx = volume_measure(domain, 2 * degree + 4 if degree else 1)
    C = PlaceholderFunction(context.nodes.space, "C")
    for value in exact:
        sampled = None
        if make.takes_arrays(value):
            sampled = SampledFunction(key, value, context.mesh, degree + 3, ())
            error = C - PlaceholderFunction(sampled.space, "exact")
        else:
            error = C - make.scalar(key, value, t=make.placeholder("t"))
        square = ufl.dot(ufl.grad(error), ufl.grad(error)) if gradient else error**2
        forms.append((compile_form(square * dx), sampled))
    return forms
