"""The cells that hold a point or a straight line, even one that lies between cells or ranks."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.parallel import Comm, allreduce_max, allreduce_sum
from transport_fem.meshes.cells import SIMPLICES

# The line is followed at this fraction of the smallest cell around it, on all its sides.
_OFFSET = 1e-4
# A cell whose centre is within this fraction of that cell from the line is on neither side.
_CENTRAL = 0.1


def cells_on_line(mesh: Any, start: Array, end: Array) -> tuple[Indices, Array, float]:
    """This rank's owned cells on a line, its share in each, and how much of it is in the mesh.

    The shares of all ranks add up to 1. Cells that meet at the line share it by their angles,
    and then so that the weighted mean of their centres lies on it.
    """
    comm, dimension = mesh.comm, len(start)
    cells, corners = _nearby_cells(mesh, start, end)
    size = -allreduce_max(comm, -np.ptp(corners, axis=1).min(initial=np.inf))
    if size == np.inf:
        return cells, np.zeros(0), 0.0
    simplices = corners[:, SIMPLICES.get(mesh.topology.cell_name(), [range(dimension + 1)])]
    to_local = np.linalg.pinv(simplices[:, :, 1:] - simplices[:, :, :1])

    def barycentric(points: Array, total: float) -> Array:
        local = np.einsum("...i,...ij->...j", points, to_local)
        return np.concatenate([total - local.sum(axis=-1, keepdims=True), local], axis=-1)

    offsets = _OFFSET * size * _directions(dimension, line=bool((start != end).any()))
    first, change = (
        barycentric(offsets[:, None, None] - simplices[:, :, 0], 1),
        barycentric(end - start, 0),
    )
    with np.errstate(all="ignore"):
        crossing = -first / change
    enters = np.where(change > 0, crossing, 0).max(axis=-1, initial=0.0)
    leaves = np.where(change < 0, crossing, 1).min(axis=-1, initial=1.0)
    lengths = (np.maximum(leaves - enters, 0) * ((change != 0) | (first >= 0)).all(axis=-1)).sum(-1)
    lengths[lengths < 1e-9] = 0.0
    covered, shares = allreduce_sum(comm, lengths.sum(axis=1)), lengths.sum(axis=0)
    held = shares > 0
    across = corners[held].mean(axis=1)[:, : 2 if (start != end).any() else 3]
    return cells[held], _centred(comm, shares[held], across, size), float(covered.max())


def _centred(comm: Comm, shares: Array, centres: Array, size: float) -> Array:
    """Shares that add up to 1, with no first moment along any axis that has cells on both sides.

    Cells of unequal size would otherwise move a source by a fraction of their width.
    """
    for offsets in centres.T:
        sides = np.array([offsets > _CENTRAL * size, offsets < -_CENTRAL * size])
        total, moments = allreduce_sum(comm, np.array([sides @ shares, sides @ (shares * offsets)]))
        if moments.all():
            factors = 1 / abs(moments)
            factors *= total.sum() / (total @ factors)
            shares = np.where(sides.any(axis=0), factors @ sides, 1.0) * shares
    return shares / (allreduce_sum(comm, shares.sum()) or 1.0)


def _nearby_cells(mesh: Any, start: Array, end: Array) -> tuple[Indices, Array]:
    """The owned cells whose boxes touch that of the line, and their corners, from its start."""
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    vertices = mesh.geometry.dofmaps[0][:owned, : mesh.ufl_cell().num_vertices]
    cells = np.arange(owned, dtype=np.int32)
    for axis, ends in enumerate(zip(start, end, strict=True)):
        x = mesh.geometry.x[:, axis][vertices[cells]]
        low, high = x.min(axis=1), x.max(axis=1)
        margin = 2 * _OFFSET * (high - low)
        cells = cells[(low - margin <= max(ends)) & (high + margin >= min(ends))]
    return cells, mesh.geometry.x[vertices[cells], : len(start)] - start


def _directions(dimension: int, line: bool) -> Array:
    """Directions spread evenly around a point or a vertical line. None lies in a grid's face."""
    if dimension == 1:
        return np.array([[-1.0], [1.0]])
    angles = (np.arange(24) + 0.5) * np.pi / 12
    around = zip(np.cos(angles), np.sin(angles), strict=True)
    heights = [()] if dimension == 2 else [(0.0,)] if line else [(-0.55,), (0.55,)]
    return np.array([(*across, *height) for across, height in product(around, heights)])
