"""A prepared flow sheet: one at a held resolution, which can be run for many sets of numbers."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from mpi4py import MPI

from transport_fem.base.errors import SolverError
from transport_fem.base.interrupts import first_noted
from transport_fem.base.parallel import Comm, on_root
from transport_fem.base.threads import single_threaded_blas
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.meshes.communicators import rank_group
from transport_fem.models.problem import Problem
from transport_fem.process.sheet_flows import supply_of
from transport_fem.process.stream import Stream
from transport_fem.simulation.advancing import AdvancedState
from transport_fem.simulation.loop import sheet_refusal
from transport_fem.simulation.prepared import Changes, PreparedModel, TrialCurves
from transport_fem.simulation.resolution.applying import grid_of
from transport_fem.simulation.resolution.chosen import (
    ChosenResolution,
    is_open,
    lacks_cells,
)
from transport_fem.simulation.resolution.search import with_rough_accuracy
from transport_fem.simulation.result import Result
from transport_fem.simulation.sheet.cycle import CycleRunner
from transport_fem.simulation.sheet.cycling import NEAR, CyclingState, SheetCycling
from transport_fem.simulation.sheet.outcome import SheetOutcome, level_outcome, sheet_result
from transport_fem.simulation.sheet.resolutions import at_resolution, held_resolution
from transport_fem.simulation.sheet.solver import SheetSolver
from transport_fem.simulation.sheet.unsteady import why_not_steady
from transport_fem.simulation.signals import stop_if_signalled
from transport_fem.simulation.state import State
from transport_fem.simulation.step_sequence import StepSequence
from transport_fem.simulation.watchers import Watch

# The steady states of trials are this near, so that their small differences give derivatives.
_DISTANCE_OF_A_TRIAL = 1e-8


class _TrialCycles(NamedTuple):
    """What a trial hands to another with nearly the same numbers."""

    sequences: list[StepSequence]
    """The steps of each cycle. Any further cycle takes those of the last."""
    steady: CyclingState | None
    """The steady state to start from, if it does not depend on the start."""


class PreparedSheet(PreparedModel):
    """A flow sheet with its resolution, to be run for many sets of numbers."""

    def __init__(
        self,
        problem: Problem,
        chosen: ChosenResolution,
        comm: Comm,
        first: SheetOutcome | None = None,
    ) -> None:
        super().__init__(
            problem, chosen, comm, held_forms=LastRunFormCache(rank_group(MPI.COMM_SELF))
        )
        self._first = first
        """The outcome that preparing has come to, which serves the problem as given once."""

    def run(self, changes: Changes | None = None, *, watch: Watch = None) -> Result:
        first, self._first = self._first, None
        problem = self.stated_with(changes)
        has_same_cells = grid_of(problem).cells == grid_of(self.problem).cells
        is_held = has_same_cells and is_open(problem) and self.has_open_resolution
        solver = SheetSolver(
            problem, self.comm, self.chosen if is_held else None, self.held_forms, watch
        )
        return solver.result_of(first if first and not changes else solver.solve())

    def run_as_trial(self, changes: Changes | None = None, *, watch: Watch = None) -> Result:
        return self.run(changes, watch=watch)

    def initial_state(self) -> State:
        raise sheet_refusal("initial_state")

    def advance(
        self, state: State, inflow: Stream | None = None, *, until: float | None = None
    ) -> AdvancedState:
        raise sheet_refusal("advance")

    def result_at(self, state: State) -> Result:
        raise sheet_refusal("result_at")

    def problem_with(self, changes: Changes | None = None) -> Problem:
        problem = self.stated_with(changes)
        return at_resolution(problem, held_resolution(problem, self.chosen), self.chosen.samples)

    def trial(
        self,
        changes: Changes | None = None,
        repeat: TrialCurves | None = None,
        summarised: bool = False,
    ) -> TrialCurves:
        problem, base = self.problem_with(changes), repeat.cycles if repeat else None
        curves = on_root(self.comm, lambda: self._trial(problem, base, summarised))
        stop_if_signalled(self.comm)
        assert curves
        return curves

    @single_threaded_blas()
    def _trial(
        self, problem: Problem, base: _TrialCycles | None, summarised: bool
    ) -> TrialCurves | None:
        """The curves of a trial on this rank; None if a signal has stopped it."""
        level = SheetCycling(CycleRunner(problem, self.held_forms))
        sheet, sequences = level.runner.sheet, list[StepSequence]()
        if base and base.steady:
            level.start_from(base.steady)
        while not level.is_finished(_DISTANCE_OF_A_TRIAL):
            if base:
                steps = base.sequences[min(len(sequences), len(base.sequences) - 1)]
                level.state = replace(level.state, sequence=steps)
            record = level.advance(lambda _: "It was stopped." if first_noted() else None)
            if record.has_failed:
                raise SolverError(record.failure or "")
            if record.failure:
                return None
            sequences.append(record.sequence)
        if level.distance > min(NEAR, 20 * problem.time.accuracy):
            raise SolverError(why_not_steady(level))
        summary = None
        if summarised:
            chosen = replace(self.chosen, resolution=held_resolution(problem, None))
            outcome = SheetOutcome(level_outcome(level, record), chosen, level.log)
            summary = sheet_result(problem, outcome, MPI.COMM_SELF).summary()
        steady = level.state if sheet.is_flushed and not sheet.repeat else None
        return TrialCurves(
            trace=record.curves.without_cache(),
            supply=supply_of(sheet, record.schedule),
            least=record.floor,
            has_outlet=True,
            phases=record.phases,
            steps=record.sequence,
            summary=summary,
            cycles=_TrialCycles(sequences[-1:] if steady else sequences, steady),
        )


def prepare_sheet(problem: Problem, comm: Comm, roughly: bool = False) -> PreparedSheet:
    """Prepare a sheet. Any resolution that it leaves open is chosen now, if only `roughly`."""
    if not (lacks_cells(problem) if roughly else is_open(problem)):
        return PreparedSheet(problem, ChosenResolution(held_resolution(problem, None)), comm)
    outcome = SheetSolver(with_rough_accuracy(problem) if roughly else problem, comm).solve()
    if roughly:
        return PreparedSheet(problem, ChosenResolution(outcome.chosen.resolution), comm)
    return PreparedSheet(problem, outcome.chosen, comm, outcome)
