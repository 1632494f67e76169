"""A table of boundary data as the pieces that adaptive steps follow.

Where many rows lie within the tolerance of one cubic, steps need not end at each. The cubic is
the one nearest in the mean square, so it brings in the same mass as the rows.
"""

from __future__ import annotations

from bisect import bisect_right
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from transport_fem.base.arrays import Array
from transport_fem.models.boundaries import BoundaryWithData

_FEWEST_ROWS = 6
# Rounded digits may raise the allowance up to this many times the tolerance.
_ROUNDED = 10
_POINTS, _WEIGHTS = legendre.leggauss(3)
_DENSE = legendre.legvander(np.linspace(-1, 1, 129), 3)


class SmoothedBoundaryTable:
    """The data of a boundary's `table`, to a tolerance relative to each column's range."""

    def __init__(self, boundary: BoundaryWithData, end: float, tolerance: float) -> None:
        self._exact, rows = boundary.tabulated, np.array(boundary.table)
        first, last = np.searchsorted(rows[:, 0], [0.0, end], side="right")
        rows = rows[max(first - 1, 0) : last + 1]
        self.times, self.values = t, v = rows[:, 0], rows[:, 1:].T
        least = tolerance * np.ptp(v, axis=1)
        rounding = 1e-14 * abs(v).max(axis=1)
        self._allowed = (np.clip(_last_digit(t, v), least, _ROUNDED * least) + rounding)[:, None]
        self._starts: list[float] = []
        self._cubics: list[tuple[float, list[list[float]]]] = []
        self.seams: list[float] = []
        """The ends of the cubics, where the data may jump by the tolerance."""
        with np.errstate(all="ignore"):
            chord = v[:, :-2] + (v[:, 2:] - v[:, :-2]) * (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
        corner = ~(abs(v[:, 1:-1] - chord) <= 6 * self._allowed).all(axis=0)
        corner |= (t[1:-1] == t[:-2]) | (t[1:-1] == t[2:])
        kinks = np.isin(t, boundary.kinks())
        for a, b in pairwise([0, *(1 + np.flatnonzero(corner)).tolist(), len(t) - 1]):
            self._cover(a, b, kinks)
        self.stops: list[float] = t[kinks].tolist() + self.seams
        """The times at which steps must end."""

    def tabulated(self, t: float, species: int) -> float:
        """One species' value at a time: that of a cubic, or else of the rows."""
        k = bisect_right(self._starts, t) - 1
        if k < 0 or t >= self._cubics[k][0]:
            return self._exact(t, species)
        start, (end, columns) = self._starts[k], self._cubics[k]
        x, (a, b, c, d) = 2 * (t - start) / (end - start) - 1, columns[species % len(columns)]
        return a + b * x + c * (1.5 * x * x - 0.5) + d * x * (2.5 * x * x - 1.5)

    def __call__(self, times: Array) -> Array:
        """The values of the rows, with the shape (columns, times)."""
        return np.array([np.interp(times, self.times, column) for column in self.values])

    def _cover(self, first: int, last: int, kinks: Any) -> None:
        """Put cubics in place of the rows between two, and clear those rows' `kinks`."""
        if np.count_nonzero(kinks[first + 1 : last]) < _FEWEST_ROWS - 2:
            return
        t, v = self.times[first : last + 1], self.values[:, first : last + 1]
        x = 2 * (t - t[0]) / (t[-1] - t[0]) - 1
        cubic = _nearest_cubic(x, v)
        x, v = (np.concatenate([a, (a[..., 1:] + a[..., :-1]) / 2], axis=-1) for a in (x, v))
        if (abs(cubic @ legendre.legvander(x, 3).T - v) <= self._allowed).all():
            kinks[first + 1 : last] = False
            self._starts.append(float(t[0]))
            self._cubics.append((float(t[-1]), cubic.tolist()))
            self.seams += [float(t[0]), float(t[-1])]
        else:
            self._cover(first, (first + last) // 2, kinks)
            self._cover((first + last) // 2, last, kinks)


def _last_digit(t: Array, v: Array) -> Array:
    """What the rounding of its values, or of evenly spaced times, is worth in each column."""
    digit = np.array([np.diff(np.unique(column)).min(initial=np.inf) for column in v])
    gaps = np.diff(t)
    if len(gaps) and 0 < np.ptp(gaps) < 1.01 * gaps.min():
        digit += np.ptp(gaps) * abs(np.diff(v) / gaps).max(axis=1)
    return digit


def _nearest_cubic(x: Array, v: Array) -> Array:
    """Legendre coefficients for each row of values over x from -1 to 1.

    The cubic is flattened about its mean where it would leave the range of the values.
    """
    share, widths = (_POINTS + 1) / 2, np.diff(x)[:, None]
    basis = legendre.legvander(x[:-1, None] + widths * share, 3)
    between = v[:, :-1, None] + np.diff(v)[..., None] * share
    cubic = np.einsum("snq,nqk->sk", between * widths * _WEIGHTS / 2, basis) * (np.arange(4) + 0.5)
    least, most = v.min(axis=1), v.max(axis=1)
    cubic[:, 0] = mean = np.clip(cubic[:, 0], least, most)
    swing = cubic[:, 1:] @ _DENSE[:, 1:].T
    # Between the dense points a cubic may go this much further.
    slack = 1e-4 * abs(cubic[:, 2:]) @ (1, 5) + 1e-300
    room = np.minimum(
        (most - mean) / (swing.max(axis=1) + slack), (mean - least) / (slack - swing.min(axis=1))
    )
    cubic[:, 1:] *= np.where(room > 1e-12, np.minimum(room * (1 - 1e-12), 1), 0)[:, None]
    return cubic
