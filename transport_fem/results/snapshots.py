"""The field at some times, kept as a run goes, for the slider of its report."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.parallel import Comm, gather
from transport_fem.fem.context.nodes import OwnedNodes
from transport_fem.fem.thinning_grid import MOST_POINTS, shown_nodes
from transport_fem.meshes.cells import number_rows

_FEWEST_TIMES, _MOST_TIMES = 8, 40
# Between the even times, at first every so many steps give a snapshot.
_FIRST_STRIDE = 8
# The snapshots at even times hold this many values, unless that would leave too few of them.
_MOST_VALUES = 1_000_000

type TimedValues = list[tuple[float, Array]]
"""Times, each with values as (species, points)."""


class Snapshots(NamedTuple):
    """The whole field at some times, as (times, species, points), whatever the number of ranks."""

    times: Array
    points: Array
    values: Array

    def at(self, points: Array) -> Array:
        """The values at some points, each taken from the nearest point of the snapshots."""
        first, numbers = number_rows(np.concatenate([self.points, points]))
        nearest = first[numbers[len(self.points) :]]
        if (nearest >= len(self.points)).any():
            from scipy.spatial import KDTree

            nearest = KDTree(self.points).query(points)[1]
        return self.values[..., nearest]

    def local(self, points: Array) -> LocalSnapshots:
        """The part at one rank's points."""
        return LocalSnapshots(points, list(zip(self.times.tolist(), self.at(points), strict=True)))


class LocalSnapshots(NamedTuple):
    """This rank's part of the field at some times."""

    points: Array
    taken: TimedValues

    def gathered(self, comm: Comm) -> Snapshots | None:
        """The snapshots of all ranks on rank 0, if any were taken. Collective."""
        taken = sorted(self.taken, key=lambda snapshot: snapshot[0])
        parts = gather(comm, (self.points, np.array([values for _, values in taken])))
        if not (parts and taken):
            return None
        points, values = zip(*parts, strict=True)
        times = np.array([t for t, _ in taken])
        return Snapshots(times, np.concatenate(points), np.concatenate(values, axis=-1))


class ShownField(NamedTuple):
    """The part of a field that a page shows."""

    points: Array
    """This rank's points."""
    count_overall: int
    """The number of points on all ranks, before any thinning."""
    values: Callable[[float, Array], Array]
    """Takes a time and the values at the owned nodes to a new array of those at the points."""


def shown_field(nodes: OwnedNodes) -> ShownField:
    """The field at its own nodes, or at some of them if the mesh is fine. Collective."""
    if (shown := shown_nodes(nodes)) is None:
        return ShownField(nodes.points, nodes.count_overall, lambda _, C: C.copy())
    return ShownField(nodes.points[shown], nodes.count_overall, lambda _, C: C.take(shown, axis=1))


class SnapshotRecorder:
    """Copies the `shown` field at the ends of some steps: at even times, and between those where
    the steps crowd, since most happens there."""

    def __init__(self, shown: ShownField, C: Array, end: float) -> None:
        self._points, self._copy = shown.points, shown.values
        size = len(C) * min(shown.count_overall, MOST_POINTS)
        self._even_count = min(max(_MOST_VALUES // size, _FEWEST_TIMES), _MOST_TIMES)
        self._interval = self._next_time = end / self._even_count
        self._stride = self._steps_left = _FIRST_STRIDE
        self._at_even_times: TimedValues = [(0.0, self._copy(0.0, C))]
        self._in_between: TimedValues = []

    def see(self, t: float, C: Array) -> None:
        """Take note of the end of a step."""
        self._steps_left -= 1
        if t >= self._next_time:
            self._at_even_times.append((t, self._copy(t, C)))
            self._next_time = (t // self._interval + 1) * self._interval
            self._steps_left = self._stride
        elif not self._steps_left:
            self._in_between.append((t, self._copy(t, C)))
            if len(self._in_between) > self._even_count // 2:
                del self._in_between[::2]
                self._stride *= 2
            self._steps_left = self._stride

    def local_snapshots(self) -> LocalSnapshots:
        """The snapshots so far."""
        return LocalSnapshots(self._points, self._at_even_times + self._in_between)

    def restore(self, earlier: LocalSnapshots | None, t: float) -> None:
        """Go on at a time, from the snapshots up to it if they are known."""
        self._at_even_times, self._next_time = [], t
        if earlier:
            taken = sorted(earlier.taken, key=lambda snapshot: snapshot[0])
            kept = evenly_spaced_indices(len(taken), int(1.5 * t / self._interval) + 2)
            self._at_even_times = [taken[k] for k in kept]


def evenly_spaced_indices(count: int, most: int) -> Indices:
    """At most `most` evenly spaced indices below `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
