"""Least-squares fitting of any model, whatever the units of its parameters."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range, finite, fraction
from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.interrupts import Interrupted
from transport_fem.studies.fitting.found import Fit
from transport_fem.studies.fitting.statistics import Uncertainty, uncertainty
from transport_fem.studies.fitting.trials import JacobianReuse, Predict, Trials

MAX_STEPS = 100
"""Of one descent. A fit makes a second descent if the first ends short of a minimum."""


def fit_parameters(
    predict: Predict,
    x: ArrayLike,
    measured: ArrayLike,
    start: Mapping[str, float],
    ranges: Mapping[str, Range],
    *,
    noise: float = 0.0,
    thrift: JacobianReuse | None = None,
) -> Fit:
    """Find the values, each within its range, that bring `predict(values)` nearest to `measured`.

    `measured` has a row for each `x`, and may have a column for each species. `predict` may fail
    with SolverError, InputError or NaN anywhere but at `start`. `noise` is its relative error, such
    as an adaptive solver's tolerance. The same input always gives the same sequence of trials.
    A SolverError or an interruption carries the best trial as its `result`, if there was one.
    """
    x, measured = checked_data(x, measured)
    if not start:
        raise InputError("There is no parameter to fit. Name at least one.")
    limits = {name: ranges.get(name, finite) for name in start}
    values = np.array([limits[name](name, value) for name, value in start.items()])
    trials = Trials(predict, measured, limits, fraction("noise", noise), thrift)
    try:
        values, jacobian = _minimum(trials, values)
    except (SolverError, Interrupted) as error:
        if trials.predictions:
            unknown = Uncertainty.unknown(trials.names, f"The fit is incomplete. {error}")
            error.result = _fit(trials, x, trials.best(), unknown, complete=False)
        raise
    return _fit(trials, x, values, uncertainty(trials, values, jacobian))


def _minimum(trials: Trials, values: Array) -> tuple[Array, Array]:
    """The best parameters from a start, and the Jacobian there."""
    trials.begin(values)
    for _ in range(2):
        try:
            values, stopped = _descend(trials, values)
        except _Arrived as arrived:
            return arrived.args
        jacobian = trials.jacobian(values, central=True)
        # A descent that ran out of steps may be creeping along the level floor of a valley.
        if _is_minimum(trials, values, jacobian, 1e-2 if stopped else 1e-4):
            return values, jacobian
    failures = f" {trials.failures} failed, the last at {trials.last_failure}"
    raise SolverError(
        f"The fit did not converge; it stopped at {trials.shown(values)}. Start from other "
        f"values, or fit fewer parameters. It made {len(trials.predictions)} trials."
        + (failures if trials.failures else "")
    )


def _fit(
    trials: Trials, x: Array, values: Array, spread: Uncertainty, complete: bool = True
) -> Fit:
    predicted, measured = trials.prediction(values), trials.measured
    return Fit(
        parameters=dict(zip(trials.names, values.tolist(), strict=True)),
        standard_errors=spread.standard_errors,
        correlations=spread.correlations,
        rmse=float(np.sqrt(np.mean((predicted - measured) ** 2))),
        warnings=tuple(spread.warnings),
        trials=len(trials.predictions),
        failed_trials=trials.failures,
        x=x,
        measured=measured,
        predicted=predicted,
        complete=complete,
        intervals=spread.intervals,
    )


def checked_data(x: ArrayLike, measured: ArrayLike) -> tuple[Array, Array]:
    """Both as arrays of finite numbers, with the same number of rows."""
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


class _Arrived(Exception):
    """Ends a descent, with the parameters and their Jacobian."""


class _Coordinates:
    """Dimensionless coordinates for the optimiser, all 1 at the start.

    A parameter with only a lower bound moves by factors, which straightens the valleys that
    products of parameters make. Close to the bound it moves by differences, so it can get there.
    """

    def __init__(self, trials: Trials, start: Array) -> None:
        self.trials = trials
        self.start = start
        self.by_factors = np.isfinite(trials.low) & np.isinf(trials.high)
        height = np.where(self.by_factors, start - trials.low, 0.0)
        at_bound = height <= 0.5 * trials.reach
        margin = np.where(at_bound, trials.scale, 1e-3 * height)
        self.unit = np.where(self.by_factors, height + margin, trials.scale)
        lower = np.log(margin / (height + margin))
        self.bounds = (
            1 + np.where(self.by_factors, lower, (trials.low - start) / self.unit),
            1 + (trials.high - start) / self.unit,
        )

    def values(self, point: Array) -> Array:
        trials = self.trials
        moved = np.where(self.by_factors, np.expm1(np.minimum(point - 1, 200)), point - 1)
        values = np.clip(self.start + self.unit * moved, trials.low, trials.high)
        excluded = trials.open_below & (values == trials.low)
        return np.where(excluded, np.nextafter(values + 1e-16 * self.unit, np.inf), values)

    def misfit(self, point: Array) -> Array:
        return self.trials.misfit(self.values(point))

    def jacobian(self, point: Array) -> Array:
        values = self.values(point)
        trials = self.trials
        jacobian = trials.jacobian(values)
        # What is left to gain is a step of a tenth of the standard errors.
        gain = 0.01 / trials.measured.size
        if trials.thrift and _is_minimum(trials, values, jacobian, gain, noises=0.2):
            raise _Arrived(values, jacobian)
        return jacobian * (self.unit + np.where(self.by_factors, values - self.start, 0.0))


def _descend(trials: Trials, start: Array) -> tuple[Array, bool]:
    """Where SciPy's trust-region method ends, and whether it did so before MAX_STEPS."""
    from scipy.optimize import least_squares

    coordinates = _Coordinates(trials, start)
    with np.errstate(all="ignore"):
        result = least_squares(
            coordinates.misfit,
            np.ones(len(start)),
            coordinates.jacobian,
            bounds=coordinates.bounds,
            x_scale=1.0,
            ftol=np.clip(trials.noise, 1e-13, 1e-3),
            xtol=np.clip(trials.noise, 1e-11, 1e-3),
            gtol=1e-15,
            max_nfev=MAX_STEPS,
        )
    return coordinates.values(result.x), result.status > 0


def _is_minimum(
    trials: Trials, values: Array, jacobian: Array, gain: float, noises: float = 5
) -> bool:
    """Whether no modest change promises to lower the sum of squares by the fraction `gain`, beyond
    what some `noises` account for.

    The optimiser also stops when failed trials have made its steps short, which this exposes.
    """
    from scipy.optimize import lsq_linear

    misfit = trials.misfit(values)
    total = np.linalg.norm(misfit)
    floor = max(noises * trials.noise, 1e-8)
    if total <= floor:
        return True
    size = 0.1 * np.maximum(np.abs(values), trials.scale)
    box = np.maximum((trials.low - values) / size, -1), np.minimum((trials.high - values) / size, 1)
    best = lsq_linear(jacobian * size / total, -misfit / total, box, method="bvls")
    return bool(1 - 2 * best.cost <= gain + (floor / total) ** 2)
