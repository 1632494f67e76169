"""A square bed in 3D, in which the flow is fastest along the axis.

    d/dt (w C + rho (1 - w) q(C)) + div(u C - D grad C) = 0,    q(C) = Q b C / (1 + b C)

The front bulges with the flow, and the outlet curve averages over the end face by flux. The
run also writes snapshots of the dissolved and the sorbed amount, for ParaView.
"""

import numpy as np
from common import output, picture, retained, say, shade

import transport_fem as tf

bed = tf.Sorption(
    porosity=0.4,
    velocity=["0.6 + 14.4*y*(1 - y)*z*(1 - z)", 0.0, 0.0],
    dispersion=4e-2,
    isotherm=tf.Langmuir(capacity=3, affinity=2),
)
mesh = tf.box([2.0, 1.0, 1.0])
ends = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
halfway: list[tf.Result] = []


def watch(simulation: tf.Simulation) -> None:
    if simulation.t >= 1.5 and not halfway:
        halfway.append(simulation.result())


folder, snapshots = output("bed_3d"), tf.Output(fields=6)
result = tf.solve(bed, mesh, ends, end=7.5, output=snapshots, out=folder, watch=watch)

say(result.report())
say(f"Retained, from the curve: {retained(result):.4f}")
say(f"The snapshots are in {folder}")

points, values = halfway[0].profile()
with picture("bed_3d", 8, 6) as figure:
    axes = figure.subplot_mosaic("AB;CC", width_ratios=[2, 1])
    for key, normal, near, plane in [("A", 2, 0.5, [0, 1]), ("B", 0, 1.0, [2, 1])]:
        level = points[abs(points[:, normal] - near).argmin(), normal]
        cut = np.isclose(points[:, normal], level)
        shading = shade(axes[key], points[cut][:, plane], values[cut])
        title = f"{'xyz'[normal]} = {level:.2g}, t = {halfway[0].time_reached:.1f}"
        axes[key].set(title=title, xlabel="xyz"[plane[0]], ylabel="y")
    figure.colorbar(shading, ax=axes["B"], ticks=[0, 0.5, 1], shrink=0.8)
    axes["C"].plot(result.t, result.outlet)
    axes["C"].set(title="Breakthrough", xlabel="time", ylabel="outlet concentration")
