"""The result of a fit, as numbers, as text, as a picture and as a page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.base.arrays import Array
from transport_fem.base.warning_log import warning_count
from transport_fem.models.problem import Problem
from transport_fem.report.page.parts import ReportPage
from transport_fem.report.page.rendering import HtmlReportMixin
from transport_fem.studies.fitting.page import fit_page
from transport_fem.studies.fitting.plot import FitChartData, plot_fits
from transport_fem.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Fit(HtmlReportMixin):
    """The best parameters, how certain they are, and the curve that they give."""

    parameters: dict[str, float]
    """The best value of each number that was varied, by its key."""
    standard_errors: dict[str, float | None]
    """The standard error of each, by its key; None where the data leave it undefined."""
    correlations: dict[str, dict[str, float | None]]
    """The correlation of each pair, by one key and then the other, from -1 to 1."""
    rmse: float
    """The root mean square of the residuals."""
    warnings: tuple[str, ...]
    """Whatever casts doubt on the fit, as sentences."""
    trials: int
    """The number of sets of values that were tried."""
    failed_trials: int
    """How many trials could not be solved."""
    x: Array
    """The points of the data."""
    measured: Array
    """The data at those points."""
    predicted: Array
    """What the best values give there."""
    complete: bool = field(default=True, kw_only=True)
    """Whether the fit reached its end. If not, these are the values of the best trial so far."""
    intervals: dict[str, tuple[float, float] | None] | None = field(default=None, kw_only=True)
    """For each parameter, the ends of its 95 % confidence interval."""

    def __repr__(self) -> str:
        values = ", ".join(f"{key} = {value:.4g}" for key, value in self.parameters.items())
        return f"<{type(self).__name__} of {values}{warning_count(self.warnings)}>"

    @property
    def problems(self) -> list[Problem]:
        """The problems with the fitted values: one for each experiment, none for an isotherm."""
        return []

    def summary(self) -> dict[str, Any]:
        """The content of fit.json."""
        return {
            "format": FORMAT,
            "version": __version__,
            "complete": self.complete,
            "parameters": {
                name: {
                    "value": value,
                    "standard_error": self.standard_errors[name],
                    "interval": self._interval_ends(name),
                }
                for name, value in self.parameters.items()
            },
            "rmse": self.rmse,
            "correlations": {name: dict(row) for name, row in self.correlations.items()},
            "warnings": list(self.warnings),
            "points": self.measured.size,
            "trials": self.trials,
            "failed_trials": self.failed_trials,
        }

    def report(self) -> str:
        """The parameters, their standard errors, intervals and correlations, as text."""
        width = max(map(len, self.parameters))
        state = "Fitted" if self.complete else "INCOMPLETE: the best fit so far to"
        lines = [
            f"{state} {self.measured.size} values in {self.trials} trials; RMSE {self.rmse:.6g}"
            + self._unit()
        ]
        spans = {name: self._interval(name) for name in self.parameters}
        wide = max(map(len, ["95 % interval", *spans.values()]))
        titles = f"{'value':>14}  {'standard error':>14}  {'95 % interval':>{wide}}  correlations"
        lines.append(f"  {'':<{width}}  {titles}")
        for name, value in self.parameters.items():
            error = self.standard_errors[name]
            shown = "-" if error is None else f"{error:.4g}"
            row = ("    -" if r is None else f"{r:5.2f}" for r in self.correlations[name].values())
            numbers = f"{value:14.8g}  {shown:>14}  {spans[name]:>{wide}}"
            lines.append(f"  {name:<{width}}  {numbers}  {' '.join(row)}")
        lines += self.details()
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def details(self) -> list[str]:
        """Further lines of the report."""
        return []

    def plot(
        self,
        path: str | Path | None = None,
        *,
        labels: tuple[str, str] | None = None,
        curve: tuple[ArrayLike, ArrayLike] | None = None,
        names: Sequence[str] | None = None,
    ) -> Figure:
        """Draw the data, the fitted line and the residuals. It gives the Matplotlib figure, and
        saves it if there is a `path`.

        `curve` is a finer (x, y) for the line, and `names` are those of the species. Under MPI,
        call it on one rank.
        """
        given: dict[str, Any] = {"labels": labels, "curve": curve, "names": names}
        changes = {key: value for key, value in given.items() if value}
        if curve:
            changes["by_species"] = ()
        return plot_fits(
            path, [panel._replace(**changes) for panel in self._panels()], self.caption()
        )

    def _page(self, title: str | None) -> ReportPage:
        intervals = {name: self._interval(name) for name in self.parameters}
        return fit_page(self.summary(), intervals, self._panels(), self._cases(), title)

    def _panels(self) -> list[FitChartData]:
        data = self.x, self.measured, self.predicted
        return [FitChartData(data, (self.x, self.predicted), ("t", "C"), None)]

    def _unit(self) -> str:
        """What follows the RMSE: the unit of the data, if all have the same."""
        units = {unit for panel in self._panels() for unit in panel.units or [""]}
        return f" {units.pop()}".rstrip() if len(units) == 1 else ""

    def _cases(self) -> dict[str, Problem]:
        return {}

    def _interval_ends(self, name: str) -> list[float] | None:
        return list((self.intervals or {}).get(name) or ()) or None

    def _interval(self, name: str) -> str:
        """A parameter's interval as text, with enough digits to tell its ends apart."""
        if not (ends := self._interval_ends(name)):
            return "-"
        size, width = max(map(abs, ends)) or 1.0, ends[1] - ends[0]
        digits = min(max(2 + math.ceil(math.log10(size / (width or size))), 3), 10)
        return " to ".join(f"{end:.{digits}g}" for end in ends)

    def caption(self) -> str:
        """The parameters, as a plot shows them."""
        lines = []
        for name, value in self.parameters.items():
            error = self.standard_errors[name]
            lines.append(
                f"{name} = {value:.5g}" + ("" if error is None else f" \u00b1 {error:.2g}")
            )
        if len(lines) > 8:
            lines[7:] = [f"and {len(lines) - 7} more parameters"]
        state = "" if self.complete else " (incomplete)"
        return "\n".join([*lines, f"RMSE = {self.rmse:.3g}{self._unit()}{state}"])


def without_statistics(fit: Fit, warning: str, complete: bool = True) -> Fit:
    """A fit whose values are no minimum, or one far from the data, with only that warning."""
    keys = fit.parameters
    return replace(
        fit,
        standard_errors=dict.fromkeys(keys),
        intervals=None,
        correlations={key: dict.fromkeys(keys) for key in keys},
        warnings=(warning,),
        complete=complete,
    )


def root_mean_square(values: Array) -> float:
    """The root mean square of all entries of an array."""
    return float(np.sqrt(np.mean(values**2)))
