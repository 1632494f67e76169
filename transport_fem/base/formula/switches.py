"""The times at which a formula jumps, found by narrowing the spans in which it may."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.base.formula.intervals import INTERVALS, NumberInterval
from transport_fem.base.formula.language import Formula

MOST_SWITCHES = 200_000
_CUTS = np.linspace(0, 1, 9)
_ROUNDING = 4e-16


def switches(formula: Formula, end: float) -> list[float]:
    """The times up to `end` at which a comparison, `floor` or `mod` in t alone changes."""
    stairs = [part for part in formula.stairs() if part.variables == {"t"}]
    return [t for part in stairs for t in crossings(part, "t", 0.0, end)]


@lru_cache(maxsize=256)
def crossings(stair: Formula, name: str, origin: float, end: float) -> tuple[float, ...]:
    """Where a piecewise constant formula in one variable jumps, up to `end` beyond `origin`."""
    starts, ends = np.zeros(1), np.array([end])
    jumps: list[float] = []
    while len(starts):
        cuts = starts[:, None] + np.outer(ends - starts, _CUTS)
        cuts[:, -1] = ends
        starts, ends = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        bounds = stair(INTERVALS, **{name: NumberInterval(origin + starts, origin + ends)})
        changes = abs(stair(**{name: origin + ends}) - stair(**{name: origin + starts})) > 0
        unsure = changes | (bounds.low < bounds.high)
        if len(jumps) + np.count_nonzero(changes) > MOST_SWITCHES:
            raise InputError(
                f"The formula part {shown(stair.text)} switches more than {MOST_SWITCHES:,} times "
                "before time.end. Check its units, or give its mean in its place."
            )
        if np.count_nonzero(unsure) > 2 * MOST_SWITCHES:
            # Two sides that are equal throughout can never be told apart.
            unsure = changes
        # What switches at once, as `t > 0` does, has no time of its own.
        unsure &= ends > 1e-30 * end
        narrow = ends - starts <= _ROUNDING * (abs(origin) + ends)
        jumps += (origin + ends[changes & narrow]).tolist()
        starts, ends = starts[unsure & ~narrow], ends[unsure & ~narrow]
    return tuple(map(_as_typed, jumps))


def _as_typed(t: float) -> float:
    """The time with fewer digits, if one lies within rounding."""
    short = float(f"{t:.13g}")
    return short if abs(short - t) <= 4 * _ROUNDING * abs(t) else t
