"""The search for a resolution: run, estimate the error, and refine until an accuracy is met."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

from transport_fem.base.interrupts import Interrupted
from transport_fem.base.parallel import Comm
from transport_fem.fem.cellwise_state import CellwiseState
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.meshes.shapes import Grid
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.results.peaks import noise_floor
from transport_fem.results.sampling import samples_for
from transport_fem.simulation.resolution.applying import resolution_of, with_resolution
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
from transport_fem.simulation.resolution.error_attribution import refinement_factors
from transport_fem.simulation.resolution.estimate import (
    FINER_RUN_FACTOR,
    ErrorEstimate,
    estimate_error,
)
from transport_fem.simulation.resolution.first_guess import first_guess, is_smooth, suited_space
from transport_fem.simulation.resolution.refinement import CELLS_X, TIME_STEPS, ResolutionRefiner
from transport_fem.simulation.resolution.runs import (
    CHOOSING,
    RUN_FAILURES,
    WORK_LIMIT,
    RefinementLimitError,
    check_limits,
    run_starter,
    run_to_end,
    work_of,
)
from transport_fem.simulation.resolution.transport_scales import transport_scales
from transport_fem.simulation.run import Run

# An accuracy is a promise, so the search takes the error to fall more slowly than it mostly does.
_LEAST_FACTOR = 0.5
_MOST_ROUNDS = 16
_ROUGH_ACCURACY = 2e-2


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
    """A rough resolution for whatever a problem leaves open, with no run. Collective."""
    if _needs_first_guess(problem):
        resolution = first_guess(problem, _ROUGH_ACCURACY, comm)
    else:
        resolution = stated_resolution(problem)
    return ChosenResolution(resolution, geometry=geometry_of(problem))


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


def _needs_first_guess(problem: Problem) -> bool:
    return lacks_cells(problem) and not isinstance(problem.model.initial, CellwiseState)


class _ResolutionSearch:
    """Refines the resolution of one problem, and keeps the best run so far. Collective."""

    def __init__(
        self, problem: Problem, comm: Comm, held_forms: LastRunFormCache | None = None
    ) -> None:
        self._problem, self._comm, self._held_forms = problem, comm, held_forms
        self._started = perf_counter()
        self._accuracy = accuracy_of(problem) or 0.0
        self._work_limit = problem.output.work_limit or WORK_LIMIT
        self._chooses_cells = lacks_cells(problem)
        self._first: Resolution | None = None
        """The resolution that the search starts from."""
        self.best: tuple[Run, ErrorEstimate] | None = None
        self._history: list[tuple[float, float]] = []
        """For each round, the nodes along an axis and the difference from the coarser run."""

    def refine(self) -> UnmetAccuracyReason | None:
        """Go on until the accuracy is met. If it cannot be, say why."""
        if (run := self._first_run()) is None:
            return None
        for _ in range(_MOST_ROUNDS):
            estimate = self._estimate(run)
            if estimate.error is None and self.best:
                cause = f"the error of the next resolution is unknown: {estimate.obstacle}"
                return UnmetAccuracyReason(cause)
            self.best = run, estimate
            if estimate.error is None or estimate.error <= self._accuracy:
                return None
            if isinstance(self._problem.model.initial, CellwiseState):
                return UnmetAccuracyReason(
                    "the resolution is that of the run in model.initial",
                    "give that one more cells, or a probe where it matters",
                )
            try:
                run = self._finer_run(run, estimate)
            except RefinementLimitError as limit:
                return UnmetAccuracyReason(str(limit), limit.cure)
            except RUN_FAILURES as failure:
                return UnmetAccuracyReason(f"a finer run failed: {failure}")
        return UnmetAccuracyReason("the error falls too slowly")

    def accept(self, resolution: Resolution) -> None:
        """Run at one resolution, and take that for the best whatever its error."""
        run = run_to_end(self._start(self._problem, resolution), CHOOSING)
        self.best = run, self._estimate(run)

    def resolved(self, shortfall: UnmetAccuracyReason | None) -> ResolvedProblem:
        """The problem at the best resolution so far, or at the first if that run has failed."""
        output = replace(self._problem.output, accuracy=None, work_limit=None)
        geometry = geometry_of(self._problem)
        if not self.best:
            assert self._first
            chosen = ChosenResolution(self._first, None, self._accuracy, None, geometry)
            return ResolvedProblem(with_resolution(self._problem, self._first, output), chosen)
        run, estimate = self.best
        samples = None
        if self._chooses_cells and not output.samples_given:
            least, jumps = noise_floor(run.discrete.ranges), self._problem.periods[1:]
            samples = samples_for(run.curves.trace(), least, self._accuracy / 2, jumps)
            output = replace(output, samples=samples)
        run.restate(replace(run.problem, output=output))
        resolution = resolution_of(run.problem)
        chosen = ChosenResolution(resolution, samples, self._accuracy, shortfall, geometry)
        seconds = perf_counter() - self._started - sum(run.seconds.values())
        return ResolvedProblem(run.problem, chosen, run, replace(estimate, seconds=seconds))

    def _start(self, problem: Problem, resolution: Resolution) -> Run:
        start = run_starter(
            problem, self._comm, resampled=self._chooses_cells, held_forms=self._held_forms
        )
        return start(resolution)

    def _first_run(self) -> Run | None:
        """The first finished run. If none can be finished, the run proper will fail in the same
        way, and report that as any run does."""
        for resolution in self._first_resolutions():
            self._first = resolution
            run = self._start(self._problem, resolution)
            try:
                return run_to_end(run, CHOOSING)
            except RUN_FAILURES:
                continue
        return None

    def _first_resolutions(self) -> Iterator[Resolution]:
        """The resolution to start from, and then one of degree 1, in case that fails."""
        if not _needs_first_guess(self._problem):
            yield stated_resolution(self._problem)
            return
        guess = first_guess(self._problem, self._accuracy, self._comm)
        yield guess
        fallback = first_guess(self._problem, self._accuracy, self._comm, lowest_degree=True)
        if fallback.space != guess.space:
            yield fallback

    def _estimate(self, run: Run) -> ErrorEstimate:
        """The estimate of a run's error, raised if the rounds so far have converged slowly."""
        estimate = estimate_error(run, searching=True)
        if estimate.comparison_is_finer or not estimate.difference:
            return estimate
        nodes = run.discrete.nodes.count_overall ** (1 / run.discrete.layout.dimension)
        self._history.append((nodes, estimate.difference.size))
        factor = max(estimate.factor, _LEAST_FACTOR)
        if (order := self._observed_order(growth=1.3)) is not None:
            factor = max(factor, 1 / (2 ** max(order, 0.75) - 1))
        return replace(estimate, factor=min(factor, FINER_RUN_FACTOR))

    def _observed_order(self, growth: float) -> float | None:
        """The order of convergence since the last round whose nodes were fewer by `growth`."""
        if not self._history:
            return None
        *earlier, (nodes, difference) = self._history
        for earlier_nodes, earlier_difference in reversed(earlier):
            if nodes >= growth * earlier_nodes and difference:
                return math.log(earlier_difference / difference) / math.log(nodes / earlier_nodes)
        return None

    def _finer_run(self, run: Run, estimate: ErrorEstimate) -> Run:
        for resolution in self._finer_resolutions(run, estimate):
            try:
                check_limits(run, resolution, self._work_limit)
            except RefinementLimitError as limit:
                refusal = limit
                continue
            # From the run's own problem, whose mesh is built already and may stay.
            return run_to_end(self._start(run.problem, resolution), CHOOSING, self._work_limit)
        raise refusal

    def _finer_resolutions(self, run: Run, estimate: ErrorEstimate) -> Iterator[Resolution]:
        """What should meet the accuracy, and then less, in case that is beyond the limits."""
        problem, refiner = run.problem, ResolutionRefiner(run)
        resolution = resolution_of(problem)
        on_given_grid = not self._chooses_cells and CELLS_X in refiner.mesh_parameters
        if on_given_grid and resolution.degree == 1 and not resolution.space.degree:
            smooth = is_smooth(transport_scales(problem.normalised, self._comm))
            if (space := suited_space(problem.normalised, smooth)).element_degree > 1:
                yield replace(resolution, space=space)
        if self._is_hopeless(run, estimate):
            cause = "the solution has a jump or a corner, where the error falls too slowly"
            raise RefinementLimitError(cause, "give it some dispersion")
        factors = refinement_factors(run, estimate, self._accuracy)
        yield refiner.finer(resolution, factors, rounded=self._chooses_cells)
        gentle = {
            parameter: min(factor, 4 if parameter == TIME_STEPS else 1.3)
            for parameter, factor in factors.items()
        }
        yield refiner.finer(resolution, gentle, rounded=self._chooses_cells)

    def _is_hopeless(self, run: Run, estimate: ErrorEstimate) -> bool:
        """Whether the limit of work is far too low at the order seen, with no dispersion that would
        raise the order once it is resolved."""
        order, grid = self._observed_order(growth=2.5), run.problem.mesh
        if not (order and isinstance(grid, Grid)) or work_of(run) < self._work_limit / 100:
            return False
        refinement = ((estimate.error or 0.0) / self._accuracy) ** (1 / max(order, 0.25))
        needed = work_of(run) * refinement ** (grid.dimension + 1)
        if needed <= 10 * self._work_limit:
            return False
        return transport_scales(run.problem.normalised, self._comm).has_shocks
