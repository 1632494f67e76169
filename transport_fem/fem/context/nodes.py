"""The nodes of the function space: where they are, and values on them."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np
from dolfinx import fem, la
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Array, Indices, distinct
from transport_fem.base.dolfinx_internals import space_on_same_cells
from transport_fem.base.parallel import allreduce_sum
from transport_fem.meshes.cell_order import scatter_to_cells


class OwnedNodes:
    """The nodes that this rank owns. Arrays on them have the shape (species, nodes)."""

    def __init__(self, mesh: Any, degree: int) -> None:
        self.mesh, self.comm, self.degree = mesh, mesh.comm, degree
        self._family = "Lagrange" if degree else "DG"
        self.space = fem.functionspace(mesh, (self._family, degree))
        self.count = self.space.dofmap.index_map.size_local
        self.count_overall = self.space.dofmap.index_map.size_global
        self.points = self.space.tabulate_dof_coordinates()[: self.count, : mesh.geometry.dim]
        self.points.flags.writeable = False
        self._vector_spaces: dict[int, Any] = {}

    def on_twin(self, mesh: Any) -> OwnedNodes:
        """The nodes on a copy of their mesh. This does not communicate."""
        if mesh is self.mesh:
            return self
        nodes = copy(self)
        nodes.mesh, nodes.comm, nodes.space = mesh, mesh.comm, space_on_same_cells(self.space, mesh)
        nodes._vector_spaces = {}  # noqa: SLF001
        return nodes

    def vector_space(self, size: int) -> Any:
        """The space with some number of values at each of these nodes. Collective."""
        if size not in self._vector_spaces:
            space = fem.functionspace(self.mesh, (self._family, self.degree, (size,)))
            assert np.array_equal(space.dofmap.list, self.space.dofmap.list)
            self._vector_spaces[size] = space
        return self._vector_spaces[size]

    def function(self, values: Array | None = None, name: str = "C") -> Any:
        """A new DOLFINx function, which is zero or holds one species' `values`."""
        function = fem.Function(self.space, name=name)
        if values is not None:
            function.x.array[: self.count] = values
            function.x.scatter_forward()
        return function

    def with_ghosts(self, values: Array) -> Array:
        """Rows of values at the owned nodes, continued by those at this rank's ghost nodes."""
        if self.comm.size == 1:
            return values
        rows = [self.function(values[row]).x.array.copy() for row in np.ndindex(values.shape[:-1])]
        return np.reshape(rows, (*values.shape[:-1], len(rows[0])))

    def in_cells(self, ghosted: Array) -> Array:
        """Rows that come `with_ghosts`, as (owned cells, rows, nodes of a cell)."""
        owned = self.mesh.topology.index_map(self.mesh.topology.dim).size_local
        return np.moveaxis(ghosted[..., self.space.dofmap.list[:owned]], -2, 0)

    def from_cells(self, whole: Any) -> Array:
        """The rows at the owned nodes, from what rank 0 has `in_cells` for the whole mesh."""
        values, numbering = scatter_to_cells(self.mesh, whole), self.space.dofmap.index_map
        ghosted = np.zeros((*values.shape[1:-1], self.count + numbering.num_ghosts))
        ghosted[..., self.space.dofmap.list] = np.moveaxis(values, 0, -2)
        return ghosted[..., : self.count].copy()

    def on(self, facets: Indices) -> Any:
        """The owned nodes on facets of any rank; for finite volumes, the cells beside them."""
        top = self.mesh.topology.dim
        if self.degree:
            nodes = fem.locate_dofs_topological(self.space, top - 1, facets)
        else:
            nodes = dmesh.compute_incident_entities(self.mesh.topology, facets, top - 1, top)
        return distinct(nodes[nodes < self.count]).astype(np.intp)

    def of_cells(self, cells: Any) -> Any:
        """The owned nodes of some cells of any rank. Collective."""
        marks = self.function().x
        marks.array[self.space.dofmap.list[cells]] = 1.0
        marks.scatter_reverse(la.InsertMode.add)
        return np.flatnonzero(marks.array[: self.count])

    def root_mean_square(self, values: Array) -> Array:
        """The root mean square of each row, over the nodes of all ranks."""
        squares = np.einsum("...i,...i", values, values)
        return np.sqrt(allreduce_sum(self.comm, squares) / self.count_overall)
