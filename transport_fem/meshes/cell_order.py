"""Arrays with a row for each cell, in an order that does not depend on the number of ranks.

The order is DOLFINx's `original_cell_index`. Checkpoints use it, and so does the test of whether
two meshes are the same.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.parallel import Comm, gather, scatter


def cell_numbers(mesh: Any, ghosts: bool = False) -> Any:
    """The place of each of this rank's cells in the mesh's original order."""
    cells = mesh.topology.index_map(mesh.topology.dim)
    count = cells.size_local + (cells.num_ghosts if ghosts else 0)
    local = np.arange(count, dtype=np.int32)
    try:
        return mesh.topology.original_cell_index[local]
    except RuntimeError:  # A submesh has no order but its present one.
        return cells.local_to_global(local)


def cell_facets(mesh: Any) -> Indices:
    """The facets of each owned cell."""
    top = mesh.topology.dim
    mesh.topology.create_connectivity(top, top - 1)
    facets = mesh.topology.connectivity(top, top - 1).array
    per_cell = mesh.ufl_cell().num_facets
    return facets.reshape(-1, per_cell)[: mesh.topology.index_map(top).size_local]


def gather_in_cell_order(comm: Comm, numbers: Any, rows: Any) -> Any:
    """On rank 0 the rows of all ranks, in the order of their `numbers`; elsewhere None."""
    if (parts := gather(comm, (numbers, rows))) is None:
        return None
    numbers, rows = (np.concatenate(part) for part in zip(*parts, strict=True))
    return rows[np.argsort(numbers)]


def scatter_to_cells(mesh: Any, all_rows: Any) -> Any:
    """This rank's rows, ghosts included, of an array that rank 0 has for all cells."""
    wanted = gather(mesh.comm, cell_numbers(mesh, ghosts=True))
    return scatter(mesh.comm, wanted and [all_rows[numbers] for numbers in wanted])


def weighted_checksum(rows: Any) -> Array:
    """A checksum along the second axis: a mean with uneven weights, so that a swap shows in it."""
    weights = np.exp(np.sqrt(np.arange(rows.shape[1]) + 2) % 1)
    return np.moveaxis(rows, 1, -1) @ (weights / weights.sum())


def cell_shapes(mesh: Any) -> Array:
    """For each owned cell, a point that moves if any of its nodes does, or if they change order."""
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    return weighted_checksum(mesh.geometry.x[mesh.geometry.dofmaps[0][:owned]])


def same_points(a: Array, b: Array, box: tuple[Array, Array]) -> bool:
    """Whether two arrays of points differ only by rounding, on the scale of a bounding box."""
    low, high = box
    near = 1e-9 * (high - low) + 1e-14 * abs(low)
    return a.shape == b.shape and bool((abs(a - b)[:, : len(near)] <= near).all())
