"""The charts of a fit: the data with the fitted curve, and below them the residuals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.base.arrays import Array
from transport_fem.report.charts import Chart, ChartAxis, ChartSeries, ShadedBand
from transport_fem.report.labels import labelled
from transport_fem.report.pictures.charts import draw_charts
from transport_fem.report.pictures.drawing import figure, finished


class CurveRmse(NamedTuple):
    """The root mean square of the residuals of one column of data, with its peak and unit."""

    rmse: float
    peak: float
    unit: str

    @property
    def share(self) -> float | None:
        """The RMSE over the peak; None for data that are all 0."""
        return self.rmse / self.peak if self.peak else None

    def __str__(self) -> str:
        return f"{self.rmse:.3g} {self.unit}".rstrip()


class FitChartData(NamedTuple):
    """The data of one experiment and the curve that was fitted to them, with their labels."""

    data: tuple[Array, Array, Array]
    """The points of the data, the measured values and the predicted ones."""
    curve: tuple[ArrayLike, ArrayLike]
    """The x and the y of the fitted curve."""
    labels: tuple[str, str]
    """The labels of the x and the y axis."""
    names: Sequence[str] | None
    """The name of each column of the data."""
    title: str = ""
    phases: Sequence[tuple[str, float, float]] = ()
    """The name, the start and the end of each phase."""
    error: float | None = None
    """The error estimate of the computed curve."""
    units: Sequence[str] = ()
    """The unit of each column of the data, where that is known."""
    by_species: Sequence[Mapping[str, Array]] = ()
    """For each column that is a signal of several solutes, the fitted curve of each alone."""

    def column_name(self, column: int) -> str:
        """The name of a column of the data, which is empty if it is alone and was given none."""
        if self.names:
            return self.names[column]
        return f"species {column + 1}" if self.data[1].size > len(self.data[0]) else ""

    def with_unit(self, text: str) -> str:
        """The label of an axis, with the units of the data if they are known."""
        return labelled(text, ", ".join(dict.fromkeys(filter(None, self.units))))

    def misfits(self) -> list[CurveRmse]:
        """How far the fitted curve lies from each column of the data."""
        measured, predicted = self._columns()
        rmse = np.sqrt(np.mean((predicted - measured) ** 2, axis=1))
        units = chain(self.units, repeat(""))
        return list(map(CurveRmse, rmse.tolist(), abs(measured).max(axis=1).tolist(), units))

    def charts(self, zoom_group: str = "") -> tuple[Chart, Chart]:
        """The chart of the data with the fitted curves, and that of the residuals."""
        x, (measured, predicted) = self.data[0], self._columns()
        fine_x = np.asarray(self.curve[0])
        fitted = np.reshape(self.curve[1], (len(fine_x), -1)).T
        curves, residuals = [], []
        for k, misfit in enumerate(self.misfits()):
            name, unit = f"{self.column_name(k)} ".lstrip(), misfit.unit
            points = ChartSeries(f"{name}measured", x, measured[k], "points", colour=k, unit=unit)
            # Many points would hide a line of their own colour.
            colour = k if len(measured) > 1 else 1
            curves += [
                points,
                ChartSeries(f"{name}fitted", fine_x, fitted[k], colour=colour, unit=unit),
            ]
            residuals.append(points._replace(name=f"{name}residual", y=measured[k] - predicted[k]))
        for k, parts in enumerate(self.by_species):
            where = f" in {self.column_name(k)}" if len(measured) > 1 else ""
            for name, y in parts.items():
                colour, unit = len(curves), residuals[k].unit
                curves.append(
                    ChartSeries(name + where, fine_x, y, colour=colour, dash=1, unit=unit)
                )
        x_axis, y_axis = map(ChartAxis, self.labels)
        bands = [ShadedBand(*phase, "phase") for phase in self.phases]
        upper = Chart(self.title, x_axis, [y_axis], curves, bands, zoom_group=zoom_group)
        reach = 1.1 * float(np.nan_to_num(abs(measured - predicted)).max())
        label = self.with_unit("measured \u2212 fitted")
        lower = upper._replace(
            title=f"Residuals of {self.title}" if self.title else "Residuals",
            y_axes=[ChartAxis(label, limits=(-reach, reach), has_zero_line=True)],
            series=residuals,
            height=190,
            has_legend=False,
        )
        return upper, lower

    def _columns(self) -> tuple[Array, Array]:
        """The measured and the predicted values, each as (columns, points)."""
        x, measured, predicted = self.data
        return measured.reshape(len(x), -1).T, predicted.reshape(len(x), -1).T


def plot_fits(path: str | Path | None, panels: Sequence[FitChartData], caption: str) -> Any:
    """Draw the charts of some experiments in a grid, under a caption."""
    stacks = []
    for panel in panels:
        upper, lower = panel.charts()
        # In a picture the residuals are a strip under their data, with no room for more words.
        axis = lower.y_axes[0]._replace(label=panel.with_unit("residual"))
        stacks.append([upper, lower._replace(title="", y_axes=[axis], bands=(), height=115)])
    columns = math.ceil(math.sqrt(len(panels) / 3))
    rows = math.ceil(len(panels) / columns)
    height = 0.2 * caption.count("\n") + 0.4 + 3.8 * rows
    canvas = figure(7 * columns, height if panels[0].title else 5.5)
    draw_charts(canvas, stacks, columns, caption)
    canvas.align_ylabels()
    return finished(canvas, path)


Panel = FitChartData
"""The name that pickles of version 0.2 hold."""
