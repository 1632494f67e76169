"""The solution on linear cells, gathered on rank 0, for pictures and for ParaView."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import gather
from transport_fem.fem.context.nodes import Nodes
from transport_fem.meshes.cells import SIMPLICES
from transport_fem.meshes.domain import bounding_box
from transport_fem.report.linear_cells import linear_cells
from transport_fem.results.cut import crossed, cut_of

_LATTICE = 300


@dataclass(frozen=True)
class Picture:
    """Segments in 1D and triangles otherwise, each with corners of its own."""

    corners: Array
    """The shape is (pieces, corners, 1 or 2)."""
    values: Array
    """The shape is (species, pieces, corners)."""
    axes: str
    cut: str = ""


def picture(nodes: Nodes, functions: list[Any]) -> Picture | None:
    """On rank 0, what a plot of the functions shows."""
    topology, (low, high) = nodes.mesh.topology, bounding_box(nodes.mesh)
    dimension, (points, cells) = topology.dim, linear_cells(nodes)
    numbers, axes, cut = np.arange(len(cells)), "xy"[:dimension], ""
    if dimension == 3:
        normal, level, height = cut_of(points, low, high)
        numbers = np.flatnonzero(crossed(height[cells]))
        axes, cut = "xyz".replace("xyz"[normal], ""), f"{'xyz'[normal]} = {level:.4g}"
    elif dimension == 2:
        points, numbers = _merged(points, cells, low, high)
    parts = np.array(SIMPLICES.get(topology.cell_name(), [range(dimension + 1)]))
    simplices = cells[numbers][:, parts].reshape(-1, dimension + 1)
    holders = simplices if nodes.degree else np.repeat(numbers, parts.size).reshape(simplices.shape)
    columns = [points[simplices, "xyz".index(axis)] for axis in axes]
    table = np.stack([*columns, *(function.x.array[holders] for function in functions)], axis=-1)
    tables = gather(nodes.comm, sliced(table, height[simplices]) if cut else table)
    if tables is None:
        return None
    table = np.concatenate(tables)
    return Picture(table[..., : len(axes)], np.moveaxis(table[..., len(axes) :], -1, 0), axes, cut)


def _merged(points: Array, cells: Any, low: Array, high: Array) -> tuple[Array, Any]:
    """On a mesh finer than a plot: points moved to a lattice, and the cells that keep an area."""
    if len(cells) <= _LATTICE**2:
        return points, np.arange(len(cells))
    places = np.rint((points[:, :2] - low) / (high - low) * _LATTICE).astype(np.int32)
    corners = np.sort((places[:, 0] * (_LATTICE + 1) + places[:, 1])[cells], axis=1)
    distinct = np.count_nonzero(np.diff(corners, axis=1), axis=1) + 1
    return low + places * (high - low) / _LATTICE, np.flatnonzero(distinct >= 3)


def sliced(table: Array, height: Array) -> Array:
    """The triangles in which tetrahedra meet the plane of zero height, with `table` on them."""
    order = np.argsort(height, axis=1)
    table, height = np.take_along_axis(table, order[..., None], 1), np.sort(height, axis=1)
    below, triangles = (height <= 0).sum(axis=1), []
    # With the corners sorted by height: how many lie below, and the three edges that are cut.
    for count, lower, upper in [
        (1, [0, 0, 0], [1, 2, 3]),
        (2, [0, 0, 1], [2, 3, 3]),
        (2, [0, 1, 1], [2, 3, 2]),
        (3, [0, 1, 2], [3, 3, 3]),
    ]:
        rows, h = table[below == count], height[below == count][..., None]
        share = h[:, lower] / (h[:, lower] - h[:, upper])
        triangles.append(rows[:, lower] + share * (rows[:, upper] - rows[:, lower]))
    return np.concatenate(triangles)
