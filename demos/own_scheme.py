"""A scheme of one's own, in two forms: half a step of the trapezoid rule, and then BDF2.

For  d/dt S(C) + div(u C - D grad C) = f,  with B(C; v) the weak form of all but the first term,

    (S(H) - S(C_old), v) + dt/4 [B(H; v) + B(C_old; v)] = 0,
    (3 S(C) - 4 S(H) + S(C_old), v) + dt B(C; v) = 0.

It is of second order, conserves mass, and damps the stiff modes in which Crank-Nicolson rings.
The package adds adaptive steps, SUPG, the mass budget, MPI and the convergence study.
"""

from dataclasses import replace

from common import hide_warnings, picture, say

import transport_fem as tf
from transport_fem.forms.terms import Expr, Form, Step


def half_step(H: Expr, v: Expr, step: Step) -> Form:
    stored = (step.S(H) - step.S(step.C_old)) * v * step.dx
    return stored + step.dt / 4 * (step.B_mid(H, v) + step.B_old(step.C_old, v))


def bdf2(C: Expr, v: Expr, step: Step) -> Form:
    stored = (3 * step.S(C) - 4 * step.S(step.predicted) + step.S(step.C_old)) * v * step.dx
    return stored + step.dt * step.B_new(C, v)


tr_bdf2 = tf.Scheme([half_step, bdf2], order=2, name="tr-bdf2")

bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.02, isotherm=tf.Langmuir(2, 1))
ends, supg = {"left": tf.Inflow(1.0), "right": tf.Outflow()}, tf.Space(stabilisation="supg")
column = tf.solve(bed, tf.interval(1.0, 200), ends, end=2.0, scheme=tr_bdf2, space=supg)
say(column.report())
say(f"Held at the end: {column.budgets['C'].final:.6f}")

wave = "1 + sin(x - 2*t)/2"
forced = replace(bed, exact=wave, source="manufactured")
time, space = tf.Time(1.0, tr_bdf2, step=0.1), tf.Space(degree=5)
problem = tf.Problem(forced, tf.interval(1.0, 8), {"all": tf.Value(wave)}, time, space=space)
study = tf.converge(problem, schemes=[tr_bdf2, "crank-nicolson"])
say(f"Order of tr-bdf2: {study.orders['tr-bdf2']:.2f}")

hide_warnings()
still = replace(bed, velocity=0.0, dispersion=1.0), tf.interval(1.0, 100), {"left": tf.Value(1.0)}
with picture("own_scheme", 10, 3.8) as figure:
    orders, profiles = figure.subplots(1, 2)
    for scheme in (tr_bdf2, "crank-nicolson"):
        levels = [level for level in study.levels if level.scheme == str(scheme)]
        errors = [level.error for level in levels]
        orders.loglog([level.step for level in levels], errors, "o-", label=str(scheme))
        jump = tf.solve(
            *still, end=0.15, step=0.03, scheme=scheme, output=tf.Output(estimate=False)
        )
        profiles.plot(*jump.profile())
    orders.set(
        title="Both are of second order", xlabel="step", ylabel="L2 error", xlim=(0.01, 0.12)
    )
    orders.tick_params(which="minor", labelbottom=False)
    orders.legend()
    profiles.set(title="Five long steps after a jump at the wall", xlabel="x", ylabel="C")
