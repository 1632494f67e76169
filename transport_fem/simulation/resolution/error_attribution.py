"""Which parameters of its resolution a run's error is due to, and how far to refine each."""

from __future__ import annotations

from transport_fem.models.resolution import Resolution
from transport_fem.models.stagnant import MOST_NODES
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.resolution.difference import run_difference
from transport_fem.simulation.resolution.estimate import ErrorEstimate, coarsening_ratio
from transport_fem.simulation.resolution.refinement import (
    DEGREE,
    PARTICLE_NODES,
    TIGHTEST_TOLERANCE,
    TIME_STEPS,
    ResolutionParameter,
    ResolutionRefiner,
)
from transport_fem.simulation.resolution.runs import (
    CHOOSING,
    RUN_FAILURES,
    RefinementLimitError,
    comparison_run,
    run_starter,
)
from transport_fem.simulation.run import Run

_HIGHEST_DEGREE = 6


def refinement_factors(
    run: Run, estimate: ErrorEstimate, accuracy: float
) -> dict[ResolutionParameter, float]:
    """The factor by which to refine each parameter that keeps a run from an accuracy.
    Collective."""
    resolution, refiner = resolution_of(run.problem), ResolutionRefiner(run)
    errors = _errors_by_parameter(run, refiner, estimate, accuracy)
    worst, exhausted = (
        max(errors, key=lambda parameter: errors[parameter]),
        exhausted_parameters(resolution),
    )
    if worst in exhausted:
        raise RefinementLimitError(*exhausted[worst])
    allowed, factors = accuracy / (1 + 0.4 * len(errors)), {}
    for parameter, error in errors.items():
        excess = error / allowed
        is_minor = parameter != worst and (excess < 1 or error < 0.2 * errors[worst])
        if is_minor or parameter in exhausted:
            continue
        if parameter == TIME_STEPS:
            factors[parameter] = min(max(2 * excess, 3), 30)
        else:
            order = 4 if parameter == PARTICLE_NODES else min(max(resolution.degree, 1), 3) + 0.8
            factors[parameter] = min(max(excess ** (1 / order), 1.3), 3 if len(errors) < 3 else 2)
    if run.stepper.fixed and TIME_STEPS in factors:
        # The scheme's own step follows the cells.
        del factors[TIME_STEPS]
        factors = dict.fromkeys(refiner.mesh_parameters, 1.5) | factors
    return factors


def _errors_by_parameter(
    run: Run, refiner: ResolutionRefiner, estimate: ErrorEstimate, accuracy: float
) -> dict[ResolutionParameter, float]:
    """The error due to each parameter: what the estimate's coarser run gains if that parameter
    alone is as fine as in the run itself."""
    assert estimate.comparison and estimate.difference and estimate.error
    resolution, total = resolution_of(run.problem), estimate.error
    start = run_starter(run.problem, run.comm, curves_only=True)
    parameters = refiner.parameters(resolution)
    errors = dict.fromkeys(parameters, total)
    if estimate.comparison_is_finer:
        # Only the steps can be told apart cheaply. The particles keep pace with the mesh.
        if PARTICLE_NODES in errors:
            errors[PARTICLE_NODES] = min(total / 2, accuracy)
        shorter = comparison_run(run, start, refiner.finer(resolution, {TIME_STEPS: 4}), CHOOSING)
        errors[TIME_STEPS] = estimate.factor * run_difference(run, shorter).size
        of_mesh = max(total - errors[TIME_STEPS], total / 10)
        return errors | dict.fromkeys(refiner.mesh_parameters, of_mesh)
    # With two parameters, the run that tells the second lies between the other two, and tells both.
    only_two = len(parameters) == 2
    for parameter in parameters[1:] if only_two else parameters:
        others = [other for other in parameters if other != parameter]
        partly_coarse = refiner.coarser(resolution, others, coarsening_ratio(resolution))
        try:
            between = comparison_run(run, start, partly_coarse, CHOOSING)
        except RUN_FAILURES:
            continue
        errors[parameter] = estimate.factor * run_difference(estimate.comparison, between).size
        if only_two:
            errors[parameters[0]] = estimate.factor * run_difference(between, run).size
    if not (explained := sum(errors.values())):
        return dict.fromkeys(parameters, total)
    # The errors may add up to less than the total, if each hides the others.
    return {parameter: error * max(total / explained, 1) for parameter, error in errors.items()}


def exhausted_parameters(resolution: Resolution) -> dict[ResolutionParameter, tuple[str, str]]:
    """The parameters that cannot be refined, each with the cause and a cure."""
    exhausted = {}
    if resolution.step:
        exhausted[TIME_STEPS] = "time.step is too long for it", "shorten that or leave it out"
    elif resolution.tolerance_in_force <= TIGHTEST_TOLERANCE:
        exhausted[TIME_STEPS] = "time.tolerance is at the limit of rounding", ""
    if min(resolution.particle_nodes_in_force.values(), default=0) >= MOST_NODES:
        exhausted[PARTICLE_NODES] = f"particles can have no more than {MOST_NODES} nodes", ""
    if resolution.degree >= _HIGHEST_DEGREE or resolution.space.finite_volume:
        exhausted[DEGREE] = "this mesh cannot be refined here", "give a finer one"
    return exhausted
