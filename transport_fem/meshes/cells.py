"""Reference cells, and a whole mesh as NumPy arrays in DOLFINx's order of nodes."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

import basix
import numpy as np

from transport_fem.base.arrays import Array, IntegerArray

ROUND_OFF = 1e-10
"""How far, as a fraction of a mesh's size, a mesh generator's round-off may move a node."""
SIMPLICES = {
    "quadrilateral": [[0, 1, 3], [0, 3, 2]],
    "hexahedron": [[0, a, a + b, 7] for a, b in permutations((1, 2, 4), 2)],
}
"""The triangles or tetrahedra that fill a cell of each shape, by the numbers of its vertices."""


@dataclass(frozen=True)
class ReferenceCell:
    """A shape of cell with the degree of its geometry. Its first nodes are its vertices."""

    shape: str
    degree: int = 1

    @property
    def element(self) -> Any:
        """The Basix element that maps the reference cell."""
        return basix.create_element(
            basix.ElementFamily.P,
            basix.CellType[self.shape],
            self.degree,
            basix.LagrangeVariant.equispaced,
        )

    @property
    def vertices(self) -> Array:
        """The reference coordinates of the vertices."""
        return basix.geometry(basix.CellType[self.shape])

    @property
    def dimension(self) -> int:
        """The number of reference coordinates."""
        return self.vertices.shape[1]

    @property
    def facets(self) -> IntegerArray:
        """The vertices of each facet."""
        return np.array(basix.topology(basix.CellType[self.shape])[-2])

    def weights(self, at: Array) -> Array:
        """The weight of each node (columns) at some reference points (rows)."""
        return self.element.tabulate(0, at)[0, :, :, 0]


@dataclass(frozen=True)
class SerialMesh:
    """A whole mesh of one kind of cell, in the arrays of one process.

    A region lists cells. A boundary lists `cell * facets per cell + facet of that cell`, with an
    inner facet once from each side, so that no numbering of facets is needed.
    """

    cell: ReferenceCell
    points: Array
    cells: IntegerArray
    boundaries: dict[str, IntegerArray]
    regions: dict[str, IntegerArray]


def number_rows(rows: Any) -> tuple[IntegerArray, IntegerArray]:
    """Number the distinct rows in sorted order. Gives each number's first row, and each row's
    number, as `numpy.unique(rows, axis=0)` would, but faster.
    """
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = np.any(ordered[1:] != ordered[:-1], axis=1)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(new) - 1
    return order[new], numbers


def place_nodes(
    shape: str, points: Array, cells: IntegerArray, at: Array, weights: Array
) -> tuple[Array, IntegerArray]:
    """New points at the reference points `at` of every cell, and each cell's numbers for them.

    `weights` gives their positions from the cell's nodes. A new point is known by the vertices
    that it lies between and its share of each, so neighbours share it with no search by distance.
    """
    shares = np.rint(64 * ReferenceCell(shape).weights(at)).astype(np.int64)
    support = np.argsort(-shares, axis=1)[:, : np.count_nonzero(shares, axis=1).max()]
    shares = np.take_along_axis(shares, support, axis=1)
    keys = np.sort(np.where(shares > 0, 65 * cells[:, support] + shares, 0), axis=2)
    first, numbers = number_rows(keys.reshape(-1, keys.shape[2]))
    # Offsets from one node keep a flat side exactly flat.
    origin = points[cells[:, support[:, 0]]]
    placed = np.empty_like(origin)
    for node, row in enumerate(weights):
        used = np.flatnonzero(abs(row) > 1e-12)
        offsets = points[cells[:, used]] - origin[:, node, None]
        placed[:, node] = origin[:, node] + row[used] @ offsets
    return placed.reshape(-1, points.shape[1])[first], numbers.reshape(len(cells), len(at))


def serendipity_weights(known: Array, at: Array) -> Array:
    """The weights at `at` of the vertices and edge midpoints `known` of a square or a cube."""
    powers = np.array([p for p in product(range(3), repeat=known.shape[1]) if p.count(2) < 2])
    at_known, at_wanted = (np.prod(x[:, None] ** powers, axis=2) for x in (known, at))
    return at_wanted @ np.linalg.inv(at_known)
