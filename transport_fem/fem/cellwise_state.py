"""The final state of a run cell by cell, in plain arrays that need no mesh. Another problem can
start from it, even one with other species or materials.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import on_root
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.context.nodes import OwnedNodes
from transport_fem.meshes.cell_order import (
    cell_numbers,
    cell_shapes,
    gather_in_cell_order,
    same_points,
)
from transport_fem.meshes.communicators import RankGroup, rank_group
from transport_fem.models.equations import EarlierState
from transport_fem.models.resolution import Resolution


@dataclass(frozen=True, eq=False, repr=False)
class CellwiseState(EarlierState):
    """This rank's part of the concentrations C and of the stored amounts.

    The amounts are s, in the fluid and at equilibrium with it, and with kinetics p, on the kinetic
    sites. Stagnant water has the same layers for each of its shells.
    """

    t: float
    complete: bool
    masses: dict[str, float]
    """The total of each species."""
    ranges: dict[str, tuple[float, float]]
    """The range of each species' data and solution over the run."""
    arrangement: tuple[Any, ...]
    """What tells the layers after C and s."""
    group: RankGroup
    degree: int
    axisymmetric: bool
    numbers: Any
    shapes: Array
    values: Array
    """For each cell, its number, its shape, and the layers by species at its nodes."""
    mesh: Any
    """The description of the mesh, if it is a built-in shape or a file, and otherwise None."""
    resolution: Resolution
    other: CellwiseState | None = None
    other_is_finer: bool = False
    """The state of the run that this one's error was estimated by, and on which side that lies."""
    units: dict[str, Any] | None = None

    def __repr__(self) -> str:
        return f"<the state of a run at t = {self.t:g}>"

    def at(self, nodes: OwnedNodes) -> Array:
        """The values on nodes of the same mesh and degree, as (layers, species, nodes)."""
        return nodes.from_cells(gather_in_cell_order(self.group.comm, self.numbers, self.values))

    def handed_to(
        self, names: Sequence[str], layout: BoundariesAndRegions, nodes: OwnedNodes
    ) -> Array:
        """The values at the nodes for the species of another problem, if it can start from them."""
        if not set(names) & set(self.masses):
            raise InputError(
                f"model.initial is a Result with the species {', '.join(self.masses)}, but this "
                f"model has {', '.join(names)}. Species are carried over by name: use the same."
            )
        self._check_nodes(layout, nodes)
        layers = dict(zip(self.masses, self.at(nodes).swapaxes(0, 1), strict=True))
        absent = np.zeros((self.values.shape[1], nodes.count))
        return np.stack([layers.get(name, absent) for name in names], axis=1)

    def _check_nodes(self, layout: BoundariesAndRegions, nodes: OwnedNodes) -> None:
        comm = nodes.comm
        if rank_group(comm) is not self.group:
            raise InputError(
                "model.initial is a Result from other ranks than those of this run. "
                "Give both runs the same comm."
            )
        if nodes.degree != self.degree:
            was, now = (
                f"space.degree = {degree}" if degree else "finite volumes"
                for degree in (self.degree, nodes.degree)
            )
            raise InputError(
                f"model.initial is a Result with {was}, but this run has {now}. "
                "Give both runs the same."
            )
        theirs = gather_in_cell_order(comm, self.numbers, self.shapes)
        ours = gather_in_cell_order(comm, cell_numbers(nodes.mesh), cell_shapes(nodes.mesh))
        same = on_root(comm, lambda: same_points(theirs, ours, layout.box))
        if not same or layout.domain.axisymmetric != self.axisymmetric:
            raise InputError(
                "model.initial is a Result on another mesh. Give this run the mesh of that one, "
                "result.problem.mesh; a study of convergence can then refine only the time."
            )
