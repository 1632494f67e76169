"""How large each species is where it changes, which is what a step's error is measured against."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, allreduce_sum_calls
from transport_fem.kernels.library import in_turn, library
from transport_fem.schemes.bounds.ranges import ConcentrationRanges

# The mean height of a front or a peak is half of its top, and it counts in full down to half.
_PER_MEAN_HEIGHT = 4.0
# Below the first fraction of its highest value a species is not followed further, and below the
# second of that it is gone. To follow the rest of a reaction that has ended would take for ever.
_EMPTY, _GONE = 1e-6, 1e-2
_GROWTH = 1.001

type StepValues = tuple[Array, Array, Array]
"""Values after and before a step, and the reciprocal of their range, all as (species, nodes)."""


class ErrorReferenceSizes:
    """Each species' size as a fraction of its range.

    The size is its mean height over the nodes, weighted by how much each changes in the step, so a
    peak that spreads and a front that decays are followed down. It is the whole range while the
    species still rises to new heights or once it is gone, and never less than its peak at the
    outlet so far.

    C is the first of the `quantities`, and the largest counts. The solves are good to the fraction
    `noise` of the tolerance, on the scale of the largest values.
    """

    def __init__(
        self,
        quantities: Sequence[StepValues],
        ranges: ConcentrationRanges,
        noise: float,
        comm: Comm,
    ) -> None:
        self._ranges, self._noise = ranges, noise
        species, count = quantities[0][0].shape
        self._highest, self._sums = np.zeros(species), np.zeros((len(quantities), species, 3))
        self._limits = np.zeros((3, species))
        self.values = np.ones(species)
        """The sizes, as last found."""
        self.peaks = np.zeros(species)
        """The largest values that have left through the outlet."""
        self._reach: object = None
        self._scale: object = None
        bound = library("norms").bound
        calls: list[Callable[[], object]] = [
            bound("heights", species, count, *quantity, self._highest, sums)
            for quantity, sums in zip(quantities, self._sums, strict=True)
        ]
        arguments = self._sums, self._limits, self.peaks, _PER_MEAN_HEIGHT, self.values
        find_sizes = bound("sizes_of", len(quantities), species, *arguments)
        self._find = in_turn([*calls, *allreduce_sum_calls(comm, self._sums), find_sizes])

    def __call__(self) -> Array:
        """Find the `values` for the step that the quantities now hold. Collective."""
        ranges = self._ranges
        if ranges.reach is not self._reach or ranges.scale is not self._scale:
            self._refresh()
        self._find()
        return self.values

    def _refresh(self) -> None:
        ranges = self._ranges
        if ranges.scale is not self._scale:
            floors = np.maximum(ranges.least, self._noise * ranges.magnitude)
            self._scale = ranges.scale
            self._floors = np.array([floors, ranges.scale]).T.tolist()
            self._limits[2] = ranges.scale
        self._reach = ranges.reach
        for k, (floor, scale) in enumerate(self._floors):
            highest = max(ranges.reach[k :: len(self._floors)])
            self._highest[k], empty = _GROWTH * highest, _EMPTY * highest
            self._limits[0, k] = _GONE * empty / scale
            self._limits[1, k] = max(floor, empty) / scale
