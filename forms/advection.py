"""Pure advection:  u_t + a . grad u = f,  by the theta method and by Taylor-Galerkin schemes.

u is what is carried, a the velocity, which is `at.u`, and f the source. v is the test function,
n the outward normal, and du = u - u_old the change over a step of the length dt. With

    M u = (v, u),    A u = (v, a . grad u),
    K u = (div(a v), a . grad u) - boundary integral of (a . n) v a . grad u,

and without a source, the steps are

    theta   (M + theta dt A) du = -dt A u_old
    tg2      M du               = -(dt A + dt^2/2 K) u_old
    tg3     (M + dt^2/6 K) du   = -(dt A + dt^2/2 K) u_old

In this model B(u; v) is A u - (f, v). The nodes of an inflow are held at their values.
"""

from __future__ import annotations

from dataclasses import dataclass

from ufl import dot, grad

from transport_fem.forms.terms import Expr, Form, Measure, Step, Terms, Weight, plain


def theta(u: Expr, v: Expr, step: Step) -> Form:
    """M du + dt [theta B(u; v) + (1 - theta) B(u_old; v)]."""
    u_old, dt = step.C_old, step.dt
    new, old = step.B_new(u, plain(v)), step.B_old(u_old, plain(v))
    return M(u - u_old, v, step.dx) + dt * (step.theta * new + (1 - step.theta) * old)


def tg2(u: Expr, v: Expr, step: Step) -> Form:
    """M du + (dt A + dt^2/2 K) u_old, less the source: the scheme of Lax and Wendroff."""
    return M(u - step.C_old, v, step.dx) + taylor_terms(v, step)


def tg3(u: Expr, v: Expr, step: Step) -> Form:
    """(M + dt^2/6 K) du + (dt A + dt^2/2 K) u_old, less the source: Donea's scheme."""
    du = u - step.C_old
    return M(du, v, step.dx) + step.dt**2 / 6 * K(du, v, step.at_mid) + taylor_terms(v, step)


def taylor_terms(v: Expr, step: Step) -> Form:
    """(dt A + dt^2/2 K) u_old, less the source and what the flow does to it within the step.

    The source is integrated over the step by Simpson's rule.
    """
    u_old, z, at = step.C_old, plain(v), step.at_mid
    first = step.B_old(u_old, z) + 4 * step.B_mid(u_old, z) + step.B_new(u_old, z)
    second = K(u_old, v, at) - carried((step.at_old.f + 2 * at.f) / 3, v, at)
    return step.dt / 6 * first + step.dt**2 / 2 * second


def M(u: Expr, v: Expr, dx: Measure) -> Form:
    """(v, u)."""
    return v * u * dx


def A(u: Expr, v: Expr, at: Terms) -> Form:
    """(v, a . grad u)."""
    return v * dot(at.u, grad(u)) * at.dx


def K(u: Expr, v: Expr, at: Terms) -> Form:
    """(div(a v), a . grad u) - boundary integral of (a . n) v a . grad u.

    The boundary integral acts at the outflow: the rows of inflow nodes are replaced.
    """
    return carried(dot(at.u, grad(u)), v, at)


def carried(w: Expr, v: Expr, at: Terms) -> Form:
    """-(v, a . grad w), integrated by parts. With w = f it is the source's Taylor term."""
    return at.div(at.u * v) * w * at.dx - leaving(w, v, at)


def leaving(w: Expr, v: Expr, at: Terms) -> Form:
    """The boundary integral of (a . n) v w."""
    return dot(at.u, at.n) * v * w * at.ds


@dataclass(frozen=True)
class AdvectionTransport:
    """a . grad u with no boundary term, in a flow that is `compressible` or is not."""

    compressible: bool

    def operator(self, u: Expr, z: Weight, at: Terms) -> Form:
        """A u."""
        return A(u, z.value, at)

    def supply(self, z: Expr, at: Terms) -> Form:
        """Nothing, since the inflow is held at its nodes."""
        return 0

    def outflow(self, u: Expr, v: Expr, at: Terms) -> Form:
        """What the flow carries across the boundary, in either direction."""
        return leaving(u, v, at)

    def gain(self, u: Expr, v: Expr, at: Terms) -> Form:
        """A form whose sum over the nodes is the integral of u div a."""
        return leaving(u, v, at) - A(u, v, at) if self.compressible else 0

    def linearised(self, iteration: str, u: Expr, du: Expr, v: Expr, at: Terms) -> Form:
        """A du."""
        return A(du, v, at)

    def strong(self, u: Expr, at: Terms) -> Expr:
        """a . grad u inside a cell."""
        return dot(at.u, grad(u))

    def speed(self, u: Expr, at: Terms) -> Expr:
        """The velocity a."""
        return at.u
