"""A membrane capsule whose narrow inlet spreads the breakthrough.

    d/dt (w C + rho (1 - w) q(C)) + div(u C - D grad C) = 0,    u = -K grad p,    div u = 0

The feed leaves a pipe, fans out through a cone and crosses a sorbing disc. It reaches the middle
of the disc first and the rim last, so the curve is wider than that of the same membrane fed
evenly. The capsule is axisymmetric, and its flow is computed by Darcy's law, with the housing as
a coarse distributor. Lengths are in mm and times in s.
"""

from dataclasses import replace

import numpy as np
from common import REFERENCE, output, picture, retained, run_with_stops, say, shade
from geometry import write_capsule
from matplotlib.patches import Polygon, Rectangle

import transport_fem as tf

RADIUS, THICKNESS, FLOW_RATE, END = 10.0, 3.0, 100.0, 100.0
isotherm = tf.Langmuir(capacity=10, affinity=2)
housing = tf.Sorption(porosity=0.7, dispersion=0.01, dispersivity=[0.1, 0.02])
ports = {"inlet": tf.Inflow(1.0, flow_rate=FLOW_RATE), "outlet": tf.Outflow(pressure=0.0)}

file = write_capsule(output("capsule") / "capsule.msh", RADIUS, THICKNESS, cell_size=0.35)
problem = tf.Problem(
    housing,
    tf.MeshFile(file, axisymmetric=True),
    ports,
    tf.Time(END),
    regions={"membrane": tf.Region(isotherm=isotherm, permeability=0.2)},
    flow=tf.Flow(permeability=1.0),
)
(loading,), capsule = run_with_stops(problem, [12.0])

# The ideal device has the same volume and the same membrane, but plug flow throughout.
area = np.pi * RADIUS**2
cone, pipe = np.pi * 4 / 3 * (RADIUS**2 + RADIUS * 1.5 + 1.5**2), np.pi * 1.5**2 * 3
delay = housing.porosity * 2 * (cone + pipe) / FLOW_RATE
ideal = tf.solve(
    replace(housing, velocity=FLOW_RATE / area, isotherm=isotherm),
    tf.interval(THICKNESS),
    {"left": tf.Inflow(steps=[[delay, 1.0]]), "right": tf.Outflow()},
    end=END,
)

say(f"Time to 10 %, capsule: {capsule.breakthrough_time(0.1):.2f} s")
say(f"Time to 10 %, ideal: {ideal.breakthrough_time(0.1):.2f} s")
say(f"Retained, capsule: {retained(capsule):.1f}")
say(f"Retained, ideal: {area * retained(ideal):.1f}")

points, C = loading.profile()
wall = np.array([[0, 1.5], [3, 1.5], [7, RADIUS], [10, RADIUS], [14, 1.5], [17, 1.5]])
with picture("capsule", 9.5, 4) as figure:
    section, curves = figure.subplots(1, 2, width_ratios=[2, 3])
    below = points[:, 1] > 0
    shading = shade(section, np.vstack([points, points[below] * [1, -1]]), np.vstack([C, C[below]]))
    outline = Polygon([*wall, *wall[::-1] * [1, -1]], fill=False, color="0.2")
    shading.set_clip_path(section.add_patch(outline))
    section.add_patch(Rectangle((7, -RADIUS), THICKNESS, 2 * RADIUS, fill=False, color="#E69F00"))
    section.annotate("membrane", (10, 8), (12, 9), arrowprops={"arrowstyle": "-"}, fontsize=9)
    section.annotate("feed \N{RIGHTWARDS ARROW}", (0.4, 0), va="center", color="white", fontsize=9)
    section.set(
        xlim=(-0.2, 17.2),
        ylim=(-10.2, 10.2),
        yticks=[-10, -5, 0, 5, 10],
        xlabel="x (mm)",
        ylabel="r (mm)",
    )
    section.set_title(f"C / feed after {loading.time_reached:.0f} s")
    figure.colorbar(shading, ticks=[0, 0.5, 1], shrink=0.7)
    curves.plot(ideal.t, ideal.outlet, label="ideal: the membrane fed evenly", **REFERENCE)
    curves.plot(capsule.t, capsule.outlet, label="capsule")
    curves.set(title="Breakthrough", xlim=(0, END), xlabel="time (s)", ylabel="outlet / feed")
    curves.legend(loc="lower right")
