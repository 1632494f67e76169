"""The trials of a fit: each made once, survived if it fails, and differenced."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range
from transport_fem.base.errors import InputError, SolverError

type Predict = Callable[[dict[str, float]], Any]

_ROUNDING = 1e-15
_PROBES = 12
# No difference changes the curves by more than this many relative steps. Equal changes have like
# errors, which then cancel along a valley.
_EFFECT = 0.5


@dataclass
class JacobianReuse:
    """For trials that are whole runs. A fit with it makes no more of them than its noise calls for,
    and a later fit of the same data starts from what it has learnt."""

    prepare: Callable[[list[dict[str, float]]], None]
    """Hears of trials that do not depend on each other, before they are asked for."""
    learnt: tuple[Array, Array] | None = None
    """The scales of the parameters, and the lengths of the Jacobian's columns."""


class Trials:
    """The misfit as a function of the parameters, as a vector in units of the data's norm."""

    def __init__(
        self,
        predict: Predict,
        measured: Array,
        ranges: Mapping[str, Range],
        noise: float,
        thrift: JacobianReuse | None = None,
    ) -> None:
        self.predict, self.thrift = predict, thrift
        self.measured = measured
        self.names = list(ranges)
        self.low = np.array([limits.low for limits in ranges.values()])
        self.high = np.array([limits.high for limits in ranges.values()])
        self.open_below = np.array([not limits.includes_low for limits in ranges.values()])
        self.noise = max(noise, _ROUNDING)
        self.step = min(math.sqrt(self.noise), 0.1)
        """The relative step that balances a difference's truncation error against its noise."""
        self.norm = float(np.linalg.norm(measured))
        self.scale = np.ones(len(ranges))
        """For each parameter, a change that is large but not absurd."""
        self.reach = np.zeros(len(ranges))
        """The least size that a step is a fraction of, so that it survives a value near zero."""
        self.failures = 0
        self.last_failure = ""
        self.predictions: dict[tuple[float, ...], Array] = {}
        self._latest: tuple[Array, Array] | None = None
        """The last Jacobian, after the values that it is for."""
        self._lengths = np.zeros(len(ranges))

    def shown(self, values: Array) -> str:
        """The parameters as a message quotes them."""
        return ", ".join(f"{n} = {v:.6g}" for n, v in zip(self.names, values, strict=True))

    def begin(self, start: Array) -> None:
        """Make the first trial, which has to succeed, and find each parameter's scale."""
        try:
            first = self.predictions[tuple(start)] = self._run(start)
        except InputError as error:
            raise InputError(f"The fit cannot start from {self.shown(start)}: {error}") from None
        except SolverError as error:
            raise SolverError(
                f"The fit cannot start from {self.shown(start)}: {error} Try other starting values."
            ) from None
        self.norm = self.norm or float(np.linalg.norm(first)) or 1.0
        if self.thrift and self.thrift.learnt:
            self.scale, lengths = self.thrift.learnt
            self._adapt(lengths)
            return
        self.scale = np.abs(start)
        self._announce(start, self.step * self.scale, both=False)
        for index, value in enumerate(start):
            effect = value and self._effect(start, index, self.step * abs(value))
            if effect <= self.noise:
                self.scale[index] = self.reach[index] = self._probe(start, index)
            elif effect < math.inf:
                self._lengths[index] = effect / (self.step * abs(value))

    def prediction(self, values: Array) -> Array:
        """What the model gives; NaN if the trial fails."""
        key = tuple(values)
        if key not in self.predictions:
            try:
                self.predictions[key] = self._run(values)
            except (SolverError, InputError, ArithmeticError) as error:
                self.failures += 1
                self.last_failure = f"{self.shown(values)}: {error}"
                self.predictions[key] = np.full(self.measured.shape, np.nan)
        return self.predictions[key]

    def misfit(self, values: Array) -> Array:
        return (self.prediction(values) - self.measured).ravel() / self.norm

    def best(self) -> Array:
        """The parameters of the trial that came nearest to the data."""
        tried = np.array(list(self.predictions))
        return tried[np.nanargmin([np.linalg.norm(self.misfit(values)) for values in tried])]

    def steps(self, values: Array) -> Array:
        """The finite-difference step of each parameter."""
        size = self._sizes(values)
        size = np.divide(_EFFECT, self._lengths, out=size, where=self._lengths * size > _EFFECT)
        return np.minimum(self.step * size, (self.high - self.low) / 4)

    def jacobian(self, values: Array, *, central: bool = False) -> Array:
        """The misfit's derivatives: one trial for each parameter, and one more if `central`."""
        if self._latest is not None:
            if self.thrift and not central and self._is_near(values, self._latest[0]):
                return self._latest[1]
            if not np.array_equal(values, self._latest[0]):
                self._adapt(np.linalg.norm(self._latest[1], axis=0))
        columns = []
        self._announce(values, self.steps(values), central)
        for index, step in enumerate(self.steps(values)):
            slopes = self._slopes(values, index, step, central)
            slopes = slopes or self._slopes(values, index, step / 10, central)
            if not slopes:
                raise SolverError(
                    f"The fit is stuck at {self.shown(values)}: the model fails on both sides of "
                    f"{self.names[index]}. Try other starting values. The last failure was at "
                    f"{self.last_failure}"
                )
            columns.append(np.mean(slopes, axis=0))
        jacobian = np.column_stack(columns)
        self._latest = values, jacobian
        if self.thrift:
            self.thrift.learnt = self.scale, np.linalg.norm(jacobian, axis=0)
        return jacobian

    def _sizes(self, values: Array) -> Array:
        return np.maximum(np.abs(values), np.maximum(self.reach, 1e-12 * self.scale))

    def _adapt(self, lengths: Array) -> None:
        """A parameter with little effect needs longer steps to rise above the noise."""
        self._lengths = lengths
        self.reach = np.minimum(0.1 / np.maximum(lengths, 1e-300), self.scale)

    def _is_near(self, values: Array, other: Array) -> bool:
        """Whether the derivatives differ by hardly more than the error of a difference."""
        moved = np.linalg.norm(self.misfit(values) - self.misfit(other))
        return bool(max(moved, *abs(values - other) / self._sizes(values)) <= 3 * self.step)

    def _announce(self, values: Array, steps: Array, both: bool) -> None:
        """Those of the differences with these steps that are still to be made."""
        if self.thrift:
            moved = (m for k, h in enumerate(steps) for m in self._beside(values, k, h)[: 1 + both])
            new = (one.tolist() for one in moved if tuple(one) not in self.predictions)
            self.thrift.prepare([dict(zip(self.names, one, strict=True)) for one in new])

    def _beside(self, values: Array, index: int, step: float) -> list[Array]:
        """A step forwards and one backwards, as far as they stay in the range."""
        both = np.array([values, values])
        both[:, index] += step, -step
        return [moved for moved in both if self.low[index] < moved[index] <= self.high[index]]

    def _run(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            result = self.predict(dict(zip(self.names, values.tolist(), strict=True)))
        predicted = np.array(result, dtype=float)
        if predicted.squeeze().shape != self.measured.squeeze().shape:
            raise InputError(
                f"the model gives values of shape {predicted.shape}, but the data have shape "
                f"{self.measured.shape}. Give one measured column for each that the model has."
            )
        if not np.all(np.abs(predicted) < 1e150):
            raise SolverError("the model gives values that are not finite.")
        return predicted.reshape(self.measured.shape)

    def _slopes(self, values: Array, index: int, step: float, both: bool) -> list[Array]:
        """The difference quotient forwards, and backwards if that fails or `both` are wanted."""
        slopes = []
        for moved in self._beside(values, index, step):
            change = (self.prediction(moved) - self.prediction(values)).ravel() / self.norm
            if np.all(np.isfinite(change)):
                slopes.append(change / (moved[index] - values[index]))
                if not both:
                    break
        return slopes

    def _effect(self, values: Array, index: int, step: float) -> float:
        """How much a step changes the misfit; infinite if the model fails."""
        slopes = self._slopes(values, index, step, both=False)
        return float(np.linalg.norm(slopes[0])) * step if slopes else math.inf

    def _probe(self, start: Array, index: int) -> float:
        """The scale of a parameter whose value shows none: a change that has a clear effect."""
        largest = min((self.high[index] - self.low[index]) / 2, 1e15 * (abs(start[index]) or 1))
        step = fallback = min(abs(start[index]) or 1.0, largest)
        too_small, too_large = 0.0, math.inf
        for _ in range(_PROBES):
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
