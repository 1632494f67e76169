"""Burgers' equation:  u_t + u u_x = eps u_xx.

u is the solution, eps the viscosity `at.D`, and x runs along the direction `at.u`. z is a weight,
v the test function, du the trial function, and (a, b) the L2 product.
"""

from __future__ import annotations

from ufl import dot, grad, max_value, min_value

from transport_fem.forms.terms import Expr, Form, Terms, Weight, flux_supply


class BurgersTransport:
    """The flux is direction u^2 / 2. An inflow boundary takes Engquist and Osher's upwind flux."""

    def flux(self, u: Expr, at: Terms) -> Expr:
        """direction u^2 / 2 - eps grad u."""
        return at.u * u**2 / 2 - at.D(u) * grad(u)

    def operator(self, u: Expr, z: Weight, at: Terms) -> Form:
        """(z, u u_x) + eps (grad z, grad u)."""
        convection = z.value * u * _along(u, at) * at.dx
        viscous = at.D(u) * dot(z.gradient, grad(u)) * at.dx
        return convection + viscous - _held_back(u, u / 2 * z.value, at)

    def linearised(self, iteration: str, u: Expr, du: Expr, v: Expr, at: Terms) -> Form:
        """Newton: C(u) + eps K + (v, u_x du), with C(u) = (v, u du_x). Picard: C(u) + eps K."""
        C = v * u * _along(du, at) * at.dx
        eps_K = at.D(u) * dot(grad(v), grad(du)) * at.dx
        if iteration == "picard":
            return C + eps_K - _held_back(u, du / 2 * v, at)
        return C + eps_K + v * _along(u, at) * du * at.dx - _held_back(u, du * v, at)

    def supply(self, z: Expr, at: Terms) -> Form:
        d_n = dot(at.u, at.n)
        fed = sum(-min_value(d_n * feed, 0) * feed / 2 * z * ds for feed, ds in at.feeds)
        return fed + flux_supply(z, at)

    def outflow(self, u: Expr, v: Expr, at: Terms) -> Form:
        speed = dot(at.u, at.n) * u
        leaving = sum(max_value(speed, 0) * u / 2 * v * ds for _, ds in at.feeds)
        return speed * u / 2 * v * at.ds_outflow + leaving

    def gain(self, u: Expr, v: Expr, at: Terms) -> Form:
        return 0

    def strong(self, u: Expr, at: Terms) -> Expr:
        """The divergence of the flux inside a cell."""
        return u * _along(u, at) - at.div(at.D(u) * grad(u))

    def speed(self, u: Expr, at: Terms) -> Expr:
        """F'(u)."""
        return at.u * u


def _along(u: Expr, at: Terms) -> Expr:
    """u_x."""
    return dot(at.u, grad(u))


def _held_back(u: Expr, carried: Expr, at: Terms) -> Form:
    """The convective flux of `carried` where a boundary condition takes its place."""
    speed = dot(at.u, at.n) * u
    entering = sum(min_value(speed, 0) * carried * ds for _, ds in at.feeds)
    return entering + sum(speed * carried * ds for _, ds in [*at.fluxes, *at.values])
