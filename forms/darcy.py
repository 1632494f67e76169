"""Steady Darcy flow in mixed form:  (viscosity / permeability) u + grad p = 0,  div u = 0.

The unknown is w = density u, with the density 2 pi r on an axisymmetric mesh and otherwise 1.
It is free of divergence in every cell, so transport on it keeps a uniform state uniform.
"""

from __future__ import annotations

from typing import Any

from ufl import div, dot

from transport_fem.forms.terms import Expr, Form


def darcy(w: Expr, p: Expr, z: Expr, q: Expr, resistance: Expr, density: Expr, dx: Any) -> Form:
    """(resistance w / density, z) - (p, div z) - (div w, q)."""
    return (dot(resistance * w, z) / density - p * div(z) - div(w) * q) * dx


def pressure_load(p: Expr, z: Expr, n: Expr, ds: Any) -> Form:
    """Minus the boundary integral of p z . n, where the pressure is given."""
    return -p * dot(z, n) * ds
