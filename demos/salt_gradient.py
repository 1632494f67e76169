"""Three proteins are loaded on porous ion-exchange beads, washed, and parted by a salt gradient.

    w dC_i/dt + d/dx (u C_i - D dC_i/dx) = -(1 - w) (3 k / R) (C_i - c_i(R)),
    d/dt (e c_i + (1 - e) rho q_i) = e D_p laplace c_i    inside a bead of the radius R,
    q_i = K_i c_i (free sites / c_salt)^v_i

The parameters are those of von Lieres and Andersson's benchmark (2010), in SI units.
"""

import numpy as np
from common import REFERENCE, picture, say

import transport_fem as tf

proteins = ["lysozyme", "cytochrome", "ribonuclease"]
beads = tf.Particles(
    radius=45e-6,
    porosity=0.75,
    film_coefficient=6.9e-6,
    pore_diffusion={"salt": 7e-10} | dict.fromkeys(proteins, 6.07e-11),
)
exchanger = tf.StericMassAction(
    salt="salt",
    ionic_capacity=1200.0,
    affinity={"lysozyme": 35.5e-3, "cytochrome": 1.59e-3, "ribonuclease": 7.7e-3},
    charge={"lysozyme": 4.7, "cytochrome": 5.29, "ribonuclease": 3.7},
    shielding={"lysozyme": 11.83, "cytochrome": 10.6, "ribonuclease": 10.0},
)
bed = tf.Sorption(
    species=["salt", *proteins],
    porosity=0.37,
    velocity=2.1275e-4,
    dispersion=2.1275e-8,
    initial={"salt": 50.0},
    particles=beads,
    isotherm=exchanger,
)
salt = "where(t < 90, 50, 100 + 0.2*(t - 90))"
feed = tf.Inflow({"salt": salt} | dict.fromkeys(proteins, "t < 10"))
result = tf.solve(bed, tf.interval(0.014), {"left": feed, "right": tf.Outflow()}, end=1500.0)

for name in proteins:
    height, t = (result.figures[name][key] for key in ("peak_height", "peak_time"))
    eluent = np.interp(t, result.t, result.outlet[:, 0])
    say(f"{name}: peak of {height:.4f} mM at {t:.0f} s, in {eluent:.0f} mM of salt")
say(f"Mass error: {result.mass_error:.0e}")

with picture("salt_gradient", 7.5, 4) as figure:
    axes = figure.subplots()
    axes.plot(result.t / 60, result.outlet[:, 1:], label=proteins)
    axes.set(title="At the outlet", xlabel="time, min", ylabel="protein, mM", xlim=(0, 25))
    right = axes.twinx()
    right.plot(result.t / 60, result.outlet[:, 0], label="salt", **REFERENCE)
    right.set(ylabel="salt, mM", ylim=(0, 420))
    right.spines.right.set_visible(True)
    figure.legend(loc="outside lower center", ncols=4)
