"""Piecewise polynomials that stand, in a kernel, for a rising function that only Python knows.

A table is one array: the number of pieces, the exponent of the power law that continues it
towards 0, the ends of the pieces, and each one's coefficients in a variable from -1 to 1.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.programs import Expr, External

TERMS = 8
_REACH = 1e12
_TOLERANCE = 1e-12
_NOISE = 1e-8
_MOST_PIECES = 8192
_MOST_HALVINGS = 40
# Chebyshev's points: a polynomial goes through every other one, and the rest test it.
_POINTS = -np.cos(np.linspace(0, np.pi, 2 * TERMS - 1))
_POWERS = np.vander(_POINTS, TERMS, increasing=True)


def looked_up(place: Expr, x: Expr) -> Expr:
    """The table that starts at `place`, at x > 0, in a form whose first derivative UFL can take."""
    value, slope = (External(part, place, x) for part in ("TableValue", "TableSlope"))
    return value + slope * (x - External("Frozen", x))


def tabulated(function: Callable[[Array], Array], typical: float) -> Array:
    """The table of a function, up to twelve decades to each side of `typical`."""
    with np.errstate(all="ignore"):
        low, high = _start(function, typical), _limit(function, typical)
        first, tenfold, size = function(np.array([low, 10 * low, typical]))
        ends = np.geomspace(low, high, 2 + int(np.log2(high / low)))
        starts, stops, found = ends[:-1], ends[1:], []
        for halvings in range(_MOST_HALVINGS + 1):
            terms, misfits = _fitted(function, starts, stops)
            rough = misfits > _TOLERANCE * (abs(terms[:, 0]) + 0.01 * size)
            rough &= halvings < _MOST_HALVINGS and 2 * rough.sum() <= _MOST_PIECES
            found.append(np.column_stack([starts, terms])[~rough])
            if not rough.any():
                break
            middles = (starts + stops)[rough] / 2
            starts, stops = np.append(starts[rough], middles), np.append(middles, stops[rough])
        exponent = np.log10(tenfold / first) if 0 < first < tenfold else 1.0
    pieces = np.concatenate(found)
    pieces = pieces[np.argsort(pieces[:, 0])]
    return np.concatenate([[len(pieces), exponent], pieces[:, 0], [high], pieces[:, 1:].ravel()])


def _fitted(function: Callable[[Array], Array], starts: Array, stops: Array) -> tuple[Array, Array]:
    """The coefficients on some pieces, and the largest error on each."""
    x = starts[:, None] + np.outer(stops - starts, (_POINTS + 1) / 2)
    values = function(x.ravel()).reshape(x.shape)
    terms = np.linalg.solve(_POWERS[::2], values[:, ::2].T).T
    return terms, abs(terms @ _POWERS.T - values).max(axis=1)


def _start(function: Callable[[Array], Array], typical: float) -> float:
    """The decade above those that rounding spoils, as it does in 1 - exp(-x). A kink spoils one."""
    x = typical * np.geomspace(1 / _REACH, 1e-2, 11)
    terms, misfits = _fitted(function, x, 1.1 * x)
    noisy = misfits > _NOISE * abs(terms[:, 0])
    noisy[1:] &= noisy[:-1].copy()
    return float(10 * x[noisy].max(initial=x[0] / 10))


def _limit(function: Callable[[Array], Array], typical: float) -> float:
    """How far the function stays finite and does not fall; a little beyond `typical` at least."""
    x = typical * np.geomspace(1, _REACH, 3000)
    values = function(x)
    holds = np.logical_and.accumulate(
        np.isfinite(values[1:]) & (np.diff(values) >= -1e-9 * values[1:])
    )
    return float(x[holds.sum()] * (1 + 1e-9))
