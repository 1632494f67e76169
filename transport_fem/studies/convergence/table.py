"""The outcome of a convergence study, as a table and as plots."""

from __future__ import annotations

from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

from transport_fem.models.problem import Problem
from transport_fem.results.formats import write_csv
from transport_fem.results.pictures import drawing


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
class Convergence:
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
        styles = ("s", "d", ",d", ".3g", ",d", ".3e", ".2f", ".1e", ".1e", ".3f")
        rows = [[field.name.replace("_", " ") for field in fields(Level)]] + [
            [
                "-" if value is None else format(value, style)
                for value, style in zip(astuple(row), styles, strict=True)
            ]
            for row in self.levels
        ]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        truth = "the next level" if self.problem.model.exact is None else "model.exact"
        refined = "time and space" if self.refine == "both" else self.refine
        curve = "each well's curve" if self.problem.sampled_wells else "the outlet curve"
        norm = f"the RMS over {curve}" if self.at_outlet else "the L2 norm at the end"
        lines = [f"Refined in {refined}. The error is {norm}, against {truth}."]
        lines += [
            "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in rows
        ]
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
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def write_csv(self, path: str | Path) -> None:
        """Write the table at full precision. If it is incomplete, a last column says so."""
        mark = {} if self.complete else {"status": "incomplete"}
        rows = ([*astuple(row), *mark.values()] for row in self.levels)
        write_csv(Path(path), [*(field.name for field in fields(Level)), *mark], rows)

    def plot_order(self, path: str | Path) -> None:
        """Draw the error against the step, or against the unknowns if the mesh was refined."""
        measure = ("step", "step") if self.refine == "time" else ("dofs", "unknowns")
        self._plot(path, *measure, "Order of convergence")

    def plot_work(self, path: str | Path) -> None:
        """Draw the error against the time to solve."""
        self._plot(path, "seconds", "seconds", "Work and precision")

    def _plot(self, path: str | Path, key: str, label: str, title: str) -> None:
        canvas = drawing.figure(8.2, 4.6)
        ax: Any = canvas.subplots()
        for k, scheme in enumerate(dict.fromkeys(row.scheme for row in self.levels if row.error)):
            rows = [row for row in self.levels if row.scheme == scheme and row.error]
            order = f" ({self.orders[scheme]:.2f})" if scheme in self.orders else ""
            x, y = [getattr(row, key) for row in rows], [row.error for row in rows]
            ax.loglog(x, y, marker="osD^v<>ph*"[k % 10], fillstyle="none", label=scheme + order)
        title += "" if self.complete else " (incomplete)"
        place = "wells" if self.problem.sampled_wells else "outlet"
        drawing.tidy(
            ax, label, f"RMS error at the {place}" if self.at_outlet else "L2 error", title
        )
        if ax.lines:
            canvas.legend(
                loc="outside right center", frameon=False, fontsize=9, title="scheme (order)"
            )
        drawing.save(canvas, path)
