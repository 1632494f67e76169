"""Every sorption scheme on one column, with the same mesh and the same fixed step.

    d/dt S(C) + d/dx (u C - D dC/dx) = 0,    S(C) = w C + rho (1 - w) Q b C / (1 + b C)

The storage S(C) is nonlinear. A scheme that differences S itself conserves mass to rounding.
One that works with the slope g = S'(C) loses or gains some in every step, which moves the front.
"""

from dataclasses import replace

from common import COLOURS, REFERENCE, SORPTION_SCHEMES, hide_warnings, picture, say

import transport_fem as tf

hide_warnings()
bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=2e-2, isotherm=tf.Langmuir(10, 2))
ends = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
unbounded, curve = tf.Space(stabilisation="none"), tf.Output(samples=201, accuracy=1e-4)

# Each scheme runs on the mesh that was chosen for the converged curve.
converged = tf.solve(bed, tf.interval(1.0), ends, end=5.0, space=unbounded, output=curve)
results = {
    name: tf.run(replace(converged.problem, time=tf.Time(5.0, name, step=0.025)))
    for name in SORPTION_SCHEMES
}

say(f"{'scheme':<30}{'time to 50 %':>14}{'outlet error':>14}{'mass error':>12}")
for name, result in results.items():
    error = abs(result.outlet - converged.outlet).max()
    say(f"{name:<30}{result.breakthrough_time(0.5):>14.4f}{error:>14.1e}{result.mass_error:>12.1e}")

with picture("all_schemes", 11, 4.2) as figure:
    curves, masses = figure.subplots(1, 2, width_ratios=[3, 2])
    for k, (name, result) in enumerate(results.items()):
        colour, style = COLOURS[k % 6], "-" if k < 6 else ":"
        curves.plot(result.t, result.outlet, style, color=colour, linewidth=1.4, label=name)
        masses.barh(name, max(result.mass_error, 2e-16), color=colour, log=True)
    curves.plot(converged.t, converged.outlet, label="converged", **REFERENCE)
    curves.set(title="Breakthrough", xlim=(2.8, 4.8), xlabel="time", ylabel="outlet concentration")
    curves.legend(fontsize=8)
    masses.set(title="Relative mass error", xlim=(1e-16, 1))
    masses.invert_yaxis()
