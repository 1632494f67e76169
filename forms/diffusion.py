"""Nonlinear diffusion by finite elements:  C_t = div(D(C) grad C).

C is the concentration and D the diffusivity. z is a weight, v the test function, dC the trial
function, and (a, b) the L2 product.
"""

from __future__ import annotations

from ufl import dot, grad

from transport_fem.forms.terms import Expr, Form, Terms, Weight, derivative, flux_supply


class DiffusionTransport:
    """The flux is -D(C) grad C."""

    def flux(self, C: Expr, at: Terms) -> Expr:
        """-D(C) grad C."""
        return -at.D(C) * grad(C)

    def operator(self, C: Expr, z: Weight, at: Terms) -> Form:
        """(D(C) grad C, grad z)."""
        return dot(at.D(C) * grad(C), z.gradient) * at.dx

    def linearised(self, iteration: str, C: Expr, dC: Expr, v: Expr, at: Terms) -> Form:
        """Picard freezes D. Taylor adds convection at -D'(C) grad C, which here is Newton too."""
        frozen = at.D(C) * dot(grad(dC), grad(v)) * at.dx
        if iteration == "picard":
            return frozen
        velocity = -derivative(at.D, C) * grad(C)
        return frozen - dot(velocity * dC, grad(v)) * at.dx

    def supply(self, z: Expr, at: Terms) -> Form:
        return flux_supply(z, at)

    def outflow(self, C: Expr, v: Expr, at: Terms) -> Form:
        return 0

    def gain(self, C: Expr, v: Expr, at: Terms) -> Form:
        return 0

    def strong(self, C: Expr, at: Terms) -> Expr:
        """-div(D(C) grad C) inside a cell."""
        return -at.div(at.D(C) * grad(C))

    def speed(self, C: Expr, at: Terms) -> Expr:
        """F'(C), which is 0."""
        return at.u
