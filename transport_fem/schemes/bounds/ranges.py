"""The range of the data and of the solution: the problem's own scale, and its physical bounds."""

from __future__ import annotations

from operator import gt
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, allreduce_max

# The scale follows the solution once that has left the expected range by this fraction.
_LAG = 0.1


def reach_of(values: Array) -> Array:
    """Minus the least and the greatest of each species' values; a maximum merges two of these."""
    return np.array([-values.min(axis=-1, initial=np.inf), values.max(axis=-1, initial=-np.inf)])


class RangesState(NamedTuple):
    """Each range is two rows: minus the least value of each species, and the greatest."""

    seen: Array
    """The range of the solution."""
    data: Array
    """The range of the initial and boundary values so far."""
    expected: Array
    """The range that tolerances are relative to."""
    widened: Array
    """Three rows: whether each species has gains, has losses, and is diluted."""


class ConcentrationRanges:
    """Least and greatest values for each species, over all ranks.

    The physical bounds are the range of the initial and boundary values so far. Whatever adds
    mass by other means lifts the upper bound, and whatever removes it lowers the other to 0.
    C are the initial values. Sinks stop at 0 if the equation is `floored`, and otherwise it is
    solved as it is written.
    """

    def __init__(self, comm: Comm, C: Array, floored: bool) -> None:
        self.comm, self._floored = comm, floored
        self._data = self._expected = allreduce_max(comm, reach_of(C))
        self.reach = self._data.ravel().tolist()
        """Minus the least values that were `seen`, and the greatest; a new list at each change."""
        self._scalar = len(C) == self.comm.size == 1
        self._gains, self._losses, self._dilutes = np.zeros((3, len(C)), dtype=bool)
        self.has_losses = False
        """Whether anything has drawn mass from the domain."""
        self._bounds: tuple[Array, Array] | None = None
        self.least = np.zeros(len(C))
        """The finest scale that each species can have."""
        self.rescale()

    @property
    def seen(self) -> tuple[Array, Array]:
        """The range of the solution over all nodes and steps."""
        reach = np.array(self.reach).reshape(2, -1)
        return -reach[0], reach[1]

    @property
    def losses(self) -> Any:
        """For each species, whether anything has drawn it from the domain."""
        return self._losses

    def bounds(self) -> tuple[Array, Array]:
        """The physical bounds, which may be infinite. A new pair whenever they may differ."""
        if self._bounds:
            return self._bounds
        low, high = -self._data[0], self._data[1]
        floor = np.where(self._floored & (low >= 0), 0.0, -np.inf)
        low = np.where(self._dilutes, np.minimum(low, 0), low)
        high = np.where(self._dilutes, np.maximum(high, 0), high)
        self._bounds = np.where(self._losses, floor, low), np.where(self._gains, np.inf, high)
        return self._bounds

    def allow(self, gains: Any = False, losses: Any = False, dilutes: Any = False) -> None:
        """Widen the bounds, for all species or for each. The same call on every rank."""
        self._gains |= gains
        self._losses |= losses
        self._dilutes |= dilutes
        self.has_losses, self._bounds = bool(self._losses.any()), None

    def include(self, low: Array, high: Array) -> None:
        """Count values from `low` to `high` among the data. The same call on every rank."""
        self._data, self._bounds = np.maximum(self._data, [-low, high]), None
        self._expected = np.maximum(self._expected, self._data)
        self.rescale()

    def widen_bounds(self, low: float, high: float) -> None:
        """Move the bounds out to these values, and leave the scale. The same call on every rank."""
        self._data, self._bounds = np.maximum(self._data, [[-low], [high]]), None

    def expect(self, least: Array) -> None:
        """Give each species at least this scale. The same call on every rank."""
        self.least = np.maximum(self.least, least)
        self.rescale()

    def expect_up_to(self, high: Array) -> None:
        """Expect data as high as these values. The same call on every rank."""
        self._expected = np.maximum(self._expected, [self._expected[0], high])
        self.rescale()

    def admit(self, t0: float, t1: float) -> None:
        """Widen the bounds by the data of a step, unless all data have been included."""

    def start_anew(self, C: Array) -> None:
        """Forget the solutions that were seen, and begin with this one. The data stay."""
        reach = allreduce_max(self.comm, reach_of(C))
        self.reach, self._expected = reach.ravel().tolist(), np.maximum(self._data, reach)
        self.rescale()

    def see(self, C: Array) -> None:
        """Take note of a solution."""
        if self._scalar:
            # On a small mesh, this way is several times as fast.
            reach = [-C.item(C.argmin()), C.item(C.argmax())]
        else:
            reach = allreduce_max(self.comm, reach_of(C)).ravel().tolist()
        if not any(map(gt, reach, self.reach)):
            return
        self.reach = list(map(max, self.reach, reach))
        if any(map(gt, reach, self._leeway)):
            self._expected = np.maximum(self._expected, np.reshape(reach, (2, -1)))
            self.rescale()

    def state(self) -> RangesState:
        """A copy of all that the ranges need to go on."""
        widened = np.array([self._gains, self._losses, self._dilutes])
        return RangesState(np.reshape(self.reach, (2, -1)), self._data, self._expected, widened)

    def restore(self, state: RangesState) -> None:
        """Go on from a `state`."""
        self.reach, self._data = state.seen.ravel().tolist(), state.data
        self._expected = np.maximum(self._expected, state.expected)
        self.allow(*state.widened.astype(bool))
        self.rescale()

    def rescale(self) -> None:
        """Set the range and the scales from the values that are expected."""
        self.low, self.high = -self._expected[0], self._expected[1]
        self.magnitude = np.maximum(abs(self._expected).max(axis=0), self.least)
        scale = np.maximum(np.maximum(self.high - self.low, self.least), 1e-9 * self.magnitude)
        self.scale = np.where(scale > 0, scale, 1.0)
        """What tolerances are relative to: the spread of the data and of the solution so far.
        It is a new array whenever it changes."""
        self._leeway = (self._expected + _LAG * self.scale).ravel().tolist()
