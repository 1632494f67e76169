"""The residuals of a fit as a function of its parameters, and their finite-difference Jacobian."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range, finite
from transport_fem.base.errors import InputError, SolverError

type Predict = Callable[[dict[str, float]], Any]
"""Gives a model's values at the points of the data, for some parameters."""
type PredictNear = Callable[[dict[str, float], list[dict[str, float]]], Sequence[Array | Exception]]
"""Gives the predictions or the errors at some points near a base, with the base's own noise."""

_ROUNDING = 1e-15
# The relative step of a difference. A solver's differences are smooth well below it.
_SOLVER_STEP = 1e-6
_MOST_PROBES = 12


@dataclass(frozen=True)
class BoundedRange(Range):
    """The range of a parameter that a user has narrowed from its `physical` one."""

    physical: Range = finite


class FitResiduals:
    """Predicted less measured values, as one vector in units of the data's norm.

    Each prediction is made once. A trial that fails gives NaN.
    """

    def __init__(
        self,
        predict: Predict,
        measured: Array,
        ranges: Mapping[str, Range],
        noise: float,
        predict_near: PredictNear | None = None,
    ) -> None:
        self._predict, self._predict_near = predict, predict_near
        self.measured = measured
        self.names = list(ranges)
        self.low = np.array([limits.low for limits in ranges.values()])
        self.high = np.array([limits.high for limits in ranges.values()])
        physical = [getattr(limits, "physical", limits) for limits in ranges.values()]
        self.floor = np.array(
            [each.low if each.high == math.inf else -math.inf for each in physical]
        )
        """The physical lower limit of each parameter that has no upper one; otherwise -inf."""
        self.open_below = np.array([not limits.includes_low for limits in ranges.values()])
        self.noise = max(noise, _ROUNDING)
        self.is_costly = predict_near is not None
        """Whether trials are whole runs, of which a fit makes no more than the data call for."""
        self.step = _SOLVER_STEP if self.is_costly else math.sqrt(self.noise)
        """The relative step of a difference."""
        self.norm = float(np.linalg.norm(measured))
        self.scale = np.ones(len(ranges))
        """For each parameter, a change that is large but not absurd."""
        self.least_size = np.zeros(len(ranges))
        """What a step is at least a fraction of, so that it survives a value near zero."""
        self.trials = self.failed_trials = 0
        self.last_failure = ""
        self._predictions: dict[tuple[float, ...], Array] = {}
        self._quotients: dict[tuple[float, ...], Array] = {}
        """Columns of Jacobians, by the values, the parameter's index and the step."""
        self._last_jacobian: tuple[Array, Array] | None = None
        """The values of the last Jacobian, and the matrix."""

    def __call__(self, values: Array) -> Array:
        return (self.prediction(values) - self.measured).ravel() / self.norm

    def named(self, values: Array) -> dict[str, float]:
        """The parameters by their names."""
        return dict(zip(self.names, values.tolist(), strict=True))

    def start_at(self, start: Array) -> None:
        """Make the first trial, which has to succeed, and find each parameter's scale."""
        self.trials += 1
        try:
            first = self._predictions[tuple(start)] = self._run(start)
        except (InputError, SolverError) as error:
            raise cannot_start(self.named(start), error) from None
        self.norm = self.norm or float(np.linalg.norm(first)) or 1.0
        self.scale = np.abs(start)
        columns = self._columns(start, np.flatnonzero(start).tolist())
        for index, value in enumerate(start):
            sensitivity = value and abs(value) * np.linalg.norm(columns[index])
            if sensitivity <= math.sqrt(self.noise):
                self.scale[index] = self.least_size[index] = self._probe_scale(start, index)

    def prediction(self, values: Array) -> Array:
        """The model's values at the points of the data."""
        key = tuple(values)
        if key not in self._predictions:
            self._predictions[key] = self._or_nan(values, lambda: self._run(values))
        return self._predictions[key]

    def sizes(self, values: Array) -> Array:
        """What a relative change of each parameter is a fraction of."""
        return np.maximum(np.abs(values), np.maximum(self.least_size, 1e-12 * self.scale))

    def jacobian(self, values: Array) -> Array:
        """The derivatives of the residuals, at the cost of one trial for each parameter."""
        if self._last_jacobian:
            last_values, last = self._last_jacobian
            if self.is_costly and self._is_near(values, last_values):
                return last
            if not np.array_equal(values, last_values):
                # A parameter with little effect needs longer steps to rise above rounding.
                lengths = np.maximum(np.linalg.norm(last, axis=0), 1e-300)
                self.least_size = np.minimum(0.1 / lengths, self.scale)
        columns = self._columns(values, range(len(values)))
        for index, column in columns.items():
            if np.isnan(column).any():
                raise SolverError(
                    f"The fit is stuck at {quoted(self.named(values))}: the model fails on both "
                    f"sides of {self.names[index]}. Try other starting values. The last failure "
                    f"was at {self.last_failure}"
                )
        self._last_jacobian = values, np.column_stack(list(columns.values()))
        return self._last_jacobian[1]

    def _is_near(self, values: Array, other: Array) -> bool:
        """Whether the Jacobian at `other` gives a step from `values` to within about the noise."""
        moved = np.linalg.norm(self(values) - self(other))
        distance = max(moved, *abs(values - other) / self.sizes(values))
        return bool(distance <= 3 * math.sqrt(self.noise))

    def _columns(self, values: Array, indices: Sequence[int]) -> dict[int, Array]:
        """Some columns of the Jacobian, by forward differences. Where one fails, a backward one is
        tried, and then shorter ones."""
        steps = np.minimum(self.step * self.sizes(values), (self.high - self.low) / 4)
        keys = {index: (*values, index, steps[index]) for index in indices}
        failed = np.full(self.measured.size, np.nan)
        for factor in (1, -1, 0.1, -0.1):
            moved = values + factor * np.diag(steps)
            wanted = [
                index
                for index in indices
                if keys[index] not in self._quotients and self._is_in_range(moved[index], index)
            ]
            predictions = self._predictions_near(values, moved[wanted])
            for index, predicted in zip(wanted, predictions, strict=True):
                change = (predicted - self.prediction(values)).ravel() / self.norm
                if np.isfinite(change).all():
                    self._quotients[keys[index]] = change / (moved[index] - values)[index]
        return {index: self._quotients.get(keys[index], failed) for index in indices}

    def _predictions_near(self, base: Array, points: Array) -> list[Array]:
        if not (self._predict_near and len(points)):
            return [self.prediction(point) for point in points]
        with np.errstate(all="ignore"):
            outcomes = self._predict_near(self.named(base), list(map(self.named, points)))
        pairs = zip(points, outcomes, strict=True)
        return [self._or_nan(point, partial(self._checked, outcome)) for point, outcome in pairs]

    def _is_in_range(self, values: Array, index: int) -> bool:
        return bool(self.low[index] < values[index] <= self.high[index])

    def _or_nan(self, values: Array, trial: Callable[[], Array]) -> Array:
        """Count a trial, and survive its failure."""
        self.trials += 1
        try:
            return trial()
        except (SolverError, InputError, ArithmeticError) as error:
            self.failed_trials += 1
            self.last_failure = f"{quoted(self.named(values))}: {error}"
            return np.full(self.measured.shape, np.nan)

    def _run(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._checked(self._predict(self.named(values)))

    def _checked(self, outcome: Any) -> Array:
        """A prediction in the shape of the data."""
        if isinstance(outcome, Exception):
            raise outcome
        predicted = np.array(outcome, dtype=float)
        if predicted.squeeze().shape != self.measured.squeeze().shape:
            raise InputError(
                f"the model gives values of shape {predicted.shape}, but the data have shape "
                f"{self.measured.shape}. Give one measured column for each that the model has."
            )
        if not np.all(np.abs(predicted) < 1e150):
            raise SolverError("the model gives values that are not finite.")
        return predicted.reshape(self.measured.shape)

    def _effect(self, values: Array, index: int, step: float) -> float:
        """How much a long step in one parameter changes the residuals; infinite if it fails."""
        for sign in (1, -1):
            moved = values.copy()
            moved[index] += sign * step
            if self._is_in_range(moved, index):
                change = np.linalg.norm(self.prediction(moved) - self.prediction(values))
                if np.isfinite(change):
                    return float(change) / self.norm
        return math.inf

    def _probe_scale(self, start: Array, index: int) -> float:
        """The scale of a parameter whose value shows none: a change that has a clear effect."""
        largest = min((self.high[index] - self.low[index]) / 2, 1e15 * (abs(start[index]) or 1))
        step = fallback = min(abs(start[index]) or 1.0, largest)
        too_small, too_large = 0.0, math.inf
        for _ in range(_MOST_PROBES):
            effect = self._effect(start, index, step)
            if 0.01 <= effect <= 0.2:
                return step
            if effect < 0.01:
                if step >= largest:
                    return step if effect > self.noise else fallback
                too_small = step
            else:
                too_large = step
            if too_large < 4 * too_small:
                break
            # Aim at an effect of 0.05. Nearer to 1 it has probably saturated, which hides its size.
            factor = 1e-3 if 0.5 < effect < 20 else 0.05 / min(max(effect, 5e-6), 5e4)
            step = min(step * factor, largest)
            if not too_small < step < too_large:
                step = math.sqrt(too_small * too_large)
        return too_small or step


def quoted(values: Mapping[str, float]) -> str:
    """Some parameters, as a message quotes them."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def cannot_start(start: Mapping[str, float], failure: Exception) -> InputError | SolverError:
    """The error of a fit whose first trial has failed."""
    message = f"The fit cannot start from {quoted(start)}: {failure}"
    if isinstance(failure, InputError):
        return InputError(message)
    return SolverError(f"{message} Try other starting values.")
