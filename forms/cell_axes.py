"""Flow and dispersion along the own axes of a quadrilateral or hexahedron, for bounded solutions.

Along axis k, in units of the cell, the speed is that over h_k and the dispersion G_k is D / h_k^2.
"""

from __future__ import annotations

from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import ufl
from ufl import dot, grad

from transport_fem.forms.terms import Expr, Form, Measure

FLAT = 100
"""A cell is flat from ten times as long as thick. Up to there, Gauss's rule is more accurate."""


def _axes(mesh: Any) -> list[Expr]:
    to_cell = ufl.JacobianInverse(mesh)
    return [to_cell[k, :] for k in range(to_cell.ufl_shape[0])]


def unresolved(u: Expr, speed: Expr, D: Expr, mesh: Any) -> Expr:
    """u times max(1 - 2 / Pe, 0) along each axis, with Pe = |speed| h / D there."""
    parts = []
    for axis in _axes(mesh):
        crossing, G = abs(dot(axis, speed)), dot(axis, D * axis)
        share = ufl.conditional(ufl.gt(crossing, 2 * G), 1 - 2 * G / crossing, 0)
        parts.append(share * dot(axis, u))
    return ufl.Jacobian(mesh) * ufl.as_vector(parts)


def excess(D: Expr, w: Expr, mesh: Any, dx: Measure) -> Form:
    """(max(G_k - FLAT min G, 0), w_k): the dispersion across a flat cell."""
    G = [dot(axis, D * axis) for axis in _axes(mesh)]
    least = reduce(ufl.min_value, G)
    return sum(ufl.max_value(G_k - FLAT * least, 0) * w[k] for k, G_k in enumerate(G)) * dx


def to_the_nodes(amounts: Expr, C: Expr, v: Expr, mesh: Any) -> Form:
    """sum_k amounts_k C_k v_k over the unit cell: by quadrature at the nodes, less by Gauss's.

    It is 0 for a C that varies along one axis only.
    """
    J, axes = ufl.Jacobian(mesh), len(amounts)
    # Just inside the corners, where even a cell with a straight angle has a Jacobian.
    offsets = (1e-9, (1 - 3**-0.5) / 2)
    points = np.array([point for a in offsets for point in product((a, 1 - a), repeat=axes)])
    weights = np.repeat([1.0, -1.0], 2**axes) / 2**axes
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    C_k, v_k = dot(grad(C), J), dot(grad(v), J)
    integrand = sum(amounts[k] * C_k[k] * v_k[k] for k in range(axes)) / abs(ufl.det(J))
    return integrand * ufl.Measure("dx", mesh, metadata=rule)
