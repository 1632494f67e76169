"""The size of a step's error in the default scheme, relative to the problem's own scale."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import largest, total
from transport_fem.chemistry.storage import Storage
from transport_fem.discretisation.crossings import Crossings
from transport_fem.schemes.discrete import Discrete

# The errors of many steps add up at the outlet, and a mean over all nodes would hide them.
_OUTLET_WEIGHT = 10.0


class ErrorNorm:
    """The largest of the root mean squares of the errors in each stored amount and in C, and of
    the weighted error in the mean of C over the outlet."""

    per_C: Array
    per_s: Array
    """The reciprocals of the ranges of C and of the stored amount."""
    span: Array
    """The range of each species' stored amount, at the node where it is widest."""

    def __init__(self, discrete: Discrete, storage: Storage, crossings: Crossings) -> None:
        self._discrete, self._storage, self._crossings = discrete, storage, crossings
        self._watches_outlet = crossings.linear and not discrete.problem.time.step
        self._scale: Any = None

    def refresh(self) -> None:
        """Follow the range of the solution."""
        ranges, storage = self._discrete.ranges, self._storage
        if ranges.scale is self._scale:
            return
        self._scale = ranges.scale
        low, size = ranges.low[:, None], ranges.magnitude[:, None]
        # No error can be held below the rounding of the stored amount.
        rounding = 1e-14 * storage.total(size) / self._discrete.problem.time.accuracy
        scale = np.maximum(ranges.scale[:, None], rounding / storage.water)
        each = np.eye(len(low), dtype=bool)[:, :, None]
        tops = [storage.total(low + own * scale)[k] for k, own in enumerate(each)]
        span = np.maximum(np.array(tops) - storage.total(low), rounding)
        self.per_C, self.per_s = 1 / scale, 1 / span
        self.span = largest(self._discrete.comm, span.max(axis=1, initial=0.0))

    def __call__(self, in_state: Array, in_C: Array) -> float:
        """The norm of the errors in the state and in C. It is not finite if they are not."""
        in_C *= self.per_C
        rows = [row for part in (*(in_state * self.per_s), in_C) for row in part]
        sums = [row.dot(row) for row in rows]
        if self._watches_outlet:
            flow = self._crossings.outlet_weights()
            sums += [flow.sum(), *in_C.take(self._crossings.nodes, axis=1).dot(flow)]
        if self._discrete.comm.size > 1:
            sums = list(total(self._discrete.comm, np.array(sums)))
        squares, outlet = sums[: len(rows)], sums[len(rows) :]
        error = math.sqrt(max(squares) / self._discrete.nodes.count_overall)
        if outlet and outlet[0] > 0:
            error = max(error, _OUTLET_WEIGHT * max(map(abs, outlet[1:])) / outlet[0])
        return error if math.isfinite(sum(squares)) else math.nan
