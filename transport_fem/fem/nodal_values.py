"""A user's value at the nodes."""

from __future__ import annotations

from typing import Any

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import collective_errors
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.points import evaluate
from transport_fem.fem.solvers.compiler import interpolator
from transport_fem.forms.terms import Expr
from transport_fem.models.values import is_ufl


def nodal_values(
    context: FormContext, name: str, value: Any, t: float = 0.0, nodes: Any = slice(None)
) -> Array:
    """A number, a formula or a UFL expression at some owned nodes. Every rank must call this."""
    if is_ufl(value):
        function = context.nodes.function()
        _interpolator(context, name, value)(function)
        return function.x.array[: context.nodes.count][nodes]
    with collective_errors(context.comm):
        return evaluate(name, value, context.nodes.points[nodes], t=t)


@cached_per_model
def _interpolator(context: FormContext, name: str, value: Expr) -> Any:
    return interpolator(context.nodes.space, context.make.scalar(name, value))
