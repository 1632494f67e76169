"""Probes: the weights that give the solution at a point from the nodes around it."""

from __future__ import annotations

from typing import Any

import numpy as np
from dolfinx import geometry

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.meshes.by_cell import cell_numbers

# How far outside its cell a point may lie, in the cell's own coordinates.
_ROUNDING = 1e-9
# How far a curved cell may reach beyond the box of its nodes, as a fraction of that box.
_BULGE = 0.5


def probe_points(given: Any, dimension: int) -> tuple[tuple[float, ...], ...]:
    """The points of `output.probes`. One flat list of coordinates is a single point."""
    if len(given) == dimension and all(len(point) == 1 for point in given):
        given = (tuple(point[0] for point in given),)
    for point in given:
        if len(point) != dimension:
            raise InputError(
                f"output.probes holds {list(point)}, but the mesh is {dimension}D. "
                f"Give each probe {dimension} coordinate(s)."
            )
    return given


@cached_per_model
def probe_weights(
    context: FormContext, places: tuple[tuple[float, ...], ...]
) -> list[tuple[Any, Array]]:
    """For each point, this rank's nodes that count there and their weights.

    A point that several cells share goes to the first of them in the mesh's own order, whatever
    the number of ranks.
    """
    if not places:
        return []
    points = np.array(places)
    found = context.comm.allgather(_search(context, points))
    first, _ = context.nodes.space.dofmap.index_map.local_range
    weights = []
    for k, point in enumerate(points):
        holders = [own[k] for own in found if own[k] is not None]
        if not holders:
            low, high = (", ".join(f"{x:.6g}" for x in corner) for corner in context.layout.box)
            raise InputError(
                f"output.probes: the point {point.tolist()} is outside the mesh, whose bounding "
                f"box runs from ({low}) to ({high}). Move it inside."
            )
        _, numbers, values = min(holders, key=lambda holder: holder[0])
        own = (numbers >= first) & (numbers < first + context.nodes.count)
        weights.append((numbers[own] - first, values[own]))
    return weights


def _search(context: FormContext, points: Array) -> list[Any]:
    """For each point, a cell of this rank that holds it, with its global nodes and weights."""
    mesh, space, dimension = context.mesh, context.nodes.space, context.layout.dimension
    low, high = context.layout.box
    padding = _ROUNDING * float(np.max(high - low))
    if mesh.geometry.cmaps[0].degree > 1:
        padding = _BULGE * np.ptp(mesh.geometry.x[mesh.geometry.dofmaps[0]], axis=1).max(initial=0)
    tree = geometry.bb_tree(mesh, dimension, padding=padding)
    near = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - dimension))))
    order, found = cell_numbers(mesh, ghosts=True), []
    for k, point in enumerate(points):
        holder = None
        for cell in sorted(near.links(k), key=lambda cell: order[cell]):
            if (place := _place_in(context, cell, point)) is not None:
                values = space.element.basix_element.tabulate(0, place[None])[0, 0, :, 0]
                numbers = space.dofmap.index_map.local_to_global(space.dofmap.cell_dofs(cell))
                holder = order[cell], numbers, values
                break
        found.append(holder)
    return found


def _place_in(context: FormContext, cell: int, point: Array) -> Array | None:
    """The point in a cell's own coordinates, or None if it is outside."""
    mesh = context.mesh.geometry
    corners = mesh.x[mesh.dofmaps[0][cell], : len(point)]
    size = np.ptp(corners, axis=0)
    if (abs(point - corners.min(axis=0) - size / 2) > (0.5 + _BULGE) * size).any():
        return None
    try:
        place = mesh.cmaps[0].pull_back(
            ((point - corners[0]) / size)[None], (corners - corners[0]) / size
        )[0]
    except RuntimeError:
        return None
    simplex = context.layout.cell in ("triangle", "tetrahedron")
    if place.min() < -_ROUNDING or (place.sum() if simplex else place.max()) > 1 + _ROUNDING:
        return None
    place = np.clip(place, 0, 1)
    return place / max(place.sum(), 1) if simplex else place
