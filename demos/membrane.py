"""A membrane adsorber with a streak of wide pores, in 2D.

    d/dt (w C + rho (1 - w) q(C)) + div(u C - D grad C) = 0,    q(C) = Q b C / (1 + b C)

The feed crosses the membrane along x, and in the streak it moves twice as fast. Solute
breaks through there first, so the membrane must be taken off line with much of its capacity
unused. An even membrane with the same flow rate shows how much.
"""

from dataclasses import replace

from common import REFERENCE, map_stops, picture, retained, run_with_stops, say

import transport_fem as tf

material = tf.Sorption(
    porosity=0.7,
    velocity=["1 + exp(-((y - 1)/0.2)^2)", 0.0],
    dispersion=2e-2,
    isotherm=tf.Langmuir(capacity=10, affinity=2),
)
faces = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
problem = tf.Problem(material, tf.rectangle([1.0, 2.0]), faces, tf.Time(end=4.5))
stops, streaked = run_with_stops(problem, [0.6, 1.2, 1.8])

mean_velocity = streaked.summary()["flow_rate"] / 2.0
even = tf.solve(replace(material, velocity=mean_velocity), tf.interval(1.0), faces, end=4.5)

say(f"Time to 10 %, with the streak: {streaked.breakthrough_time(0.1):.3f}")
say(f"Time to 10 %, even: {even.breakthrough_time(0.1):.3f}")
say(f"Retained, from the curve: {retained(streaked):.4f}")

with picture("membrane", 10, 3.7) as figure:
    *maps, curves = figure.subplots(1, 4, width_ratios=[1, 1, 1, 3])
    map_stops(figure, maps, stops)
    curves.plot(even.t, even.outlet, label="even", **REFERENCE)
    curves.plot(streaked.t, streaked.outlet, label="with the streak")
    curves.set(title="Breakthrough", xlabel="time", ylabel="outlet concentration")
    curves.legend()
