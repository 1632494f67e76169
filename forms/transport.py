"""The flux that sorption and advection share:  phi(C) = u C - D grad C.

u is the velocity and D the dispersion, a scalar or a matrix. z is a weight, v the test function,
n the outward normal, and (a, b) the L2 product.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import ufl
from ufl import dot, grad, max_value, min_value

from transport_fem.forms.terms import Expr, Form, Terms, Weight, brought, flux_supply, plain


@dataclass(frozen=True)
class LinearTransport:
    """div phi(C), in divergence form or, with u . grad C, in convective form."""

    convective: bool

    def flux(self, C: Expr, at: Terms) -> Expr:
        """phi(C)."""
        return at.u * C - at.D(C) * grad(C)

    def operator(self, C: Expr, z: Weight, at: Terms) -> Form:
        """-(phi(C), grad z) + boundary integral of z phi(C).n, less what the data supply."""
        u, dx = at.u, at.dx
        if self.convective:
            advection = dot(u, grad(C)) * z.value * dx - dot(u, at.n) * C * z.value * at.ds
        else:
            advection = -dot(u * C, z.gradient) * dx
        dispersion = dot(at.D(C) * grad(C), z.gradient) * dx
        return advection + dispersion + self.outflow(C, z.value, at)

    def supply(self, z: Expr, at: Terms) -> Form:
        entering = -min_value(dot(at.u, at.n), 0)
        fed = sum(entering * feed * z * ds for feed, ds in (*at.feeds, *at.rains))
        return fed + flux_supply(z, at) + brought(z, at.wells)

    def outflow(self, C: Expr, v: Expr, at: Terms) -> Form:
        u_n = dot(at.u, at.n)
        leaving = sum(max_value(u_n, 0) * C * v * ds for _, ds in at.feeds)
        pumped = at.wells.drawn * C * v * at.wells.dx if at.wells else 0
        return u_n * C * v * at.ds_outflow + leaving + pumped

    def gain(self, C: Expr, v: Expr, at: Terms) -> Form:
        return 0

    def linearised(self, iteration: str, C: Expr, dC: Expr, v: Expr, at: Terms) -> Form:
        return self.operator(dC, plain(v), at)

    def strong(self, C: Expr, at: Terms) -> Expr:
        """div phi(C) inside a cell."""
        advection = dot(at.u, grad(C)) if self.convective else at.div(at.u * C)
        return advection - at.div(at.D(C) * grad(C))

    def speed(self, C: Expr, at: Terms) -> Expr:
        """F'(C)."""
        return at.u


def expansion(v: Expr, at: Terms) -> Form:
    """(div u, v), integrated by parts so that it holds for any velocity."""
    return dot(at.u, at.n) * v * at.ds - dot(at.u, grad(v)) * at.dx


def outlet_flow(v: Expr, at: Terms) -> Form:
    """The flow that leaves through the open boundaries, shared out among the nodes."""
    leaving = max_value(dot(at.u, at.n), 0) * v
    return leaving * at.ds_outflow + sum(leaving * ds for _, ds in at.feeds)


def bear(u: Expr, longitudinal: Expr, transverse: Expr) -> Expr:
    """Bear's tensor: transverse |u| I + (longitudinal - transverse) u u / |u|."""
    speed = ufl.sqrt(dot(u, u) + 1e-200)
    along = ufl.outer(u, u) / speed
    return transverse * speed * ufl.Identity(len(u)) + (longitudinal - transverse) * along


def burnett_frind(u: Expr, longitudinal: Expr, transverse: Expr, vertical: Expr) -> Expr:
    """Bear's tensor, but with `vertical` for all that is transverse to or along the last axis.

    Each pair of axes i, j adds its own dispersivity times  w w / |u|,  with w = u_j e_i - u_i e_j.
    """
    speed, e = ufl.sqrt(dot(u, u) + 1e-200), ufl.unit_vectors(len(u))
    D = longitudinal * ufl.outer(u, u)
    for i, j in combinations(range(len(u)), 2):
        w = u[j] * e[i] - u[i] * e[j]
        D += (vertical if j == len(u) - 1 else transverse) * ufl.outer(w, w)
    return D / speed
