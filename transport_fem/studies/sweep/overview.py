"""The runs of a sweep, and what its reports say of them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from statistics import median_low
from typing import Any

from transport_fem.studies.sweep.figures import FigureOfMerit, figures_of_merit
from transport_fem.studies.sweep.plan import run_label, table_cell
from transport_fem.studies.sweep.runs import DONE, FAILED, NOT_RUN, SweptRun


@dataclass(frozen=True, eq=False, repr=False)
class SweptValuesAndRuns:
    """The swept values and the runs of a sweep. `Sweep` adds the table and the report."""

    over: dict[str, list[Any]]
    """The values of each swept key."""
    runs: list[SweptRun]
    """A run for every combination of the values, with the last key the fastest."""
    source: str = ""
    """The case file, if there was one."""

    @property
    def complete(self) -> bool:
        """Whether every run was made, be it done or failed."""
        return all(run.status != NOT_RUN for run in self.runs)

    @property
    def failures(self) -> list[SweptRun]:
        """The runs that failed."""
        return [run for run in self.runs if run.status == FAILED]


def figures_of(sweep: SweptValuesAndRuns) -> list[FigureOfMerit]:
    """The figures of the runs that are done, the most telling first."""
    problems = [run.problem for run in sweep.runs if run.problem and run.status == DONE]
    modifiers = {name for problem in problems for name in problem.modifiers}
    return figures_of_merit([run.summary for run in sweep.runs], modifiers)


def constant_value(figure: FigureOfMerit) -> float:
    """The value of a figure that does not vary: the middle one, if the last digits differ."""
    return median_low(value for value in figure.values if value is not None)


def status_counts(sweep: SweptValuesAndRuns) -> str:
    """How many runs ended in which way."""
    states = [run.status for run in sweep.runs]
    counts = (
        f"{states.count(state)} {state}" for state in (DONE, FAILED, NOT_RUN) if state in states
    )
    return f"{len(states)} {'runs' if len(states) > 1 else 'run'}: {', '.join(counts)}"


def grouped_causes(sweep: SweptValuesAndRuns) -> list[tuple[str, str]]:
    """Each cause of failure once, with words for the runs that have it."""
    return _grouped(sweep, [(run, run.cause) for run in sweep.failures])


def grouped_warnings(sweep: SweptValuesAndRuns) -> list[tuple[str, str]]:
    """Each warning once, with words for the runs that have it."""
    return _grouped(sweep, [(run, text) for run in sweep.runs for text in run.warnings])


def _grouped(
    sweep: SweptValuesAndRuns, messages: list[tuple[SweptRun, str]]
) -> list[tuple[str, str]]:
    def where(runs: list[SweptRun]) -> str:
        if len(runs) == len(sweep.runs) > 1:
            return "in all runs"
        shared = {
            key: value
            for key, value in runs[0].values.items()
            if all(table_cell(run.values[key]) == table_cell(value) for run in runs)
        }
        count = f"in {len(runs)} runs " if len(runs) > 1 else ""
        return f"{count}at {run_label(shared)}" if shared else count.strip()

    by_text = defaultdict(list)
    for run, text in messages:
        by_text[text].append(run)
    return [(where(runs), text) for text, runs in by_text.items()]
