"""The picture of a fit: data and fitted line above, residuals below."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.results.pictures import drawing

if TYPE_CHECKING:
    from transport_fem.studies.fitting.least_squares import Fit

_MARKERS = "os^Dv"


def plot_fit(
    fit: Fit,
    path: str | Path,
    labels: tuple[str, str],
    curve: tuple[ArrayLike, ArrayLike] | None,
    names: Sequence[str] | None,
) -> None:
    """Write the picture to `path`, in the format that its ending names."""
    canvas = drawing.figure(7, 5.5)
    upper, lower = canvas.subplots(2, sharex=True, height_ratios=(3, 1))
    _draw(fit, upper, lower, curve, names)
    x, y = map(drawing.literal, labels)
    drawing.tidy(upper, "", y)
    upper.set_title(drawing.literal(_caption(fit)), loc="left", fontsize=9)
    drawing.tidy(lower, x, "measured \u2212 fitted")
    canvas.align_ylabels()
    drawing.save(canvas, path)


def _draw(
    fit: Fit,
    upper: Any,
    lower: Any,
    curve: tuple[ArrayLike, ArrayLike] | None,
    names: Sequence[str] | None,
) -> None:
    measured = fit.measured.reshape(len(fit.x), -1)
    residuals = measured - fit.predicted.reshape(measured.shape)
    x, y = (np.asarray(part) for part in (curve or (fit.x, fit.predicted)))
    order = np.argsort(x, kind="stable")
    lines = y.reshape(len(x), -1)[order]
    count = measured.shape[1]
    handles, entries = [], []
    for index in range(count):
        colour = drawing.colour(index)
        points = {
            "marker": _MARKERS[index % len(_MARKERS)],
            "markersize": 5 if len(fit.x) <= 200 else 2,
            "markerfacecolor": "none",
            "linestyle": "none",
            "color": colour,
        }
        handles += upper.plot(fit.x, measured[:, index], **points)
        handles += upper.plot(x[order], lines[:, index], color=colour, linewidth=1.6)
        lower.plot(fit.x, residuals[:, index], **points)
        name = names[index] if names else f"species {index + 1}" if count > 1 else ""
        entries += [f"{name} {what}".strip() for what in ("measured", "fitted")]
    upper.legend(handles, list(map(drawing.literal, entries)), frameon=False, loc="best")
    lower.axhline(0, color="0.4", linewidth=0.8)
    reach = 1.2 * np.abs(residuals).max()
    if reach > 0:
        lower.set_ylim(-reach, reach)


def _caption(fit: Fit) -> str:
    lines = []
    for name, value in fit.parameters.items():
        error = fit.standard_errors[name]
        lines.append(f"{name} = {value:.5g}" + ("" if error is None else f" \u00b1 {error:.2g}"))
    if len(lines) > 8:
        lines[7:] = [f"and {len(lines) - 7} more parameters"]
    return "\n".join([*lines, f"RMSE = {fit.rmse:.3g}{'' if fit.complete else ' (incomplete)'}"])
