"""What data that change in time add to the stages of a step, if they are only tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.boundary_fluxes import add_to_budget
from transport_fem.fem.ramps import Ramps
from transport_fem.fem.solvers.rosenbrock import END, SLOPES, TIMES, WEIGHTS
from transport_fem.fem.timing.time_level import inside
from transport_fem.kernels.library import library

NUDGE = 1e-3
"""Data are differentiated in time over this fraction of a step."""


def drift(first: Any, second: Any, third: Any) -> Any:
    """The step times a time derivative, from values at its start and one and two nudges later."""
    return (4 * (second - first) - (third - first)) / (2 * NUDGE)


_LATER = sorted({*TIMES[1:]})
_SAMPLES = np.eye(3 + len(_LATER))
# From those three values and the later ones: g(t_i) + d_i dt g_t of each stage, and their mean.
_STAGES = _SAMPLES[[0, *(3 + _LATER.index(t) for t in TIMES[1:])]]
_STAGES += np.outer(SLOPES, drift(*_SAMPLES[:3]))
_STAGES = np.vstack([_STAGES, WEIGHTS @ _STAGES])


class Tables:
    """Adds the loads of the `ramps` on some nodes to R."""

    def __init__(self, ramps: Ramps, nodes: Any, R: Array) -> None:
        self._ramps, self.serve, self.split = ramps, ramps.serve, ramps.split
        self._values = np.zeros((END + 1, *ramps.shape))
        self._units = np.zeros((ramps.shape[1], len(nodes)))
        places = len(nodes), nodes.astype(np.int64), len(self._units), self._units
        self.add = library("algebra").bound("add_multiples", *R.shape, *places, self._values, R)
        """(stage)."""

    def follow(self, t0: float, t1: float) -> Array:
        """Prepare a step, and give the data's part of its mean rates."""
        start, split = inside(t0, t1, 0.0), self.split()
        times = [start + k * NUDGE * (t1 - t0) for k in range(3)]
        values = self._ramps.values(times + [inside(t0, t1, fraction) for fraction in _LATER])
        # From the differences, so that a value which stays is exact.
        self._values.flat = values[0] + _STAGES @ (values - values[0])
        self._units[:], rates = split.units, split.rates.copy()
        add_to_budget(rates, self._values[END] * split.sums)
        return rates
