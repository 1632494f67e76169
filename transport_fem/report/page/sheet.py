"""The points and triangles on which a page shows a field: few, however fine the mesh is."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import gather
from transport_fem.fem.context.nodes import Nodes
from transport_fem.meshes.cells import SIMPLICES, Numbers, number_rows
from transport_fem.meshes.domain import bounding_box
from transport_fem.report.pictures.cells import linear_cells, sliced
from transport_fem.results.cut import crossed, cut_of
from transport_fem.results.lattice import MOST_POINTS, STEPS, Lattice, lattice_for
from transport_fem.results.snapshots import Snapshots


class Sheet(NamedTuple):
    """The plane of a 2D mesh, or a cut through the middle of a 3D one."""

    points: Array
    triangles: Numbers
    sources: Array
    """For each point, those of the mesh that give its value: on a cut, the ends of an edge. Each
    has its weight, and then its coordinates."""
    axes: str
    cut: str
    thinned: bool

    def values(self, film: Snapshots) -> Array:
        """As (times, species, points)."""
        ends = self.sources.swapaxes(0, 1)
        return np.sum([film.at(end[:, 1:]) * end[:, 0] for end in ends], axis=0)


def sheet_of(nodes: Nodes) -> Sheet | None:
    """On rank 0. Collective."""
    corners, first, axes, cut = _corners(nodes)
    if (parts := gather(nodes.comm, corners)) is None:
        return None
    corners = np.concatenate(parts)
    # A cut has more points than the mesh has nodes beside it, and so have finite volumes.
    for lattice in (Lattice(first.box, steps) for steps in STEPS if steps <= first.steps):
        places = lattice.nearest(corners[..., :2])
        kept = _have_area(places)
        rows, keys = corners[kept].reshape(-1, corners.shape[-1]), places[kept].reshape(-1, 1)
        if lattice.is_finest and not nodes.degree:
            # Each finite volume has its own value at a shared corner.
            keys = np.column_stack([keys, rows[:, -nodes.points.shape[1] :]])
        chosen, triangles = number_rows(keys)
        if len(chosen) <= MOST_POINTS:
            break
    sources = rows[chosen, 2:].reshape(len(chosen), -1, 1 + nodes.points.shape[1])
    points = lattice.moved(rows[chosen, :2])
    return Sheet(points, triangles.reshape(-1, 3), sources, axes, cut, not lattice.is_finest)


def _corners(nodes: Nodes) -> tuple[Array, Lattice, str, str]:
    """This rank's triangles that keep an area on a lattice; that lattice, the axes and the cut.
    Each corner has its two coordinates and then its sources."""
    topology, box = nodes.mesh.topology, np.array(bounding_box(nodes.mesh))
    (points, cells), plane, cut = linear_cells(nodes), [0, 1], ""
    points, used = points[:, : topology.dim].copy(), np.zeros(len(points), dtype=bool)
    numbers = np.arange(len(cells))
    if topology.dim == 3:
        normal, level, height = cut_of(points, *box)
        plane, cut = [k for k in range(3) if k != normal], f"{'xyz'[normal]} = {level:.4g}"
        numbers = np.flatnonzero(crossed(height[cells]))
        cells = cells[numbers]
    used[cells] = True
    lattice = lattice_for(points[used][:, plane], box[:, plane], nodes.comm)
    points[:, plane] = lattice.moved(points[:, plane])
    kept = _have_area(lattice.nearest(points[:, plane])[cells])
    parts = np.array(SIMPLICES.get(topology.cell_name(), [range(topology.dim + 1)]))
    simplices = cells[kept][:, parts].reshape(-1, topology.dim + 1)
    sources = corners = points[simplices]
    if not nodes.degree:
        sources = nodes.points[np.repeat(numbers[kept], parts.size)].reshape(corners.shape)
    if cut:
        corners = _cut(corners[..., plane], sources, height[simplices])
    else:
        corners = np.dstack([corners, np.ones(simplices.shape), sources])
    return corners, lattice, "".join("xyz"[k] for k in plane), cut


def _cut(corners: Array, sources: Array, height: Array) -> Array:
    """From tetrahedra to triangles, whose corners lie on their edges."""
    count = len(corners)
    which = np.broadcast_to(np.arange(count)[:, None], (count, 4))
    table = sliced(np.dstack([corners, which, np.broadcast_to(np.eye(4), (count, 4, 4))]), height)
    corners, rows, weights = np.split(table, [2, 3], axis=-1)
    ends = np.argsort(weights, axis=-1)[..., 2:]
    weights, sources = np.take_along_axis(weights, ends, -1), sources[rows.astype(int), ends]
    return np.dstack(
        [corners, weights[..., 0], sources[:, :, 0], weights[..., 1], sources[:, :, 1]]
    )


def _have_area(places: Any) -> Any:
    """For each cell, whether its corners lie at three places or more."""
    return np.count_nonzero(np.diff(np.sort(places, axis=1), axis=1), axis=1) >= 2
