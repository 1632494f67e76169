"""The time schemes that difference the stored amount, for any model."""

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
