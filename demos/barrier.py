"""A plume in a layered aquifer meets a sorbing barrier.

    d/dt (w C + rho (1 - w) q(C)) + div(u C - D grad C) = 0,    u = -K grad p,    div u = 0

A fall in head drives water through gravel between two layers of sand. Solute enters with it over
part of the depth, and spreads by Bear's dispersion. A trench of sorbent across the aquifer holds
the plume back until it is full where the flow is fastest. Lengths are in m and times in days; with
the head as the pressure, the permeability is the hydraulic conductivity.
"""

from dataclasses import replace

from common import REFERENCE, picture, run_with_stops, say, shade
from matplotlib.patches import Rectangle

import transport_fem as tf

sand = tf.Sorption(porosity=0.3, dispersivity=[0.5, 0.05])
sides = {
    "left": tf.Inflow("where(y > 3 and y < 8, 1, 0)", pressure=0.4),
    "right": tf.Outflow(pressure=0.0),
}
aquifer = tf.Problem(
    sand,
    tf.rectangle([40.0, 10.0]),
    sides,
    tf.Time(end=400.0),
    regions={"gravel": tf.Region(where="y > 3 and y < 6", permeability=30.0)},
    flow=tf.Flow(permeability=8.0),
)
regions = {
    "gravel": tf.Region(where="y > 3 and y < 6 and (x < 20 or x > 22)", permeability=30.0),
    "trench": tf.Region(where="x > 20 and x < 22", permeability=30.0, isotherm=tf.Langmuir(20, 4)),
}
unprotected = tf.run(aquifer)
stops, protected = run_with_stops(replace(aquifer, regions=regions), [15.0, 80.0, 200.0])

say(f"Flow rate without the barrier: {unprotected.summary()['flow_rate']:.6f} m2/d")
say(f"Days to 10 %, without the barrier: {unprotected.breakthrough_time(0.1):.1f}")
say(f"Days to 10 %, with it: {protected.breakthrough_time(0.1):.1f}")
say(f"Relative mass error: {protected.mass_error:.1e}")

with picture("barrier", 11, 5) as figure:
    axes = figure.subplot_mosaic("AD;BD;CD", width_ratios=[3, 2])
    maps = [axes[key] for key in "ABC"]
    for section, stop in zip(maps, stops, strict=True):
        shading = shade(section, *stop.profile())
        section.hlines([3, 6], 0, 40, color="0.5", linewidth=0.6, linestyle=":")
        section.add_patch(Rectangle((20, 0), 2, 10, fill=False, color="#D55E00"))
        section.set(title=f"Day {stop.time_reached:.0f}", xlabel="x (m)", ylabel="y (m)")
        section.label_outer()
    labels = [(35, 8, "sand"), (35, 4.5, "gravel"), (35, 1.5, "sand"), (22.5, 8, "barrier")]
    for x, y, label in labels:
        maps[0].text(x, y, label, va="center", fontsize=9)
    figure.colorbar(shading, ax=maps, ticks=[0, 0.5, 1], shrink=0.6)
    axes["D"].plot(unprotected.t, unprotected.outlet, label="without the barrier", **REFERENCE)
    axes["D"].plot(protected.t, protected.outlet, label="with it")
    axes["D"].set(title="At x = 40 m", xlabel="time (days)", ylabel="outflow / source")
    axes["D"].legend(loc="lower right")
