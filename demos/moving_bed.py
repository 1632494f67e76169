"""A simulated moving bed of eight columns parts two solutes, at its cyclic steady state.

    d/dt (w C_i + (1 - w) H_i C_i) + d/dx (u C_i - D dC_i/dx) = 0

A solute passes a column of volume V in the time V (w + (1 - w) H_i) / Q. Without dispersion, both
outlets are pure if the weaker solute, A, outruns the ports in zone II, while the stronger, B, falls
behind them in zone III. This is the triangle theory, and it gives a window for the period.
Dispersion rounds the purities off towards the window's ends.
"""

from dataclasses import replace

import numpy as np
from common import REFERENCE, picture, say

import transport_fem as tf

POROSITY, HENRY = 0.4, np.array([1.0, 2.0])
FLOW_RATES = [2.2, 1.15, 1.3, 0.7]
LENGTH, DIAMETER = 5.0, 0.5

bed = tf.Sorption(
    species=["A", "B"], porosity=POROSITY, dispersivity=0.08, isotherm=tf.Linear(HENRY.tolist())
)
plant = tf.MovingBed(zones=[2, 2, 2, 2], flow_rates=FLOW_RATES, period=1.0, feed=1.0)
problem = tf.Problem(bed, column=tf.Column(LENGTH, DIAMETER), smb=plant)
result = tf.run(problem)
say(result.report())

held = np.pi * DIAMETER**2 / 4 * LENGTH * (POROSITY + (1 - POROSITY) * HENRY)
window = held / FLOW_RATES[1:3]
say(f"Window of the triangle theory: {window[0]:.4f} to {window[1]:.4f}")

periods, purities = np.linspace(0.75, 1.35, 13), []
say("Purities of the extract and the raffinate, by the period")
for period in periods:
    outlets = tf.run(replace(problem, smb=replace(plant, period=period))).outlets
    purities.append([outlets["extract"]["B"]["purity"], outlets["raffinate"]["A"]["purity"]])
    say(f"  {period:.2f}: {purities[-1][0]:.4f} {purities[-1][1]:.4f}")

with picture("moving_bed", 10, 3.8) as figure:
    inside, scan = figure.subplots(1, 2, width_ratios=[3, 2])
    inside.plot(*result.profile(), label=["A, the weaker", "B, the stronger"])
    inside.set_xticks(2 * LENGTH * np.arange(4), ["eluent", "extract", "feed", "raffinate"])
    inside.set(title="Along the columns, at the end of a period", ylabel="C")
    inside.grid(axis="x")
    inside.legend()
    scan.plot(periods, purities, "o-", label=["B in the extract", "A in the raffinate"])
    scan.vlines(window, np.min(purities), 1, label="triangle theory", **REFERENCE)
    scan.set(title="Purity", xlabel="period")
    scan.legend(loc="lower center")
