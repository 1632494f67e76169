"""Uniform refinement that keeps groups and curved cells."""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.meshes.cells import ReferenceCell, SerialMesh, number_rows, place_nodes

# Each child's vertices, as the two vertices of the parent that they lie midway between. The order
# within the tetrahedra is Bey's, under which repeated refinement does not flatten them.
_SIMPLEX_CHILDREN = {
    "triangle": ("00 01 02", "01 11 12", "02 12 22", "12 02 01"),
    "tetrahedron": (
        "00 01 02 03",
        "01 11 12 13",
        "02 12 22 23",
        "03 13 23 33",
        "01 02 03 13",
        "01 02 12 13",
        "02 03 13 23",
        "02 12 13 23",
    ),
}


def refine(mesh: SerialMesh) -> SerialMesh:
    """A mesh of the same geometry, with every cell halved in each direction."""
    cell, children = mesh.cell, _children(mesh.cell)
    nodes = ReferenceCell(cell.shape).weights(cell.element.points) @ children
    nodes = nodes.reshape(-1, cell.dimension)
    first, numbers = number_rows(np.rint(4 * nodes))
    at = nodes[first]
    points, placed = place_nodes(cell.shape, mesh.points, mesh.cells, at, cell.weights(at))

    count, facets = len(children), len(cell.facets)
    child_facets = _child_facets(cell, children)
    return SerialMesh(
        cell,
        points,
        placed[:, numbers].reshape(-1, mesh.cells.shape[1]),
        {
            name: (
                members[:, None] // facets * count * facets + child_facets[members % facets]
            ).ravel()
            for name, members in mesh.boundaries.items()
        },
        {
            name: (members[:, None] * count + np.arange(count)).ravel()
            for name, members in mesh.regions.items()
        },
    )


def _children(cell: ReferenceCell) -> Array:
    """The vertices of each child, in the parent's reference coordinates."""
    vertices = cell.vertices
    if cell.shape not in _SIMPLEX_CHILDREN:
        return (vertices[:, None] + vertices) / 2
    pairs = [
        [list(map(int, pair)) for pair in row.split()] for row in _SIMPLEX_CHILDREN[cell.shape]
    ]
    return vertices[np.array(pairs)].mean(axis=2)


def _child_facets(cell: ReferenceCell, children: Array) -> IntegerArray:
    """For each facet of the parent, the facets of its children that lie in it."""
    centres = children[:, cell.facets].mean(axis=2).reshape(-1, cell.dimension)
    weights = ReferenceCell(cell.shape).weights(centres)
    return np.array([np.flatnonzero(weights[:, f].sum(axis=1) > 1 - 1e-9) for f in cell.facets])
