"""Nonlinear diffusion by cell-centred finite volumes:  C_t = div(D(C) grad C).

The forms are on piecewise constants. The flux through a face is D_face (C_a - C_b) over the
distance between the centres of its cells a and b. D_face is a mean of the diffusivity D in the two,
whose widths are dx_a and dx_b.
"""

from __future__ import annotations

from dataclasses import dataclass

import ufl
from ufl import And, conditional, dot, exp, ge, gt, jump, ln

from transport_fem.forms.terms import Expr, Form, Terms, Weight, derivative, flux_supply


def linear(a: Expr, b: Expr, dx_a: Expr, dx_b: Expr) -> Expr:
    """The lever rule between two cells of the widths dx_a and dx_b."""
    return (dx_a * b + dx_b * a) / (dx_a + dx_b)


def arithmetic(a: Expr, b: Expr, dx_a: Expr, dx_b: Expr) -> Expr:
    """Each value weighted by its own width."""
    return (dx_a * a + dx_b * b) / (dx_a + dx_b)


def geometric(a: Expr, b: Expr, dx_a: Expr, dx_b: Expr) -> Expr:
    """The arithmetic mean of the logarithms; 0 beside a cell that holds 0."""
    return _unless_zero(a, b, exp(arithmetic(ln(a), ln(b), dx_a, dx_b)))


def harmonic(a: Expr, b: Expr, dx_a: Expr, dx_b: Expr) -> Expr:
    """The two cells as resistances in series; 0 beside a cell that holds 0."""
    return _unless_zero(a, b, (dx_a + dx_b) * a * b / (dx_a * b + dx_b * a))


def _unless_zero(a: Expr, b: Expr, mean: Expr) -> Expr:
    return conditional(And(gt(a, 1e-150), gt(b, 1e-150)), mean, 0)


MEANS = {mean.__name__: mean for mean in (linear, arithmetic, geometric, harmonic)}


@dataclass(frozen=True)
class FiniteVolumeTransport:
    """The flux through a face is D_face times the difference of two cells over their distance."""

    face_mean: str
    centre: Expr
    grad_D: Expr
    """The gradient of D in each cell, which only the "tvd" mean reads."""

    def operator(self, C: Expr, z: Weight, at: Terms) -> Form:
        between = self._D_face(C, at) * self._slope(C, at) * jump(z.value) * at.dS
        return between + self.outflow(C, z.value, at)

    def outflow(self, C: Expr, v: Expr, at: Terms) -> Form:
        """The flux to a ghost cell, of its neighbour's width, that holds 2 C_b - C."""
        return sum(
            self._D_boundary(C, C_b, at) * 2 * (C - C_b) / self._width(at) * v * ds
            for C_b, ds in at.values
        )

    def supply(self, z: Expr, at: Terms) -> Form:
        return flux_supply(z, at)

    def gain(self, C: Expr, v: Expr, at: Terms) -> Form:
        return 0

    def linearised(self, iteration: str, C: Expr, dC: Expr, v: Expr, at: Terms) -> Form:
        """Picard freezes D_face. Taylor adds convection at -D'(C_face) grad C, with the linear
        mean for C_face. Newton differentiates the face mean itself."""
        if iteration == "newton":
            return ufl.derivative(self.operator(C, Weight(v, None), at), C, dC)
        width = self._width(at)
        frozen = self._D_face(C, at) * self._slope(dC, at) * jump(v) * at.dS + sum(
            self._D_boundary(C, C_b, at) * 2 * dC / width * v * ds for C_b, ds in at.values
        )
        if iteration == "picard":
            return frozen
        widths = width("+"), width("-")
        C_face, dC_face = (linear(w("+"), w("-"), *widths) for w in (C, dC))
        D_prime = derivative(lambda value: (at.D(value, "+") + at.D(value, "-")) / 2, C_face)
        velocity = D_prime * self._slope(C, at)
        return frozen + velocity * dC_face * jump(v) * at.dS

    def gradient_of_D(self, C: Expr, w: Expr, at: Terms) -> Form:
        """Gauss's sum over faces, which over a cell's volume gives `grad_D`."""
        D, width = at.D(C), self._width(at)
        D_face = linear(D("+"), D("-"), width("+"), width("-"))
        return sum((D_face - D(side)) * dot(w, at.n)(side) * at.dS.plain for side in "+-")

    def skewness(self, at: Terms) -> Form:
        """Zero only if the line between two cell centres is normal to the face that they share."""
        line = jump(self.centre)
        across = line - dot(line, at.n("+")) * at.n("+")
        return dot(across, across) / dot(line, line) * at.dS.plain

    def _width(self, at: Terms) -> Expr:
        """The width of a cell across one of its faces."""
        x = ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(self.centre))
        return 2 * dot(x - self.centre, at.n)

    def _slope(self, C: Expr, at: Terms) -> Expr:
        """Minus the gradient from the "+" cell to the "-" cell."""
        return jump(C) / ufl.avg(self._width(at))

    def _D_face(self, C: Expr, at: Terms) -> Expr:
        D, width = at.D(C), self._width(at)
        if self.face_mean in MEANS:
            return MEANS[self.face_mean](D("+"), D("-"), width("+"), width("-"))

        def leaving(up: str, down: str) -> Expr:
            if self.face_mean == "upwind":
                return D(up)
            ahead = (D(down) - D(up)) / ufl.avg(width)
            behind = 2 * dot(self.grad_D, at.n)(up) - ahead
            van_leer = conditional(gt(ahead * behind, 0), 2 * ahead * behind / (ahead + behind), 0)
            return D(up) + van_leer * ufl.min_value(width(up), ufl.avg(width)) / 2

        return conditional(ge(C("+"), C("-")), leaving("+", "-"), leaving("-", "+"))

    def _D_boundary(self, C: Expr, C_b: Expr, at: Terms) -> Expr:
        """The mean with the ghost cell. Where D fails there, D(C_b) stands in. If that is 0, half
        the cell's own does, since the boundary must not act as a wall."""
        D, D_ghost = at.D(C), at.D(2 * C_b - C, guarded=False)
        defined = And(ge(D_ghost, 0), ufl.lt(D_ghost, 1e300))
        D_ghost = conditional(gt(D_ghost, 0), D_ghost, 0)  # at 0 its slope may be infinite
        if self.face_mean == "upwind":
            mean = conditional(ge(C, C_b), D, D_ghost)
        else:
            mean = MEANS.get(self.face_mean, linear)(D, D_ghost, 1, 1)
        D_b = at.D(C_b, guarded=False)
        return conditional(defined, mean, conditional(gt(D_b, 0), D_b, D / 2))
