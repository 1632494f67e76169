"""Streamline-upwind Petrov-Galerkin (SUPG) terms:  (the equation, tau u . grad v) in each cell.

u is the speed F'(C), v the test function, and tau a time that `streamline_test` defines. A scheme's
form is added to itself, with tau u . grad v as the test function and the equation not integrated by
parts. The exact solution still meets the sum, so orders are kept.
"""

from __future__ import annotations

import ufl
from ufl import dot, grad

from transport_fem.forms.terms import Expr, Form, Terms, Transport, Weight


def streamline_test(v: Expr, u: Expr, D: Expr, degree: int) -> Expr:
    """tau u . grad v, with tau = h / (2 |u|) in fast flow and h^2 / (12 D) in slow flow.

    h is the node spacing along the flow.
    """
    in_cell = ufl.JacobianInverse(ufl.domain.extract_unique_domain(v)) * u
    crossings = degree**2 * dot(in_cell, in_cell)  # (|u| / h)^2
    spreading = dot(u, D * u) / dot(u, u) * crossings / dot(u, u)  # D / h^2
    tau = ufl.conditional(ufl.gt(crossings, 0), (4 * crossings + 144 * spreading**2) ** -0.5, 0)
    return tau * dot(u, grad(v))


def strong(transport: Transport, at: Terms, C: Expr, z: Weight) -> Form:
    """B(C; z) cell by cell, not integrated by parts."""
    return (transport.strong(C, at) - at.f) * z.value * at.dx
