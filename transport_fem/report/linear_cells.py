"""Cells of any degree split into linear ones, as maps and ParaView need them."""

from __future__ import annotations

import itertools

import basix
import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.fem.context.nodes import OwnedNodes
from transport_fem.meshes.cells import SIMPLICES


def linear_cells(nodes: OwnedNodes) -> tuple[Array, Indices]:
    """This rank's points, and its cells split into linear ones with a corner at every node.

    The points are the nodes, ghosts included; for finite volumes, the mesh's vertices.
    """
    mesh, dimension = nodes.mesh, nodes.mesh.topology.dim
    owned = mesh.topology.index_map(dimension).size_local
    if not nodes.degree:
        return mesh.geometry.x, mesh.geometry.dofmaps[0][:owned, : 2**dimension]
    space = nodes.space
    subcells = subcells_of(mesh.topology.cell_name(), nodes.degree)
    cells = space.dofmap.list[:owned][:, subcells].reshape(-1, subcells.shape[1])
    return space.tabulate_dof_coordinates(), cells


def subcells_of(cell_type: str, degree: int) -> Indices:
    """The linear cells that fill a reference cell, as rows of its local dof numbers."""
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell_type], degree, basix.LagrangeVariant.equispaced
    )
    dof_at = {
        tuple(place): dof for dof, place in enumerate(np.rint(degree * element.points).astype(int))
    }
    dimension = element.points.shape[1]
    cubes = np.array(list(itertools.product(range(degree), repeat=dimension)))
    corners = np.array([place[::-1] for place in itertools.product((0, 1), repeat=dimension)])
    places = cubes[:, None] + corners
    if cell_type in ("triangle", "tetrahedron"):
        # Kuhn's simplices of the cube fill the part x >= y >= z, which shears onto the cell.
        simplices = SIMPLICES["quadrilateral" if dimension == 2 else "hexahedron"]
        places = -np.diff(places[:, simplices].reshape(-1, dimension + 1, dimension), append=0)
        places = places[(places >= 0).all(axis=(1, 2))]
    return np.array([[dof_at[tuple(place)] for place in subcell] for subcell in places])
