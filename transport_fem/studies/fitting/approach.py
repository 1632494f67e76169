"""Bringing peaks and fronts from far away to where the data have them.

Squared residuals tell nothing while two peaks do not overlap. The places at which equal shares of
a curve's area are reached do, whatever its gain and its baseline. So those are fitted first.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, SolverError
from transport_fem.studies.fitting.campaign import Campaign
from transport_fem.studies.fitting.resolution import Values

_SHARES = 16
_FURTHEST, _STEP = math.log(300), 0.02
_FACTORS = (3, 9)
_MOST_STEPS, _MOST_STARTS = 25, 2
# Peaks overlap well if they are less than this fraction of their width apart.
_NEAR = 0.15
# A weak pull towards the start keeps in place the numbers that move no peak.
_PULL = 1e-3


def approach(campaign: Campaign, start: Values) -> Values:
    """Values whose curves overlap the data; those of `start`, if they do or none are found."""
    keys = [key for key in campaign.solved if start[key] > 0]
    if not keys:
        return start
    search, origin = _Search(campaign, start, keys), np.zeros(len(keys))
    if search.is_near(origin):
        return start
    found = [search.descend(origin)]
    others = search.other_starts()
    while not search.is_near(found[-1]) and (point := next(others, None)) is not None:
        found.append(search.descend(point))
    return search.values(min(found, key=search.distance))


class _Search:
    """A point holds the logarithms of the factors by which some keys differ from the start."""

    def __init__(self, campaign: Campaign, start: Values, keys: list[str]) -> None:
        self._campaign, self._start, self._keys = campaign, start, keys
        low, high = np.array([(campaign.ranges[k].low, campaign.ranges[k].high) for k in keys]).T
        first = np.array([start[key] for key in keys])
        least = np.maximum(np.log(np.maximum(low / first, 1e-300)), -_FURTHEST)
        self._bounds = least - 1e-12, np.minimum(np.log(high / first), _FURTHEST) + 1e-12
        self._range = low, high
        self._columns = [(one.x, y) for one in campaign.experiments for y in one.measured.T]
        self._floors = [_floor(*column) for column in self._columns]
        self._wanted = self._places([y for _, y in self._columns])
        self._known: dict[bytes, Array] = {}

    def other_starts(self) -> Iterator[Array]:
        """The best of those that change one key, or all, by a factor; then by a larger one."""
        count = len(self._keys)
        ways = np.unique(np.vstack([np.eye(count), np.ones(count)]), axis=0)
        for factor in _FACTORS:
            points = np.clip(math.log(factor) * np.vstack([ways, -ways]), *self._bounds)
            self._campaign.prepare(list(map(self.values, points)))
            yield from sorted(points, key=self.distance)[:_MOST_STARTS]

    def values(self, point: Array) -> Values:
        moved = np.clip(np.exp(point) * [self._start[key] for key in self._keys], *self._range)
        return self._start | dict(zip(self._keys, moved.tolist(), strict=True))

    def distance(self, point: Array) -> float:
        return float(np.linalg.norm(self._apart(point)))

    def is_near(self, point: Array) -> bool:
        widths = np.ptp(self._wanted, axis=1)
        return bool((abs(self._apart(point)).mean(axis=1) <= _NEAR * widths).all())

    def descend(self, point: Array) -> Array:
        from scipy.optimize import least_squares

        # With all of x at 1, the first step changes the values by about a factor of e.
        def misfit(x: Array) -> Array:
            return np.append(self._apart(x - 1 + point), _PULL * (x - 1 + point))

        def jacobian(x: Array) -> Array:
            if self.is_near(x - 1 + point):
                # No slope ends the descent.
                return np.zeros((len(misfit(x)), len(x)))
            steps = np.where(x + _STEP < bounds[1], _STEP, -_STEP)
            moved = x + np.diag(steps)
            self._campaign.prepare(list(map(self.values, moved - 1 + point)))
            return (np.array(list(map(misfit, moved))) - misfit(x)).T / steps

        bounds = tuple(bound + 1 - point for bound in self._bounds)
        found = least_squares(
            misfit, np.ones(len(point)), jacobian, bounds,
            ftol=0.02, xtol=1e-3, gtol=1e-9, x_scale=1.0, max_nfev=_MOST_STEPS,
        )  # fmt: skip
        return found.x - 1 + point

    def _apart(self, point: Array) -> Array:
        """For each column and share, as a fraction of the data's span. A failure is furthest."""
        if (key := point.tobytes()) not in self._known:
            self._known[key] = np.ones_like(self._wanted)
            with suppress(InputError, SolverError, ArithmeticError):
                self._known[key] = self._places(self._changes(self.values(point))) - self._wanted
        return self._known[key]

    def _changes(self, values: Values) -> list[Array]:
        """What the species add to each column. A gain that starts at 0 would show nothing."""
        campaign = self._campaign
        campaign.predict(values)  # It may be the best trial so far.
        ones = {key: 1.0 for key, value in values.items() if not (value or key in campaign.solved)}
        own, other = (campaign.signals(one, change=True) for one in (values, values | ones))
        return [y for a, b in zip(own, other, strict=True) for y in (a if a.any() else b).T]

    def _places(self, columns: list[Array]) -> Array:
        triples = zip(self._columns, columns, self._floors, strict=True)
        return np.array([_places(x, y, floor) for (x, _), y, floor in triples])


def _above_baseline(x: Array, y: Array) -> Array:
    """Less the line through its lower half."""
    design, low = np.column_stack([np.ones(len(x)), x - x.mean()]), np.ones(len(x), dtype=bool)
    for _ in range(6):
        above = y - design @ np.linalg.lstsq(design[low], y[low])[0]
        low = above <= np.quantile(above, 0.6)
    return above


def _floor(x: Array, y: Array) -> float:
    """The fraction of a measured curve's height that its noise may reach."""
    noise = np.median(abs(np.diff(y))) if len(y) > 1 else 0.0
    return float(np.clip(5 * noise / (_above_baseline(x, y).max() or 1.0), 0.05, 0.5))


def _places(x: Array, y: Array, floor: float) -> Array:
    """The mean place of each share of the area above a floor, as a fraction of the span. A curve
    that shows nothing is taken to come after the end."""
    above = _above_baseline(x, np.nan_to_num(y))
    heights = np.maximum(above - floor * above.max(), 0)
    areas = np.append(0.0, np.cumsum(np.diff(x) * (heights[1:] + heights[:-1])))
    if not areas[-1] > 0:
        return np.ones(_SHARES)
    fine = (np.arange(32 * _SHARES) + 0.5) / (32 * _SHARES)
    places = np.interp(fine * areas[-1], areas, (x - x[0]) / (x[-1] - x[0]))
    return places.reshape(_SHARES, -1).mean(axis=1)
