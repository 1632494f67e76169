"""The source that makes a given function solve the equation, as UFL derives it."""

from __future__ import annotations

import ufl

from transport_fem.fem.context.expressions import ExpressionBuilder
from transport_fem.fem.context.signature import FormSignature
from transport_fem.fem.context.transports import transport_of
from transport_fem.forms.terms import Expr, Terms

CHEMISTRY_SOURCE = "chemistry source"
"""Between a time level and a species, the key of the part of the source that the storage and the
chemistry call for. `chemistry/manufactured.py` gives its values at the quadrature points."""


def manufactured_source(
    signature: FormSignature,
    make: ExpressionBuilder,
    at: Terms,
    t: Expr,
    species: int,
    of_chemistry: Expr | None,
) -> Expr:
    """d/dt S(C) + div(F(C) - D grad C) for the exact C, less what wells and recharge bring.

    The first term is `of_chemistry`, unless S(C) is C.
    """
    specification, time = signature.specification, ufl.variable(t)
    C = make.differentiable("model.exact", signature.exact[species], time)
    transport = transport_of(specification, convective=specification.kind == "advection")
    source = ufl.diff(C, time) if of_chemistry is None else of_chemistry
    for water in (at.wells, at.recharge):
        if water:
            source += water.drawn * C - water.brought
    return source + transport.strong(C, at)
