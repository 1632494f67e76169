"""Any scalar conservation law:  d/dt S(C) + div(F(C) - D(C) grad C) = f(C).

F is the flux, which need not be convex, D the diffusivity, a scalar or a matrix, and f the source.
With n the outward normal and (a, b) the L2 product, the weak form for a weight z is

    B(C; z) = -(F(C) - D(C) grad C, grad z) + boundary integral of z F_n - (f(C), z).

F_n is F(C) . n at an outflow, Engquist and Osher's upwind flux at an inflow, and 0 at a wall.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import ufl
from ufl import conditional, dot, eq, gt

from transport_fem.forms.diffusion import DiffusionTransport
from transport_fem.forms.terms import Expr, Form, Terms, Weight, derivative, plain

_PIECES = 8


class ConservationTransport(DiffusionTransport):
    """Nonlinear diffusion, with a flux F(C) and a source f(C) added."""

    def flux(self, C: Expr, at: Terms) -> Expr:
        """F(C) - D(C) grad C."""
        diffusive = super().flux(C, at)
        return at.F(C) + diffusive if at.F else diffusive

    def operator(self, C: Expr, z: Weight, at: Terms) -> Form:
        """B(C; z), less what the `flux` boundaries supply."""
        advection = -dot(at.F(C), z.gradient) * at.dx if at.F else 0
        diffusion = super().operator(C, z, at)
        return advection + diffusion + self.outflow(C, z.value, at) - self.gain(C, z.value, at)

    def outflow(self, C: Expr, v: Expr, at: Terms) -> Form:
        """The boundary integral of v F_n."""
        if not (F := at.F):
            return 0

        def outward(value: Expr) -> Expr:
            return dot(F(value), at.n)

        upwind = sum(engquist_osher(outward, C, feed) * v * ds for feed, ds in at.feeds)
        return outward(C) * v * at.ds_outflow + upwind

    def gain(self, C: Expr, v: Expr, at: Terms) -> Form:
        """(f(C), v)."""
        return at.reaction(C) * v * at.dx if at.reaction else 0

    def linearised(self, iteration: str, C: Expr, dC: Expr, v: Expr, at: Terms) -> Form:
        """Newton's matrix."""
        return ufl.derivative(self.operator(C, plain(v), at), C, dC)

    def strong(self, C: Expr, at: Terms) -> Expr:
        """div(F(C) - D(C) grad C) - f(C) inside a cell."""
        advection = at.div(at.F(C)) if at.F else 0
        return advection + super().strong(C, at) - (at.reaction(C) if at.reaction else 0)

    def speed(self, C: Expr, at: Terms) -> Expr:
        """F'(C)."""
        return derivative(at.F, C) if at.F else at.u


def engquist_osher(outward: Callable[[Expr], Expr], C: Expr, feed: Expr) -> Expr:
    """outward(feed) + the integral of max(outward', 0) from the feed to C.

    The integral is a sum over a few pieces, which is exact wherever the flux is monotone.
    """
    fluxes = [outward(feed + k / _PIECES * (C - feed)) for k in range(_PIECES + 1)]
    flux = fluxes[0]
    for near, far in pairwise(fluxes):
        slope = conditional(eq(far, near), derivative(outward, C), (far - near) * (C - feed))
        flux += conditional(gt(slope, 0), far - near, 0)
    return flux
