"""The search for a resolution: run, estimate the error, and refine until an accuracy is met."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from time import perf_counter

from transport_fem.base.interrupts import Interrupted
from transport_fem.base.parallel import Comm
from transport_fem.fem.cellwise_state import CellwiseState
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.results.peaks import noise_floor, reference_heights
from transport_fem.results.sampling import samples_for
from transport_fem.simulation.resolution.applying import grid_of, resolution_of, with_resolution
from transport_fem.simulation.resolution.axis_features import features_by_axis
from transport_fem.simulation.resolution.candidates import GridFitting
from transport_fem.simulation.resolution.chosen import (
    ChosenResolution,
    ResolvedProblem,
    UnmetAccuracyReason,
    accuracy_of,
    at_fixed_resolution,
    geometry_of,
    held_resolution,
    is_open,
    lacks_cells,
    stated_resolution,
)
from transport_fem.simulation.resolution.convergence import Round
from transport_fem.simulation.resolution.estimate import ErrorEstimate
from transport_fem.simulation.resolution.first_grid import (
    first_lines,
    first_settings,
    first_steps_and_particles,
)
from transport_fem.simulation.resolution.refinement import with_lines
from transport_fem.simulation.resolution.runs import RUN_FAILURES, RefinementLimitError, SearchRuns
from transport_fem.simulation.resolution.stated_mesh import StatedMeshRefinement, cautious_estimate

_ROUGH_ACCURACY, _ROUGH_WORK_LIMIT = 2e-2, 2e6


def choose_resolution(problem: Problem, comm: Comm) -> ResolvedProblem:
    """Choose whatever a problem leaves open of its resolution. An interruption carries the best
    ResolvedProblem so far, or None, as its `result`. Collective."""
    if not is_open(problem):
        resolution = stated_resolution(problem)
        chosen = ChosenResolution(resolution, geometry=geometry_of(problem))
        return ResolvedProblem(with_resolution(problem, resolution), chosen)
    search = _ResolutionSearch(problem, comm)
    try:
        return search.resolved(search.refine())
    except Interrupted as stop:
        shortfall = UnmetAccuracyReason("the search was stopped")
        stop.result = search.resolved(shortfall) if search.best else None
        raise


def guess_resolution(problem: Problem, comm: Comm) -> ChosenResolution:
    """A rough resolution for whatever a problem leaves open. Collective."""
    if not _grid_is_fitted(problem):
        return ChosenResolution(stated_resolution(problem), geometry=geometry_of(problem))
    resolution = choose_resolution(with_rough_accuracy(problem), comm).chosen.resolution
    return ChosenResolution(resolution, geometry=geometry_of(problem))


def with_rough_accuracy(problem: Problem) -> Problem:
    """A problem that asks for a low accuracy, within little work."""
    accuracy = max(_ROUGH_ACCURACY, problem.output.accuracy or 0.0)
    work_limit = min(_ROUGH_WORK_LIMIT, problem.output.work_limit or _ROUGH_WORK_LIMIT)
    return replace(
        problem, output=replace(problem.output, accuracy=accuracy, work_limit=work_limit)
    )


def at_first_resolution(problem: Problem, comm: Comm) -> Problem:
    """A problem at the resolution that a search would start from. Nothing is run."""
    resolution = stated_resolution(problem)
    if _grid_is_fitted(problem):
        axes = features_by_axis(problem.normalised.parameters, grid_of(problem))
        settings = first_settings(problem, axes, _ROUGH_ACCURACY, smooth=True)
        resolution = with_lines(settings, problem, first_lines(axes, settings, 1, comm.size))
    return at_fixed_resolution(ChosenResolution(resolution), problem).problem


def estimated_at(
    chosen: ChosenResolution,
    problem: Problem,
    comm: Comm,
    held_forms: LastRunFormCache | None = None,
) -> ResolvedProblem:
    """A problem at a resolution that was chosen earlier. If it has an accuracy to meet, it is run,
    and its error is estimated as in a search. Collective."""
    if not is_open(problem):
        return at_fixed_resolution(chosen, problem)
    search = _ResolutionSearch(problem, comm, held_forms)
    search.accept(held_resolution(chosen, problem))
    return search.resolved(
        chosen.shortfall or UnmetAccuracyReason("the resolution was chosen for other values")
    )


def _grid_is_fitted(problem: Problem) -> bool:
    is_new = not isinstance(problem.model.initial, CellwiseState)
    return lacks_cells(problem) and is_new and not problem.site


class _ResolutionSearch:
    """Goes through the rounds for one problem, and keeps the best run so far. Collective."""

    def __init__(
        self, problem: Problem, comm: Comm, held_forms: LastRunFormCache | None = None
    ) -> None:
        self._problem, self._accuracy = problem, accuracy_of(problem) or 0.0
        self._runs = SearchRuns(problem, comm, lacks_cells(problem), held_forms)
        self.best: Round | None = None

    def refine(self) -> UnmetAccuracyReason | None:
        """Go on until the accuracy is met. If it cannot be, say why."""
        shortfall, latest = UnmetAccuracyReason("the error falls too slowly"), None
        try:
            for latest in self._rounds():
                if latest.estimate or not (self.best and self.best.estimate):
                    self.best = latest
                if latest.estimate and (latest.error or 0.0) <= self._accuracy:
                    return None
        except RefinementLimitError as limit:
            shortfall = UnmetAccuracyReason(str(limit), limit.cure)
        except RUN_FAILURES as failure:
            if not self._runs.last:
                raise
            shortfall = UnmetAccuracyReason(f"a finer run failed: {failure}")
        if latest and not latest.estimate:
            # The last candidate may be better than the refined run of an earlier one.
            latest = Round(latest.run, cautious_estimate(latest.run))
            self.best = min(latest, self.best or latest, key=lambda round_: round_.error or inf)
        return shortfall

    def accept(self, resolution: Resolution) -> None:
        """Run at one resolution, and take that for the best whatever its error."""
        self.best = next(StatedMeshRefinement(resolution, self._runs, self._accuracy).rounds())

    def resolved(self, shortfall: UnmetAccuracyReason | None) -> ResolvedProblem:
        """The problem at the best resolution so far. If no run has finished, it is at the last that
        was tried: the run proper will fail in the same way, and report that as any run does."""
        output = replace(self._problem.output, accuracy=None, work_limit=None)
        geometry = geometry_of(self._problem)
        if not self.best:
            last = self._runs.last
            assert last
            chosen = ChosenResolution(last, None, self._accuracy, None, geometry)
            return ResolvedProblem(with_resolution(self._problem, last, output), chosen)
        run = self.best.run
        estimate = self.best.estimate or ErrorEstimate(obstacle="The search was stopped.")
        samples = None
        if lacks_cells(self._problem) and not output.samples_given:
            curves, jumps = run.curves.trace(), self._problem.periods[1:]
            heights = reference_heights(curves.knots[1], noise_floor(run.discrete.ranges))
            samples = samples_for(curves, heights, self._accuracy / 2, jumps)
            output = replace(output, samples=samples)
        run.restate(replace(run.problem, output=output))
        resolution = resolution_of(run.problem)
        chosen = ChosenResolution(resolution, samples, self._accuracy, shortfall, geometry)
        seconds = perf_counter() - self._runs.started - sum(run.seconds.values())
        return ResolvedProblem(run.problem, chosen, run, replace(estimate, seconds=seconds))

    def _rounds(self) -> Iterator[Round]:
        if _grid_is_fitted(self._problem):
            return GridFitting(self._problem, self._runs, self._accuracy).rounds()
        first = stated_resolution(self._problem)
        if self._problem.site and lacks_cells(self._problem):
            first = first_steps_and_particles(self._problem, first, self._accuracy)
        return StatedMeshRefinement(first, self._runs, self._accuracy).rounds(may_widen=True)
