"""The picture of a fit: data and fitted line above, residuals below."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.base.arrays import Array
from transport_fem.report.pictures import drawing
from transport_fem.report.pictures.bands import Band, draw_bands

_MARKERS = "os^Dv"


class Misfit(NamedTuple):
    """The root mean square of the residuals of one column of data, with their peak and unit."""

    rmse: float
    peak: float
    unit: str

    @property
    def share(self) -> float | None:
        """The RMSE over the peak; None for data that are all 0."""
        return self.rmse / self.peak if self.peak else None

    def __str__(self) -> str:
        return f"{self.rmse:.3g} {self.unit}".rstrip()


class Panel(NamedTuple):
    """One experiment. Its `data` are points with their measured and predicted values."""

    data: tuple[Array, Array, Array]
    curve: tuple[ArrayLike, ArrayLike]
    labels: tuple[str, str]
    names: Sequence[str] | None
    title: str = ""
    phases: Sequence[tuple[str, float, float]] = ()
    error: float | None = None
    """The estimate of that of the computed curve."""
    units: Sequence[str] = ()
    """The unit of each column of the data, where that is known."""

    def name(self, column: int) -> str:
        """Empty for a single column without one."""
        several = self.data[1].size > len(self.data[0])
        return self.names[column] if self.names else f"species {column + 1}" * several

    def with_unit(self, text: str) -> str:
        """The label of an axis, with the units of the data if they are known."""
        units = ", ".join(dict.fromkeys(filter(None, self.units)))
        return f"{text} ({units})" if units else text

    def misfits(self) -> list[Misfit]:
        """How far the fitted curve lies from each column of the data."""
        measured, predicted = (values.reshape(len(self.data[0]), -1).T for values in self.data[1:])
        units = [*self.units, *[""] * len(measured)]
        return [
            Misfit(float(np.sqrt(np.mean((fitted - data) ** 2))), float(abs(data).max()), unit)
            for data, fitted, unit in zip(measured, predicted, units, strict=False)
        ]


def plot_fits(path: str | Path, panels: Sequence[Panel], caption: str) -> None:
    """Draw each panel's data and line, with the residuals below."""
    columns = math.ceil(math.sqrt(len(panels) / 3))
    rows, alone = math.ceil(len(panels) / columns), not panels[0].title
    size = (7, 5.5) if alone else (7 * columns, 0.2 * caption.count("\n") + 0.4 + 3.8 * rows)
    canvas = drawing.figure(*size)
    places = canvas.add_gridspec(2 * rows, columns, height_ratios=(3, 1) * rows)
    for k, panel in enumerate(panels):
        row, column = divmod(k, columns)
        upper = canvas.add_subplot(places[2 * row, column])
        lower = canvas.add_subplot(places[2 * row + 1, column], sharex=upper)
        upper.tick_params(labelbottom=False)
        _draw(upper, lower, panel)
        x, y = map(drawing.literal, panel.labels)
        drawing.tidy(upper, "", y)
        drawing.tidy(lower, x, drawing.literal(panel.with_unit("residual")))
        upper.set_title(
            drawing.literal(panel.title or caption), loc="left", fontsize=9 if alone else 11
        )
        if panel.phases and not alone:
            upper.set_xlim(upper.get_xlim())
            draw_bands(upper, [Band(*phase) for phase in panel.phases])
    if not alone:
        canvas.suptitle(drawing.literal(caption), x=0.01, ha="left", fontsize=9)
    canvas.align_ylabels()
    drawing.save(canvas, path)


def _draw(upper: Any, lower: Any, panel: Panel) -> None:
    at = panel.data[0]
    measured, predicted = (values.reshape(len(at), -1) for values in panel.data[1:])
    residuals = measured - predicted
    x, y = map(np.asarray, panel.curve)
    order = np.argsort(x, kind="stable")
    lines = y.reshape(len(x), -1)[order]
    count = measured.shape[1]
    handles, entries = [], []
    for index in range(count):
        colour = drawing.colour(index)
        # Many points would hide a line of their own colour.
        line = drawing.colour(1) if count == 1 and len(at) > 200 else colour
        points = {
            "marker": _MARKERS[index % len(_MARKERS)],
            "markersize": 5 if len(at) <= 200 else 2,
            "markerfacecolor": "none",
            "linestyle": "none",
            "color": colour,
        }
        handles += upper.plot(at, measured[:, index], **points)
        handles += upper.plot(x[order], lines[:, index], color=line, linewidth=1.6)
        lower.plot(at, residuals[:, index], **points)
        entries += [f"{panel.name(index)} {what}".strip() for what in ("measured", "fitted")]
    upper.legend(handles, list(map(drawing.literal, entries)), frameon=False, loc="best")
    lower.axhline(0, color="0.4", linewidth=0.8)
    reach = 1.2 * np.abs(residuals).max()
    if reach > 0:
        lower.set_ylim(-reach, reach)
