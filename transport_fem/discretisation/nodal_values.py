"""A user's value at the nodes."""

from __future__ import annotations

from typing import Any

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import together
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.points import evaluate
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.forms.terms import Expr
from transport_fem.models.values import is_ufl
from transport_fem.solvers.compiler import at_nodes


def nodal_values(
    frame: Frame, name: str, value: Any, t: float = 0.0, nodes: Any = slice(None)
) -> Array:
    """A number, a formula or a UFL expression at some owned nodes. Every rank must call this."""
    if is_ufl(value):
        function = frame.nodes.function()
        function.interpolate(_compiled(frame, name, value))
        return function.x.array[: frame.nodes.count][nodes]
    with together(frame.comm):
        return evaluate(name, value, frame.nodes.points[nodes], t=t)


@shared
def _compiled(frame: Frame, name: str, value: Expr) -> Any:
    return at_nodes(frame.nodes.space, frame.make.scalar(name, value))
