"""The breakthrough curve of a packed column.

A clean bed takes up a solute by Langmuir's isotherm q(C), until it is full and the feed comes out:

    d/dt (w C + rho (1 - w) q(C)) + d/dx (u C - D dC/dx) = 0

The isotherm is favourable, so the front sharpens until dispersion holds it to a constant shape.
Whatever that shape, the area above the curve, times the flow rate, is what the full bed holds.
"""

from common import output, retained, say

import transport_fem as tf

isotherm = tf.Langmuir(capacity=10, affinity=2)
bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=1e-2, isotherm=isotherm)
ends = {"left": tf.Inflow(1.0), "right": tf.Outflow()}

folder = output("column")
result = tf.solve(bed, tf.interval(1.0), ends, end=6.0, out=folder)

say(result.report())
say(f"Retained, from the curve: {retained(result):.5f}")
say(f"Held by a full bed: {0.5 + 0.5 * isotherm.sorbed(1.0):.5f}")
say(f"The plot is in {folder / 'curves.png'}")
say(f"The report is in {folder / 'report.html'}")
