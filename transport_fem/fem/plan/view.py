"""Taking nodal values, which the ranks share, to the whole plan view."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allgather
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.plan.columns import VerticalColumns
from transport_fem.fem.plan.mesh import PlanField, PlanMesh, merge_points
from transport_fem.fem.plan.reference import LagrangeBasis
from transport_fem.meshes.cell_order import cell_numbers

# Above degree 1, the greatest value along a vertical is sought at so many levels for each degree.
_LEVELS_PER_DEGREE = 4


@cached_per_model
class PlanView:
    """The plan view of a form context, which the setting `key` asks for. Every rank has all of its
    `mesh`, and every call is collective.

    A strand is a vertical row of nodes in one cell. In 2D it is a single node.
    """

    def __init__(self, context: FormContext, key: str) -> None:
        from scipy.spatial import KDTree

        self._nodes, columns = context.nodes, VerticalColumns(context, key)
        space, geometry = context.nodes.space, columns.plan_geometry()
        variant = space.element.basix_element.lagrange_variant.name
        cell_basis = LagrangeBasis(context.layout.cell, context.nodes.degree, variant)
        self.mesh = _plan_mesh(context, columns, geometry, cell_basis)
        self._plan_cells = KDTree(self.mesh.geometry.mean(axis=1)).query(geometry.mean(axis=1))[1]

        cells = np.arange(len(geometry))[:, None, None]
        strands = space.dofmap.list[cells, columns.by_level(cell_basis)]
        # The two ends of a strand come first among its nodes, and tell it from any other.
        ends = np.sort(strands[..., :2], axis=-1).astype(np.int64)
        keys = (ends[..., 0] << 32) + ends[..., -1]
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        self._strands = strands.reshape(-1, strands.shape[-1])[first].T.copy()
        self._strands_of_cells = numbers.reshape(keys.shape)
        points = columns.plan_basis(self.mesh.basis.points) @ geometry
        self._plan_nodes = KDTree(self.mesh.points).query(points.reshape(-1, 2)[first])[1]

        self._to_levels = None
        if columns.is_3d and cell_basis.degree > 1:
            levels = np.linspace(0, 1, _LEVELS_PER_DEGREE * cell_basis.degree + 1)
            self._to_levels = cell_basis._replace(cell="interval")(levels[:, None])

    def __call__(self, C: Array, is_dry: Any = None) -> PlanField:
        """The plan view of values at the owned nodes, without any of this rank's cells that are
        dry. A node that has only dry cells gets 0."""
        strands, plan_nodes, wet_cells = self._strands, self._plan_nodes, self._plan_cells
        if is_dry is not None:
            is_wet = ~is_dry[: len(wet_cells)]
            counts = np.zeros(len(plan_nodes), dtype=bool)
            counts[self._strands_of_cells[is_wet]] = True
            strands, plan_nodes = strands[:, counts], plan_nodes[counts]
            wet_cells = wet_cells[is_wet]
        values = np.full((len(C), len(self.mesh.points)), -np.inf)
        for greatest, ghosted in zip(values, self._nodes.with_ghosts(C), strict=True):
            along = ghosted.take(strands)
            if self._to_levels is not None:
                along = self._to_levels @ along
            np.maximum.at(greatest, plan_nodes, along.max(axis=0))
        has_water = np.zeros(len(self.mesh.geometry), dtype=bool)
        has_water[wet_cells] = True
        if (comm := self._nodes.comm).size > 1:
            comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)
            comm.Allreduce(MPI.IN_PLACE, has_water, MPI.LOR)
        values[values == -np.inf] = 0.0
        return PlanField(values, has_water)


def _plan_mesh(
    context: FormContext, columns: VerticalColumns, geometry: Array, cell_basis: LagrangeBasis
) -> PlanMesh:
    """A cell for each column, which is the first of its cells in the mesh's original order."""

    def first_of_columns(numbers: Any, cells: Array) -> tuple[Any, Array]:
        order = np.argsort(numbers)
        first = order[merge_points(cells.mean(axis=1)[order], columns.tolerance)[0]]
        return numbers[first], cells[first]

    by_rank = allgather(context.comm, first_of_columns(cell_numbers(context.mesh), geometry))
    _, geometry = first_of_columns(*map(np.concatenate, zip(*by_rank, strict=True)))
    basis = cell_basis._replace(cell=columns.plan_basis.cell)
    points = (columns.plan_basis(basis.points) @ geometry).reshape(-1, 2)
    first, numbers = merge_points(points, columns.tolerance)
    return PlanMesh(
        origin=columns.origin,
        tolerance=columns.tolerance,
        geometry_basis=columns.plan_basis,
        geometry=geometry,
        basis=basis,
        cell_nodes=np.asfortranarray(numbers.reshape(len(geometry), -1)),
        points=points[first],
    )
