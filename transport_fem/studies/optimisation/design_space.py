"""The varied keys of an optimisation, whose bounds the optimiser sees as a unit cube."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.models.key_bounds import KeyBounds, number_within
from transport_fem.models.problem import Problem

# Bounds that are this many times apart are searched by factors.
_WIDE = 50.0


@dataclass(frozen=True)
class DesignSpace:
    """The bounds of each varied key. A point has a coordinate from 0 to 1 for each."""

    bounds: Mapping[str, KeyBounds]

    @property
    def dimension(self) -> int:
        """The number of varied keys."""
        return len(self.bounds)

    def is_logarithmic(self, key: str) -> bool:
        """Whether equal steps of a key's coordinate multiply its value."""
        low, high, _ = self.bounds[key]
        return low * high > 0 and abs(math.log(high / low)) >= math.log(_WIDE)

    def values(self, point: Array) -> dict[str, float]:
        """The value of each key at a point. It never lies outside its bounds."""
        values = {}
        for (key, (low, high, _)), x in zip(self.bounds.items(), point.tolist(), strict=True):
            value = low * (high / low) ** x if self.is_logarithmic(key) else low + x * (high - low)
            # Without its last bits, a value at a bound or halfway reads as the user would write it.
            values[key] = min(max(float(f"{value:.14g}"), low), high)
        return values

    def point_of(self, problem: Problem) -> Array | None:
        """The point of a problem's own values; None unless they all lie within the bounds."""
        point = []
        for key, bounds in self.bounds.items():
            try:
                value = number_within(problem, key, bounds)
            except InputError:
                return None
            low, high, _ = bounds
            if self.is_logarithmic(key):
                point.append(math.log(value / low) / math.log(high / low))
            else:
                point.append((value - low) / (high - low))
        return np.array(point)

    def sample(self) -> Array:
        """Points that fill the cube: its centre, its two extreme corners and Sobol's sequence."""
        from scipy.stats import qmc

        power = math.ceil(math.log2(8 * self.dimension))
        lowest, *others = qmc.Sobol(self.dimension, scramble=False).random_base2(power)
        return np.array([*others, lowest, 1 - lowest])
