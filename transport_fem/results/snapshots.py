"""The field at some times, kept as a run goes, for the slider of its report."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.parallel import Comm, gather
from transport_fem.fem.context.nodes import Nodes
from transport_fem.meshes.cells import number_rows
from transport_fem.results.lattice import MOST_POINTS, shown_nodes

_TIMED, _FEWEST, _FIRST_STRIDE = 40, 8, 8
# The frames at even times hold this many values, unless that would leave too few of them.
_VALUES = 1_000_000

type Taken = list[tuple[float, Array]]
"""Times, each with values as (species, points)."""


class Snapshots(NamedTuple):
    """Values as (times, species, points). The points tell the nodes on any number of ranks."""

    times: Array
    points: Array
    values: Array

    def at(self, points: Array) -> Array:
        """The values at the nearest of its own points."""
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
    """This rank's part of a Snapshots."""

    points: Array
    taken: Taken

    def film(self, comm: Comm) -> Snapshots | None:
        """The whole on rank 0, if any frame was taken. Collective."""
        taken = sorted(self.taken, key=lambda frame: frame[0])
        parts = gather(comm, (self.points, np.array([values for _, values in taken])))
        if not (parts and taken):
            return None
        points, values = zip(*parts, strict=True)
        times = np.array([t for t, _ in taken])
        return Snapshots(times, np.concatenate(points), np.concatenate(values, axis=-1))


class SnapshotRecorder:
    """Copies the solution at the ends of some steps: at even times, and between those where the
    steps crowd, since most happens there. Of a fine mesh, it takes the nodes that a page shows."""

    def __init__(self, nodes: Nodes, C: Array, end: float) -> None:
        self._own = shown_nodes(nodes)
        self._points = nodes.points if self._own is None else nodes.points[self._own]
        size = len(C) * min(nodes.count_overall, MOST_POINTS)
        self._count = min(max(_VALUES // size, _FEWEST), _TIMED)
        self._gap = self._due = end / self._count
        self._stride = self._left = _FIRST_STRIDE
        self._timed: Taken = [(0.0, self._copy(C))]
        self._between: Taken = []

    def see(self, t: float, C: Array) -> None:
        """Take note of the end of a step."""
        self._left -= 1
        if t >= self._due:
            self._timed.append((t, self._copy(C)))
            self._due, self._left = (t // self._gap + 1) * self._gap, self._stride
        elif not self._left:
            self._between.append((t, self._copy(C)))
            if len(self._between) > self._count // 2:
                del self._between[::2]
                self._stride *= 2
            self._left = self._stride

    def local_snapshots(self) -> LocalSnapshots:
        """The frames so far."""
        return LocalSnapshots(self._points, self._timed + self._between)

    def restore(self, earlier: LocalSnapshots | None, t: float) -> None:
        """Go on at a time, from the snapshots up to it if they are known."""
        self._timed, self._due = [], t
        if earlier:
            taken = sorted(earlier.taken, key=lambda snapshot: snapshot[0])
            self._timed = [taken[k] for k in evenly(len(taken), int(1.5 * t / self._gap) + 2)]

    def _copy(self, C: Array) -> Array:
        return C.copy() if self._own is None else C.take(self._own, axis=1)


def evenly(count: int, most: int) -> Indices:
    """The places of at most some of `count` things, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
