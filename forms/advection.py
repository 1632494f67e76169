"""Pure advection  u_t + a . grad u = f:  the operators of the theta and Taylor-Galerkin schemes.

With du the change over one step,

    theta   (M + theta dt A) du = -dt A u
    tg2      M du               = -(dt A + dt^2/2 K) u
    tg3     (M + dt^2/6 K) du   = -(dt A + dt^2/2 K) u

The velocity `a` is `at.u`. The operators do not hold dt, so each is assembled once.
"""

from __future__ import annotations

from ufl import dot, grad

from transport_fem.forms.terms import Expr, Form, Measure, Terms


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
