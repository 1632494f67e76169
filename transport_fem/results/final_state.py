"""The part of a Result that needs a mesh."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.cellwise_state import CellwiseState
from transport_fem.fem.context.nodes import OwnedNodes
from transport_fem.flow.cell_values import FlowAtCells
from transport_fem.meshes.cell_order import cell_numbers, cell_shapes
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.shapes import Grid, RectilinearGrid
from transport_fem.meshes.source import MeshSource
from transport_fem.models.problem import Problem
from transport_fem.models.site import SiteMesh
from transport_fem.schemes.discrete import DiscreteProblem


class FinalState:
    """The last state of a run. When communicators run short it keeps only plain arrays, and makes
    the DOLFINx objects again on demand; that, and nothing else here, is collective.

    `layers` are those of a CellwiseState at the owned nodes, and `facts` its other entries.
    `sorbed` are the amounts q there, if the model has any.
    """

    def __init__(
        self,
        problem: Problem,
        discrete: DiscreteProblem,
        layers: Array,
        sorbed: Array | None,
        flow: FlowAtCells | None,
        **facts: Any,
    ) -> None:
        self.flow = flow
        """The flow of an aquifer, in its last period."""
        self.problem, self.mesh = problem, discrete.discretisation.mesh_handle
        self.group, self.box = discrete.discretisation.mesh_handle.group, discrete.layout.box
        self.seen = np.array(discrete.ranges.seen)
        """The least and the greatest value of each species."""
        self._facts: dict[str, Any] = facts | {
            "axisymmetric": discrete.discretisation.domain.axisymmetric
        }
        self.nodes = discrete.discretisation.users_nodes
        self._layers: Any = self.nodes.with_ghosts(layers)
        self._sorbed: Any = None if sorbed is None else self.nodes.with_ghosts(sorbed)
        self._sorbed_in_cells: Array | None = None
        self.group.holders.add(self)
        if self.group.comm.size > 1:
            # Making them is collective, and the user may ask for them on one rank alone.
            self.functions, self.sorbed_functions  # noqa: B018

    @cached_property
    def state(self) -> CellwiseState:
        """What another run can start from."""
        nodes, layers, self._layers = self.nodes, self._layers, None
        mesh = self.problem.mesh
        return CellwiseState(
            **self._facts,
            # A description is copied, to leave its meshes behind.
            mesh=replace(mesh) if type(mesh) in (Grid, RectilinearGrid, MeshFile) else None,
            group=self.group,
            degree=nodes.degree,
            numbers=cell_numbers(nodes.mesh),
            shapes=cell_shapes(nodes.mesh),
            values=nodes.in_cells(layers),
        )

    @cached_property
    def nodes(self) -> OwnedNodes:
        """The nodes of `functions`."""
        self.group.reserve_communicators()
        self.group.holders.add(self)
        return OwnedNodes(self.mesh.domain().mesh, self.state.degree)

    @cached_property
    def functions(self) -> list[Any]:
        """The concentration of each species."""
        nodes = self.nodes
        layers = self.state.at(nodes) if self._layers is None else self._layers[..., : nodes.count]
        return list(map(nodes.function, layers[0], self.problem.model.names))

    @cached_property
    def sorbed_functions(self) -> list[Any]:
        """The sorbed amount of each species; none in a model without sorption."""
        nodes = self.nodes
        if self._sorbed_in_cells is not None:
            values: Any = replace(self.state, values=self._sorbed_in_cells).at(nodes)
        else:
            values = () if self._sorbed is None else self._sorbed[:, : nodes.count]
        return list(map(nodes.function, values, (f"q_{name}" for name in self.problem.model.names)))

    def release_communicators(self) -> None:
        """Drop the DOLFINx objects, the problem's own mesh among them."""
        self.state  # noqa: B018
        if self._sorbed is not None:
            self._sorbed_in_cells, self._sorbed = self.nodes.in_cells(self._sorbed), None
        for name in ("nodes", "functions", "sorbed_functions"):
            vars(self).pop(name, None)
        if not isinstance(self.problem.mesh, MeshSource | SiteMesh):
            self.problem = replace(self.problem, mesh=self.mesh)
