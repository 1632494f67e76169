"""How the cells of a mesh stand in vertical columns. A 2D cell is a column with one level."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.plan.reference import LagrangeBasis, geometry_basis

# Points are one if they are nearer than this share of the shortest edge, or differ by rounding.
_OF_SHORTEST_EDGE, _ROUNDING = 1e-6, 2e-14


class VerticalColumns:
    """This rank's owned cells, seen from above. A mesh that has no plan view is refused, in a
    message that names the `key` which needs one. Making it is collective.

    Coordinates count from `origin`, since world coordinates are far larger than the cells.
    """

    def __init__(self, context: FormContext, key: str) -> None:
        layout, mesh = context.layout, context.mesh
        _check_kind_of_mesh(context, key)
        self.is_3d = layout.dimension == 3
        self.origin: Array = np.array(layout.box[0][:2])
        owned = mesh.topology.index_map(layout.dimension).size_local
        self.geometry: Array = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned], : layout.dimension]
        """The nodes that give each cell its shape, as (cells, nodes, coordinates)."""
        self.geometry[..., :2] -= self.origin
        self.cell_basis = geometry_basis(mesh)
        self.plan_basis = self.cell_basis._replace(cell=_PLAN_CELLS[layout.cell])
        edges = np.linalg.norm(self.geometry[:, 1:3] - self.geometry[:, :1], axis=2)
        shortest = -allreduce_max(context.comm, -edges.min(initial=np.inf))
        self.tolerance = float(_OF_SHORTEST_EDGE * shortest + _ROUNDING * np.abs(layout.box).max())
        """The distance within which two points are one."""
        self.axes = np.zeros(owned, dtype=int)
        """For each 3D cell, the reference axis that is vertical."""
        if self.is_3d:
            self._find_axes(context, key)

    def by_level(self, cell_basis: LagrangeBasis, cells: Any = slice(None)) -> Any:
        """For some cells, the local numbers of an element's nodes, as (cells, plan nodes, levels).
        The last two axes are in the orders of the element's own plan cell and interval."""
        return _nodes_by_level(cell_basis)[self.axes[cells]]

    def plan_geometry(self) -> Array:
        """The nodes that give each cell its shape in the plan, as (cells, nodes, 2)."""
        lowest = self.by_level(self.cell_basis)[..., :1]
        return np.take_along_axis(self.geometry[..., :2], lowest, axis=1)

    def _find_axes(self, context: FormContext, key: str) -> None:
        leans = [
            abs(np.diff(self.geometry[:, edges, :2], axis=2)).max(axis=(1, 2, 3))
            for edges in _nodes_by_level(self.cell_basis)
        ]
        self.axes = np.argmin(leans, axis=0)
        if allreduce_max(context.comm, (np.min(leans, axis=0) > self.tolerance).any()):
            raise _not_in_columns(key, "some cells of this mesh have no vertical edges")


_PLAN_CELLS = {
    "triangle": "triangle",
    "quadrilateral": "quadrilateral",
    "hexahedron": "quadrilateral",
}


def in_space(plan_points: Array, levels: Array, axis: int) -> Array:
    """The reference points above some points of a square, at some levels along a vertical axis,
    as (points, levels, 3)."""
    below = np.repeat(plan_points[:, None], len(levels), axis=1)
    return np.insert(below, axis, levels, axis=2)


def _nodes_by_level(basis: LagrangeBasis) -> Any:
    """The numbers of an element's nodes, as (vertical axis, plan nodes, levels)."""
    if basis.cell != "hexahedron":
        return np.arange(len(basis.points))[None, :, None]
    plan, levels = (basis._replace(cell=cell).points for cell in ("quadrilateral", "interval"))
    places = np.array([in_space(plan, levels[:, 0], axis) for axis in range(3)])
    return abs(places[..., None, :] - basis.points).sum(axis=-1).argmin(axis=-1)


def _check_kind_of_mesh(context: FormContext, key: str) -> None:
    layout = context.layout
    if layout.dimension == 1 or layout.domain.axisymmetric:
        kind = "1D" if layout.dimension == 1 else "axisymmetric"
        raise InputError(
            f"{key} needs a map, and this mesh is {kind}. Remove it, or use a flat 2D mesh or a 3D "
            "one."
        )
    if not context.nodes.degree:
        raise InputError(
            f'{key} does not go with space.method = "finite-volume". Remove one of the two.'
        )
    if layout.cell not in _PLAN_CELLS:
        raise _not_in_columns(key, f"this mesh has cells of the type {layout.cell}")
    if layout.dimension == 3 and context.mesh.geometry.cmaps[0].degree > 1:
        raise _not_in_columns(key, "this mesh has curved cells")


def _not_in_columns(key: str, cause: str) -> InputError:
    return InputError(
        f"{key} needs, in 3D, hexahedra whose nodes stand in vertical columns, but {cause}. "
        "Remove it, or use such a mesh."
    )
