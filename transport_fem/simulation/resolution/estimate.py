"""The error of a finished run, from a second run at another resolution.

The estimate is a factor times the difference between the two, as in Richardson extrapolation, but
with factors that are measured on fronts of everyday width and not taken from asymptotic orders.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import NamedTuple

from transport_fem.fem.cellwise_state import CellwiseState
from transport_fem.models.resolution import Resolution
from transport_fem.models.schemes import SchemeFeature, declaration_of, supports
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.resolution.difference import (
    RunDifference,
    run_difference,
)
from transport_fem.simulation.resolution.refinement import (
    DEGREE,
    PARTICLE_NODES,
    STEP_RATIO,
    TIME_STEPS,
    ResolutionParameter,
    ResolutionRefiner,
    cells_of_candidate,
)
from transport_fem.simulation.resolution.runs import (
    CHOOSING,
    ESTIMATING,
    RUN_FAILURES,
    RunStarter,
    comparison_run,
    run_starter,
    work_of,
)
from transport_fem.simulation.run import Run

FINER_RUN_FACTOR = 4 / 3
"""A finer run errs about a quarter as much, so it differs by three quarters of the error."""
# In 1D, up to this much work, the surer finer run is worth its cost.
_LITTLE_WORK = 5e6


@dataclass(frozen=True)
class ErrorEstimate:
    """A run's error, as `factor` times its `difference` from the run `comparison`. If no such run
    could be made, `obstacle` says why."""

    difference: RunDifference | None = None
    factor: float = 1.0
    comparison: Run | None = field(default=None, repr=False)
    comparison_is_finer: bool = False
    obstacle: str = ""
    seconds: float = 0.0

    @property
    def error(self) -> float | None:
        """The error as a fraction of the peak. A fourth digit would depend on the ranks."""
        if self.difference is None:
            return None
        return float(f"{self.factor * self.difference.size:.3g}")


class _PlannedComparison(NamedTuple):
    """A run that an estimate could be based on."""

    start: RunStarter
    resolution: Resolution
    is_finer: bool


def estimate_error(run: Run, searching: bool = False) -> ErrorEstimate:
    """Estimate the error of a finished run. While `searching` for a resolution, it is compared
    with a coarser run wherever there is one. Collective."""
    started = perf_counter()
    purpose = CHOOSING if searching else ESTIMATING
    work_limit = run.problem.output.work_limit or math.inf
    obstacle = "The run in model.initial has no estimate to go on from."
    for start, resolution, is_finer in _comparisons(run, searching):
        try:
            other = comparison_run(run, start, resolution, purpose, work_limit)
        except RUN_FAILURES as failure:
            obstacle = str(failure)
            continue
        estimate = _compared(run, other, is_finer, searching)
        return replace(estimate, seconds=perf_counter() - started)
    return ErrorEstimate(obstacle=obstacle, seconds=perf_counter() - started)


def candidate_estimate(run: Run, candidate: Run, shared: float = 0.0) -> ErrorEstimate:
    """The estimate of a run's error from the candidate that it refines. It is their whole
    difference, since at a well, a corner or a steep front the error may only be halved. An
    error that is `shared` by both is added. Collective."""
    difference = run_difference(candidate, run)
    total = difference._replace(size=difference.size + shared)
    return ErrorEstimate(total, _raised(1.0, difference), candidate)


def coarsening_ratio(resolution: Resolution) -> float:
    """How many times as much the steps of the coarser run err, to match its cells."""
    return STEP_RATIO if cells_of_candidate(resolution) else 1 + 1 / _halved_factor(resolution)


def _compared(run: Run, other: Run, is_finer: bool, searching: bool) -> ErrorEstimate:
    """The estimate of a run's error from a finished run at another resolution."""
    if is_finer:
        return ErrorEstimate(run_difference(run, other), FINER_RUN_FACTOR, other, is_finer)
    if cells_of_candidate(resolution := resolution_of(run.problem)):
        return candidate_estimate(run, other)
    difference = run_difference(other, run, searching or run.discrete.layout.dimension == 1)
    return ErrorEstimate(difference, _raised(_halved_factor(resolution), difference), other)


def _halved_factor(resolution: Resolution) -> float:
    """A run's error over its difference from a run with half the cells."""
    return {0: 0.35, 1: 0.35, 2: 0.25}.get(resolution.degree, 0.2)


def _raised(factor: float, difference: RunDifference) -> float:
    """Runs that are far apart are both far off, since neither converges yet."""
    return min(factor * (1 + 4 * difference.size), FINER_RUN_FACTOR)


def _comparisons(run: Run, searching: bool) -> Iterator[_PlannedComparison]:
    """The runs to compare with, the best first."""
    problem, refiner = run.problem, ResolutionRefiner(run)
    if isinstance(state := problem.model.initial, CellwiseState):
        if state.other:
            yield _continued_comparison(run, refiner, state.other, state.other_is_finer)
        return
    start, resolution = run_starter(problem, run.comm, curves_only=True), resolution_of(problem)

    def finer(parameters: list[ResolutionParameter]) -> _PlannedComparison:
        factors = dict.fromkeys(parameters, 2.0) | {PARTICLE_NODES: 1.5, TIME_STEPS: 4}
        if parameters == [DEGREE] and declaration_of(problem.time.scheme).explicit:
            # Explicit steps must shrink by more than half for a higher degree.
            factors[TIME_STEPS] = 64
        return _PlannedComparison(start, refiner.finer(resolution, factors), is_finer=True)

    def coarser() -> _PlannedComparison:
        parameters, ratio = refiner.parameters(resolution), coarsening_ratio(resolution)
        coarse = refiner.coarser(resolution, parameters, ratio)
        return _PlannedComparison(start, coarse, is_finer=False)

    mesh_stays = refiner.mesh_parameters == [DEGREE]
    is_small = run.discrete.layout.dimension == 1 and work_of(run) <= _LITTLE_WORK
    finer_first = (is_small or mesh_stays) and not (searching or cells_of_candidate(resolution))
    if not finer_first and refiner.can_coarsen(resolution):
        yield coarser()
    yield finer(refiner.mesh_parameters)
    if finer_first and refiner.can_coarsen(resolution):
        yield coarser()
    if not (mesh_stays or searching):
        yield finer([DEGREE])


def _continued_comparison(
    run: Run, refiner: ResolutionRefiner, state: CellwiseState, is_finer: bool
) -> _PlannedComparison:
    """The comparison for a run that goes on from a Result. It goes on from the last `state` of
    that Result's own comparison, so that the estimate covers both runs."""
    problem = run.problem
    model = replace(problem.model, initial=state)
    problem = replace(problem, model=model, mesh=state.mesh or problem.mesh)
    resolution, space = resolution_of(problem), state.resolution.space
    if is_finer:
        resolution = refiner.finer(resolution, {TIME_STEPS: 4})
    else:
        resolution = refiner.coarser(resolution, [TIME_STEPS], coarsening_ratio(resolution))
    has_limiter = supports(problem.time.scheme, SchemeFeature.LIMITER)
    if space.stabilisation == "bounded" and not has_limiter:
        space = replace(space, stabilisation=None)
    resolution = replace(resolution, space=space).with_particle_nodes_of(state.resolution)
    return _PlannedComparison(
        run_starter(problem, run.comm, curves_only=True), resolution, is_finer
    )
