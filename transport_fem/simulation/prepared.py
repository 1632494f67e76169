"""A prepared model: a problem at a held resolution, which can be run for many sets of numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from transport_fem.base.arrays import Array
from transport_fem.base.checks import instance
from transport_fem.base.parallel import Comm
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.process.stream import Stream
from transport_fem.results.peaks import least_peaks
from transport_fem.results.trace import Trace
from transport_fem.simulation.core import Run
from transport_fem.simulation.loop import Simulation, ranks_of, simulation_of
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
    guess_resolution,
)
from transport_fem.simulation.result import Result
from transport_fem.simulation.step_sequence import StepSequence
from transport_fem.simulation.watchers import Watch, stop_on_signal, with_progress

type Changes = Mapping[str, Any]
"""New values by dotted key, such as {"model.isotherm.capacity": 2.5}."""


class TrialCurves(NamedTuple):
    """The curves of a run that builds no Result. Any rank can be handed them."""

    trace: Trace
    """The outlet, the probes and the wells at any time."""
    supply: Stream | None
    """The flow rate and the feed, if the flow is steady or set by phases."""
    least: Array
    """For each species, the height below which its curves are empty."""
    has_outlet: bool
    phases: list[dict[str, Any]]
    steps: StepSequence
    """The accepted steps, which another trial can repeat."""


class PreparedModel:
    """A problem whose resolution is chosen and held. Under MPI, every rank makes each call."""

    def __init__(
        self,
        problem: Problem,
        chosen: ChosenResolution,
        comm: Comm,
        searched: ResolvedProblem | None = None,
    ) -> None:
        self.problem, self.comm = problem, comm
        self.chosen = chosen
        """The resolution that is held."""
        self._searched = searched if searched and searched.run else None
        """The search's own last run, which serves the first run of the problem as given."""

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
        """Solve the problem with new values at some dotted keys, and estimate the error."""
        searched, self._searched = self._searched, None
        if searched and not changes:
            return self._result(searched, watch)
        problem = self._changed(changes)
        if is_open(problem):
            return self._result(estimated_at(self.chosen, problem, self.comm), watch)
        return self._result(choose_resolution(problem, self.comm), watch)

    def run_as_trial(self, changes: Changes | None = None, *, watch: Watch = None) -> Result:
        """Run on the very grid of the trials. `run` grades stated cells anew towards wells."""
        return self._result(estimated_at(self.chosen, self._changed(changes), self.comm), watch)

    def problem_with(self, changes: Changes | None = None) -> Problem:
        """The problem with new values, at the resolution that is held."""
        return at_fixed_resolution(self.chosen, self._changed(changes)).problem

    def trial(
        self, changes: Changes | None = None, repeat: TrialCurves | None = None
    ) -> TrialCurves:
        """Solve for the curves alone, in the steps of an earlier trial if one is to `repeat`."""
        problem = self.problem_with(changes)
        # The last phase goes on, so that an earlier `until` leaves no data without a curve.
        lean = {"time.end": float(problem.time.end), "output.samples": 2, "output.plots": False}
        run = Run(changed(problem, lean), self.comm)
        if repeat:
            run.stepper.repeat(repeat.steps)
        run_to_end(run, "fitting")
        programme, curves = run.programme, run.curves
        return TrialCurves(
            trace=curves.trace().lean(),
            supply=run.supply(),
            least=least_peaks(run.discrete.ranges),
            has_outlet=curves.has_outlet,
            phases=programme.phases(run.stepper.t) if programme else [],
            steps=run.stepper.sequence(),
        )

    def _changed(self, changes: Changes | None) -> Problem:
        if changes is None:
            return self.problem
        return changed(self.problem, instance(Mapping)("changes", changes))

    def _result(self, resolved: ResolvedProblem, watch: Watch) -> Result:
        simulation = simulation_of(resolved, self.comm, from_start=bool(watch))
        with with_progress(simulation, watch) as after_step:

            def watch_and_stop(simulation: Simulation) -> None:
                after_step(simulation)
                stop_on_signal(simulation)

            return simulation.run(watch_and_stop)


def prepare(problem: Problem, comm: Comm | None = None) -> PreparedModel:
    """Set a problem up once, to run it for many sets of numbers. A resolution that it leaves open
    is chosen now, and held."""
    instance(Problem)("problem", problem)
    comm = ranks_of(problem, comm)
    resolved = choose_resolution(problem, comm)
    return PreparedModel(problem, resolved.chosen, comm, resolved)


def prepare_roughly(problem: Problem, comm: Comm) -> PreparedModel:
    """Prepare a problem with a first guess at any resolution that it leaves open, and no run."""
    return PreparedModel(problem, guess_resolution(problem, comm), comm)
