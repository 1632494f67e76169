"""The rounds that refine a mesh which a problem states, and leave its spacing as it is."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from transport_fem.fem.cellwise_state import CellwiseState
from transport_fem.models.resolution import Resolution
from transport_fem.simulation.budgets import ESCAPE_ALLOWED, escaped_share
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.resolution.convergence import ObservedConvergence, Round
from transport_fem.simulation.resolution.error_attribution import refinement_factors
from transport_fem.simulation.resolution.estimate import (
    FINER_RUN_FACTOR,
    ErrorEstimate,
    estimate_error,
)
from transport_fem.simulation.resolution.refinement import CELLS_X, TIME_STEPS, ResolutionRefiner
from transport_fem.simulation.resolution.runs import RefinementLimitError, SearchRuns
from transport_fem.simulation.resolution.smoothness import may_jump, suited_space
from transport_fem.simulation.run import Run

# An accuracy is a promise, so the search takes the error to fall more slowly than it mostly does.
_LEAST_FACTOR = 0.5
_MOST_ROUNDS = 16
_WIDE_CUTOFF = 1e-20


def cautious_estimate(run: Run) -> ErrorEstimate:
    """The estimate of a finished run's error that a search relies on. Collective."""
    estimate = estimate_error(run, searching=True)
    return replace(estimate, factor=max(estimate.factor, _LEAST_FACTOR))


class StatedMeshRefinement:
    """Refines the mesh, the degree, the particles and the steps of a first resolution, each as far
    as its share of the error asks. Every call is collective."""

    def __init__(self, first: Resolution, runs: SearchRuns, accuracy: float) -> None:
        self._first, self._runs, self._accuracy = first, runs, accuracy
        self._convergence = ObservedConvergence(accuracy, runs.work_limit)

    def rounds(self, may_widen: bool = False) -> Iterator[Round]:
        """Each finished run with its estimate. Raises RefinementLimitError if no more can help. If
        it `may_widen`, the mesh of a site takes in more cells should solute escape from it."""
        run = self._runs.finished(self._first)
        if may_widen and self._first.cutoff is None and escaped_share(run) > ESCAPE_ALLOWED:
            run = self._runs.finished(replace(self._first, cutoff=_WIDE_CUTOFF))
        yield Round(run, estimate := self._estimate(run))
        if isinstance(run.problem.model.initial, CellwiseState):
            raise RefinementLimitError(
                "the resolution is that of the run in model.initial",
                "give that one more cells, or a probe where it matters",
            )
        for _ in range(_MOST_ROUNDS):
            run = self._finer_run(run, estimate)
            if (estimate := self._estimate(run)).error is None:
                cause = f"the error of the next resolution is unknown: {estimate.obstacle}"
                raise RefinementLimitError(cause)
            yield Round(run, estimate)

    def _estimate(self, run: Run) -> ErrorEstimate:
        """The estimate of a run's error, raised if the rounds so far have converged slowly."""
        estimate = cautious_estimate(run)
        if estimate.comparison_is_finer or not estimate.difference:
            return estimate
        self._convergence.add(run, estimate.difference.size)
        factor = estimate.factor
        if (order := self._convergence.order(growth=1.3)) is not None:
            factor = max(factor, 1 / (2 ** max(order, 0.75) - 1))
        return replace(estimate, factor=min(factor, FINER_RUN_FACTOR))

    def _finer_run(self, run: Run, estimate: ErrorEstimate) -> Run:
        for resolution in self._finer_resolutions(run, estimate):
            try:
                finer = self._runs.start(resolution, run)
            except RefinementLimitError as limit:
                refusal = limit
                continue
            return self._runs.finish(finer, limited=True)
        raise refusal

    def _finer_resolutions(self, run: Run, estimate: ErrorEstimate) -> Iterator[Resolution]:
        """What should meet the accuracy, and then less, in case that is beyond the limits."""
        refiner, resolution = ResolutionRefiner(run), resolution_of(run.problem)
        is_grid = CELLS_X in refiner.mesh_parameters
        if is_grid and resolution.degree == 1 and not resolution.space.degree:
            space = suited_space(run.problem.normalised, smooth=not may_jump(run.discrete))
            if space.element_degree > 1:
                yield replace(resolution, space=space)
        self._convergence.check_reachable(run)
        factors = refinement_factors(run, estimate, self._accuracy)
        yield refiner.finer(resolution, factors)
        gentle = {
            parameter: min(factor, 4 if parameter == TIME_STEPS else 1.3)
            for parameter, factor in factors.items()
        }
        yield refiner.finer(resolution, gentle)
