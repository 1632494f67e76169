"""A cartridge in 3D, with a loosely packed channel along one side.

    d/dt (w C + rho (1 - w) q(C)) + div(u C - D grad C) = 0,    u = -K grad p,    div u = 0

The channel is a twentieth of the cross-section, but five times as permeable as the bed. The feed
runs ahead in it and breaks through early. The mesh is a Gmsh file of tetrahedra, whose physical
groups name the ends and the regions.
"""

from dataclasses import replace

import numpy as np
from common import REFERENCE, output, picture, retained, run_with_stops, say, shade
from geometry import write_cartridge

import transport_fem as tf

LENGTH = 4.0
packing = tf.Sorption(porosity=0.4, dispersion=0.04, isotherm=tf.Langmuir(capacity=3, affinity=2))
file = write_cartridge(output("cartridge") / "cartridge.msh", gap_angle=45, rings=4, layers=20)
problem = tf.Problem(
    packing,
    tf.MeshFile(file),
    {"inlet": tf.Inflow(1.0, pressure=2.0), "outlet": tf.Outflow(pressure=0.0)},
    tf.Time(end=20.0),
    regions={"gap": tf.Region(permeability=5.0)},
    flow=tf.Flow(permeability=1.0),
)
(loading,), channelled = run_with_stops(problem, [5.0])

# The mesh's cross-section is a polygon of 24 sides.
flow_rate, area = channelled.summary()["flow_rate"], 12 * np.sin(np.pi / 12)
ends = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
even = tf.solve(replace(packing, velocity=flow_rate / area), tf.interval(LENGTH), ends, end=20)

say(f"Flow rate: {flow_rate:.4f}")
say(f"Time to 10 %, with the channel: {channelled.breakthrough_time(0.1):.2f}")
say(f"Time to 10 %, packed evenly: {even.breakthrough_time(0.1):.2f}")
say(f"Retained, from the curve: {retained(channelled):.3f}")

points, C = loading.profile()
with picture("cartridge", 9, 5.6) as figure:
    above, below = figure.subfigures(2, height_ratios=[2, 3])
    sections = above.subplots(1, 4, sharey=True)
    for axes, x in zip(sections, [1.0, 2.0, 3.0, 4.0], strict=True):
        cut = np.isclose(points[:, 0], x)
        shading = shade(axes, points[cut, 1:], C[cut])
        axes.set(title=f"x = {x:g}, t = {loading.time_reached:.1f}", xlabel="y", ylabel="z")
        axes.label_outer()
    above.colorbar(shading, ax=sections, ticks=[0, 0.5, 1], shrink=0.8)
    curves = below.subplots()
    curves.plot(even.t, even.outlet, label="packed evenly", **REFERENCE)
    curves.plot(channelled.t, channelled.outlet, label="with the channel")
    curves.set(title="Breakthrough", xlabel="time", ylabel="outlet concentration")
    curves.legend()
