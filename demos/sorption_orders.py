"""The order in time of every sorption scheme, measured by halving the step.

    d/dt (w C + rho (1 - w) q(C)) + d/dx (u C - D dC/dx) = 0,    q(C) = Q b C / (1 + b C)

A smooth hump travels through a Langmuir bed. There is no exact solution, so each run is compared
with the next finer one. Extrapolated Euler freezes the slope of the isotherm over a step, which
makes it first order. Predicting that slope restores the second order.
"""

from common import FIRST_RANK, SORPTION_SCHEMES, output, say

import transport_fem as tf

bed = tf.Sorption(
    porosity=0.5,
    velocity=1.0,
    dispersion=1e-2,
    isotherm=tf.Langmuir(capacity=10, affinity=2),
    initial="0.1 + 0.8*exp(-((x - 0.35)/0.08)^2)",
)
ends = {"left": tf.Inflow(0.1), "right": tf.Outflow()}
time = tf.Time(end=0.5, step=0.025)
problem = tf.Problem(bed, tf.interval(1.0), ends, time, space=tf.Space(stabilisation="none"))

study = tf.converge(problem, refine="time", levels=4, schemes=SORPTION_SCHEMES)

say(f"{'scheme':<30}{'order':>6}{'error':>10}")
finest = {level.scheme: level for level in study.levels if level.order is not None}
for scheme, level in finest.items():
    say(f"{scheme:<30}{level.order:>6.2f}{level.error:>10.1e}")

folder = output("sorption_orders")
if FIRST_RANK:
    study.write_csv(folder / "sorption_orders.csv")
    study.plot_order(folder / "sorption_orders.png")
say(f"The plot is in {folder / 'sorption_orders.png'}")
