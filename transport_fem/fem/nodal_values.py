"""A user's value at the nodes."""

from __future__ import annotations

from typing import Any

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import collective_errors
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.points import evaluate
from transport_fem.fem.context.sampling import values_at
from transport_fem.fem.solvers.compiler import interpolator
from transport_fem.forms.terms import Expr
from transport_fem.models.values import is_python_object


def nodal_values(
    context: FormContext, name: str, value: Any, t: float = 0.0, nodes: Any = slice(None)
) -> Array:
    """A number, a formula, a function or UFL at some owned nodes. Every rank must call this."""
    points = context.nodes.points[nodes]
    if context.make.takes_arrays(value):
        with collective_errors(context.comm):
            values = values_at(name, value, points, t) if len(points) else points.T[:1]
            if len(values) != 1:
                raise InputError(f"{name} gives {len(values)} values at each point. Give one.")
        return values[0]
    if is_python_object(value):
        function, (now, interpolate) = context.nodes.function(), _interpolator(context, name, value)
        now.value = t
        interpolate(function)
        return function.x.array[: context.nodes.count][nodes]
    with collective_errors(context.comm):
        return evaluate(name, value, points, t=t)


@cached_per_model
def _interpolator(context: FormContext, name: str, value: Expr) -> tuple[Any, Any]:
    """The constant that holds the time, and the call that interpolates the value at that time."""
    now = context.make.number()
    return now, interpolator(context.nodes.space, context.make.scalar(name, value, t=now))
