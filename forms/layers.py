"""Transport in layers of a varying saturated thickness b, which has one value in each cell.

    d/dt (b S(C)) + div(q C - b D grad C) = b f

q = b u is the flow per width. In 2D the mesh is the map. In 3D each cell belongs to a layer, and
its third axis is vertical. Neighbours meet face to face, so the height of a cell in the mesh is
only about b. As in MODFLOW, dispersion takes the layers for flat, whatever their slope.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ufl

from transport_fem.forms.terms import Expr


def thickness_density(b: Expr, mesh: Any) -> Expr:
    """The volume of aquifer in a unit of the mesh's own area or volume."""
    J = ufl.Jacobian(mesh)
    return b if J.ufl_shape == (2, 2) else b / J[2, 2]


def in_flat_layers(
    dispersion: Callable[[Expr], Expr], u: Expr, density: Expr, thinnest: Expr, mesh: Any
) -> Expr:
    """The tensor `dispersion(u)` of flat layers, in the coordinates of a 3D mesh.

    With z_x and z_y the slope of the layer, (x, y, z) -> (x, y, density (z - x z_x - y z_y)) lays
    it flat and gives it its true thickness. A cell that is dry, or nearly so, disperses as one with
    the same flows and the thickness `thinnest`. Across it, dispersion would otherwise be so fast
    that the rounding errors would show in the budget.
    """
    K = ufl.JacobianInverse(mesh)
    least = ufl.max_value(density, thickness_density(thinnest, mesh))
    z_x, z_y = -K[2, 0] / K[2, 2], -K[2, 1] / K[2, 2]
    q = density * u
    flat_u = ufl.as_vector([q[0] / least, q[1] / least, q[2] - z_x * q[0] - z_y * q[1]])
    back = ufl.as_matrix([[1, 0, 0], [0, 1, 0], [z_x, z_y, 1 / least]])
    return least / density * back * dispersion(flat_u) * back.T
