"""Moving peaks and fronts from a far start to where the data have them.

Squared residuals tell nothing while two peaks do not overlap. A curve's quantiles do: the places at
which equal shares of a peak's area or of a front's height are reached, whatever the gain and the
baseline. So the quantiles are fitted first.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.studies.evaluator import Values
from transport_fem.studies.fitting.objective import WeightedDataPredictor
from transport_fem.studies.run_pool import RUN_FAILURES

_QUANTILES = 16
# Both are logarithms of factors. A long difference steps over the kinks of the quantiles.
_LARGEST_MOVE, _DIFFERENCE_STEP = math.log(300), 0.02
_RESTART_FACTORS = (3, 9)
_MOST_STEPS, _RESTARTS_PER_FACTOR = 25, 2
# Curves overlap well if their quantiles are less than this fraction of their width apart. If they
# correlate, it is enough that their centres are, since the keys may not change the shape.
_OVERLAP, _CORRELATION = 0.15, 0.7
# A weak pull towards the start keeps in place the numbers that move no peak.
_REGULARISATION = 1e-3
_AXES = {"t", "volume"}


def align_peaks(objective: WeightedDataPredictor, start: Values) -> Values:
    """Values whose curves overlap the data; `start` itself if its curves do."""
    keys = [key for key in objective.evaluator.solver_keys if start[key] > 0]
    if not keys:
        return start
    search, origin = _PeakAndFrontAlignment(objective, start, keys), np.zeros(len(keys))
    if search.overlaps(origin):
        return start
    minima = [search.descend(origin)]
    restarts = search.restarts()
    while not search.overlaps(minima[-1]) and (point := next(restarts, None)) is not None:
        minima.append(search.descend(point))
    return search.values(min(minima, key=search.distance))


class _PeakAndFrontAlignment:
    """Fits the quantiles of the curves to those of the data.

    A point holds the logarithms of the factors by which the values at `keys` differ from `start`.
    """

    def __init__(self, objective: WeightedDataPredictor, start: Values, keys: list[str]) -> None:
        self._objective, self._start, self._keys = objective, start, keys
        self._origin = np.array([start[key] for key in keys])
        self._low = np.array([objective.ranges[key].low for key in keys])
        self._high = np.array([objective.ranges[key].high for key in keys])
        lowest = np.maximum(np.log(np.maximum(self._low / self._origin, 1e-300)), -_LARGEST_MOVE)
        highest = np.minimum(np.log(self._high / self._origin), _LARGEST_MOVE)
        self._bounds = lowest - 1e-12, highest + 1e-12
        self._columns = [
            _MeasuredPeakOrFront(measurement.x, y, may_drift=bool(measurement.variables & _AXES))
            for measurement in objective.measurements
            for y in measurement.measured.T
        ]
        self._comparisons: dict[bytes, tuple[Array, bool]] = {}

    def values(self, point: Array) -> Values:
        moved = np.clip(np.exp(point) * self._origin, self._low, self._high)
        return self._start | dict(zip(self._keys, moved.tolist(), strict=True))

    def distance(self, point: Array) -> float:
        return float(np.linalg.norm(self._compare(point)[0]))

    def overlaps(self, point: Array) -> bool:
        return self._compare(point)[1]

    def restarts(self) -> Iterator[Array]:
        """The best points that change one key, or all, by a factor; then by a larger factor."""
        count = len(self._keys)
        directions = np.unique(np.vstack([np.eye(count), np.ones(count)]), axis=0)
        for factor in _RESTART_FACTORS:
            points = np.clip(math.log(factor) * np.vstack([directions, -directions]), *self._bounds)
            self._run_together(points)
            yield from sorted(points, key=self.distance)[:_RESTARTS_PER_FACTOR]

    def descend(self, start: Array) -> Array:
        from scipy.optimize import least_squares

        # With all of x at 1, the first step changes the values by about a factor of e.
        lowest, highest = (bound + 1 - start for bound in self._bounds)

        def residuals(x: Array) -> Array:
            point = x - 1 + start
            return np.append(self._compare(point)[0], _REGULARISATION * point)

        def jacobian(x: Array) -> Array:
            if self.overlaps(x - 1 + start):
                # No slope ends the descent.
                return np.zeros((len(residuals(x)), len(x)))
            steps = np.where(x + _DIFFERENCE_STEP < highest, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
            moved = x + np.diag(steps)
            self._run_together(moved - 1 + start)
            return (np.array(list(map(residuals, moved))) - residuals(x)).T / steps

        minimum = least_squares(
            residuals, np.ones(len(start)), jacobian, (lowest, highest),
            ftol=0.02, xtol=1e-3, gtol=1e-9, x_scale=1.0, max_nfev=_MOST_STEPS,
        )  # fmt: skip
        return minimum.x - 1 + start

    def _run_together(self, points: Array) -> None:
        """Have the ranks share the trials that are about to be asked for."""
        self._objective.evaluator.evaluate(list(map(self.values, points)))

    def _compare(self, point: Array) -> tuple[Array, bool]:
        """How far each quantile lies from the data's, and whether all columns overlap the data."""
        if (key := point.tobytes()) not in self._comparisons:
            try:
                pairs = zip(self._columns, self._responses(self.values(point)), strict=True)
            except RUN_FAILURES:
                self._comparisons[key] = np.ones((len(self._columns), _QUANTILES)), False
            else:
                offsets, overlap = zip(*(column.compare(y) for column, y in pairs), strict=True)
                self._comparisons[key] = np.array(offsets), all(overlap)
        return self._comparisons[key]

    def _responses(self, values: Values) -> list[Array]:
        """What the species add to each column. A gain of 0 would show nothing, and counts as 1."""
        objective = self._objective
        objective.predict(values)  # It may be the best trial so far.
        unit_gains = {key: 1.0 for key in objective.detector_keys if not values[key]}
        columns = []
        for k, curves in enumerate(objective.evaluator.curves(values)):
            predict = objective.measurements[k].predict_response
            response = predict(curves, objective.named_parameters(k, values))
            if not response.any():
                response = predict(curves, objective.named_parameters(k, values | unit_gains))
            columns += list(response.T)
        return columns


class _MeasuredPeakOrFront:
    """One column of data, which other curves are compared with by their quantiles.

    It is a front if its ends are far apart, unless its baseline `may_drift`.
    """

    def __init__(self, x: Array, y: Array, may_drift: bool) -> None:
        self._x, self._y = x, y
        end = max(len(y) // 20, 1)
        first, last = np.median(y[:end]), np.median(y[-end:])
        is_front = not may_drift and abs(last - first) > np.ptp(y) / 2
        self._direction = np.sign(last - first) if is_front else 0.0
        """1 for a front that rises, -1 for one that falls, and 0 for peaks."""
        height = abs(last - first) if is_front else _above_baseline(x, y).max()
        noise = np.median(abs(np.diff(y))) if len(y) > 1 else 0.0
        self._floor = float(np.clip(5 * noise / (height or 1.0), 0.05, 0.25 if is_front else 0.5))
        """The fraction of the height that noise may reach."""
        self._target = self._quantiles(y - first)

    def compare(self, response: Array) -> tuple[Array, bool]:
        """How far a curve's quantiles lie from the data's, and whether it overlaps the data."""
        response = np.nan_to_num(response)
        offsets = self._quantiles(response) - self._target
        a, b = response - response.mean(), self._y - self._y.mean()
        correlates = a @ b > _CORRELATION * np.linalg.norm(a) * np.linalg.norm(b)
        gap = abs(offsets.mean()) if correlates else abs(offsets).mean()
        return offsets, bool(gap <= _OVERLAP * np.ptp(self._target))

    def _quantiles(self, y: Array) -> Array:
        """The mean place of each share of a curve, as a fraction of the data's span. A curve that
        shows nothing is taken to come after the end."""
        x = self._x
        if self._direction:
            reached = np.maximum.accumulate(np.maximum(self._direction * y, 0))
            margin = self._floor * reached[-1]
            cumulative = np.clip(reached, margin, reached[-1] - margin) - margin
        else:
            above = _above_baseline(x, y)
            heights = np.maximum(above - self._floor * above.max(), 0)
            cumulative = np.append(0.0, np.cumsum(np.diff(x) * (heights[1:] + heights[:-1])))
        if not (cumulative[-1] > 0 and x[-1] > x[0]):
            return np.ones(_QUANTILES)
        shares = (np.arange(32 * _QUANTILES) + 0.5) / (32 * _QUANTILES)
        places = np.interp(shares * cumulative[-1], cumulative, (x - x[0]) / (x[-1] - x[0]))
        return places.reshape(_QUANTILES, -1).mean(axis=1)


def _above_baseline(x: Array, y: Array) -> Array:
    """A curve less the line through its lower half."""
    design = np.column_stack([np.ones(len(x)), x - x.mean()])
    is_low = np.ones(len(x), dtype=bool)
    for _ in range(6):
        above = y - design @ np.linalg.lstsq(design[is_low], y[is_low])[0]
        is_low = above <= np.quantile(above, 0.6)
    return above
