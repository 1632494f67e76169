"""Time schemes for sorption that step the concentration in  g(C) C_t + div phi(C) = f.

S(C) is the stored amount, g = S' its slope, and phi(C) = u C - D grad C the flux, with the velocity
u and the dispersion D. For any weight z, with n the outward normal and (a, b) the L2 product,

    B(C; z) = -(phi(C), grad z) + boundary integral of z phi(C) . n - (f, z).

Each function gives the residual of one step of the length dt, for the test function v. C is the new
value, C_old the old one, and m their mean. None of these schemes conserves mass unless g is
constant; those in `implicit.py` do.
"""

from __future__ import annotations

from ufl import grad

from transport_fem.forms.terms import Expr, Form, Step, Weight, plain


def over_g(v: Expr, C: Expr, step: Step) -> Weight:
    """v / g(C), whose gradient is (g grad v - v grad g) / g^2."""
    g = step.g(C)
    return Weight(v / g, (g * grad(v) - v * step.grad_g(C)) / g**2)


def old_g_over_g(v: Expr, C: Expr, step: Step) -> Weight:
    """v g_old / g(C), whose gradient is (g grad(g_old v) - g_old v grad g) / g^2."""
    g, g_old = step.g(C), step.g(step.C_old)
    product = g_old * grad(v) + v * step.grad_g(step.C_old)
    return Weight(v * g_old / g, (g * product - g_old * v * step.grad_g(C)) / g**2)


def extrapolated_euler(C: Expr, v: Expr, step: Step) -> Form:
    """(g(C_old) (H - C_old), v) + dt/2 B(H; v), where C = 2 H - C_old."""
    C_old, dt, dx = step.C_old, step.dt, step.dx
    H = (C + C_old) / 2
    return step.g(C_old) * (H - C_old) * v * dx + dt / 2 * step.B_mid(H, plain(v))


def extrapolated_euler_predicted(C: Expr, v: Expr, step: Step) -> Form:
    """(g(H_1) (H - C_old), v) + dt/2 B(H; v), with H_1 from a first such half step.

    It is half of `midpoint_scaled_linearised`, so the two give the same solution.
    """
    C_old, dt, dx = step.C_old, step.dt, step.dx
    H, H_1 = (C + C_old) / 2, (step.predicted + C_old) / 2
    return step.g(H_1) * (H - C_old) * v * dx + dt / 2 * step.B_mid(H, plain(v))


def trapezoid(C: Expr, v: Expr, step: Step) -> Form:
    """(C - C_old, v) + dt/2 [B(C; v / g(C)) + B(C_old; v / g(C_old))]."""
    C_old, dt, dx = step.C_old, step.dt, step.dx
    new, old = step.B_new(C, over_g(v, C, step)), step.B_old(C_old, over_g(v, C_old, step))
    return (C - C_old) * v * dx + dt / 2 * (new + old)


def trapezoid_scaled(C: Expr, v: Expr, step: Step) -> Form:
    """(g(C_old) (C - C_old), v) + dt/2 [B(C; v g(C_old) / g(C)) + B(C_old; v)]."""
    C_old, dt, dx = step.C_old, step.dt, step.dx
    new, old = step.B_new(C, old_g_over_g(v, C, step)), step.B_old(C_old, plain(v))
    return step.g(C_old) * (C - C_old) * v * dx + dt / 2 * (new + old)


def midpoint(C: Expr, v: Expr, step: Step) -> Form:
    """(C - C_old, v) + dt B(m; v / g(m))."""
    C_old, dt, dx = step.C_old, step.dt, step.dx
    m = (C + C_old) / 2
    return (C - C_old) * v * dx + dt * step.B_mid(m, over_g(v, m, step))


def midpoint_linearised(C: Expr, v: Expr, step: Step) -> Form:
    """The midpoint scheme, with the extrapolated Euler value for C inside g."""
    C_old, dt, dx = step.C_old, step.dt, step.dx
    m, m_predicted = (C + C_old) / 2, (step.predicted + C_old) / 2
    return (C - C_old) * v * dx + dt * step.B_mid(m, over_g(v, m_predicted, step))


def midpoint_scaled(C: Expr, v: Expr, step: Step) -> Form:
    """(g(m) (C - C_old), v) + dt B(m; v)."""
    C_old, dt, dx = step.C_old, step.dt, step.dx
    m = (C + C_old) / 2
    return step.g(m) * (C - C_old) * v * dx + dt * step.B_mid(m, plain(v))


def midpoint_scaled_linearised(C: Expr, v: Expr, step: Step) -> Form:
    """The scaled midpoint scheme, with the extrapolated Euler value for C inside g."""
    C_old, dt, dx = step.C_old, step.dt, step.dx
    m, m_predicted = (C + C_old) / 2, (step.predicted + C_old) / 2
    return step.g(m_predicted) * (C - C_old) * v * dx + dt * step.B_mid(m, plain(v))
