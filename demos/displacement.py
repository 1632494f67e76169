"""Two solutes compete for one sorbent, and the stronger displaces the weaker.

    d/dt (w C_i + rho (1 - w) q_i) + d/dx (u C_i - D dC_i/dx) = 0,
    q_i = Q b_i C_i / (1 + b_A C_A + b_B C_B)

Both are fed at 10. The weaker, A, runs ahead; B follows and pushes it off the solid, so that A
leaves at more than its feed. Without dispersion, the mass balance across B's front puts that
plateau at 5 + sqrt(125) = 16.18.
"""

from common import REFERENCE, picture, run_with_stops, say

import transport_fem as tf

bed = tf.Sorption(
    species=["A", "B"],
    porosity=0.4,
    velocity=1.0,
    dispersion=3e-3,
    isotherm=tf.Langmuir(capacity=[100.0, 100.0], affinity=[0.05, 0.1]),
)
ends = {"left": tf.Inflow(steps=[[0.0, 10.0, 10.0], [4.0, 0.0, 0.0]]), "right": tf.Outflow()}
problem = tf.Problem(bed, tf.interval(1.0), ends, tf.Time(end=11.0))
(loading,), result = run_with_stops(problem, [1.6])

say(result.report())
say(f"Plateau of A: {result.outlet[:, 0].max():.3f}")

with picture("displacement", 10, 3.8) as figure:
    inside, outlet = figure.subplots(1, 2, width_ratios=[2, 3], sharey=True)
    inside.plot(*loading.profile())
    inside.set(title=f"In the column at t = {loading.time_reached:.1f}", xlabel="x", ylabel="C")
    outlet.plot([0, 4, 4, 11], [10, 10, 0, 0], label="feed of each", **REFERENCE)
    outlet.plot(result.t, result.outlet, label=["A, the weaker", "B, the stronger"])
    outlet.set(title="At the outlet", xlabel="time")
    outlet.legend()
