"""The curves as the steps give them, whatever the samples: a quartic in time for each step."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from transport_fem.base.arrays import Array

_GAUSS, _WEIGHTS = legendre.leggauss(5)
_FRACTIONS = (_GAUSS + 1) / 2
_TO_POWERS = np.linalg.inv(np.vander(_GAUSS, increasing=True))
# Beyond this many pieces or values, neighbours that one quartic fits best are joined.
_MOST_PIECES, _MOST_VALUES, _FEWEST_PIECES = 2**14, 2**22, 256
_AT_ONCE = 4096


def knots_within(starts: Array, ends: Array) -> Array:
    """The times at which a trace needs the values of some pieces, as (pieces, knots)."""
    return starts[:, None] + (ends - starts)[:, None] * _FRACTIONS


class Trace:
    """Pieces between rising `edges`, with `values` of the shape (pieces, knots, species, curves).

    It never changes, and is the same on every rank.
    """

    def __init__(self, edges: Array, values: Array) -> None:
        self.edges, self.values = edges, values

    @classmethod
    def of(cls, curves: Callable[[Array], Array], edges: Array) -> Trace:
        """That of a function which takes times to values of the shape (times, species, curves)."""
        knots = knots_within(edges[:-1], edges[1:])
        values = curves(knots.ravel())
        return cls(edges, values.reshape(*knots.shape, *values.shape[1:]))

    @cached_property
    def knots(self) -> tuple[Array, Array]:
        """The times of the values, and those as (times, species, curves)."""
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

    def lean(self) -> Trace:
        """A copy without what can be worked out again, to keep or to send."""
        return Trace(self.edges, self.values)

    def durations(self) -> Array:
        """What each of the knots weighs in an integral over time."""
        return np.outer(np.diff(self.edges), _WEIGHTS / 2).ravel()

    def longer(self, ends: Array, values: Array) -> Trace:
        """This trace and some more pieces, within the limits of its size."""
        trace = Trace(np.append(self.edges, ends), np.concatenate([self.values, values]))
        most = max(min(_MOST_PIECES, _MOST_VALUES // values[0].size), _FEWEST_PIECES)
        while len(trace.values) > most:
            trace = _thinned(trace)
        return trace


def _thinned(trace: Trace) -> Trace:
    """The trace with half of its pairs of pieces joined: those that lose least by it."""
    joined = Trace.of(trace, trace.edges[::2])
    pairs, (times, values) = len(joined.values), trace.knots
    count = 2 * pairs * len(_GAUSS)
    misfits = abs(joined(times[:count]) - values[:count]) / (abs(values).max(axis=0) + 1e-300)
    chosen = np.argsort(misfits.reshape(pairs, -1).max(axis=1), kind="stable")[: pairs // 2]
    kept = trace.values.copy()
    kept[2 * chosen] = joined.values[chosen]
    return Trace(np.delete(trace.edges, 2 * chosen + 1), np.delete(kept, 2 * chosen + 1, axis=0))
