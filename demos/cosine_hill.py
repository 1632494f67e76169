"""A cosine hill carried at unit speed by each advection scheme, at two Courant numbers.

    C_t + C_x = 0

On linear elements, TG2 is stable up to a Courant number of 1/sqrt(3) = 0.577. Lumping its mass
raises that to 1, at the price of trailing waves. TG3 reaches 1 without them. An unstable step is
refused before the run begins.
"""

import numpy as np
from common import COLOURS, REFERENCE, hide_warnings, picture, say

import transport_fem as tf

CELLS, END, COURANT = 50, 0.6, (0.5, 0.75)
SCHEMES = {
    "theta = 1": {"scheme": "theta", "theta": 1.0},
    "crank-nicolson": {"scheme": "crank-nicolson"},
    "conservative": {"scheme": "conservative"},
    "tg2": {"scheme": "tg2"},
    "tg2, lumped": {"scheme": "tg2", "space": tf.Space(lumped=True)},
    "tg3": {"scheme": "tg3"},
}

hill = "where(abs(x - t - 0.2) < 0.12, (1 + cos(pi*(x - t - 0.2)/0.12))/2, 0)"
model = tf.Advection(velocity=1.0, initial=hill, exact=hill)
line = model, tf.interval(1.0, CELLS), {"left": tf.Inflow(0.0), "right": tf.Outflow()}

hide_warnings()
results = {}
for name, settings in SCHEMES.items():
    for courant in COURANT:
        try:
            results[name, courant] = tf.solve(*line, end=END, step=courant / CELLS, **settings)
            say(f"{name} at Courant {courant}: L2 error {results[name, courant].error_l2:.4f}")
        except tf.InputError as refusal:
            say(f"{name} at Courant {courant} is refused: {refusal}")

x = np.linspace(0, 1, 400)
exact = (1 + np.cos(np.pi * np.clip((x - END - 0.2) / 0.12, -1, 1))) / 2
with picture("cosine_hill", 10, 5.5) as figure:
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, name in zip(panels.flat, SCHEMES, strict=True):
        axes.plot(x, exact, label="exact", **REFERENCE)
        for courant, colour in zip(COURANT, COLOURS, strict=False):
            if result := results.get((name, courant)):
                axes.plot(*result.profile(), color=colour, label=f"Courant {courant}")
            else:
                axes.text(0.32, 0.8, f"Courant {courant}\nis refused", color=colour)
        axes.set(title=name, xlim=(0.3, 1.02), xticks=[0.4, 0.6, 0.8, 1], xlabel="x", ylabel="C")
        axes.label_outer()
    panels[0, 0].legend(loc="upper left")
