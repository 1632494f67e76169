"""The dense output of a run: its curves as a quartic in time for each step.

Each quartic is held by its values at five Gauss points, the knots.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from transport_fem.base.arrays import Array

_GAUSS, _WEIGHTS = legendre.leggauss(5)
FRACTIONS = (_GAUSS + 1) / 2
"""Where the knots lie within a piece."""
_TO_POWERS = np.linalg.inv(np.vander(_GAUSS, increasing=True))
# Beyond this many pieces or values, neighbours that one quartic fits best are joined.
_MOST_PIECES, _MOST_VALUES, _FEWEST_PIECES = 2**14, 2**22, 256
_AT_ONCE = 4096


def knots_within(starts: Array, ends: Array) -> Array:
    """The times of the knots of some pieces, as (pieces, knots)."""
    return starts[:, None] + (ends - starts)[:, None] * FRACTIONS


class DenseCurves:
    """Curves that are polynomials between rising `edges`, and can be evaluated at any time.

    The `values` have the shape (pieces, knots, species, curves). They never change, and are the
    same on every rank.
    """

    def __init__(self, edges: Array, values: Array) -> None:
        self.edges, self.values = edges, values

    @classmethod
    def of(cls, function: Callable[[Array], Array], edges: Array) -> DenseCurves:
        """Interpolate a function that takes times to values as (times, species, curves)."""
        knots = knots_within(edges[:-1], edges[1:])
        values = function(knots.ravel())
        return cls(edges, values.reshape(*knots.shape, *values.shape[1:]))

    @cached_property
    def knots(self) -> tuple[Array, Array]:
        """The times of all knots, and the values there as (times, species, curves)."""
        times = knots_within(self.edges[:-1], self.edges[1:]).ravel()
        return times, self.values.reshape(len(times), *self.values.shape[2:])

    def __call__(self, times: Array) -> Array:
        """The values at some times, as (times, species, curves)."""
        edges = self.edges
        k = edges[1:-1].searchsorted(times)
        x = 2 * (times - edges[k]) / (edges[k + 1] - edges[k]) - 1
        weights = np.vander(x, len(_GAUSS), increasing=True) @ _TO_POWERS
        values = np.empty((len(times), *self.values.shape[2:]))
        for first in range(0, len(times), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            np.einsum("tk,tksc->tsc", weights[part], self.values[k[part]], out=values[part])
        return values

    def without_cache(self) -> DenseCurves:
        """A copy without what can be worked out again, to keep or to send."""
        return DenseCurves(self.edges, self.values)

    def durations(self) -> Array:
        """What each of the knots weighs in an integral over time."""
        return np.outer(np.diff(self.edges), _WEIGHTS / 2).ravel()

    def repeated(self) -> DenseCurves:
        """Curves that start at 0, and then once more from their end on."""
        edges = np.append(self.edges, self.edges[-1] + self.edges[1:])
        return DenseCurves(edges, np.concatenate([self.values] * 2))

    def longer(self, ends: Array, values: Array) -> DenseCurves:
        """A copy with some more pieces, thinned if it would be too large."""
        curves = DenseCurves(np.append(self.edges, ends), np.concatenate([self.values, values]))
        most = max(min(_MOST_PIECES, _MOST_VALUES // values[0].size), _FEWEST_PIECES)
        while len(curves.values) > most:
            curves = _thinned(curves)
        return curves


def _thinned(curves: DenseCurves) -> DenseCurves:
    """The curves with half of their pairs of pieces joined: those that lose least by it."""
    joined = DenseCurves.of(curves, curves.edges[::2])
    times, values = curves.knots
    pairs = len(joined.values)
    count = 2 * pairs * len(_GAUSS)
    errors = abs(joined(times[:count]) - values[:count]) / (abs(values).max(axis=0) + 1e-300)
    chosen = np.argsort(errors.reshape(pairs, -1).max(axis=1), kind="stable")[: pairs // 2]
    pieces = curves.values.copy()
    pieces[2 * chosen] = joined.values[chosen]
    dropped = 2 * chosen + 1
    return DenseCurves(np.delete(curves.edges, dropped), np.delete(pieces, dropped, axis=0))
