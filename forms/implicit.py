"""The time schemes that difference the stored amount in  d/dt S(C) + div phi(C) = f.

They serve any model, and conserve mass. phi is the whole flux, and B(C; v) the weak form of
div phi(C) - f, which `terms.py` defines. Each function gives the residual of one step of the length
dt, for the test function v. C is the new value and C_old the old one.

With kinetics, C also holds the sorbed amounts p. The same form then steps dp/dt = uptake too, with
p for S and minus the uptake for B.
"""

from __future__ import annotations

from transport_fem.forms.terms import Expr, Form, Step, plain


def backward_euler(C: Expr, v: Expr, step: Step) -> Form:
    """(S(C) - S(C_old), v) + dt B(C; v)."""
    stored = (step.S(C) - step.S(step.C_old)) * v * step.dx
    return stored + step.dt * step.B_new(C, plain(v))


def crank_nicolson(C: Expr, v: Expr, step: Step) -> Form:
    """(S(C) - S(C_old), v) + dt/2 [B(C; v) + B(C_old; v)]."""
    stored = (step.S(C) - step.S(step.C_old)) * v * step.dx
    return stored + step.dt / 2 * (step.B_new(C, plain(v)) + step.B_old(step.C_old, plain(v)))


def implicit_midpoint(C: Expr, v: Expr, step: Step) -> Form:
    """(S(C) - S(C_old), v) + dt B(m; v), with m the mean of the two time levels."""
    stored = (step.S(C) - step.S(step.C_old)) * v * step.dx
    return stored + step.dt * step.B_mid((C + step.C_old) / 2, plain(v))
