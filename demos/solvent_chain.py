"""A solvent leaks into an aquifer for two years, and decays to vinyl chloride on its way.

    d/dt (w C_i + rho (1 - w) K_i C_i) + d/dx (u C_i - D dC_i/dx) = y_i r_(i-1) - r_i,
    r_i = lambda_i w C_i + lambda_sorbed,i rho (1 - w) K_i C_i

Each daughter sorbs less than its parent, and so reaches the well sooner.
Metres, days and mg/L.
"""

from common import picture, run_with_stops, say

import transport_fem as tf

aquifer = tf.Sorption(
    species=["PCE", "TCE", "DCE", "VC"],
    porosity=0.25,
    solid_density=2.65,
    velocity=0.05,
    dispersivity=2.0,
    isotherm=tf.Linear([0.3, 0.15, 0.08, 0.02]),
    decay=[0.004, 0.003, 0.002, 0.001],
    sorbed_decay={"PCE": 0.0005},
    products={"PCE": {"TCE": 0.79}, "TCE": {"DCE": 0.74}, "DCE": {"VC": 0.64}},
)
ends = {"left": tf.Inflow({"PCE": "where(t < 730, 10, 0)"}), "right": tf.Outflow()}
problem = tf.Problem(aquifer, tf.interval(100.0), ends, tf.Time(4000.0))
(leaking,), result = run_with_stops(problem, [730.0])

for (name, budget), curve in zip(result.budgets.items(), result.outlet.T, strict=True):
    masses = f"{budget.reacted:.2f} formed, {budget.decayed:.2f} decayed"
    say(f"{name}: peak of {curve.max():.4f} mg/L; {masses}")
say(f"Mass error: {result.mass_error:.0e}")

with picture("solvent_chain", 10, 3.8) as figure:
    inside, well = figure.subplots(1, 2)
    inside.plot(*leaking.profile())
    inside.set(title="When the leak stops", xlabel="distance, m", ylabel="mg/L")
    well.plot(result.t / 365.25, result.outlet, label=result.species)
    well.set(title="At 100 m", xlabel="years", ylabel="mg/L")
    well.legend()
