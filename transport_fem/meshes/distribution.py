"""Sharing out a whole mesh, held by rank 0, among the ranks."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import graph
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Indices
from transport_fem.base.parallel import broadcast
from transport_fem.meshes.cells import SerialMesh


def partitioner() -> Any:
    """The DOLFINx partitioner that shares out cells, with ghosts across facets.

    Scotch does it if it is there. With ParMETIS, each mesh that starts on one rank costs that rank
    a communicator for good.
    """
    method = getattr(graph, "partitioner_scotch", graph.partitioner)
    return dmesh.create_cell_partitioner(method(), dmesh.GhostMode.shared_facet, 2)


def distribute(
    comm: MPI.Intracomm, serial: SerialMesh | None
) -> tuple[Any, dict[str, Indices], dict[str, Indices]]:
    """The DOLFINx mesh, and the local facets and cells of each group, ghosts included.

    A cell's `original_cell_index` is its row in `whole.cells`, on any number of ranks.
    """
    cell, boundaries, regions = broadcast(
        comm, serial and (serial.cell, serial.boundaries, serial.regions)
    )
    top = cell.dimension
    points = serial.points if serial else np.empty((0, top))
    cells = serial.cells if serial else np.empty((0, cell.element.dim), dtype=np.int64)
    element = basix.ufl.element("Lagrange", cell.shape, cell.degree, shape=(top,))
    mesh = dmesh.create_mesh(comm, cells, element, points, partitioner())

    mesh.topology.create_connectivity(top, top - 1)
    facets = mesh.topology.connectivity(top, top - 1).array
    rows, per_cell = mesh.topology.original_cell_index, len(cell.facets)
    codes = (rows[:, None] * per_cell + np.arange(per_cell)).ravel()
    return (
        mesh,
        {tag: np.unique(facets[np.isin(codes, members)]) for tag, members in boundaries.items()},
        {
            tag: np.flatnonzero(np.isin(rows, members)).astype(np.int32)
            for tag, members in regions.items()
        },
    )
