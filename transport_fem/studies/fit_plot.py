"""The picture of a fit: data and fitted line above, residuals below."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.errors import InputError

if TYPE_CHECKING:
    from transport_fem.studies.least_squares import Fit

# Okabe and Ito's colours, which stay distinct with every common colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^Dv"
_PLAIN_TEXT: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}


def plot_fit(
    fit: Fit,
    path: str | Path,
    labels: tuple[str, str],
    curve: tuple[ArrayLike, ArrayLike] | None,
    names: Sequence[str] | None,
) -> None:
    """Write the picture to `path`, in the format that its ending names."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_PLAIN_TEXT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(7, 5.5), layout="constrained")
        upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        _draw(fit, upper, lower, curve, names)
        upper.set_title(_caption(fit), loc="left", fontsize=9)
        upper.set_ylabel(labels[1])
        lower.set(xlabel=labels[0], ylabel="measured \u2212 fitted")
        for axes in (upper, lower):
            axes.grid(color="0.92")
            axes.set_axisbelow(True)
            axes.spines[["top", "right"]].set_visible(False)
        figure.align_ylabels()
        try:
            figure.savefig(path, dpi=150)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} cannot be written: {error}. Give a png, pdf or svg file in a folder "
                "that you can write to."
            ) from None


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
        colour = _COLOURS[index % len(_COLOURS)]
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
    # Set afterwards, because older versions of matplotlib drop labels that start with "_".
    legend = upper.legend(handles, ["entry"] * len(handles), frameon=False, loc="best")
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set_text(entry)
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
    return "\n".join([*lines, f"RMSE = {fit.rmse:.3g}"])
