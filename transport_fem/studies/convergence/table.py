"""The outcome of a convergence study, as a table, as plots and as a page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.file_formats import write_csv
from transport_fem.base.warning_log import warning_count
from transport_fem.models.problem import Problem
from transport_fem.report.charts import COLOUR_COUNT, Chart, ChartAxis, ChartSeries
from transport_fem.report.labels import UnitLabels
from transport_fem.report.page.parts import (
    HeadlineFigure,
    HeadlineRow,
    PageSection,
    PageTable,
    Paragraph,
    ReportPage,
)
from transport_fem.report.page.provenance import case_section, versions_section
from transport_fem.report.page.rendering import HtmlReportMixin
from transport_fem.report.pictures.charts import draw_charts
from transport_fem.report.pictures.drawing import figure, finished

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Level:
    """One run of a convergence study."""

    scheme: str
    """The name of its time scheme."""
    level: int
    """How often the resolution was halved."""
    dofs: int
    """The number of unknowns."""
    step: float
    """The fixed step, or the mean of adaptive ones."""
    steps: int
    """The number of steps."""
    error: float | None
    """The error at the end or at the outlet, against the exact solution or the next finer level."""
    order: float | None
    """The observed order, from this level's error and the one before."""
    outlet_error: float | None
    """The largest difference of the outlet curve from the finest level's."""
    mass_error: float
    """The relative imbalance of the worst species."""
    seconds: float
    """The CPU time of the steps, added up over the ranks."""
    error_h1: float | None = None
    """The H1 error at the end. Finite volumes have none."""
    order_h1: float | None = None
    error_largest: float | None = None
    """The largest L2 error over time."""
    order_largest: float | None = None
    error_integral: float | None = None
    """The root of the integral over time of the squared L2 error."""
    order_integral: float | None = None
    error_sorbed: float | None = None
    """The L2 error of the sorbed amount at the end, with `exact_sorbed` or with kinetics."""
    order_sorbed: float | None = None


_MAIN_COLUMNS = {
    "scheme": "s", "level": "d", "dofs": ",d", "step": ".3g", "steps": ",d", "error": ".3e",
    "order": ".2f", "outlet_error": ".1e", "mass_error": ".1e", "seconds": ".3f",
}  # fmt: skip
_BLACK = COLOUR_COUNT - 1
_OTHER_NORMS = {
    "h1": "H1",
    "largest": "largest L2",
    "integral": "L2 in time",
    "sorbed": "sorbed L2",
}


@dataclass(frozen=True, repr=False)
class Convergence(HtmlReportMixin):
    """The outcome of a convergence study: the levels of each scheme, from coarse to fine."""

    refine: str
    """What was halved: `time`, `space` or `both`."""
    levels: list[Level]
    """The runs, scheme by scheme."""
    warnings: list[str]
    """Whatever casts doubt on the study, as sentences."""
    problem: Problem
    """The problem that was studied."""
    at_outlet: bool = False
    """Whether the errors are those of the outlet curve, and not of the final field."""
    complete: bool = True
    """Whether every level was solved."""

    def __repr__(self) -> str:
        orders = ", ".join(f"{scheme} {order:.2f}" for scheme, order in self.orders.items())
        return f"<Convergence with the orders: {orders or 'none'}{warning_count(self.warnings)}>"

    @property
    def orders(self) -> dict[str, float]:
        """Each scheme's order as observed at its finest levels."""
        return {row.scheme: row.order for row in self.levels if row.order is not None}

    def report(self) -> str:
        """The table of the levels, that of the other norms, and what they say of the outlet."""
        method, *verdicts = self._sentences()
        tables = [
            *_aligned(self._rows()),
            "The errors in other norms:",
            *_aligned(self._norm_rows()),
        ]
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([method, *tables, *verdicts, *warnings])

    def _page(self, title: str | None) -> ReportPage:
        (header, *rows), (method, *verdicts) = self._rows(), self._sentences()
        norms, *by_norm = self._norm_rows()
        orders = [HeadlineFigure(f"order of {name}", f"{p:.2f}") for name, p in self.orders.items()]
        charts = [self._order_chart(), self._work_chart()]
        sections = [
            PageSection("", [HeadlineRow(orders), *map(Paragraph, verdicts)]),
            PageSection("Errors", [chart for chart in charts if chart.series]),
            PageSection(
                "Levels",
                [
                    PageTable("Each run", header, rows),
                    PageTable("The errors in other norms", norms, by_norm),
                ],
            ),
            case_section({"": self.problem}, "The case at its first level"),
            versions_section(),
        ]
        page = ReportPage(title or "Report of a convergence study", method, sections, self.warnings)
        return page if self.complete else page.as_incomplete("These are the finished levels.")

    def _rows(self) -> list[list[str]]:
        header = [name.replace("_", " ") for name in _MAIN_COLUMNS]
        return [header, *(_cells(row, _MAIN_COLUMNS) for row in self.levels)]

    def _norm_rows(self) -> list[list[str]]:
        header, styles = ["scheme", "level"], {"scheme": "s", "level": "d"}
        for norm, title in _OTHER_NORMS.items():
            if any(getattr(row, f"error_{norm}") is not None for row in self.levels):
                header += [title, "order"]
                styles |= {f"error_{norm}": ".3e", f"order_{norm}": ".2f"}
        return [header, *(_cells(row, styles) for row in self.levels)]

    def _sentences(self) -> list[str]:
        """What was done, and then what it says of the outlet curve."""
        truth = "the next level" if self.problem.model.exact is None else "model.exact"
        refined = "time and space" if self.refine == "both" else self.refine
        curve = "each well's curve" if self.problem.sampled_wells else "the outlet curve"
        norm = f"the RMS over {curve}" if self.at_outlet else "the L2 norm at the end"
        lines = [f"Refined in {refined}. The error is {norm}, against {truth}."]
        left_out = {
            "time": " That leaves out the error of the mesh.",
            "space": " That leaves out the error of the steps.",
        }
        lines += [
            f"With {row.scheme} at the present resolution, {curve} is accurate to about "
            f"{row.outlet_error:.1e}, judged by the finest level.{left_out.get(self.refine, '')}"
            for row in self.levels
            if row.level == 0 and row.outlet_error is not None
        ]
        return lines

    def write_csv(self, path: str | Path) -> None:
        """Write the table at full precision. If it is incomplete, a last column says so."""
        mark = {} if self.complete else {"status": "incomplete"}
        rows = ([*astuple(row), *mark.values()] for row in self.levels)
        write_csv(Path(path), [*(field.name for field in fields(Level)), *mark], rows)

    def plot_order(self, path: str | Path | None = None) -> Figure:
        """Draw the error against the step, or against the unknowns if the mesh was refined, with
        the slope of each order that is seen. It gives the Matplotlib figure, and saves it if there
        is a `path`."""
        return self._plot(path, self._order_chart())

    plot = plot_order

    def plot_work(self, path: str | Path | None = None) -> Figure:
        """As `plot_order`, but draw the error against the CPU time."""
        return self._plot(path, self._work_chart())

    def _order_chart(self) -> Chart:
        title = "Order of convergence"
        if self.refine != "time":
            chart = self._error_chart(title, "unknowns", lambda level: level.dofs)
        else:
            label = UnitLabels(self.problem.units, self.problem.model.names).label("step", "time")
            chart = self._error_chart(title, label, lambda level: level.step)
        return chart._replace(series=[*chart.series, *_reference_slopes(chart.series)])

    def _work_chart(self) -> Chart:
        return self._error_chart("Work and precision", "CPU time (s)", lambda level: level.seconds)

    def _error_chart(self, title: str, x_label: str, x_of: Callable[[Level], float]) -> Chart:
        series = []
        for scheme in dict.fromkeys(level.scheme for level in self.levels if level.error):
            levels = [level for level in self.levels if level.scheme == scheme and level.error]
            name = f"{scheme} ({self.orders[scheme]:.2f})" if scheme in self.orders else scheme
            errors = [level.error or 0.0 for level in levels]
            series.append(ChartSeries(name, list(map(x_of, levels)), errors, "both"))
        place = "wells" if self.problem.sampled_wells else "outlet"
        y_label = f"RMS error at the {place}" if self.at_outlet else "L2 error"
        x_axis, y_axis = (ChartAxis(label, is_logarithmic=True) for label in (x_label, y_label))
        return Chart(
            title, x_axis, [y_axis], series, is_half_width=True, legend_title="scheme (order)"
        )

    def _plot(self, path: str | Path | None, chart: Chart) -> Figure:
        if not self.complete:
            chart = chart._replace(title=f"{chart.title} (incomplete)")
        canvas = figure(8.2, 4.6)
        draw_charts(canvas, [[chart]])
        return finished(canvas, path)


def _reference_slopes(curves: Sequence[ChartSeries]) -> list[ChartSeries]:
    """For each whole order that some curves come near, a line just below the lowest of them, along
    which the error falls by that power of 2 from one level to the next."""
    lowest: dict[int, tuple[float, Any]] = {}
    for curve in curves:
        x, errors = np.asarray(curve.x), np.asarray(curve.y)
        if len(x) > 1 and (order := round(np.log2(errors[-2] / errors[-1]))) > 0:
            lowest[order] = min(lowest.get(order, (np.inf, x)), (errors[-1], x), key=lambda a: a[0])
    return [
        ChartSeries(
            f"slope {order}",
            x[-2:],
            [error / 2 * 2**order, error / 2],
            colour=_BLACK,
            dash=1 + k % 3,
        )
        for k, (order, (error, x)) in enumerate(sorted(lowest.items()))
    ]


def _cells(level: Level, styles: dict[str, str]) -> list[str]:
    values = ((getattr(level, name), style) for name, style in styles.items())
    return ["-" if value is None else format(value, style) for value, style in values]


def _aligned(rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in rows]
