"""The reference cell of the plan view: its bases, its lattice, and points pulled back to it."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import basix
import numpy as np

from transport_fem.base.arrays import Array

CORNERS_IN_TURN = {"triangle": [0, 1, 2], "quadrilateral": [0, 1, 3, 2]}
"""The corners of each type of cell, in their order along its rim."""
_MOST_ITERATIONS, _TOLERANCE = 40, 1e-11


class LagrangeBasis(NamedTuple):
    """A Lagrange element of Basix, as plain values that can be pickled."""

    cell: str
    degree: int
    variant: str = "gll_warped"

    @property
    def points(self) -> Array:
        """The nodes, in reference coordinates."""
        return _element(self).points

    def __call__(self, X: Array) -> Array:
        """The basis functions at some reference points, as (points, nodes)."""
        return _element(self).tabulate(0, np.ascontiguousarray(X))[0, :, :, 0]

    def jacobians(self, X: Array, geometry: Array) -> Array:
        """The matrices dx/dX, each at one point of the cell whose nodes are a row of `geometry`."""
        slopes = _element(self).tabulate(1, np.ascontiguousarray(X))[1:, :, :, 0]
        return np.einsum("jpn,pni->pij", slopes, geometry)

    def pull_back(self, points: Array, geometry: Array) -> Array:
        """The reference coordinates of points in the plane, each in the cell whose nodes are a row
        of `geometry`. This is Newton's method for all points at once."""
        X = np.tile(self.points.mean(axis=0), (len(points), 1))
        left = np.arange(len(points))
        for _ in range(_MOST_ITERATIONS):
            if not len(left):
                break
            nodes = geometry[left]
            dx, dy = (points[left] - np.einsum("pn,pni->pi", self(X[left]), nodes)).T
            (a, b), (c, d) = self.jacobians(X[left], nodes).transpose(1, 2, 0)
            # The determinant vanishes at a corner with a straight angle.
            determinant = np.where(a * d == b * c, np.inf, a * d - b * c)
            change = np.column_stack([d * dx - b * dy, a * dy - c * dx]) / determinant[:, None]
            X[left] = np.clip(X[left] + change, -0.5, 1.5)
            left = left[abs(change).max(axis=1) > _TOLERANCE]
        return X


@cache
def _element(basis: LagrangeBasis) -> Any:
    cell, variant = basix.CellType[basis.cell], basix.LagrangeVariant[basis.variant]
    return basix.create_element(basix.ElementFamily.P, cell, basis.degree, variant)


def geometry_basis(mesh: Any) -> LagrangeBasis:
    """The element that gives a mesh's cells their shapes."""
    cmap = mesh.geometry.cmaps[0]
    variant = basix.LagrangeVariant(cmap.variant).name if cmap.degree > 2 else "equispaced"
    return LagrangeBasis(mesh.topology.cell_name(), cmap.degree, variant)


@cache
def lattice(cell: str, divisions: int) -> tuple[Array, Any]:
    """Points and triangles that fill a reference cell, with some `divisions` of each edge.

    A square is cut in four at its centre. Either diagonal might leave a triangle with no area at a
    straight angle.
    """
    if cell == "triangle":
        pieces = [[(0, 0), (2, 0), (0, 2)], [(2, 0), (2, 2), (0, 2)]]
    else:
        rim = [(0, 0), (2, 0), (2, 2), (0, 2)]
        pieces = [[rim[k - 1], rim[k], (1, 1)] for k in range(4)]
    squares = 2 * np.array(list(np.ndindex(divisions, divisions)))
    corners = (squares[:, None, None] + np.array(pieces)).reshape(-1, 3, 2)
    if cell == "triangle":
        corners = corners[(corners.sum(axis=2) <= 2 * divisions).all(axis=1)]
    points, triangles = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    return points / (2 * divisions), triangles.reshape(-1, 3)
