"""Probes: the weights that give the solution at a point from the nodes around it."""

from __future__ import annotations

from typing import Any

import numpy as np
from dolfinx import geometry

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.meshes.cell_order import cell_numbers

# How far outside its cell a point may lie, in reference coordinates.
_ROUNDING = 1e-9
# How far a curved cell may reach beyond the box of its nodes, as a fraction of that box.
_BULGE = 0.5


@cached_per_model
def probe_weights(
    context: FormContext, probes: tuple[tuple[float, ...], ...]
) -> list[tuple[Any, Array]]:
    """For each point, this rank's nodes that count there and their weights.

    A point that several cells share goes to the first of them in the mesh's own order, whatever
    the number of ranks.
    """
    if not probes:
        return []
    flows = context.layout.domain.flows
    points = np.array([flows.mesh.point_in_mesh(point) for point in probes] if flows else probes)
    by_rank = context.comm.allgather(_containing_cells(context, points))
    first, _ = context.nodes.space.dofmap.index_map.local_range
    weights = []
    for k, point in enumerate(points):
        candidates = [cells[k] for cells in by_rank if cells[k] is not None]
        if not candidates:
            low, high = (", ".join(f"{x:.6g}" for x in corner) for corner in context.layout.box)
            raise InputError(
                f"output.probes: the point {point.tolist()} is outside the mesh, whose bounding "
                f"box runs from ({low}) to ({high}). Move it inside."
            )
        _, numbers, values = min(candidates, key=lambda candidate: candidate[0])
        owned = (numbers >= first) & (numbers < first + context.nodes.count)
        weights.append((numbers[owned] - first, values[owned]))
    return weights


def _containing_cells(context: FormContext, points: Array) -> list[Any]:
    """For each point, the number of a cell of this rank that holds it, with that cell's global
    nodes and their weights; or None."""
    mesh, space, dimension = context.mesh, context.nodes.space, context.layout.dimension
    low, high = context.layout.box
    padding = _ROUNDING * float(np.max(high - low))
    if mesh.geometry.cmaps[0].degree > 1:
        padding = _BULGE * np.ptp(mesh.geometry.x[mesh.geometry.dofmaps[0]], axis=1).max(initial=0)
    tree = geometry.bb_tree(mesh, dimension, padding=padding)
    near = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - dimension))))
    order = cell_numbers(mesh, ghosts=True)
    matches = []
    for k, point in enumerate(points):
        match = None
        for cell in sorted(near.links(k), key=lambda cell: order[cell]):
            if (X := _reference_point(context, cell, point)) is not None:
                values = space.element.basix_element.tabulate(0, X[None])[0, 0, :, 0]
                numbers = space.dofmap.index_map.local_to_global(space.dofmap.cell_dofs(cell))
                match = order[cell], numbers, values
                break
        matches.append(match)
    return matches


def _reference_point(context: FormContext, cell: int, point: Array) -> Array | None:
    """A point in a cell's reference coordinates, or None if it is outside."""
    mesh = context.mesh.geometry
    corners = mesh.x[mesh.dofmaps[0][cell], : len(point)]
    size = np.ptp(corners, axis=0)
    if (abs(point - corners.min(axis=0) - size / 2) > (0.5 + _BULGE) * size).any():
        return None
    try:
        X = mesh.cmaps[0].pull_back(
            ((point - corners[0]) / size)[None], (corners - corners[0]) / size
        )[0]
    except RuntimeError:
        return None
    simplex = context.layout.cell in ("triangle", "tetrahedron")
    if X.min() < -_ROUNDING or (X.sum() if simplex else X.max()) > 1 + _ROUNDING:
        return None
    X = np.clip(X, 0, 1)
    return X / max(X.sum(), 1) if simplex else X
