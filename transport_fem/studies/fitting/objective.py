"""The objective of a fit: the weighted residuals of its measurements, by the varied keys."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range, is_list, listed
from transport_fem.base.errors import InputError, located
from transport_fem.base.parallel import Comm
from transport_fem.models.key_bounds import SOLVER_SETTINGS, bounds_at, bounds_by_key, is_within
from transport_fem.models.keys import DottedKeyNotFoundError, numbers_at
from transport_fem.models.number_formulas import with_derived_parameters
from transport_fem.models.problem import Problem
from transport_fem.simulation.prepared import TrialCurves
from transport_fem.studies.evaluator import NAMED_PARAMETERS, Evaluator, ParametrisedProblem, Values
from transport_fem.studies.fitting.measurement import MeasuredSignals
from transport_fem.studies.fitting.residuals import BoundedRange

type VariedKeys = str | Sequence[str] | Mapping[str, Any]
"""Dotted keys, or a table of them with the bounds [low, high] of each, or [] for none."""


class BestTrial(NamedTuple):
    """The values of the trial that has come nearest to the data, with its curves."""

    values: Values
    curves: list[TrialCurves]
    misfit: float


class WeightedDataPredictor:
    """Predicts the weighted data of some measurements, in one row. Every call is collective.

    A key has one value in all the problems that have it. `locations` are what messages about each
    measurement begin with.
    """

    def __init__(
        self,
        measurements: Sequence[MeasuredSignals],
        locations: Sequence[str],
        vary: VariedKeys,
        comm: Comm | None,
    ) -> None:
        self.measurements, self._locations = measurements, locations
        self.start: Values = {}
        self.ranges: dict[str, Range] = {}
        self.warnings: list[str] = []
        triples = zip(measurements, self._read_keys(vary), locations, strict=True)
        problems = [
            ParametrisedProblem(measurement.problem, keys, location, measurement.trial_changes)
            for measurement, keys, location in triples
        ]
        self.evaluator = Evaluator(problems, self.start, comm)
        self.detector_keys = [key for key in self.start if key not in self.evaluator.solver_keys]
        """The keys that only signals and delays use, such as gains and baselines."""
        self.x = np.concatenate([np.repeat(data.x, len(data.signals)) for data in measurements])
        self.measured = self._weighted([data.measured for data in measurements])
        self.best: BestTrial | None = None
        """A fit that is stopped reports this trial, since it can make no further run."""

    def named_parameters(self, k: int, values: Values) -> Values:
        """The [parameters] of the measurement with index k, at some values."""
        parameters = dict(self.measurements[k].problem.parameters or {})
        for key in self.evaluator.problems[k].keys:
            if key.startswith(NAMED_PARAMETERS):
                parameters[key.removeprefix(NAMED_PARAMETERS)] = values[key]
        return with_derived_parameters(parameters)

    def check_coverage(self, values: Values) -> None:
        """Refuse data that the runs for some values do not cover."""
        for k, curves in enumerate(self.evaluator.curves(values)):
            with located(self._locations[k]):
                self.measurements[k].check_coverage(curves, self.named_parameters(k, values))

    def predict(self, values: Values) -> Array:
        """The weighted signals at some values."""
        curves = self.evaluator.curves(values)
        predicted = self.weighted_signals(values, curves)
        misfit = float(np.linalg.norm(predicted - self.measured))
        if misfit < (self.best.misfit if self.best else math.inf):
            self.best = BestTrial(values, curves, misfit)
        return predicted

    def predict_near(self, base: Values, points: list[Values]) -> list[Array | Exception]:
        """The weighted signals at some points, from runs in the time steps of `base`."""
        return [
            outcome if isinstance(outcome, Exception) else self.weighted_signals(point, outcome)
            for point, outcome in zip(points, self.evaluator.evaluate(points, base), strict=True)
        ]

    def weighted_signals(self, values: Values, curves: list[TrialCurves]) -> Array:
        """The weighted signals of a trial that has been made."""
        return self._weighted(
            [
                measurement.predict(curves[k], self.named_parameters(k, values), measurement.x)
                for k, measurement in enumerate(self.measurements)
            ]
        )

    def level_line_rmse(self) -> float:
        """The RMSE that is left if each column of the data is fitted by a constant."""
        deviations = [data.measured - data.measured.mean(axis=0) for data in self.measurements]
        return float(np.std(self._weighted(deviations)))

    def _weighted(self, columns: Sequence[Array]) -> Array:
        pairs = zip(self.measurements, columns, strict=True)
        return np.concatenate([(data.weights * values).ravel() for data, values in pairs])

    def _read_keys(self, vary: VariedKeys) -> list[list[str]]:
        """Note the start and the range of every varied number. Gives the keys of each problem."""
        keys: list[list[str]] = [[] for _ in self.measurements]
        bounded = (
            bounds_by_key(vary) if isinstance(vary, Mapping) else [(k, ()) for k in listed(vary)]
        )
        for key, bounds in bounded:
            absences = []
            for k, measurement in enumerate(self.measurements):
                with located(self._locations[k]):
                    try:
                        numbers = _varied_numbers(measurement.problem, key)
                    except DottedKeyNotFoundError as absence:
                        absences.append(absence)
                        continue
                keys[k] += [name for name in numbers if name not in keys[k]]
                for name, (value, limits) in numbers.items():
                    self.ranges[name] = _bounded_range(measurement.problem, name, limits, bounds)
                    self._note_start(name, value, self._locations[k])
            if len(absences) == len(keys):
                raise absences[0]
        for measurement, names in zip(self.measurements, keys, strict=True):
            for whole, part in permutations(names, 2):
                if part.removeprefix(f"{whole}.") in measurement.problem.model.names:
                    raise InputError(f"{part} is a part of {whole}. Vary only one of them.")
        for key, value in self.start.items():
            self.start[key] = min(max(value, self.ranges[key].low), self.ranges[key].high)
            if self.start[key] != value:
                self.warnings.append(
                    f"{key} = {value:g} lies outside its bounds, so the fit has started from "
                    f"{self.start[key]:g}."
                )
        if not self.start:
            raise InputError("There is no parameter to fit. Name at least one.")
        return keys

    def _note_start(self, key: str, value: float, location: str) -> None:
        if self.start.setdefault(key, value) != value:
            self.warnings.append(
                f"{key} is {value:g} in {location.removesuffix(': ')}, but is fitted as one "
                f"number for all, from {self.start[key]:g}. For one each, use [parameters]."
            )


def _varied_numbers(problem: Problem, key: str) -> dict[str, tuple[float, Range]]:
    """The starting value and the range of each number at a dotted key."""
    if is_within(key, ("time", *SOLVER_SETTINGS)):
        raise InputError(f"{key} is a setting of the solver. Fit numbers of the model instead.")
    return numbers_at(problem, key)


def _bounded_range(problem: Problem, key: str, limits: Range, given: Any) -> Range:
    """The physical `limits` of a number, narrowed to any bounds that are `given`."""
    if is_list(given) and not len(given):
        return limits
    low, high, unit = bounds_at(problem, key, given)
    if unit:
        raise InputError(
            f"vary: {key} has bounds in {unit}. For a fit, give them in the case's unit."
        )
    includes_low = low > limits.low or limits.includes_low
    return BoundedRange(max(low, limits.low), min(high, limits.high), includes_low, limits)
