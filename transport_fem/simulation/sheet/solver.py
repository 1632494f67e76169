"""Solving a flow sheet on any number of ranks.

A sheet is a few thousand unknowns on a line, which one rank steps faster than several would. So the
first rank solves it, and all get its Result. Fits, sweeps and optimisations give each rank sheets
of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

from transport_fem.base.errors import SolverError
from transport_fem.base.interrupts import Interrupted, first_noted, stopped_by
from transport_fem.base.parallel import Comm, on_root
from transport_fem.base.threads import single_threaded_blas
from transport_fem.base.warning_log import log_warnings
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.models.problem import Problem
from transport_fem.models.sheet_columns import column_problems
from transport_fem.schemes.support import check_support
from transport_fem.simulation.loop import sheet_refusal
from transport_fem.simulation.progress import ProgressBar
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.resolution.chosen import ChosenResolution, lacks_cells
from transport_fem.simulation.result import Result
from transport_fem.simulation.sheet.differences import samples_of_streams
from transport_fem.simulation.sheet.outcome import SheetOutcome, level_outcome, sheet_result
from transport_fem.simulation.sheet.search import SheetSearch
from transport_fem.simulation.signals import noted_signal
from transport_fem.simulation.stepping import Stepper


class SheetSolver:
    """The search of a sheet, which the first rank of `comm` makes. Every call is collective.

    `chosen` and `held_forms` are those of a `SheetSearch`. No `watch` can be given.
    """

    def __init__(
        self,
        problem: Problem,
        comm: Comm,
        chosen: ChosenResolution | None = None,
        held_forms: LastRunFormCache | None = None,
        watch: Any = None,
    ) -> None:
        if watch:
            raise sheet_refusal("watch")
        column_problems(problem)
        check_support(problem.normalised)
        self._problem, self._comm, self._started = problem, comm, perf_counter()
        self._held_samples = chosen.samples if chosen else None
        self.search = SheetSearch(problem, chosen, held_forms)
        """The search for a resolution and a steady state, which only the first rank advances."""

    def run(self, after_cycle: Callable[[], None] = lambda: None) -> Result:
        """Solve the sheet, and give its Result. A SolverError or an interruption carries what there
        is so far, if anything."""
        return self.result_of(self.solve(after_cycle))

    def solve(self, after_cycle: Callable[[], None] = lambda: None) -> SheetOutcome:
        """Solve the sheet, and give the outcome that a Result is made from."""
        with (
            ProgressBar(self._problem.time.end, self._comm.rank == 0) as bar,
            single_threaded_blas(),
        ):
            while not on_root(self._comm, lambda: self._advance(bar)):
                if number := noted_signal(self._comm):
                    cause = f"{stopped_by(number)} {on_root(self._comm, self._whereabouts)}."
                    raise Interrupted(cause, number, self._incomplete(cause))
                after_cycle()
        if failure := on_root(self._comm, lambda: self.search.failure):
            raise SolverError(failure, self._incomplete(failure))
        outcome = on_root(self._comm, lambda: self._outcome(None))
        assert outcome
        return outcome

    def result_of(self, outcome: SheetOutcome) -> Result:
        """The Result of a finished search. Its warnings go to the logger "transport_fem"."""
        result = sheet_result(self._problem, outcome, self._comm)
        log_warnings(result.warnings, self._comm)
        return result

    def _advance(self, bar: ProgressBar) -> bool:
        """Make the search's next move, and say whether it is over."""
        search = self.search

        def obstacle(stepper: Stepper) -> str | None:
            bar.update(stepper.t)
            return "It was stopped." if first_noted() else None

        if search.levels:
            level = search.levels[-1]
            bar.purpose = f"{level.cells} cells, cycle {level.state.count + 1}"
        search.advance(obstacle)
        return search.is_over

    def _whereabouts(self) -> str:
        if not (levels := self.search.levels):
            return "before the first cycle"
        return f"in cycle {levels[-1].state.count + 1:,} with {levels[-1].cells} cells in a column"

    def _incomplete(self, cause: str) -> Result | None:
        outcome = on_root(self._comm, lambda: self._outcome(cause))
        return sheet_result(self._problem, outcome, self._comm) if outcome else None

    def _outcome(self, failure: str | None) -> SheetOutcome | None:
        """The last whole cycle, or else one that has failed or was stopped, if it took a step."""
        search, problem = self.search, self._problem
        with_cycles = [level for level in search.levels if level.last] or search.levels
        record = with_cycles and (with_cycles[-1].last or search.unfinished)
        if not (record and record.t):
            return None
        level, samples = with_cycles[-1], self._held_samples
        if (
            search.accuracy
            and lacks_cells(problem)
            and not (samples or problem.output.samples_given)
        ):
            samples = samples_of_streams(problem, record, search.accuracy / 2)
        chosen = ChosenResolution(
            resolution_of(level.problem), samples, search.accuracy, search.shortfall
        )
        if estimate := search.estimate():
            seconds = perf_counter() - self._started - sum(level.runner.seconds.values())
            estimate = replace(estimate, seconds=seconds)
        sheet = level.runner.sheet
        log = level.log if sheet.repeat else search.cycles
        return SheetOutcome(level_outcome(level, record), chosen, log, estimate, failure)
