"""A prepared model: a problem at a held resolution, which can be run for many sets of numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import instance
from transport_fem.base.parallel import Comm
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.flow.stress_periods import StressPeriods
from transport_fem.meshes.communicators import rank_group
from transport_fem.meshes.shapes import Grid
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.process.stream import Stream
from transport_fem.results.dense_curves import DenseCurves
from transport_fem.results.peaks import noise_floor
from transport_fem.simulation.advancing import AdvancedState, StateAdvancer
from transport_fem.simulation.loop import Simulation, simulation_of
from transport_fem.simulation.outcome import result_of
from transport_fem.simulation.resolution.chosen import (
    ChosenResolution,
    ResolvedProblem,
    at_fixed_resolution,
    is_open,
)
from transport_fem.simulation.resolution.runs import run_to_end
from transport_fem.simulation.resolution.search import (
    choose_resolution,
    estimated_at,
)
from transport_fem.simulation.result import Result
from transport_fem.simulation.run import Run
from transport_fem.simulation.state import State
from transport_fem.simulation.step_sequence import StepSequence
from transport_fem.simulation.watchers import Watch, stop_on_signal, with_progress
from transport_fem.simulation.wells import well_curves

type Changes = Mapping[str, Any]
"""New values by dotted key, such as {"model.isotherm.capacity": 2.5}."""

_MOST_SAMPLES_OF_A_TRIAL = 2001


class TrialCurves(NamedTuple):
    """The curves of a run whose field is not kept. Any rank can be handed them."""

    trace: DenseCurves
    """The outlet, the probes and the wells at any time."""
    supply: Stream | None
    """The flow rate and the feed, if the flow is steady or set by phases."""
    least: Array
    """For each species, the height below which its curves are empty."""
    has_outlet: bool
    phases: list[dict[str, Any]]
    steps: StepSequence
    """The accepted steps, which another trial can repeat."""
    summary: dict[str, Any] | None
    """What summary.json would hold, if that was asked for."""
    cycles: Any = None
    """What a trial of a flow sheet hands to another that is to repeat it."""


class PreparedModel:
    """A problem with its resolution, mesh and compiled forms, to be run for many sets of numbers.

    Under MPI, every rank makes each call.
    """

    def __init__(
        self,
        problem: Problem,
        chosen: ChosenResolution,
        comm: Comm,
        first_run: ResolvedProblem | None = None,
        held_forms: LastRunFormCache | None = None,
    ) -> None:
        self.problem, self.comm = problem, comm
        self.chosen = chosen
        """The resolution that is held."""
        self.held_forms = held_forms or LastRunFormCache(rank_group(comm))
        # The user's own UFL may be changed in place before the model is run.
        self._first_run = None if problem.holds_ufl() else first_run
        """The run that preparing has made or set up, which serves the problem as given once."""

    def __repr__(self) -> str:
        return f"<PreparedModel of {self.problem.model.kind}>"

    @property
    def has_open_resolution(self) -> bool:
        """Whether the problem leaves its resolution to be chosen."""
        return is_open(self.problem)

    @property
    def is_at_finest(self) -> bool:
        """Whether the search ended short of its accuracy, so that another would do no better."""
        return self.chosen.shortfall is not None

    def falls_short(self, result: Result) -> bool:
        """Whether a run's estimated error is above the accuracy that the search was to meet."""
        return (result.error_estimate or 0.0) > (self.chosen.accuracy or math.inf)

    def run(self, changes: Changes | None = None, *, watch: Watch = None) -> Result:
        """Solve the problem with new values at some dotted keys, and give its `Result`.

        A resolution that was chosen is held, and the error is estimated at it. A stated one gives
        what `run` gives for the changed problem. `watch(simulation)` is called after each step.
        """
        first_run, self._first_run = self._first_run, None
        if first_run and not changes:
            return self._result(first_run, watch)
        problem = self.stated_with(changes)
        if self.has_open_resolution and _has_same_cells(problem, self.problem):
            return self._result(
                estimated_at(self.chosen, problem, self.comm, self.held_forms), watch
            )
        return self._result(choose_resolution(problem, self.comm), watch)

    def run_as_trial(self, changes: Changes | None = None, *, watch: Watch = None) -> Result:
        """Run on the very grid of the trials. `run` grades stated cells anew towards wells."""
        problem = self.stated_with(changes)
        return self._result(estimated_at(self.chosen, problem, self.comm, self.held_forms), watch)

    def initial_state(self) -> State:
        """The state at t = 0, to `advance` from."""
        return self._advancer.initial_state()

    def advance(
        self, state: State, inflow: Stream | None = None, *, until: float | None = None
    ) -> AdvancedState:
        """Go on from a state, and give the new state and the stream that has left meanwhile.

        An `inflow` starts at the state's time, and is pumped in place of the phases up to its end.
        Without one, the problem's own feed goes on to the time `until`, or to the end of the run.
        """
        return self._advancer.advance(state, inflow, until)

    def result_at(self, state: State) -> Result:
        """The `Result` of a run that has come to a state. It has no estimate of its error."""
        streamed = bool(state.history and state.history.pumps.was_streamed)
        return result_of(self._advancer.run_at(state, streamed), None, self.chosen, None)

    def problem_with(self, changes: Changes | None = None) -> Problem:
        """The problem with new values, at the resolution that is held."""
        return at_fixed_resolution(self.chosen, self.stated_with(changes)).problem

    def trial(
        self,
        changes: Changes | None = None,
        repeat: TrialCurves | None = None,
        summarised: bool = False,
    ) -> TrialCurves:
        """Solve for the curves, in the steps of an earlier trial if one is to `repeat`. A trial
        that is `summarised` also gives the figures of its run, with no estimate of their error."""
        problem = self.problem_with(changes)
        lean: dict[str, Any] = {"output.plots": False}
        if problem.output.maps:
            lean |= {"output.maps": None, "output.crs": None}
        if summarised:
            lean["output.samples"] = min(problem.output.samples, _MOST_SAMPLES_OF_A_TRIAL)
        else:
            # The last phase goes on, so that an earlier `until` leaves no data without a curve.
            lean |= {"time.end": float(problem.time.end), "output.samples": 2}
            lean |= {"output.limit": None, "line": None}
        run = Run(changed(problem, lean), self.comm, held_forms=self.held_forms)
        if repeat:
            run.stepper.repeat(repeat.steps)
        run_to_end(run, "a trial")
        curves = run.curves
        return TrialCurves(
            trace=_with_injections(curves.trace(), run.discrete.flow.darcy),
            supply=run.supply(),
            least=noise_floor(run.discrete.ranges),
            has_outlet=curves.has_outlet,
            phases=run.phases(),
            steps=run.stepper.sequence(),
            summary=result_of(run, None, self.chosen, None).summary() if summarised else None,
        )

    @cached_property
    def _advancer(self) -> StateAdvancer:
        problem, comm, held = self.problem_with(), self.comm, self.held_forms
        return StateAdvancer(
            lambda streamed: Run(problem, comm, streamed=streamed, held_forms=held)
        )

    def stated_with(self, changes: Changes | None) -> Problem:
        """The problem with some changes. Its resolution is as open as it was stated."""
        if changes is None:
            return self.problem
        return changed(self.problem, instance(Mapping)("changes", changes))

    def _result(self, resolved: ResolvedProblem, watch: Watch) -> Result:
        if resolved.run is None or (watch and resolved.run.finished):
            run = Run(resolved.problem, self.comm, held_forms=self.held_forms)
            resolved = replace(resolved, run=run)
        simulation = simulation_of(resolved, self.comm, from_start=False)
        with with_progress(simulation, watch) as after_step:

            def watch_and_stop(simulation: Simulation) -> None:
                after_step(simulation)
                stop_on_signal(simulation)

            return simulation.run(watch_and_stop)


def _with_injections(trace: DenseCurves, flow: StressPeriods | None) -> DenseCurves:
    """A lean copy of a trace, in which a well shows what it injects, as it does in a Result."""
    if not (flow and flow.well_names):
        return trace.without_cache()
    times, values = trace.knots
    count = len(flow.well_names)
    wells = well_curves(flow, times, values[..., -count:])
    values = np.dstack([values[..., :-count], *wells.values()])
    return DenseCurves(trace.edges, values.reshape(trace.values.shape))


def _has_same_cells(problem: Problem, prepared: Problem) -> bool:
    """Whether a changed problem still leaves its resolution open, on a mesh that the prepared one's
    resolution fits."""
    mesh, other = problem.mesh, prepared.mesh
    if isinstance(mesh, Grid) and isinstance(other, Grid):
        return is_open(problem) and (mesh.cell_type, mesh.cells) == (other.cell_type, other.cells)
    return is_open(problem) and mesh == other
