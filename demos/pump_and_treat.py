"""Pump and treat: two wells capture a solvent plume on its way to a supply well.

    d/dt ((w + rho (1 - w) K_d) C) + div(u C - D grad C) = what the wells bring or take,
    u = -K grad h,    div u = the rain and the wells

A leaking site has held the groundwater beneath it at 5 mg/L of TCE for four years. The plume drifts
east through sand with a buried channel of gravel, under rain. Two extraction wells then start, and
their treated water goes back in to the north. The same aquifer without them shows what is gained.
"""

from dataclasses import replace

from common import output, say

import transport_fem as tf

YEAR = 365.25
START, END = 4 * YEAR, 12 * YEAR

sand = tf.Sorption(
    species="TCE",
    porosity=0.28,
    solid_density="2.65 kg/L",
    isotherm=tf.Linear("0.08 L/kg"),
    dispersivity=["15 m", "3 m"],
)
supply = {"supply": tf.Well([680.0, 250.0], "-150 m^3/d")}
untreated = tf.Problem(
    sand,
    tf.rectangle([800.0, 500.0], thickness="15 m"),
    {"left": tf.Inflow(0.0, pressure="24 m"), "right": tf.Inflow(0.0, pressure="20 m")},
    tf.Time(END),
    regions={"site": tf.Region(where="160 < x < 200 and 220 < y < 280", value="5 mg/L")},
    flow=tf.Flow("8 + 22*exp(-((y - 250 - 50*sin(x/130)) / 70)^2)", recharge="120 mm/year"),
    units=tf.Units(length="m", time="d", concentration="mg/L"),
    wells=supply,
)
remedy = {
    "EW-1": tf.Well([400.0, 260.0], [[START, -250.0]]),
    "EW-2": tf.Well([400.0, 210.0], [[START, -200.0]]),
    "return": tf.Well([560.0, 420.0], [[START, 450.0]], value=0.0),
}
before, after = tf.run(untreated), tf.run(replace(untreated, wells=supply | remedy))

say(after.report())
for name, result in (("without the remedy", before), ("with it", after)):
    say(f"TCE in the supply well after 12 years, {name}: {result.wells['supply'][-1, 0]:.4f} mg/L")
wells = after.summary()["wells"]
removed = sum(wells[name]["species"]["TCE"]["pumped"] for name in remedy)
say(f"Removed by the extraction wells: {removed / 1000:.1f} kg")
say(f"Released by the site: {after.budgets['TCE'].source / 1000:.1f} kg")
say(f"Relative mass error: {after.mass_error:.1e}")

after.plot(path := output("pump_and_treat") / "pump_and_treat.png")
say(f"The plot is in {path}")
