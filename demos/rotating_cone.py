"""A cone carried once round the origin, on 30 by 30 cells in 200 steps.

    C_t + a . grad C = 0,    a = (-y, x)

After one turn the exact solution is the initial one. What is left of the peak shows a scheme's
damping, and the trough behind the cone shows its phase error. The default scheme limits its
fluxes: it has no trough.
"""

import numpy as np
from common import hide_warnings, picture, say

import transport_fem as tf

cone = (
    "where(hypot(x - 1/6, y - 1/6) <= 0.2,"
    " (1 + cos(5*pi*(x - 1/6)))*(1 + cos(5*pi*(y - 1/6)))/4, 0)"
)
model = tf.Advection(velocity=["-y", "x"], initial=cone)
square = model, tf.rectangle(1.0, cells=30, origin=-0.5), {"all": tf.Inflow(0.0)}

hide_warnings()
profiles = {}
say(f"{'scheme':<16}{'peak':>8}{'trough':>9}")
for scheme in ("crank-nicolson", "tg2", "tg3", "conservative"):
    result = tf.solve(*square, end=2 * np.pi, step=2 * np.pi / 200, scheme=scheme)
    _, C = profiles[scheme] = result.profile()
    say(f"{scheme:<16}{C.max():>8.4f}{C.min():>9.4f}")

with picture("rotating_cone", 8, 6.6) as figure:
    panels = figure.subplots(2, 2, subplot_kw={"projection": "3d"})
    for axes, (scheme, (points, C)) in zip(panels.flat, profiles.items(), strict=True):
        grids = [column.reshape(31, 31) for column in (*points.T, C)]
        axes.plot_surface(*grids, cmap="YlGnBu", vmin=-0.1, vmax=1, edgecolor="0.3", linewidth=0.2)
        axes.set_title(f"{scheme}\npeak {C.max():.3f}, trough {C.min():z.3f}", loc="center")
        axes.set(xticks=[-0.5, 0, 0.5], yticks=[-0.5, 0, 0.5], zticks=[0, 0.5, 1], zlim=(0, 1))
        axes.view_init(elev=22, azim=-60)
