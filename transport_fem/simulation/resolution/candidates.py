"""The rounds that fit a grid to a solution: run on it, see where it errs, and move its lines.

Each round runs a candidate. One that is nearly good enough is run again with more cells that are
spaced alike, shorter steps and more nodes in its particles. That refined run is the result, and its
difference from the candidate tells its error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from transport_fem.base.arrays import Array
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.simulation.resolution.applying import grid_of, resolution_of
from transport_fem.simulation.resolution.axis_features import features_by_axis
from transport_fem.simulation.resolution.convergence import ObservedConvergence, Round
from transport_fem.simulation.resolution.difference import run_difference
from transport_fem.simulation.resolution.error_attribution import exhausted_parameters
from transport_fem.simulation.resolution.estimate import FINER_RUN_FACTOR, candidate_estimate
from transport_fem.simulation.resolution.first_grid import first_lines, first_settings
from transport_fem.simulation.resolution.grid_planning import Candidate, GridPlanner
from transport_fem.simulation.resolution.indicators import ErrorIndicators
from transport_fem.simulation.resolution.refinement import (
    PARTICLE_NODES,
    REFINEMENT,
    STEP_RATIO,
    TIME_STEPS,
    ResolutionRefiner,
    with_lines,
    with_particle_nodes,
    with_step_error,
)
from transport_fem.simulation.resolution.runs import RUN_FAILURES, RefinementLimitError, SearchRuns
from transport_fem.simulation.resolution.smoothness import may_jump
from transport_fem.simulation.run import Run

# The error of a candidate's steps, or of its particles, aims at the first share of the accuracy. It
# is left alone up to the second.
_OTHERS_AIM, _OTHERS_ENOUGH = 0.35, 0.55
# The powers with which those errors fall, and the most that one round refines each.
_ORDER_AND_MOST = {TIME_STEPS: (1, 1000.0), PARTICLE_NODES: (4, 3.0)}
_MOST_ROUNDS = 24


class GridFitting:
    """Fits the grid of a problem without cells, its steps and its particles to an accuracy. Every
    call is collective."""

    _settings: Resolution
    """The elements, the steps and the particles of a refined run."""

    def __init__(self, problem: Problem, runs: SearchRuns, accuracy: float) -> None:
        self._problem, self._runs = problem, runs
        self._features = features_by_axis(problem.normalised.parameters, grid_of(problem))
        self._planner = GridPlanner(problem, self._features, accuracy, runs.work_limit)
        self._convergence = ObservedConvergence(accuracy, runs.work_limit)
        self._steps_are_checked = False
        self._error_of_step = 0.0
        """The error of a stated step, which a candidate and its refined run share."""
        self._limit: RefinementLimitError | None = None
        """Why the steps or the particles keep the accuracy out of reach, if they do."""

    def rounds(self) -> Iterator[Round]:
        """Each finished run with its estimate. Raises RefinementLimitError if no more can help."""
        candidate = self._first()
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            yield Round(candidate.run, None)
            refined = None
            try:
                if self._is_ready(candidate) or not rounds_left:
                    yield (refined := self._refined(candidate.run))
                    if self._limit:
                        raise self._limit
                following = self._following(candidate, refined)
            except RUN_FAILURES:
                if not (refined or self._planner.is_good(candidate)):
                    yield self._refined(candidate.run)
                raise
            difference = run_difference(candidate.run, following.run).size
            self._convergence.add(following.run, difference)
            self._planner.compare(candidate, following, difference)
            candidate = following

    def _is_ready(self, candidate: Candidate) -> bool:
        """Whether to refine a candidate. Its steps and particles may be checked first."""
        settings, is_good = self._settings, self._planner.is_good(candidate)
        is_due = self._planner.shows_step_errors(candidate) or (is_good and settings.step)
        if is_due and not self._steps_are_checked:
            self._refine_steps_and_particles(candidate.run)
        return self._planner.is_good(candidate) and settings == self._settings

    def _first(self) -> Candidate:
        """The coarsest candidate. If its run fails, degree 1 is tried, and then more cells."""
        for smooth, fineness in (True, 1), (False, 1), (True, 2), (False, 3):
            problem, ranks = self._problem, self._runs.comm.size
            self._settings = first_settings(problem, self._features, self._planner.accuracy, smooth)
            lines = first_lines(self._features, self._settings, fineness, ranks)
            run = self._runs.start(self._candidate_on(lines, self._settings))
            if smooth and self._settings.degree > 1 and may_jump(run.discrete):
                continue
            try:
                return self._with_indicators(run, limited=False)
            except RUN_FAILURES as error:
                failure = error
        raise failure

    def _following(self, candidate: Candidate, missed: Round | None) -> Candidate:
        """The candidate after one that is not good enough, or whose refined run has `missed`."""
        if missed and missed.estimate and missed.estimate.difference:
            explained = self._refine_steps_and_particles(candidate.run)
            self._planner.note_miss(candidate, missed.estimate.difference.size - explained)
        self._convergence.check_reachable(candidate.run)
        lines, degree = self._planner.next_lines(candidate)
        settings = self._settings
        if degree != settings.degree:
            settings = replace(settings, space=replace(settings.space, degree=degree))
        run = self._runs.start(self._candidate_on(lines, settings), candidate.run)
        following, self._settings = self._with_indicators(run, limited=True), settings
        return following

    def _candidate_on(self, lines: list[Array], settings: Resolution) -> Resolution:
        """The resolution of a candidate. A stated step stays, as a longer one may be unstable."""
        coarse = with_particle_nodes(settings, 1 / REFINEMENT)
        if coarse.tolerance and not coarse.step:
            coarse = with_step_error(coarse, STEP_RATIO, self._problem.time)
        return with_lines(coarse, self._problem, lines)

    def _with_indicators(self, run: Run, limited: bool) -> Candidate:
        run.stepper.perturb_first_step()
        indicators = ErrorIndicators(run)
        self._runs.finish(run, limited, indicators.see_step)
        return Candidate(run, indicators.by_axis())

    def _refined(self, candidate: Run) -> Round:
        coarse = resolution_of(candidate.problem)
        cells = tuple(math.ceil(REFINEMENT * count) for count in coarse.cells or ())
        resolution = replace(self._settings, cells=cells, widths=coarse.widths)
        run = self._runs.finished(resolution, candidate)
        return Round(run, candidate_estimate(run, candidate, self._error_of_step))

    def _refine_steps_and_particles(self, candidate: Run) -> float:
        """Measure the errors of a candidate's steps and particles by a finer run of each, and
        refine those that err too much. Gives the sum of their differences."""
        self._steps_are_checked = True
        coarse, settings, planner = resolution_of(candidate.problem), self._settings, self._planner
        finer = {
            TIME_STEPS: replace(coarse, tolerance=settings.tolerance),
            PARTICLE_NODES: replace(coarse, particle_nodes=settings.particle_nodes),
        }
        if settings.step:
            finer[TIME_STEPS] = with_step_error(coarse, 1 / STEP_RATIO, self._problem.time)
        factors, explained = {}, 0.0
        for parameter, (order, most) in _ORDER_AND_MOST.items():
            if finer[parameter] == coarse:
                continue
            run = self._runs.finished(finer[parameter], candidate)
            difference = run_difference(candidate, run).size
            error = FINER_RUN_FACTOR * difference
            if parameter == TIME_STEPS and settings.step:
                self._error_of_step = error
            if error <= _OTHERS_ENOUGH * planner.accuracy:
                continue
            explained += difference
            if not (limit := exhausted_parameters(settings).get(parameter)):
                factors[parameter] = min(
                    (error / _OTHERS_AIM / planner.accuracy) ** (1 / order), most
                )
            elif error > 0.9 * planner.accuracy:
                # Cells that err far less than this would be wasted.
                planner.accuracy, self._limit = error, RefinementLimitError(*limit)
        self._settings = ResolutionRefiner(candidate).finer(settings, factors)
        return explained
