"""The cells of a plan view in plain arrays, and the area in which a field is above a limit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.plan.reference import LagrangeBasis, lattice
from transport_fem.fem.thinning_grid import thinned_points
from transport_fem.meshes.cells import number_rows

# Above degree 1, an edge is cut into so many pieces for each degree. A field is linear on those.
_DIVISIONS_PER_DEGREE = 3


class PlanField(NamedTuple):
    """The concentrations on a `PlanMesh` at one time."""

    values: Array
    """As (species, nodes). In 3D, each is the greatest over depth."""
    is_wet: Any
    """For each cell, whether it holds water. A dry one counts for nothing."""


@dataclass(frozen=True, eq=False)
class PlanMesh:
    """A whole mesh seen from above, numbered in the same way on any number of ranks.

    Coordinates count from `origin`, and points within `tolerance` of each other are one.
    """

    origin: Array
    tolerance: float
    geometry_basis: LagrangeBasis
    geometry: Array
    """The nodes that give each cell its shape, as (cells, nodes, 2)."""
    basis: LagrangeBasis
    cell_nodes: Any
    """The nodes that hold a field's values in each cell."""
    points: Array
    """The coordinates of those nodes."""

    def area_above(self, values: Array, is_wet: Any, limit: float) -> float:
        """The area of the wet cells in which the field of some nodal values is above a limit."""
        is_above, is_crossed = self._classify(values, is_wet, limit)
        points, sampled = self._on_lattice(values, np.flatnonzero(is_crossed))
        triangles = self._lattice[1]
        shares = _shares_above(sampled[:, triangles] - limit)
        in_crossed = (abs(signed_areas(points, triangles)) * shares).sum()
        return float(self.cell_areas[is_above].sum() + in_crossed)

    def triangles_above(self, values: Array, is_wet: Any, limit: float) -> tuple[Array, Any, Array]:
        """Points, triangles and values of the linear field that `area_above` measures, in the cells
        that may reach the limit."""
        cells = np.flatnonzero(np.logical_or(*self._classify(values, is_wet, limit)))
        points, sampled = self._on_lattice(values, cells)
        first, numbers = merge_points(points.reshape(-1, 2), self.tolerance)
        triangles = numbers.reshape(sampled.shape)[:, self._lattice[1]].reshape(-1, 3)
        return points.reshape(-1, 2)[first], triangles, sampled.ravel()[first]

    @cached_property
    def world_points(self) -> Array:
        """The nodes in the coordinates of the case."""
        return self.points + self.origin

    @cached_property
    def box(self) -> Array:
        """The lowest and the highest of the `world_points`' coordinates."""
        return np.array([self.world_points.min(axis=0), self.world_points.max(axis=0)])

    @cached_property
    def shown_nodes(self) -> Any:
        """The nodes whose values a page needs."""
        return thinned_points(self.world_points, self.box, MPI.COMM_SELF)

    @cached_property
    def cell_areas(self) -> Array:
        """The area of each cell."""
        X, triangles = self._lattice
        if self.geometry_basis.degree == 1:
            X, triangles = lattice(self.basis.cell, 1)
        return abs(signed_areas(self.geometry_basis(X) @ self.geometry, triangles)).sum(axis=1)

    @property
    def _lattice(self) -> tuple[Array, Any]:
        degree = max(self.basis.degree, self.geometry_basis.degree)
        return lattice(self.basis.cell, _DIVISIONS_PER_DEGREE * degree if degree > 1 else 1)

    @cached_property
    def _to_lattice(self) -> tuple[Array, Array]:
        """The matrices that take a cell's geometry, and its nodal values, to its lattice."""
        return self.geometry_basis(self._lattice[0]), self.basis(self._lattice[0])

    def _on_lattice(self, values: Array, cells: Any) -> tuple[Array, Array]:
        to_points, to_values = self._to_lattice
        return to_points @ self.geometry[cells], values[self.cell_nodes[cells]] @ to_values.T

    def _classify(self, values: Array, is_wet: Any, limit: float) -> tuple[Any, Any]:
        """Whether each cell is above the limit throughout, and whether the limit may cross it.

        Between its nodes a polynomial leaves their range, by at most the Lebesgue constant.
        """
        in_cells = values.take(self.cell_nodes.T)
        low, high = in_cells.min(axis=0), in_cells.max(axis=0)
        margin = (abs(self._to_lattice[1]).sum(axis=1).max() - 1) / 2 * (high - low)
        is_above = low - margin > limit
        return is_wet & is_above, is_wet & ~is_above & (high + margin > limit)


def signed_areas(points: Array, triangles: Any) -> Array:
    """The areas of triangles, positive if anticlockwise. The points may have leading axes."""
    (x0, x1, x2), (y0, y1, y2) = (
        [points[..., corners, axis] for corners in triangles.T] for axis in range(2)
    )
    return ((x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)) / 2


def merge_points(points: Array, tolerance: float) -> tuple[Any, Any]:
    """Number points in their order, those within a distance of each other alike. Gives the first
    point of each number, and the number of each point."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    distinct, numbers = number_rows(points)
    pairs = KDTree(points[distinct]).query_pairs(tolerance, output_type="ndarray").T
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(distinct),) * 2)
    clusters = connected_components(graph, directed=False)[1][numbers]
    first_of_cluster = np.unique(clusters, return_index=True)[1]
    first = np.sort(first_of_cluster)
    return first, np.searchsorted(first, first_of_cluster)[clusters]


def _shares_above(excess: Array) -> Array:
    """The share of each triangle in which a linear function, given at its corners, is above 0."""
    first, second, third = np.moveaxis(excess > 0, -1, 0)
    shares = (first & second & third).astype(float)
    is_crossed = (first != second) | (first != third)
    low, middle, high = np.sort(excess[is_crossed], axis=-1).T
    # The function is 0 on a line that cuts off the corner whose sign is alone.
    alone = np.where(middle > 0, low, high)
    corner = alone / (alone - middle) * alone / (alone - np.where(middle > 0, high, low))
    shares[is_crossed] = np.where(middle > 0, 1 - corner, corner)
    return shares
