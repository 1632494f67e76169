"""The size of a step's error in the default scheme, relative to the problem's own scale."""

from __future__ import annotations

import math

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, largest, total
from transport_fem.bounds.ranges import Ranges
from transport_fem.chemistry.stages import NodalStages
from transport_fem.discretisation.crossings import Crossings
from transport_fem.kernels.library import library

# The errors of many steps add up at the outlet, and a mean over all nodes would hide them.
_OUTLET_WEIGHT = 10.0


class ErrorNorm:
    """The largest of the root mean squares of the errors in each total and each unknown, and of
    the weighted error in the mean of C over the outlet, if `outlet` gives that.

    The totals' error is `estimate`, and that of the unknowns their change after the last stage.
    """

    span: Array
    """The range of each species' total, at the node where it is widest."""

    def __init__(
        self,
        nodes: NodalStages,
        estimate: Array,
        ranges: Ranges,
        tolerance: float,
        outlet: Crossings | None,
        comm: Comm,
    ) -> None:
        self._storage, self._ranges, self._tolerance = nodes.storage, ranges, tolerance
        self._outlet, self._comm, self._scale = outlet, comm, np.empty(0)
        (rows, count), species = nodes.z.shape, len(nodes.C)
        self._count, self._squares = total(comm, count), species + rows
        self._per_unknown, self.per_total = np.zeros((rows, count)), np.zeros((species, count))
        self.per_C = self._per_unknown[:species]
        """With `per_total`, the reciprocal of the range at each node."""
        self._sums = np.zeros(self._squares + species + 1)
        of_totals, of_unknowns, at_outlet = np.split(self._sums, [species, self._squares])
        bound, change = library("algebra").bound, (nodes.z, nodes.last)
        self._calls = [
            bound("squares", species, count, estimate, None, self.per_total, of_totals),
            bound("squares", rows, count, *change, self._per_unknown, of_unknowns),
        ]
        if outlet:
            self._weights = self._flow = np.zeros(len(outlet.nodes))
            chosen = len(outlet.nodes), outlet.nodes.astype(np.int64), self._flow
            self._calls.append(bound("differences_at", species, count, *change, *chosen, at_outlet))

    def refresh(self) -> None:
        """Follow the range of the solution."""
        ranges, storage = self._ranges, self._storage
        if ranges.scale is self._scale:
            return
        self._scale = ranges.scale
        low, size = ranges.low[:, None], ranges.magnitude[:, None]
        # No error can be held below the rounding of the total.
        rounding = 1e-14 * storage.total(size) / self._tolerance
        scale = np.maximum(ranges.scale[:, None], rounding / storage.water)
        each = np.eye(len(low), dtype=bool)[:, :, None]
        tops = [storage.total(low + own * scale)[k] for k, own in enumerate(each)]
        span = np.maximum(np.array(tops) - storage.total(low), rounding)
        self.per_C[:], self.per_total[:] = 1 / scale, 1 / span
        self._per_unknown[len(low) :] = self.per_total[: storage.rows - len(low)]
        sizes = np.array([span, scale]).max(axis=-1, initial=0.0)
        self.span, scales = largest(self._comm, sizes)
        self._at_outlet = (_OUTLET_WEIGHT / scales).tolist()

    def __call__(self) -> float:
        """The norm of the last step's error. It is not finite if the error is not."""
        if self._outlet and (weights := self._outlet.outlet_weights()) is not self._weights:
            self._weights = self._flow[:] = weights
        for call in self._calls:
            call()
        *sums, flow = total(self._comm, self._sums).tolist()
        squares = sums[: self._squares]
        error = math.sqrt(max(squares) / self._count)
        if flow > 0:
            for carried, weight in zip(sums[self._squares :], self._at_outlet, strict=True):
                error = max(error, weight * abs(carried) / flow)
        return error if math.isfinite(sum(squares)) else math.nan
