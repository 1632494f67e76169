"""The part of a flow that a quadrilateral or hexahedron cannot resolve, and the limiter upwinds."""

from __future__ import annotations

from typing import Any

import ufl
from ufl import dot

from transport_fem.forms.terms import Expr


def unresolved(u: Expr, speed: Expr, D: Expr, mesh: Any) -> Expr:
    """u times max(1 - 2 / Pe, 0) along each of a cell's own axes, with Pe = |speed| h / D there."""
    to_cell, parts = ufl.JacobianInverse(mesh), []
    for k in range(len(u)):
        axis = to_cell[k, :]
        crossing, spreading = abs(dot(axis, speed)), dot(axis, D * axis)  # |speed| / h, D / h^2
        share = ufl.conditional(ufl.gt(crossing, 2 * spreading), 1 - 2 * spreading / crossing, 0)
        parts.append(share * dot(axis, u))
    return ufl.Jacobian(mesh) * ufl.as_vector(parts)
