"""Thinning a fine mesh to what a page can show, by snapping its nodes to a regular grid."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, allreduce_sum
from transport_fem.fem.context.nodes import OwnedNodes
from transport_fem.meshes.domain import bounding_box
from transport_fem.meshes.section import cells_on_section, section_plane

MOST_POINTS = 45_000
GRID_STEPS = (65_535, 1000, 400, 200)
"""The steps across each grid. The first moves no point visibly, and the last has fewer than
MOST_POINTS."""


class PointDecimationGrid(NamedTuple):
    """A regular grid over a box in the plane, to which points are snapped to thin them out."""

    box: Array
    steps: int

    @property
    def is_finest(self) -> bool:
        """Whether points may as well stay where they are."""
        return self.steps == GRID_STEPS[0]

    def nearest(self, points: Array) -> Any:
        """The number of the nearest grid point to each point."""
        x, y = (np.rint(coordinates).astype(np.int64) for coordinates in self.coordinates(points))
        return x * (self.steps + 1) + y

    def coordinates(self, points: Array) -> list[Array]:
        """Each coordinate, in steps. Rounding must not decide for a point midway between two."""
        low, high = self.box
        scale = self.steps / (high - low)
        return [(points[..., k] - low[k]) * scale[k] + 1.234e-4 for k in range(2)]

    def moved(self, points: Array) -> Array:
        """The nearest grid point to each point."""
        if self.is_finest:
            return points
        low, high = self.box
        return low + np.stack(self.coordinates(points), axis=-1).round() * (high - low) / self.steps


def thinning_grid(points: Array, box: Array, comm: Comm) -> PointDecimationGrid:
    """The finest grid on which the points of all ranks are few enough."""
    if allreduce_sum(comm, len(points)) <= MOST_POINTS:
        return PointDecimationGrid(box, GRID_STEPS[0])
    grid = PointDecimationGrid(box, GRID_STEPS[-1])
    for finer in (PointDecimationGrid(box, steps) for steps in GRID_STEPS[-2:0:-1]):
        occupied = np.zeros((finer.steps + 1) ** 2, dtype=bool)
        occupied[finer.nearest(points)] = True
        if allreduce_sum(comm, np.count_nonzero(occupied)) > MOST_POINTS:
            break
        grid = finer
    return grid


def shown_nodes(nodes: OwnedNodes) -> Any:
    """The owned nodes whose values a page needs; None for all. Of a fine mesh, they are the nearest
    to each point of a grid, and in 3D on each side of the cut. Collective."""
    if nodes.count_overall <= MOST_POINTS:
        return None
    points, candidates = nodes.points, np.arange(nodes.count)
    if points.shape[1] == 1:
        return np.argsort(points[:, 0])[:: nodes.count_overall // MOST_POINTS + 1]
    box, height = np.array(bounding_box(nodes.mesh)), np.zeros(1)
    if points.shape[1] == 3:
        candidates = nodes.of_cells(np.flatnonzero(cells_on_section(nodes.mesh)))
        normal, _, height = section_plane(points[candidates], *box)
        points, box = np.delete(points[candidates], normal, axis=1), np.delete(box, normal, axis=1)
    return candidates[thinned_points(points, box, nodes.comm, height)]


def thinned_points(points: Array, box: Array, comm: Comm, height: Any = 0.0) -> Any:
    """The numbers of some points in a plane, or of the nearest to each point of a grid if they are
    too many. Points at some `height` above the plane count on each side of it. Collective."""
    if (grid := thinning_grid(points, box, comm)).is_finest:
        return np.arange(len(points))
    gaps = sum((coordinates - coordinates.round()) ** 2 for coordinates in grid.coordinates(points))
    gaps += (height / (np.abs(height).max(initial=0.0) or 1.0)) ** 2
    keys = 2 * grid.nearest(points) + (height > 0)
    count = 2 * (grid.steps + 1) ** 2
    least, chosen = np.full(count, np.inf), np.full(count, -1)
    np.minimum.at(least, keys, gaps)
    nearest = gaps == least[keys]
    chosen[keys[nearest]] = np.flatnonzero(nearest)
    return chosen[chosen >= 0]
