"""Refining a problem until its estimated error meets an accuracy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import perf_counter
from typing import NamedTuple

from transport_fem.base.interrupts import Interrupted
from transport_fem.base.parallel import Comm
from transport_fem.fem.state import State
from transport_fem.meshes.shapes import Grid
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.results.peaks import least_peaks
from transport_fem.results.sampling import samples_for
from transport_fem.simulation.core import Run
from transport_fem.simulation.resolution import knobs
from transport_fem.simulation.resolution.blame import factors_for
from transport_fem.simulation.resolution.estimate import FINER_GAIN, Estimate, estimate
from transport_fem.simulation.resolution.first_guess import (
    carried_over,
    first_guess,
    is_smooth,
    space_for,
)
from transport_fem.simulation.resolution.grading import wells_moved
from transport_fem.simulation.resolution.inherited import inherit_resolution, settings_of, spaced_as
from transport_fem.simulation.resolution.knobs import TIME
from transport_fem.simulation.resolution.physics import Physics
from transport_fem.simulation.resolution.trials import (
    CHOOSING,
    FAILURES,
    WORK_LIMIT,
    BeyondLimits,
    check_limits,
    finish,
    work_of,
)

# An accuracy is a promise, so the search takes the error to fall more slowly than it mostly does.
_LEAST_GAIN = 0.5
_MOST_ROUNDS = 16
_ROUGH = 2e-2


class Shortfall(NamedTuple):
    """Why an accuracy is not met, and what would help, as parts of sentences."""

    cause: str
    cure: str = ""


@dataclass(frozen=True)
class Choice:
    """A `problem` with its resolution settled. A search adds its finished `run` and the `estimate`
    of that, and says in `shortfall` why it is no more accurate."""

    problem: Problem
    accuracy: float | None = None
    run: Run | None = None
    estimate: Estimate | None = None
    shortfall: Shortfall | None = None

    @property
    def falls_short(self) -> bool:
        """Whether the estimate is above the accuracy."""
        return bool(self.estimate and self.accuracy and (self.estimate.error or 0) > self.accuracy)


def is_open(problem: Problem) -> bool:
    """Whether the resolution is for a search to settle."""
    return _lacks_cells(problem) or problem.output.accuracy is not None


def accuracy_of(problem: Problem) -> float | None:
    """The error that is to be met, if any."""
    if _lacks_cells(problem):
        return problem.output.accuracy or (1e-3 if problem.mesh.dimension == 1 else 1e-2)
    return problem.output.accuracy


def settled(problem: Problem) -> Problem:
    """The same problem, as one that runs as it stands."""
    return changed(problem, {"output.accuracy": None, "output.work_limit": None})


def choose(problem: Problem, comm: Comm) -> Choice:
    """Settle what a problem leaves open. An interruption carries the best Choice so far, or None,
    as its `result`. Collective."""
    if not is_open(problem):
        return Choice(inherit_resolution(problem))
    search = _Search(problem, comm)
    try:
        return search.choice(search.refine())
    except Interrupted as stop:
        stop.result = search.choice(Shortfall("the search was stopped")) if search.best else None
        raise


def initial_resolution(problem: Problem, comm: Comm) -> Choice:
    """A rough resolution for what a problem leaves open, with no run. Collective."""
    if _lacks_cells(problem) and not isinstance(problem.model.initial, State):
        return Choice(settled(first_guess(problem, _ROUGH, comm)))
    return Choice(settled(inherit_resolution(problem)))


def at_fixed_resolution(chosen: Choice, stated: Problem) -> Problem:
    """Other numbers of the problem that a choice was made for, at the same resolution."""
    if is_open(stated):
        return settled(carried_over(chosen.problem, stated))
    if stated.wells and not wells_moved(chosen.problem, stated):
        stated = spaced_as(stated, settings_of(chosen.problem))
    return inherit_resolution(stated)


def with_estimate(chosen: Choice, stated: Problem, comm: Comm) -> Choice:
    """The run of those, with its estimate if there is an accuracy to meet. Collective."""
    if not is_open(stated):
        return Choice(at_fixed_resolution(chosen, stated))
    search = _Search(stated, comm)
    search.judge(carried_over(chosen.problem, stated))
    return search.choice(
        chosen.shortfall or Shortfall("the resolution is that of the fit's trials")
    )


def _lacks_cells(problem: Problem) -> bool:
    return isinstance(problem.mesh, Grid) and problem.mesh.cells is None


class _Search:
    def __init__(self, problem: Problem, comm: Comm) -> None:
        self._stated, self._comm, self._started = problem, comm, perf_counter()
        self._accuracy: float = accuracy_of(problem) or 0.0
        self._limit = problem.output.work_limit or WORK_LIMIT
        self._handed = isinstance(problem.model.initial, State)
        self._free = _lacks_cells(problem)
        self._first = inherit_resolution(problem)
        self.best: tuple[Run, Estimate] | None = None
        self._history: list[tuple[float, float]] = []
        """The nodes along an axis, and the difference, of each round."""

    def refine(self) -> Shortfall | None:
        """Go on until the accuracy is met. If it cannot be, say why."""
        run = self._first_run()
        for _ in range(_MOST_ROUNDS if run else 0):
            assert run
            found = self._judged(run)
            if found.error is None and self.best:
                return Shortfall(f"the error of the next resolution is unknown: {found.obstacle}")
            self.best = run, found
            if found.error is None or found.error <= self._accuracy:
                return None
            if self._handed:
                return Shortfall(
                    "the resolution is that of the run in model.initial",
                    "give that one more cells, or a probe where it matters",
                )
            try:
                run = self._finer_run(run, found)
            except BeyondLimits as limit:
                return Shortfall(str(limit), limit.cure)
            except FAILURES as failure:
                return Shortfall(f"a finer run failed: {failure}")
        return Shortfall("the error falls too slowly")

    def judge(self, problem: Problem) -> None:
        """Take one resolution for the best, whatever its error."""
        run = self._run(problem, math.inf)
        self.best = run, self._judged(run)

    def choice(self, shortfall: Shortfall | None) -> Choice:
        """The best so far."""
        if not self.best:
            return Choice(settled(self._first), self._accuracy)
        (run, found), stated = self.best, self._stated
        problem = settled(run.problem)
        if self._free and not stated.output.samples_given:
            least = least_peaks(run.discrete.ranges)
            samples = samples_for(run.curves.trace(), least, self._accuracy / 2, stated.periods[1:])
            problem = changed(problem, {"output.samples": samples})
        run.restate(problem)
        seconds = perf_counter() - self._started - sum(run.seconds.values())
        return Choice(problem, self._accuracy, run, replace(found, seconds=seconds), shortfall)

    def _run(self, problem: Problem, limit: float) -> Run:
        return finish(Run(problem, self._comm, resampled=self._free), CHOOSING, limit)

    def _first_run(self) -> Run | None:
        """None if it fails, which the run proper then does again, and reports as any other."""
        guessing = self._free and not self._handed
        for rough in (False, True)[: 1 + guessing]:
            if guessing:
                guess = first_guess(self._stated, self._accuracy, self._comm, rough)
                if rough and guess.space == self._first.space:
                    break
                self._first = guess
            run = Run(self._first, self._comm, resampled=self._free)
            try:
                return finish(run, CHOOSING)
            except FAILURES:
                continue
        return None

    def _judged(self, run: Run) -> Estimate:
        found = estimate(run, searching=True)
        if found.finer or not found.difference:
            return found
        nodes = run.discrete.nodes.count_overall ** (1 / run.discrete.layout.dimension)
        self._history.append((nodes, found.difference.size))
        order = self._observed_order()
        slow = 1 / (2 ** max(order, 0.75) - 1) if order is not None else 0.0
        return replace(found, gain=min(max(found.gain, _LEAST_GAIN, slow), FINER_GAIN))

    def _observed_order(self, growth: float = 1.3) -> float | None:
        """Since the last round whose nodes were fewer by that factor."""
        *earlier, (nodes, size) = self._history
        for fewer, larger in reversed(earlier):
            if nodes >= growth * fewer and size:
                return math.log(larger / size) / math.log(nodes / fewer)
        return None

    def _finer_run(self, run: Run, found: Estimate) -> Run:
        for problem in self._finer_problems(run, found):
            try:
                check_limits(run, problem, self._limit)
            except BeyondLimits as limit:
                refusal = limit
                continue
            return self._run(problem, self._limit)
        raise refusal

    def _finer_problems(self, run: Run, found: Estimate) -> Iterator[Problem]:
        """What should meet the accuracy, and then less, in case that is beyond the limits."""
        problem, degree, space = run.problem, run.discrete.nodes.degree, knobs.in_space(run)
        if not self._free and degree == 1 and not problem.space.degree and "x" in space:
            smooth = is_smooth(Physics(problem, problem.mesh, self._comm), problem.mesh)
            if (higher := space_for(problem, problem.mesh, smooth)).element_degree > 1:
                yield replace(problem, space=higher)
        if self._is_hopeless(run, found):
            cause = "the solution has a jump or a corner, where the error falls too slowly"
            raise BeyondLimits(cause, "give it some dispersion")
        factors = factors_for(run, found, self._accuracy)
        yield knobs.finer(run, factors, rounded=self._free)
        gentle = {knob: min(factor, 4 if knob == TIME else 1.3) for knob, factor in factors.items()}
        yield knobs.finer(run, gentle, rounded=self._free)

    def _is_hopeless(self, run: Run, found: Estimate) -> bool:
        """Whether the limit of work is far too low at the order seen, with no dispersion that would
        raise the order once it is resolved."""
        order, mesh = self._history and self._observed_order(growth=2.5), run.problem.mesh
        if not (order and isinstance(mesh, Grid)) or work_of(run) < self._limit / 100:
            return False
        refinement = ((found.error or 0.0) / self._accuracy) ** (1 / max(order, 0.25))
        needed = work_of(run) * refinement ** (mesh.dimension + 1)
        return needed > 10 * self._limit and Physics(run.problem, mesh, self._comm).shocks
