"""Checks that the cells of a mesh file fill a body in one, two or three dimensions."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.meshes.cells import ROUND_OFF, Numbers, WholeMesh, number_rows


def flattened(points: Array, used: Numbers, dimension: int) -> Array:
    """The points with as many coordinates as the cells have dimensions."""
    if not np.all(abs(points[used]) < 1e100):
        raise InputError("A node has a coordinate that is not a finite number. Export it again.")
    extent = np.ptp(points[used], axis=0)
    if len(extent) < dimension or np.any(extent[dimension:] > ROUND_OFF * extent.max()):
        cells, place, body = (
            ("lines", "along the x axis", "surface or volume"),
            ("surfaces", "in the x-y plane", "volume"),
            ("volumes", "in three dimensions", "volume"),
        )[dimension - 1]
        raise InputError(
            f"The mesh has only {cells}, and they do not lie {place}. Turn the geometry so that "
            f"they do, or mesh the {body} and give it a physical group: once there are groups, "
            "Gmsh saves only their elements."
        )
    return np.array(points[:, :dimension], dtype=np.float64)


def check_cells(mesh: WholeMesh) -> None:
    """Refuse cells that are flat, or turned inside out in part."""
    cell, x = mesh.cell, mesh.points[mesh.cells]
    x = x - x[:, :1]
    at = cell.vertices.mean(axis=0, keepdims=True)
    if mesh.cells.shape[1] > cell.dimension + 1:
        at = np.vstack([at, cell.element.points])
    slopes = cell.element.tabulate(1, at)[1:, :, :, 0].transpose(1, 0, 2)
    jacobian = slopes[0] @ x
    centre = np.linalg.det(jacobian)
    bad = abs(centre) <= 1e-13 * np.linalg.norm(jacobian, axis=2).prod(axis=1)
    for slope in slopes[1:]:
        bad |= np.linalg.det(slope @ x) * np.sign(centre) < -1e-8 * abs(centre)
    bad |= np.any(np.diff(np.sort(mesh.cells, axis=1)) == 0, axis=1)
    if bad.any():
        raise InputError(
            f"{np.count_nonzero(bad)} cell(s) are flat or twisted, the first near "
            f"{_place(mesh.points[mesh.cells[bad.argmax()]])}. Mesh that part again; for curved "
            "cells, use smaller ones or Gmsh's Mesh.HighOrderOptimize."
        )


def check_joints(mesh: WholeMesh) -> None:
    """Refuse cells that overlap, and parts that touch without sharing their nodes."""
    facets = mesh.cells[:, mesh.cell.facets].reshape(-1, mesh.cell.facets.shape[1])
    facets.sort(axis=1)
    first, numbers = number_rows(facets)
    cells_at = np.bincount(numbers)
    if cells_at.max() > 2:
        raise InputError(
            f"{cells_at.max()} cells share one side, near "
            f"{_place(mesh.points[facets[first[cells_at.argmax()]]])}, so they overlap. "
            "Remove the doubled part of the geometry (Gmsh: BooleanFragments)."
        )
    if mesh.cell.degree == 1 and mesh.cell.shape != "hexahedron":
        # Facets are flat here, and the two cells at one must lie on opposite sides of it.
        centres = np.repeat(mesh.points[mesh.cells].mean(axis=1), len(mesh.cell.facets), axis=0)
        side = np.sign(np.linalg.det(mesh.points[facets] - centres[:, None]))
        folded = abs(np.bincount(numbers, side)) > 1
        if folded.any():
            raise InputError(
                f"The mesh is folded near {_place(mesh.points[facets[first[folded.argmax()]]])}, "
                "so cells overlap. Mesh that part again."
            )

    starts, ends = np.repeat(mesh.cells[:, 0], mesh.cells.shape[1]), mesh.cells.ravel()
    links = coo_array((np.ones(len(ends), dtype=bool), (starts, ends)), (len(mesh.points),) * 2)
    count, parts = connected_components(links, directed=False)
    if count == 1:
        return
    outer = np.unique(facets[first[cells_at == 1]])
    near = ROUND_OFF * np.ptp(mesh.points, axis=0).max()
    pairs = outer[KDTree(mesh.points[outer]).query_pairs(near, output_type="ndarray")]
    pairs = pairs[parts[pairs[:, 0]] != parts[pairs[:, 1]]]
    if len(pairs):
        raise InputError(
            f"Parts of the mesh touch without sharing nodes, near {_place(mesh.points[pairs[0]])}, "
            "so nothing could pass between them. Join them (Gmsh: BooleanFragments or Coherence)."
        )


def on_axis(points: Array) -> Array:
    """The points of an axisymmetric half-section, with those on the axis at exactly y = 0."""
    if points.shape[1] != 2:
        raise InputError(
            f"axisymmetric needs a 2D half-section, but the mesh is {points.shape[1]}D. "
            "Leave axisymmetric out."
        )
    radius, near = points[:, 1], ROUND_OFF * np.ptp(points[:, 1])
    if radius.min() < -near:
        raise InputError(
            f"axisymmetric takes y as the radius, but the mesh reaches y = {radius.min():g}. "
            "Mesh only the half with y >= 0, with the axis along x."
        )
    return np.column_stack([points[:, 0], np.where(radius <= near, 0.0, radius)])


def _place(points: Array) -> str:
    return f"({', '.join(f'{x:.6g}' for x in points.mean(axis=0))})"
