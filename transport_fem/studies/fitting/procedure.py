"""The stages of every fit of a problem, to one curve or to several.

1. Peaks and fronts that are far from the data are moved there.
2. If a resolution is left open, most of the descent is made at a rough one.
3. The resolution is chosen and held, and the descent is finished.
4. The error is estimated at the optimum. If it is too large, stage 3 is repeated from there.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.interrupts import Interrupted, held_signals
from transport_fem.simulation.prepared import TrialCurves
from transport_fem.simulation.result import Result
from transport_fem.studies.evaluator import Values
from transport_fem.studies.fitting.alignment import align_peaks
from transport_fem.studies.fitting.least_squares import fit_parameters
from transport_fem.studies.fitting.objective import BestTrial, WeightedDataPredictor
from transport_fem.studies.fitting.residuals import cannot_start
from transport_fem.studies.fitting.result import Fit, root_mean_square, without_statistics
from transport_fem.studies.run_pool import RUN_FAILURES

_MOST_RESOLUTIONS = 6
# Too coarse a mesh can send a value to any extreme, so the next is chosen at most this factor on.
_LARGEST_FACTOR = 10.0
_MISSED_WARNING = (
    "The fitted curve is no nearer to the data than a level line, so these values mean "
    "nothing. Start from values that put the front within the data, or vary other keys."
)


def minimise[F: Fit](
    objective: WeightedDataPredictor,
    assemble: Callable[[Fit, list[TrialCurves], list[Result] | None], F],
    distributed: bool,
) -> F:
    """Make a fit. `assemble` makes the user's kind of Fit from the fit of the weighted data, the
    curves of its trial, and its Results, which may be `distributed` as in `Evaluator.results`.

    An error or a signal carries the best trial so far as its `result`, assembled without Results.
    """
    evaluator = objective.evaluator

    def finish(fit: Fit, curves: list[TrialCurves], results: list[Result] | None) -> F:
        counted = replace(fit, trials=evaluator.trials, failed_trials=evaluator.failed_trials)
        return assemble(counted, curves, results)

    converged = None
    with held_signals():
        try:
            start = _rough_minimum(objective, _aligned_start(objective))
            for attempt in range(_MOST_RESOLUTIONS):
                converged = None
                _choose_resolution(objective, start)
                fit = _descend(objective, start)
                if has_missed := _misses_the_data(objective, fit):
                    fit = without_statistics(fit, _MISSED_WARNING)
                converged = fit, evaluator.curves(fit.parameters)
                results = evaluator.results(fit.parameters, distributed)
                pairs = zip(evaluator.models, results, strict=True)
                too_coarse = [model for model, result in pairs if model.falls_short(result)]
                is_at_finest = attempt > 0 and all(model.is_at_finest for model in too_coarse)
                if has_missed or not too_coarse or is_at_finest:
                    break
                start = _towards(start, fit.parameters)
            assert converged
            return finish(*converged, results)
        except (InputError, SolverError, Interrupted) as error:
            incomplete = None
            if converged:
                fit, curves = converged
                cause = f"The fit converged, but its run to time.end is incomplete. {error}"
                fit = replace(fit, complete=False, warnings=(cause, *fit.warnings))
                incomplete = finish(fit, curves, None)
            elif best := objective.best:
                incomplete = finish(_unfinished(objective, best, error), best.curves, None)
            error.result = incomplete  # type: ignore[union-attr]
            raise


def _aligned_start(objective: WeightedDataPredictor) -> Values:
    """The given values, or others that bring the curves nearer to the data."""
    start = objective.start
    try:
        objective.check_coverage(start)
    except (SolverError, ArithmeticError) as error:
        raise cannot_start(start, error) from None
    objective.predict(start)
    if (aligned := align_peaks(objective, start)) is start:
        return start
    starts = [_with_best_detectors(objective, values) for values in (start, aligned)]
    return min(starts, key=lambda values: _misfit(objective, values))


def _misfit(objective: WeightedDataPredictor, values: Values) -> float:
    try:
        return float(np.linalg.norm(objective.predict(values) - objective.measured))
    except RUN_FAILURES:
        return math.inf


def _rough_minimum(objective: WeightedDataPredictor, start: Values) -> Values:
    """Values near the minimum at the rough resolution; `start` if no resolution is left open."""
    if not any(model.has_open_resolution for model in objective.evaluator.models):
        return start
    try:
        return _towards(start, _descend(objective, start).parameters)
    except SolverError:
        return _towards(start, objective.best.values) if objective.best else start


def _choose_resolution(objective: WeightedDataPredictor, values: Values) -> None:
    objective.evaluator.choose_resolution(values)
    if objective.best and any(model.has_open_resolution for model in objective.evaluator.models):
        # Misfits at two resolutions do not compare, so the next trial takes its place.
        objective.best = objective.best._replace(misfit=math.inf)


def _descend(objective: WeightedDataPredictor, start: Values) -> Fit:
    """The least-squares fit of the weighted data, at the resolution that is held."""
    return fit_parameters(
        objective.predict,
        objective.x,
        objective.measured,
        _with_best_detectors(objective, start),
        objective.ranges,
        noise=objective.evaluator.noise,
        predict_near=objective.predict_near,
    )


def _with_best_detectors(objective: WeightedDataPredictor, values: Values) -> Values:
    """Some values with the best for the keys that cost no run, such as gains and baselines."""
    if start := {key: values[key] for key in objective.detector_keys}:
        with suppress(SolverError, InputError):
            fit = fit_parameters(
                lambda detectors: objective.predict(values | detectors),
                objective.x,
                objective.measured,
                start,
                objective.ranges,
                noise=1e-8,
            )
            return values | fit.parameters
    return values


def _towards(start: Values, goal: Values) -> Values:
    """The values of `goal`, but none further from `start` than the largest factor."""
    values = dict(goal)
    for key, first in start.items():
        if first != 0 and goal[key] / first >= 0:
            low, high = sorted([first / _LARGEST_FACTOR, first * _LARGEST_FACTOR])
            values[key] = min(max(goal[key], low), high)
    return values


def _misses_the_data(objective: WeightedDataPredictor, fit: Fit) -> bool:
    """Whether the misfit is large, and no smaller than that of level lines."""
    return bool(fit.rmse > max(0.95 * objective.level_line_rmse(), 0.1 * abs(fit.measured).max()))


def _unfinished(objective: WeightedDataPredictor, best: BestTrial, cause: BaseException) -> Fit:
    """The best trial of a fit that has reached no minimum."""
    predicted = objective.weighted_signals(best.values, best.curves)
    rmse = root_mean_square(predicted - objective.measured)
    fit = Fit(best.values, {}, {}, rmse, (), 0, 0, objective.x, objective.measured, predicted)
    return without_statistics(fit, f"The fit is incomplete. {cause}", complete=False)
