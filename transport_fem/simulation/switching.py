"""Finding the moment within a step at which a phase's `until` comes true."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.formula import NUMPY, parse
from transport_fem.base.formula.language import spelled

_FRACTIONS = np.linspace(0, 1, 65)
_NARROWINGS = 5


def first_true(
    condition: str, names: Sequence[str], outlet: Callable[[Array], Array], t0: float, t1: float
) -> float:
    """The first time from t0 to t1 at which a condition holds; infinity if it never does.

    `outlet` gives the species at some times, as (times, species).
    """
    formula, low, high = parse(condition), t0, t1
    for narrowing in range(_NARROWINGS):
        times = low + (high - low) * _FRACTIONS
        variables = dict(zip(map(spelled, names), outlet(times).T, strict=True)) | {"t": times}
        holds = np.flatnonzero(np.broadcast_to(formula.of(NUMPY, variables), times.shape))
        if not len(holds):
            return high if narrowing else math.inf
        low, high = times[max(holds[0] - 1, 0)], float(times[holds[0]])
    # No step can be shorter than this, nor end so near another stop.
    near = 1e-8 * (t1 - t0) + 1e-11 * t1
    return t0 if high < t0 + near else t1 if high > t1 - near else high
