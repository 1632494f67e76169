"""The features of a formula in t that a step must not pass over, however narrow they are.

Interval arithmetic finds where the formula may leave the range of its samples, and samples it
there. The run is then cut until a cubic, which a step sees whole, fits those samples in each piece.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.formula import Formula
from transport_fem.base.formula.intervals import INTERVALS, NumberInterval, exactly
from transport_fem.base.formula.switches import switches
from transport_fem.fem.timing.time_level import MARGIN

PIECES = 100
"""An adaptive step on a formula in t is never longer than the run over this."""
_NARROWEST = 1e-10
# The values worked on at once: for any doubt, and for a doubt of over `_GRAVE` of their size.
_MANY, _MOST, _GRAVE = 2**13, 2**19, 0.05
_FITTED, _CHECKED = np.linspace(0, 1, 4), np.array([0.13, 0.47, 0.89])
_CUBIC = np.linalg.inv(np.vander(_FITTED))

type Points = tuple[tuple[float, ...], ...]


class FormulaFeaturesInTime:
    """A formula in t over a run, at some points. Values have the shape (points, times)."""

    def __init__(self, formula: Formula, points: Points, end: float, tolerance: float) -> None:
        self._formula, self._end, self._tolerance = formula, end, tolerance
        self._places = dict(zip("xyz", np.array(points).T[..., None], strict=False))
        self._points = len(points)
        self._least, self._most = np.inf, -np.inf
        self.followed = True
        """Whether the features are all known. They are not if there are too many to list."""
        self.singular = False
        """Whether it changes faster than any piece can follow, as it does at a pole."""
        cuts = np.union1d(np.linspace(0, end, PIECES + 1), switches(formula, end))
        cuts = cuts[np.diff(cuts, prepend=-np.inf) > 8 * MARGIN * cuts]
        pieces = np.array([cuts[:-1], cuts[1:]])
        with np.errstate(all="ignore"):
            self.times, self.values = self._sampled(*(pieces * [[1 + MARGIN], [1 - MARGIN]]))
            self.stops = self._cut(*pieces)
        """The times at which steps must end."""

    def __call__(self, times: Array) -> Array:
        """The values at some times; NaN where there is none."""
        values = self._formula(t=times, **self._places) + np.zeros((self._points, len(times)))
        return np.where(np.isfinite(values), values, np.nan)

    @property
    def _size(self) -> float:
        return max(abs(self._least), abs(self._most))

    @property
    def _spread(self) -> float:
        return max(self._most - self._least, 1e-9 * self._size)

    def _noted(self, times: Array) -> Array:
        values = self(times)
        self._least = np.fmin.reduce(values, axis=None, initial=self._least)
        self._most = np.fmax.reduce(values, axis=None, initial=self._most)
        return values

    def _sampled(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Times, and values at them, between which the formula hides nothing."""
        places = {axis: exactly(x) for axis, x in self._places.items()}
        at_a, at_b = self._noted(a), self._noted(b)
        times, values = [a, b], [at_a, at_b]
        while len(a):
            bounds = self._formula(INTERVALS, t=NumberInterval(a, b), **places)
            above, below = bounds.high - np.fmax(at_a, at_b), np.fmin(at_a, at_b) - bounds.low
            doubt = np.fmax.reduce(np.fmax(above, below), initial=0.0)
            doubt[b - a < _NARROWEST * self._end] = 0.0
            count = np.count_nonzero(doubt > self._tolerance * self._spread)
            grave = np.count_nonzero(doubt > _GRAVE * self._size)
            if grave * self._points > _MOST:
                self.followed = False
                break
            halved = np.argsort(-doubt)[: min(count, max(grave, _MANY // self._points))]
            middle = (a[halved] + b[halved]) / 2
            at_middle = self._noted(middle)
            times.append(middle)
            values.append(at_middle)
            a, b = np.append(a[halved], middle), np.append(middle, b[halved])
            at_a, at_b = (
                np.hstack([at_a[:, halved], at_middle]),
                np.hstack([at_middle, at_b[:, halved]]),
            )
        order = np.argsort(np.concatenate(times))
        return np.concatenate(times)[order], np.hstack(values)[:, order]

    def _cut(self, a: Array, b: Array) -> list[float]:
        # A jump that moves through the domain has no time of its own, so it is only bracketed.
        moving = any({"t"} < stair.variables for stair in self._formula.stairs())
        stops: list[Any] = [[]]
        while len(a):
            misfit, beyond = self._misfits(a * (1 + MARGIN), b * (1 - MARGIN))
            allowed = self._tolerance * self._spread
            fails = misfit > allowed
            stops += [a[fails], b[fails]]
            wide = b - a > _NARROWEST * self._end
            self.singular |= bool((misfit[~wide] > _GRAVE * self._size).any())
            fails &= wide & ((beyond > allowed) | (not moving))
            if np.count_nonzero(fails) * self._points > _MOST:
                self.followed = False
                break
            a, middle, b = a[fails], (a[fails] + b[fails]) / 2, b[fails]
            stops.append(middle)
            a, b = np.column_stack([a, middle]).ravel(), np.column_stack([middle, b]).ravel()
        return np.unique(np.concatenate(stops)).tolist()

    def _misfits(self, a: Array, b: Array) -> tuple[Array, Array]:
        """In pieces in order: how far the formula strays from a cubic, and from its ends' range."""
        fitted = self._noted((a[:, None] + np.outer(b - a, _FITTED)).ravel())
        fitted = fitted.reshape(self._points, len(a), 4)
        checked = (a[:, None] + np.outer(b - a, _CHECKED)).ravel()
        times, values = np.append(checked, self.times), np.hstack([self(checked), self.values])
        piece = np.searchsorted(a, times, side="right") - 1
        within = (piece >= 0) & (times <= b[piece])
        piece, values = piece[within], values[:, within]
        powers = np.vander((times[within] - a[piece]) / (b - a)[piece], 4)
        at_knots = fitted[:, piece]
        cubic = np.einsum("nk,pnk->pn", powers @ _CUBIC, at_knots)
        ends = at_knots[..., ::3]
        beyond = np.fmax(values - ends.max(axis=-1), ends.min(axis=-1) - values)
        worst = np.zeros((2, len(a)))
        for row, misfits in zip(worst, (abs(values - cubic), beyond), strict=True):
            np.fmax.at(row, piece, np.fmax.reduce(misfits))
        return worst[0], worst[1]


features = lru_cache(maxsize=64)(FormulaFeaturesInTime)
"""The features of a formula, kept for the many runs of a fit or a study."""
