"""The nodes of a grid as a tensor product, and how well each cell resolves a function on them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import basix
import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.parallel import allgather
from transport_fem.fem.context.nodes import OwnedNodes


class NodeLattice:
    """Arranges values at the nodes of a grid in an array with an axis for each of the grid's.

    Every rank gets the whole array. Where the nodes form no such lattice, as for finite volumes and
    for simplices above degree 2, it holds a value for each vertex, and its `degree` is 1.
    """

    def __init__(self, nodes: OwnedNodes, lines: Sequence[Array], has_box_cells: bool) -> None:
        self._comm = nodes.comm
        self.degree = nodes.degree if nodes.degree and (has_box_cells or nodes.degree <= 2) else 1
        self.widths = [np.diff(x) for x in lines]
        """The widths of the cells along each axis."""
        fractions, self._to_legendre = _reference_cell(self.degree)
        positions = []
        for x, widths, at in zip(lines, self.widths, self.gathered(nodes.points.T), strict=True):
            points = np.append(x[:-1, None] + widths[:, None] * fractions[:-1], x[-1])
            positions.append(np.interp(at, points, np.arange(len(points))))
        below = np.floor(np.add(positions, 1e-2)).astype(int)
        # Of the nodes that follow a point of the lattice, the nearest is written last.
        order = np.argsort((below - positions).sum(axis=0))
        source = np.zeros(below.max(axis=1) + 1, dtype=int)
        source[tuple(below[:, order])] = order
        lacking = [self.degree * len(widths) + 1 for widths in self.widths] - below.max(axis=1) - 1
        self._source = np.pad(source, [(0, n) for n in lacking], mode="edge")

    def __call__(self, values: Array) -> Array:
        """Rows of values at this rank's nodes, on the lattice. Collective."""
        return self.gathered(values).take(self._source, axis=-1)

    def in_cells(self, values: Array, axis: int) -> Array:
        """A view of values on the lattice whose last axes count the cells along an axis, and the
        nodes in each."""
        along = np.moveaxis(values, axis - len(self.widths), -1)
        cells = np.lib.stride_tricks.sliding_window_view(along, self.degree + 1, axis=-1)
        return cells[..., :: self.degree, :]

    def legendre(self, values: Array, axis: int, order: int) -> Array:
        """A Legendre coefficient along an axis in each cell. That axis comes last in the result."""
        return self.in_cells(values, axis) @ self._to_legendre[order]

    def interpolation_error(self, highest: Array, axis: int) -> Array:
        """The size of the first Legendre coefficient that each cell lacks, from the `highest`.

        It follows from the jump in the highest derivative between neighbours. The smaller of a
        cell's two jumps counts, since the solution may have a kink at a face.
        """
        widths, degree = self.widths[axis], self.degree
        if len(widths) == 1:
            return abs(highest)
        scales = (widths / widths.max()) ** degree
        slopes = abs(np.diff(highest / scales)) / (widths[1:] + widths[:-1])
        least = np.empty_like(highest)
        least[..., 0], least[..., -1] = slopes[..., 0], slopes[..., -1]
        np.minimum(slopes[..., 1:], slopes[..., :-1], out=least[..., 1:-1])
        least *= scales * widths / (2 * degree + 1)
        return least

    def vertices(self, lines: Sequence[Any]) -> Indices:
        """Where `gathered` has the vertices at which some lines of each axis cross."""
        return self._source[np.ix_(*(self.degree * np.array(k) for k in lines))].ravel()

    def gathered(self, values: Array) -> Array:
        """Rows of values at the nodes of all ranks. Collective."""
        if self._comm.size == 1:
            return values
        return np.concatenate(allgather(self._comm, values), axis=-1)


@cache
def _reference_cell(degree: int) -> tuple[Array, Array]:
    """The nodes of a unit interval, and the matrix that takes values there to Legendre
    coefficients."""
    points = basix.create_lattice(basix.CellType.interval, degree, basix.LatticeType.gll, True)
    fractions = np.sort(np.ravel(points))
    return fractions, np.linalg.inv(np.polynomial.legendre.legvander(2 * fractions - 1, degree))
