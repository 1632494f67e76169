"""Diffusion with D = 1 + C^2 by finite volumes, from a wall held at C = 5.

    C_t = d/dx (D(C) dC/dx)

Each backward Euler step is a nonlinear system. Direct substitution (`picard`) lags D by one
iteration, `taylor` linearises it, and `newton` also differentiates its mean on the faces.

That mean matters on a coarse mesh. In the steady state C + C^3/3 falls linearly from wall to
wall, which gives the error of each.
"""

import numpy as np
from common import COLOURS, picture, say

import transport_fem as tf

model = tf.Diffusion(diffusivity="1 + C^2")
walls = {"left": tf.Value(5.0), "right": tf.Value(0.0)}
no_estimate = tf.Output(estimate=False)

histories, results = {}, {}
for iteration in ("picard", "taylor", "newton"):
    problem = tf.Problem(
        model,
        tf.interval(1.0, cells=100),
        walls,
        tf.Time(end=0.01, scheme="backward-euler", step=0.001),
        space=tf.Space(method="finite-volume", face_mean="harmonic"),
        solver=tf.Solver(nonlinear=iteration),
        output=no_estimate,
    )
    simulation = tf.Simulation(problem)
    result = results[iteration] = simulation.run()
    histories[iteration] = np.array(simulation.residuals) / simulation.residuals[0]
    say(f"Iterations in ten steps, {iteration}: {result.nonlinear_iterations}")

gap = abs(results["picard"].profile()[1] - results["taylor"].profile()[1]).max()
say(f"Largest difference between picard and taylor: {gap:.0e}")

errors = {}
for mean in ("linear", "arithmetic", "geometric", "harmonic", "upwind", "tvd"):
    space = tf.Space(method="finite-volume", face_mean=mean)
    mesh = tf.interval(1.0, cells=20, grading=0.7)
    time = tf.Time(end=2.0, scheme="backward-euler", step=0.1)
    steady = tf.run(tf.Problem(model, mesh, walls, time, space=space, output=no_estimate))
    x, C = steady.profile()
    exact = 2 * np.sinh(np.arcsinh(70 * (1 - x)) / 3)  # The root of C + C^3/3 = 140 (1 - x)/3.
    errors[mean] = C - exact
    say(f"Mean error when steady, {mean}: {abs(errors[mean]).mean():.4f}")

with picture("nonlinear_diffusion", 12, 3.8) as figure:
    profile, residuals, means = figure.subplots(1, 3)
    for iteration, name, style in [
        ("taylor", "Taylor linearisation", {"color": COLOURS[1]}),
        (
            "picard",
            "direct substitution",
            {"marker": "o", "markersize": 4, "markevery": 3, "ls": ""},
        ),
    ]:
        label = f"{name}, {results[iteration].nonlinear_iterations} iterations"
        profile.plot(*results[iteration].profile(), label=label, **style)
    profile.set(title="After ten steps, at t = 0.01", xlabel="x", ylabel="C", ylim=(-0.2, 6.2))
    for iteration, history in histories.items():
        residuals.semilogy(history, "o-", markersize=4, label=iteration)
    residuals.set(title="The last step", xlabel="iteration", ylabel="relative residual")
    residuals.locator_params(axis="x", integer=True)
    for mean, error in errors.items():
        means.plot(x, error, ".-", linewidth=1.2, label=mean)
    means.set(title="Face means on 20 graded cells", xlabel="x", ylabel="error when steady")
    for axes in (profile, residuals, means):
        axes.legend()
