"""Piecewise polynomials that stand, in a kernel, for a rising function that only Python knows.

A table is one array: the number of pieces, the exponent of the power law that continues it
towards 0, the ends of the pieces, and each one's coefficients in a variable from -1 to 1.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.programs import Expr, NonUflOperation

type Function = Callable[[Array], Array]

TERMS = 8
_REACH = 1e12
_TOLERANCE = 1e-12
# A smaller misfit, as a fraction of the typical value, may be the function's own rounding.
_NOISE = 1e-9
_MOST_PIECES = 8192
_MOST_HALVINGS = 40
# Chebyshev's points: a polynomial goes through every other one, and the rest test it.
_POINTS = -np.cos(np.linspace(0, np.pi, 2 * TERMS - 1))
_POWERS = np.vander(_POINTS, TERMS, increasing=True)


def looked_up(place: Expr, x: Expr) -> Expr:
    """The table that starts at `place`, at x > 0, in a form whose first derivative UFL can take."""
    value, slope = (NonUflOperation(part, place, x) for part in ("TableValue", "TableSlope"))
    return value + slope * (x - NonUflOperation("Frozen", x))


def tabulated(function: Function, typical: float) -> Array:
    """The table of a function, twelve decades to each side of `typical` or as far as it rises."""
    with np.errstate(all="ignore"):
        high = _limit(function, typical)
        (size,) = function(np.array([typical]))
        pieces = _pieces(function, typical / _REACH, high, size)
        starts, misfits, terms = pieces[:, 0], pieces[:, 1], pieces[:, 2:]
        # Near 0 a function such as 1 - exp(-x) drowns in its rounding, and has no usable slope.
        drowned = (misfits > 1e-6 * abs(terms[:, 0])) & (misfits < _NOISE * size)
        kept = slice(np.flatnonzero(drowned & (starts < typical / 10)).max(initial=-1) + 1, None)
        starts, terms = starts[kept], terms[kept]
        first, double = function(starts[0] * np.array([1, 2 if 2 * starts[0] < high else 1]))
        exponent = np.log2(double / first) if 0 < first < double else 1.0
    return np.concatenate([[len(starts), exponent], starts, [high], terms.ravel()])


def _pieces(function: Function, low: float, high: float, size: float) -> Array:
    """In order, a row for each piece: its start, its misfit and its coefficients."""
    ends = np.geomspace(low, high, 2 + int(np.log2(high / low)))
    starts, stops = ends[:-1], ends[1:]
    finished, earlier_misfits = [], np.empty(0)
    for halvings in range(_MOST_HALVINGS + 1):
        x = starts[:, None] + np.outer(stops - starts, (_POINTS + 1) / 2)
        values = function(x.ravel()).reshape(x.shape)
        terms = np.linalg.solve(_POWERS[::2], values[:, ::2].T).T
        misfits = abs(terms @ _POWERS.T - values).max(axis=1)
        rough = misfits > _TOLERANCE * (abs(values).min(axis=1) + 0.01 * size)
        if halvings:
            # Halving cures one half even of a kink or a jump, but neither half of noise.
            uncured = misfits.reshape(2, -1).min(axis=0) > earlier_misfits / 16
            rough &= ~np.tile(uncured & (earlier_misfits < _NOISE * size), 2)
        rough &= halvings < _MOST_HALVINGS and 2 * rough.sum() <= _MOST_PIECES
        finished.append(np.column_stack([starts, misfits, terms])[~rough])
        if not rough.any():
            break
        middles, earlier_misfits = (starts + stops)[rough] / 2, misfits[rough]
        starts, stops = np.append(starts[rough], middles), np.append(middles, stops[rough])
    pieces = np.concatenate(finished)
    return pieces[np.argsort(pieces[:, 0])]


def _limit(function: Function, typical: float) -> float:
    """How far the function stays finite and does not fall; a little beyond `typical` at least."""
    x = typical * np.geomspace(1, _REACH, 3000)
    values = values_until_error(function, x)
    holds = np.logical_and.accumulate(
        np.isfinite(values[1:]) & (np.diff(values) >= -1e-9 * values[1:])
    )
    return float(x[holds.sum()] * (1 + 1e-9))


def values_until_error(function: Function, x: Array) -> Array:
    """A function's values at rising x, with NaN from where it raises an error."""
    values = np.full(len(x), np.nan)
    # Bisection on the number of points: `good` many work, and `bad` many do not.
    good, bad, count = 0, len(x) + 1, len(x)
    while count > good:
        try:
            values[:count], good = function(x[:count].copy()), count
        except Exception:
            bad = count
        count = (good + bad) // 2
    return values
