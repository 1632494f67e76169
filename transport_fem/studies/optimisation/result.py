"""The result of an optimisation, as numbers, as text and as a page."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from transport_fem.base.warning_log import warning_count
from transport_fem.models.problem import Problem
from transport_fem.report.page.parts import ReportPage
from transport_fem.report.page.rendering import HtmlReportMixin
from transport_fem.simulation.result import Result
from transport_fem.studies.optimisation.description import OptimumDescription
from transport_fem.studies.optimisation.page import optimum_page
from transport_fem.studies.optimisation.tables import front_rows, trial_rows
from transport_fem.version import __version__

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(HtmlReportMixin):
    """The best values of some keys, and the run that they give. With two objectives, these are the
    values of the point of the `front` that is nearest to the best of both."""

    complete: bool
    """Whether the search reached its end. If not, these are the values of its best trial."""
    problem: Problem
    """The problem with the best values."""
    warnings: tuple[str, ...]
    """Whatever casts doubt on the optimum, as sentences."""
    description: OptimumDescription
    """For the package's own files and reports. It may change in any version."""

    def __repr__(self) -> str:
        values = ", ".join(f"{key} = {value:.4g}" for key, value in self.parameters.items())
        return f"<Optimum of {values}{warning_count(self.warnings)}>"

    @property
    def parameters(self) -> dict[str, float]:
        """The best value of each varied key. It is in the case's units, or in that of its bounds if
        they depend on the column, as "5 CV" does."""
        return dict(self.description.outcome.best.values)

    @property
    def objective(self) -> Any:
        """The value of the objective, or a list of both; None for one that has no value."""
        values = self.description.objective_values()
        return values if len(values) > 1 else values[0]

    @property
    def constraints(self) -> list[dict[str, Any]]:
        """For each constraint its `condition`, `value` and `limit`, whether it `holds`, and whether
        it `binds`."""
        return self.description.constraint_entries()

    @property
    def result(self) -> Result | None:
        """The run with the best values; None if the search is incomplete."""
        return self.description.outcome.result

    @property
    def front(self) -> list[dict[str, float | None]]:
        """The rows of front.csv, each by the names of its columns. One objective has none."""
        return front_rows(self.description.outcome.front, self.description.goals)

    @property
    def trials(self) -> list[dict[str, Any]]:
        """The rows of trials.csv, each by the names of its columns."""
        return trial_rows(self.description.trials, self.description.goals)

    def summary(self) -> dict[str, Any]:
        """The content of optimum.json."""
        description, stated = self.description, self.description.plan.goals
        return {
            "format": FORMAT,
            "version": __version__,
            "complete": self.complete,
            "feasible": description.outcome.best.is_feasible,
            "parameters": description.parameter_entries(),
            "maximise": list(stated.maximise),
            "minimise": list(stated.minimise),
            "objective": self.objective,
            "constraints": self.constraints,
            "error_estimate": self.result and self.result.error_estimate,
            "trials": len(description.trials),
            "failed_trials": sum(bool(trial.failure) for trial in description.trials),
            "best_trial": description.outcome.best.number,
            "warnings": list(self.warnings),
            "digest": description.digest,
        }

    def report(self) -> str:
        """The best values, the objective and the constraints, as text."""
        lines = self.description.lines(self.complete)
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def _page(self, title: str | None) -> ReportPage:
        page = optimum_page(self.description, self.problem, title, self.warnings)
        return page if self.complete else page.as_incomplete("These are the best values so far.")
