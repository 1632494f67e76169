"""Thinning a fine mesh to what a page can show, by moving its nodes to a lattice."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, allreduce_sum
from transport_fem.fem.context.nodes import Nodes
from transport_fem.meshes.domain import bounding_box
from transport_fem.results.cut import cut_of, on_the_cut

MOST_POINTS = 45_000
STEPS = (65_535, 1000, 400, 200)
"""The first of these lattices moves no point visibly, and the last has fewer than MOST_POINTS."""


class Lattice(NamedTuple):
    """Even steps across a box in the plane. Its points go by number."""

    box: Array
    steps: int

    @property
    def is_finest(self) -> bool:
        """Whether points may as well stay where they are."""
        return self.steps == STEPS[0]

    def nearest(self, points: Array) -> Any:
        """The number of the nearest to each point."""
        x, y = (np.rint(places).astype(np.int64) for places in self.places(points))
        return x * (self.steps + 1) + y

    def places(self, points: Array) -> list[Array]:
        """Each coordinate, in steps. Rounding must not decide for a point midway between two."""
        low, scale = self.box[0], self.steps / (self.box[1] - self.box[0])
        return [(points[..., k] - low[k]) * scale[k] + 1.234e-4 for k in range(2)]

    def moved(self, points: Array) -> Array:
        """The nearest to each point."""
        if self.is_finest:
            return points
        low, high = self.box
        return low + np.stack(self.places(points), axis=-1).round() * (high - low) / self.steps


def lattice_for(points: Array, box: Array, comm: Comm) -> Lattice:
    """The finest on which the points of all ranks are few enough."""
    if allreduce_sum(comm, len(points)) <= MOST_POINTS:
        return Lattice(box, STEPS[0])
    lattice = Lattice(box, STEPS[-1])
    for finer in (Lattice(box, steps) for steps in STEPS[-2:0:-1]):
        taken = np.zeros((finer.steps + 1) ** 2, dtype=bool)
        taken[finer.nearest(points)] = True
        if allreduce_sum(comm, np.count_nonzero(taken)) > MOST_POINTS:
            break
        lattice = finer
    return lattice


def shown_nodes(nodes: Nodes) -> Any:
    """The owned nodes whose values a page needs; None for all. Of a fine mesh, they are the nearest
    to each point of a lattice, and in 3D on each side of the cut. Collective."""
    if nodes.count_overall <= MOST_POINTS:
        return None
    points, own = nodes.points, np.arange(nodes.count)
    if points.shape[1] == 1:
        return np.argsort(points[:, 0])[:: nodes.count_overall // MOST_POINTS + 1]
    box, height = np.array(bounding_box(nodes.mesh)), np.zeros(1)
    if points.shape[1] == 3:
        own = nodes.of_cells(np.flatnonzero(on_the_cut(nodes.mesh)))
        normal, _, height = cut_of(points[own], *box)
        points, box = np.delete(points[own], normal, axis=1), np.delete(box, normal, axis=1)
    if (lattice := lattice_for(points, box, nodes.comm)).is_finest:
        return own
    gaps = sum((places - places.round()) ** 2 for places in lattice.places(points))
    gaps += (height / (abs(height).max(initial=0.0) or 1.0)) ** 2
    keys, count = 2 * lattice.nearest(points) + (height > 0), 2 * (lattice.steps + 1) ** 2
    least, chosen = np.full(count, np.inf), np.full(count, -1)
    np.minimum.at(least, keys, gaps)
    nearest = gaps == least[keys]
    chosen[keys[nearest]] = own[nearest]
    return chosen[chosen >= 0]
