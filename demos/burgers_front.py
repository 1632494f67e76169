"""Burgers' equation steepens a sine wave into a front.

    C_t + C C_x = viscosity C_xx,    C(x, 0) = -sin(pi x)

With a viscosity of 0.01/pi the front is steepest at t = 1.6037/pi, where the exact slope is
-152.005. The second half takes one long backward Euler step, to compare the iterations: Newton's
doubles the correct digits each time, and Picard's adds a fixed number.
"""

from dataclasses import replace

import numpy as np
from common import picture, run_with_stops, say

import transport_fem as tf

model = tf.Burgers(viscosity=0.01 / np.pi, initial="-sin(pi*x)")
line = model, tf.interval(2.0, origin=-1.0), {"all": tf.Value(0.0)}
beside_the_middle = tf.Output(probes=[-1e-5, 1e-5])

problem = tf.Problem(*line, tf.Time(end=1.6037 / np.pi), output=beside_the_middle)
stops, result = run_with_stops(problem, [0.0, 0.15, 0.3])
left, right = result.probes[-1, :, 0]
say(f"Slope of the front: {(right - left) / 2e-5:.3f}")

histories, space = {}, replace(result.problem.space, stabilisation=None)
for iteration in ("newton", "picard"):
    time = tf.Time(end=0.2, scheme="backward-euler", step=0.2)
    solver = tf.Solver(nonlinear=iteration, max_iterations=100)
    simulation = tf.Simulation(replace(result.problem, time=time, space=space, solver=solver))
    simulation.step()
    histories[iteration] = np.array(simulation.residuals) / simulation.residuals[0]
say("Newton's residuals: " + " ".join(f"{norm:.1e}" for norm in histories["newton"]))
say(f"Picard's iterations: {len(histories['picard']) - 1}")

with picture("burgers_front", 10, 4) as figure:
    profiles, residuals = figure.subplots(1, 2, width_ratios=[3, 2])
    for stop in [*stops, result]:
        profiles.plot(*stop.profile(), label=f"t = {stop.time_reached:.2f}")
    profiles.set(title="The front steepens", xlabel="x", ylabel="C")
    profiles.legend()
    for iteration, history in histories.items():
        residuals.semilogy(history, "o-", markersize=4, label=iteration.title())
    residuals.set(title="One backward Euler step", xlabel="iteration", ylabel="relative residual")
    residuals.locator_params(axis="x", integer=True)
    residuals.legend()
