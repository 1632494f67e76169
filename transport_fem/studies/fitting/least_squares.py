"""Least-squares fitting of any model, whatever the units of its parameters.

The optimiser is SciPy's trust-region reflective method (Branch, Coleman and Li, 1999).
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range, finite, fraction
from transport_fem.base.errors import InputError, SolverError
from transport_fem.studies.fitting.residuals import FitResiduals, Predict, PredictNear, quoted
from transport_fem.studies.fitting.result import Fit, root_mean_square
from transport_fem.studies.fitting.statistics import uncertainty

MAX_STEPS = 100
"""The most steps of one descent. A fit makes a second if the first ends short of a minimum."""


def fit_parameters(
    predict: Predict,
    x: ArrayLike,
    measured: ArrayLike,
    start: Mapping[str, float],
    ranges: Mapping[str, Range],
    *,
    noise: float = 0.0,
    predict_near: PredictNear | None = None,
) -> Fit:
    """Find the values, each within its range, that bring `predict(values)` nearest to `measured`.

    `measured` has a row for each `x`, and may have a column for each species. `predict` may fail
    with SolverError, InputError or NaN anywhere but at `start`. `noise` is its relative error, such
    as an adaptive solver's tolerance. A model that runs a solver gives `predict_near` for its
    derivatives. The same input always gives the same sequence of trials.
    """
    x, measured = checked_data(x, measured)
    if not start:
        raise InputError("There is no parameter to fit. Name at least one.")
    limits = {name: ranges.get(name, finite) for name in start}
    values = np.array([limits[name](name, value) for name, value in start.items()])
    residuals = FitResiduals(predict, measured, limits, fraction("noise", noise), predict_near)
    values, jacobian = _minimum(residuals, values)
    errors = uncertainty(residuals, values, jacobian)
    predicted = residuals.prediction(values)
    return Fit(
        parameters=residuals.named(values),
        standard_errors=errors.standard_errors,
        correlations=errors.correlations,
        rmse=root_mean_square(predicted - measured),
        warnings=tuple(errors.warnings),
        trials=residuals.trials,
        failed_trials=residuals.failed_trials,
        x=x,
        measured=measured,
        predicted=predicted,
        intervals=errors.intervals,
    )


def _minimum(residuals: FitResiduals, values: Array) -> tuple[Array, Array]:
    """The best parameters from a start, and the Jacobian there."""
    residuals.start_at(values)
    for _ in range(2):
        try:
            values, has_converged = _descend(residuals, values)
        except _MinimumReached as minimum:
            return minimum.args
        jacobian = residuals.jacobian(values)
        # A descent that ran out of steps may be creeping along the level floor of a valley.
        if _is_minimum(residuals, values, jacobian, 1e-2 if has_converged else 1e-4):
            return values, jacobian
    message = (
        f"The fit did not converge; it stopped at {quoted(residuals.named(values))}. Start from "
        f"other values, or fit fewer parameters. It made {residuals.trials} trials."
    )
    if residuals.failed_trials:
        message += f" {residuals.failed_trials} failed, the last at {residuals.last_failure}"
    raise SolverError(message)


def checked_data(x: ArrayLike, measured: ArrayLike) -> tuple[Array, Array]:
    """The points and the values as arrays of finite numbers, with the same number of rows."""
    try:
        x, measured = np.array(x, dtype=float), np.array(measured, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The data are not arrays of numbers. Give numbers only.") from None
    if x.ndim != 1 or measured.ndim not in (1, 2) or len(x) != len(measured) or not measured.size:
        raise InputError(
            f"The data have shapes {x.shape} and {measured.shape}. "
            "Give a list of points, and one row of measurements for each."
        )
    good = np.all(np.abs(np.column_stack([x, measured])) < 1e150, axis=1)
    if not good.all():
        raise InputError(
            f"Point {np.argmin(good) + 1} of the data is not finite. Correct or remove it."
        )
    return x, measured


class _MinimumReached(Exception):
    """Ends a descent, with the parameters and their Jacobian."""


class _ScaledFitParameters:
    """Dimensionless coordinates for the optimiser, all 1 at the start.

    A parameter whose only physical limit is a lower one moves by factors, which straightens the
    valleys that products of parameters make. Close to that limit it moves by differences, so that
    it can get there.
    """

    def __init__(self, residuals: FitResiduals, start: Array) -> None:
        self.residuals = residuals
        self.start = start
        self.by_factors = np.isfinite(residuals.floor)
        height = np.where(self.by_factors, start - residuals.floor, 0.0)
        at_bound = height <= 0.5 * residuals.least_size
        margin = np.where(at_bound, residuals.scale, 1e-3 * height)
        self.unit = np.where(self.by_factors, height + margin, residuals.scale)
        moves = (np.array([residuals.low, residuals.high]) - start) / self.unit
        moves[:, self.by_factors] = np.log1p(moves[:, self.by_factors])
        self.bounds = tuple(1 + moves)

    def values(self, point: Array) -> Array:
        residuals = self.residuals
        moved = np.where(self.by_factors, np.expm1(np.minimum(point - 1, 200)), point - 1)
        values = np.clip(self.start + self.unit * moved, residuals.low, residuals.high)
        excluded = residuals.open_below & (values == residuals.low)
        return np.where(excluded, np.nextafter(values + 1e-16 * self.unit, np.inf), values)

    def residuals_at(self, point: Array) -> Array:
        return self.residuals(self.values(point))

    def jacobian_at(self, point: Array) -> Array:
        values = self.values(point)
        residuals = self.residuals
        jacobian = residuals.jacobian(values)
        # What is left to gain is a step of a tenth of the standard errors.
        gain = 0.01 / residuals.measured.size
        if residuals.is_costly and _is_minimum(residuals, values, jacobian, gain, noises=0.2):
            raise _MinimumReached(values, jacobian)
        return jacobian * (self.unit + np.where(self.by_factors, values - self.start, 0.0))


def _descend(residuals: FitResiduals, start: Array) -> tuple[Array, bool]:
    """Where SciPy's trust-region method ends, and whether it did so before MAX_STEPS."""
    from scipy.optimize import least_squares

    coordinates = _ScaledFitParameters(residuals, start)
    with np.errstate(all="ignore"):
        result = least_squares(
            coordinates.residuals_at,
            np.ones(len(start)),
            coordinates.jacobian_at,
            bounds=coordinates.bounds,
            x_scale=1.0,
            ftol=np.clip(residuals.noise, 1e-13, 1e-3),
            xtol=np.clip(residuals.noise, 1e-11, 1e-3),
            gtol=1e-15,
            max_nfev=MAX_STEPS,
        )
    return coordinates.values(result.x), result.status > 0


def _is_minimum(
    residuals: FitResiduals, values: Array, jacobian: Array, gain: float, noises: float = 5
) -> bool:
    """Whether no modest change promises to lower the sum of squares by the fraction `gain`, beyond
    what some `noises` account for.

    The optimiser also stops when failed trials have made its steps short, which this exposes.
    """
    from scipy.optimize import lsq_linear

    misfit = residuals(values)
    total = np.linalg.norm(misfit)
    floor = max(noises * residuals.noise, 1e-8)
    if total <= floor:
        return True
    size = 0.1 * np.maximum(np.abs(values), residuals.scale)
    box = (
        np.maximum((residuals.low - values) / size, -1),
        np.minimum((residuals.high - values) / size, 1),
    )
    best = lsq_linear(jacobian * size / total, -misfit / total, box, method="bvls")
    return bool(1 - 2 * best.cost <= gain + (floor / total) ** 2)
