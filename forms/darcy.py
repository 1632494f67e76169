"""Steady Darcy flow in mixed form:  (viscosity / permeability) u + grad p = 0,  div u = f.

u is the Darcy velocity, p the pressure and f the source of water. z and q are the test functions.
The unknown is w = density u. The density is 2 pi r on an axisymmetric mesh, an aquifer's thickness
where that varies, and otherwise 1.
The divergence of w is f at every point of every cell, so transport keeps a uniform state uniform.
"""

from __future__ import annotations

from typing import Any

from ufl import JacobianDeterminant, div, dot
from ufl.geometry import FacetJacobianDeterminant, ReferenceCellVolume

from transport_fem.forms.terms import Expr, Form


def friction(w: Expr, z: Expr, resistance: Expr, density: Expr, dx: Any) -> Form:
    """(resistance w / density, z). Less (p, div z), it equals the `pressure_load`."""
    return dot(resistance * w, z) / density * dx


def continuity(w: Expr, q: Expr, dx: Any) -> Form:
    """(div w, q), which equals (f, q)."""
    return div(w) * q * dx


def pressure_load(p: Expr, z: Expr, n: Expr, ds: Any) -> Form:
    """Minus the boundary integral of p z . n, where the pressure is given."""
    return -p * dot(z, n) * ds


def normal_moments(outward: Expr, z: Expr, n: Expr, ds: Any) -> Form:
    """The moments of an outward flux on the reference facet, where the z . n are orthogonal."""
    mesh = ds.ufl_domain()
    return outward * dot(z, n) * (FacetJacobianDeterminant(mesh) if len(n) > 1 else 1) * ds


def per_volume(rate: Expr, mesh: Any) -> Expr:
    """f for each cell's whole `rate`, spread as a divergence can be in a cell of any shape."""
    return rate / (ReferenceCellVolume(mesh) * abs(JacobianDeterminant(mesh)))
