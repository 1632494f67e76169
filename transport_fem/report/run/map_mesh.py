"""The triangles on which a map shows a field: a 2D mesh, a cut through a 3D one, or a plan view.

The points of a mesh that is finer than the map are moved to a lattice, and the cells that lose
their area there are dropped.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from transport_fem.base.arrays import Array, Indices, IntegerArray
from transport_fem.base.parallel import Comm, allreduce_sum, gather
from transport_fem.fem.context.nodes import OwnedNodes
from transport_fem.fem.plan.mesh import PlanMesh
from transport_fem.fem.thinning_grid import (
    GRID_STEPS,
    MOST_POINTS,
    PointDecimationGrid,
    thinning_grid,
)
from transport_fem.meshes.cells import SIMPLICES, number_rows
from transport_fem.meshes.domain import bounding_box
from transport_fem.meshes.section import crosses_section, section_plane
from transport_fem.report.linear_cells import linear_cells, subcells_of
from transport_fem.results.snapshots import Snapshots

_PICTURE_STEPS = 300


class MapMesh(NamedTuple):
    """The triangles of a map, in its plane."""

    points: Array
    triangles: IntegerArray
    axes: str
    """The two coordinates of the plane, such as "xz"."""
    cut: str
    """Where a 3D mesh is cut, such as "y = 0.5"; empty in 2D."""

    def in_plane(self, vectors: Array) -> Array:
        """The components of some points or vectors, given as rows, that lie in the map's plane."""
        return vectors[:, ["xyz".index(axis) for axis in self.axes]]


class FieldToPlotInterpolator(NamedTuple):
    """Takes snapshots of a field to the points of a map."""

    mesh: MapMesh
    sources: Array
    """For each point, the nodes that give its value: on a cut, the two ends of an edge. Each node
    has its weight, and then its coordinates."""
    is_thinned: bool

    def values(self, snapshots: Snapshots) -> Array:
        """The values at the points, as (times, species, points)."""
        ends = self.sources.swapaxes(0, 1)
        return np.sum([snapshots.at(end[:, 1:]) * end[:, 0] for end in ends], axis=0)


def functions_on_map(
    nodes: OwnedNodes, functions: Sequence[fem.Function]
) -> tuple[MapMesh, Array] | None:
    """On rank 0, a mesh for a picture, and the functions as (functions, points). Collective.

    Each triangle has points of its own.
    """
    return _values_on_map(_cells_of_nodes(nodes), [function.x.array for function in functions])


def plan_on_map(plan: PlanMesh, values: Array) -> tuple[MapMesh, Array] | None:
    """What `functions_on_map` gives, for values on a plan view. Each rank can do this alone."""
    return _values_on_map(_cells_of_plan(plan), list(values))


def _values_on_map(cells: _CellsInPlane, values: list[Array]) -> tuple[MapMesh, Array] | None:
    is_fine = allreduce_sum(cells.comm, len(cells.numbers)) > _PICTURE_STEPS**2
    lattice = PointDecimationGrid(cells.box, _PICTURE_STEPS if is_fine else GRID_STEPS[0])
    points, simplices, dofs = cells.simplices_on(lattice)
    table = np.dstack([points[:, cells.plane][simplices], *(row[dofs] for row in values)])
    if cells.cut:
        table = _sliced(table, cells.heights[simplices])
    if (tables := gather(cells.comm, table)) is None:
        return None
    rows = np.concatenate(tables).reshape(-1, table.shape[-1])
    triangles = np.arange(len(rows)).reshape(-1, 3)
    return MapMesh(rows[:, :2], triangles, cells.axes, cells.cut), rows[:, 2:].T


def map_interpolator(nodes: OwnedNodes) -> FieldToPlotInterpolator | None:
    """On rank 0, the interpolator to a mesh that is small enough for a page. Collective."""
    return _interpolator(_cells_of_nodes(nodes))


def plan_interpolator(plan: PlanMesh) -> FieldToPlotInterpolator | None:
    """What `map_interpolator` gives, for a plan view. Each rank can do this alone."""
    return _interpolator(_cells_of_plan(plan))


def _interpolator(cells: _CellsInPlane) -> FieldToPlotInterpolator | None:
    dimension = cells.points.shape[1]
    is_used = np.zeros(len(cells.points), dtype=bool)
    is_used[cells.corners] = True
    finest = thinning_grid(cells.points[is_used][:, cells.plane], cells.box, cells.comm)
    points, simplices, dofs = cells.simplices_on(finest)
    corners = points[simplices]
    sources = corners if cells.centres is None else cells.centres[dofs]
    # The table has, for each corner of each triangle, its two coordinates and then its sources.
    if cells.cut:
        table = _sliced_with_sources(corners[..., cells.plane], sources, cells.heights[simplices])
    else:
        table = np.dstack([corners, np.ones(simplices.shape), sources])
    if (tables := gather(cells.comm, table)) is None:
        return None
    table = np.concatenate(tables)
    # A cut has more points than the mesh has nodes beside it, and so have finite volumes.
    for lattice in (
        PointDecimationGrid(finest.box, steps) for steps in GRID_STEPS if steps <= finest.steps
    ):
        places = lattice.nearest(table[..., :2])
        kept = _have_area(places)
        rows, keys = table[kept].reshape(-1, table.shape[-1]), places[kept].reshape(-1, 1)
        if lattice.is_finest and cells.centres is not None:
            # Each finite volume has its own value at a shared corner.
            keys = np.column_stack([keys, rows[:, -dimension:]])
        distinct, triangles = number_rows(keys)
        if len(distinct) <= MOST_POINTS:
            break
    rows = rows[distinct]
    mesh = MapMesh(lattice.moved(rows[:, :2]), triangles.reshape(-1, 3), cells.axes, cells.cut)
    sources = rows[:, 2:].reshape(len(rows), -1, 1 + dimension)
    return FieldToPlotInterpolator(mesh, sources, is_thinned=not lattice.is_finest)


class _CellsInPlane(NamedTuple):
    """This rank's linear cells that the plane of a map passes through."""

    comm: Comm
    cell_type: str
    points: Array
    corners: Indices
    numbers: Any
    """The place of each cell among all of this rank's linear cells."""
    box: Array
    centres: Array | None = None
    """Where the values of finite volumes lie. Any others lie at the points."""
    plane: Any = (0, 1)
    cut: str = ""
    heights: Any = None
    """The height of each point above a cut."""

    @property
    def axes(self) -> str:
        """The two coordinates of the plane."""
        return "".join("xyz"[k] for k in self.plane)

    def simplices_on(self, lattice: PointDecimationGrid) -> tuple[Array, Indices, Indices]:
        """The points moved to a lattice, the simplices that keep an area, and their dofs."""
        points = self.points.copy()
        points[:, self.plane] = lattice.moved(points[:, self.plane])
        kept = _have_area(lattice.nearest(points[:, self.plane])[self.corners])
        splitting = np.array(SIMPLICES.get(self.cell_type, [range(self.corners.shape[1])]))
        simplices = self.corners[kept][:, splitting].reshape(-1, splitting.shape[1])
        if self.centres is None:
            return points, simplices, simplices
        cell_dofs = np.repeat(self.numbers[kept], splitting.size).astype(np.int32)
        return points, simplices, cell_dofs.reshape(simplices.shape)


def _cells_of_nodes(nodes: OwnedNodes) -> _CellsInPlane:
    """The cells of a 2D mesh, or those on the cut through a 3D one. Collective."""
    topology, box = nodes.mesh.topology, np.array(bounding_box(nodes.mesh))
    points, corners = linear_cells(nodes)
    points, centres = points[:, : topology.dim], None if nodes.degree else nodes.points
    numbers = np.arange(len(corners))
    cells = _CellsInPlane(nodes.comm, topology.cell_name(), points, corners, numbers, box, centres)
    if topology.dim < 3:
        return cells
    normal, level, heights = section_plane(points, *box)
    plane = [k for k in range(3) if k != normal]
    numbers = np.flatnonzero(crosses_section(heights[corners]))
    return cells._replace(
        corners=corners[numbers],
        numbers=numbers,
        box=box[:, plane],
        plane=plane,
        cut=f"{'xyz'[normal]} = {level:.4g}",
        heights=heights,
    )


def _cells_of_plan(plan: PlanMesh) -> _CellsInPlane:
    cell_type, subcells = plan.basis.cell, subcells_of(plan.basis.cell, plan.basis.degree)
    corners = plan.cell_nodes[:, subcells].reshape(-1, subcells.shape[1])
    numbers = np.arange(len(corners))
    return _CellsInPlane(MPI.COMM_SELF, cell_type, plan.world_points, corners, numbers, plan.box)


def _have_area(places: IntegerArray) -> NDArray[np.bool_]:
    """For each cell, whether its corners lie at three places or more."""
    return np.count_nonzero(np.diff(np.sort(places, axis=1), axis=1), axis=1) >= 2


def _sliced(table: Array, heights: Array) -> Array:
    """The triangles in which tetrahedra meet the plane of zero height, with `table` on them."""
    order = np.argsort(heights, axis=1)
    table, heights = np.take_along_axis(table, order[..., None], 1), np.sort(heights, axis=1)
    below, triangles = (heights <= 0).sum(axis=1), []
    # With the corners sorted by height: how many lie below, and the three edges that are cut.
    for count, lower, upper in [
        (1, [0, 0, 0], [1, 2, 3]),
        (2, [0, 0, 1], [2, 3, 3]),
        (2, [0, 1, 1], [2, 3, 2]),
        (3, [0, 1, 2], [3, 3, 3]),
    ]:
        rows, h = table[below == count], heights[below == count][..., None]
        share = h[:, lower] / (h[:, lower] - h[:, upper])
        triangles.append(rows[:, lower] + share * (rows[:, upper] - rows[:, lower]))
    return np.concatenate(triangles)


def _sliced_with_sources(corners: Array, sources: Array, heights: Array) -> Array:
    """Slice tetrahedra. Each new corner gets the weights and sources of the ends of its edge."""
    count = len(corners)
    numbers = np.broadcast_to(np.arange(count)[:, None], (count, 4))
    barycentric = np.broadcast_to(np.eye(4), (count, 4, 4))
    table = _sliced(np.dstack([corners, numbers, barycentric]), heights)
    corners, tetrahedra, weights = np.split(table, [2, 3], axis=-1)
    ends = np.argsort(weights, axis=-1)[..., 2:]
    weights, sources = np.take_along_axis(weights, ends, -1), sources[tetrahedra.astype(int), ends]
    return np.dstack(
        [corners, weights[..., 0], sources[:, :, 0], weights[..., 1], sources[:, :, 1]]
    )
