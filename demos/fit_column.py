"""An isotherm and a dispersion, fitted to one load-and-wash curve.

    d/dt (w C + rho (1 - w) q(C)) + d/dx (u C - D dC/dx) = 0,    q(C) = Q b C / (1 + b C)

The data are synthetic: this solver's own curve for known values, with 1 % of noise. The time of
the front gives the amount sorbed at the feed's concentration, and its width the dispersion. The
tail of the wash runs through all lower concentrations, which tells affinity from capacity.
"""

import numpy as np
from common import FIRST_RANK, output, say

import transport_fem as tf

KEYS = ["model.isotherm.capacity", "model.isotherm.affinity", "model.dispersion"]


def column(capacity: float, affinity: float, dispersion: float) -> tf.Problem:
    isotherm = tf.Langmuir(capacity, affinity)
    bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=dispersion, isotherm=isotherm)
    ends = {"left": tf.Inflow(steps=[[0.0, 1.0], [6.0, 0.0]]), "right": tf.Outflow()}
    return tf.Problem(bed, tf.interval(1.0), ends, tf.Time(14.0))


truth = tf.run(column(capacity=10.0, affinity=2.0, dispersion=0.03))
t = np.linspace(0, 14, 71)
clean = np.interp(t, truth.t, truth.outlet[:, 0])
synthetic = clean + np.random.default_rng(1).normal(scale=0.01, size=len(t))

fit = tf.fit(column(capacity=13.0, affinity=1.0, dispersion=0.05), t, synthetic, vary=KEYS)

say("The data are synthetic, made with capacity 10, affinity 2 and dispersion 0.03.")
say(fit.report())
path = output("fit_column") / "fit_column.png"
if FIRST_RANK:
    fit.plot(path, labels=("time", "outlet concentration (synthetic data)"))
say(f"The plot is in {path}")
