"""The picture of a fit: data and fitted line above, residuals below."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.base.arrays import Array
from transport_fem.results.pictures import drawing

_MARKERS = "os^Dv"


def plot_fit(
    path: str | Path,
    data: tuple[Array, Array, Array],
    curve: tuple[ArrayLike, ArrayLike],
    caption: str,
    labels: tuple[str, str],
    names: Sequence[str] | None,
) -> None:
    """Draw `data`, which are points with their measured and predicted values, and a line."""
    canvas = drawing.figure(7, 5.5)
    upper, lower = canvas.subplots(2, sharex=True, height_ratios=(3, 1))
    _draw(upper, lower, data, curve, names)
    x, y = map(drawing.literal, labels)
    drawing.tidy(upper, "", y)
    upper.set_title(drawing.literal(caption), loc="left", fontsize=9)
    drawing.tidy(lower, x, "measured \u2212 fitted")
    canvas.align_ylabels()
    drawing.save(canvas, path)


def _draw(
    upper: Any,
    lower: Any,
    data: tuple[Array, Array, Array],
    curve: tuple[ArrayLike, ArrayLike],
    names: Sequence[str] | None,
) -> None:
    at = data[0]
    measured, predicted = (values.reshape(len(at), -1) for values in data[1:])
    residuals = measured - predicted
    x, y = map(np.asarray, curve)
    order = np.argsort(x, kind="stable")
    lines = y.reshape(len(x), -1)[order]
    count = measured.shape[1]
    handles, entries = [], []
    for index in range(count):
        colour = drawing.colour(index)
        points = {
            "marker": _MARKERS[index % len(_MARKERS)],
            "markersize": 5 if len(at) <= 200 else 2,
            "markerfacecolor": "none",
            "linestyle": "none",
            "color": colour,
        }
        handles += upper.plot(at, measured[:, index], **points)
        handles += upper.plot(x[order], lines[:, index], color=colour, linewidth=1.6)
        lower.plot(at, residuals[:, index], **points)
        name = names[index] if names else f"species {index + 1}" if count > 1 else ""
        entries += [f"{name} {what}".strip() for what in ("measured", "fitted")]
    upper.legend(handles, list(map(drawing.literal, entries)), frameon=False, loc="best")
    lower.axhline(0, color="0.4", linewidth=0.8)
    reach = 1.2 * np.abs(residuals).max()
    if reach > 0:
        lower.set_ylim(-reach, reach)
