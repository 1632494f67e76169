"""The outcome of a convergence study, as a table, as plots and as a page."""

from __future__ import annotations

from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

from transport_fem.base.file_formats import write_csv
from transport_fem.models.problem import Problem
from transport_fem.report.page.parts import Chart, Facts, Line, Note, Page, Section, Table
from transport_fem.report.page.provenance import case_section, versions_section, with_cause
from transport_fem.report.page.rendering import Reported
from transport_fem.report.pictures import drawing
from transport_fem.report.pictures.labels import with_unit


@dataclass(frozen=True)
class Level:
    """One run of a study."""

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
    """From this level's error and the one before."""
    outlet_error: float | None
    """The largest difference of the outlet curve from the finest level's."""
    mass_error: float
    """The relative imbalance of the worst species."""
    seconds: float
    """The wall time of the solve."""


@dataclass(frozen=True)
class Convergence(Reported):
    """The levels of each scheme, from coarse to fine."""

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

    @property
    def orders(self) -> dict[str, float]:
        """Each scheme's order as observed at its finest levels."""
        return {row.scheme: row.order for row in self.levels if row.order is not None}

    def report(self) -> str:
        """The table, and what it says of the outlet curve."""
        rows, (method, *verdicts) = self._rows(), self._sentences()
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in rows
        ]
        return "\n".join([method, *lines, *verdicts, *(f"Warning: {one}" for one in self.warnings)])

    def _page(self, title: str | None) -> Page:
        (header, *rows), (method, *verdicts) = self._rows(), self._sentences()
        orders = [(f"order of {name}", f"{one:.2f}", "") for name, one in self.orders.items()]
        charts = [self._order_chart(), self._work_chart()]
        sections = [
            Section("", [Facts(orders), *map(Note, verdicts)]),
            Section("Errors", [chart for chart in charts if chart.lines]),
            Section("Levels", [Table("Each run", header, rows)]),
            case_section({"": self.problem}, "The case at its first level"),
            versions_section(),
        ]
        page = Page(title or "Report of a convergence study", method, sections, self.warnings)
        return page if self.complete else with_cause(page, "These are the finished levels.")

    def _rows(self) -> list[list[str]]:
        styles = ("s", "d", ",d", ".3g", ",d", ".3e", ".2f", ".1e", ".1e", ".3f")
        return [[field.name.replace("_", " ") for field in fields(Level)]] + [
            [
                "-" if value is None else format(value, style)
                for value, style in zip(astuple(row), styles, strict=True)
            ]
            for row in self.levels
        ]

    def _sentences(self) -> list[str]:
        """What was done, and then what it says of the outlet curve."""
        truth = "the next level" if self.problem.model.exact is None else "model.exact"
        refined = "time and space" if self.refine == "both" else self.refine
        curve = "each well's curve" if self.problem.sampled_wells else "the outlet curve"
        norm = f"the RMS over {curve}" if self.at_outlet else "the L2 norm at the end"
        lines = [f"Refined in {refined}. The error is {norm}, against {truth}."]
        other = {
            "time": " That leaves out the error of the mesh.",
            "space": " That leaves out the error of the steps.",
        }
        lines += [
            f"With {row.scheme} at the present resolution, {curve} is accurate to about "
            f"{row.outlet_error:.1e}, judged by the finest level.{other.get(self.refine, '')}"
            for row in self.levels
            if row.level == 0 and row.outlet_error is not None
        ]
        return lines

    def write_csv(self, path: str | Path) -> None:
        """Write the table at full precision. If it is incomplete, a last column says so."""
        mark = {} if self.complete else {"status": "incomplete"}
        rows = ([*astuple(row), *mark.values()] for row in self.levels)
        write_csv(Path(path), [*(field.name for field in fields(Level)), *mark], rows)

    def plot_order(self, path: str | Path) -> None:
        """Draw the error against the step, or against the unknowns if the mesh was refined."""
        self._plot(path, self._order_chart())

    def plot_work(self, path: str | Path) -> None:
        """Draw the error against the time to solve."""
        self._plot(path, self._work_chart())

    def _order_chart(self) -> Chart:
        step = with_unit(self.problem, "step", "time")
        measure = ("step", step) if self.refine == "time" else ("dofs", "unknowns")
        return self._chart(*measure, "Order of convergence")

    def _work_chart(self) -> Chart:
        return self._chart("seconds", "wall time (s)", "Work and precision")

    def _chart(self, key: str, label: str, title: str) -> Chart:
        lines = []
        for scheme in dict.fromkeys(row.scheme for row in self.levels if row.error):
            rows = [row for row in self.levels if row.scheme == scheme and row.error]
            order = f" ({self.orders[scheme]:.2f})" if scheme in self.orders else ""
            x, y = [getattr(row, key) for row in rows], [row.error or 0.0 for row in rows]
            lines.append(Line(scheme + order, x, y, "both"))
        place = "wells" if self.problem.sampled_wells else "outlet"
        error = f"RMS error at the {place}" if self.at_outlet else "L2 error"
        return Chart(title, label, error, lines, log_x=True, log_y=True, half=True)

    def _plot(self, path: str | Path, chart: Chart) -> None:
        canvas = drawing.figure(8.2, 4.6)
        ax: Any = canvas.subplots()
        for k, line in enumerate(chart.lines):
            marker = "osD^v<>ph*"[k % 10]
            ax.loglog(line.x, line.y, marker=marker, fillstyle="none", label=line.name)
        title = chart.title + ("" if self.complete else " (incomplete)")
        drawing.tidy(ax, chart.x_label, chart.y_label, title)
        if ax.lines:
            canvas.legend(
                loc="outside right center", frameon=False, fontsize=9, title="scheme (order)"
            )
        drawing.save(canvas, path)
