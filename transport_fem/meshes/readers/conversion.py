"""From what a file holds to a mesh of one kind of cell, with its boundaries and regions.

The mesh is refused unless its cells fill a body in one, two or three dimensions.
"""

from __future__ import annotations

from dataclasses import replace

from mpi4py import MPI  # noqa: F401 (loads the MPI library for DOLFINx)

import numpy as np
from dolfinx import mesh as dmesh
from dolfinx.io.utils import cell_perm_vtk
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.base.errors import InputError
from transport_fem.meshes.cells import (
    ROUND_OFF,
    ReferenceCell,
    SerialMesh,
    number_rows,
    place_nodes,
    serendipity_weights,
)
from transport_fem.meshes.readers.contents import ElementBlock, MeshFileContents

_CELLS = {
    "line": ReferenceCell("interval"),
    "line3": ReferenceCell("interval", 2),
    "triangle": ReferenceCell("triangle"),
    "triangle6": ReferenceCell("triangle", 2),
    "quad": ReferenceCell("quadrilateral"),
    "quad8": ReferenceCell("quadrilateral", 2),
    "quad9": ReferenceCell("quadrilateral", 2),
    "tetra": ReferenceCell("tetrahedron"),
    "tetra10": ReferenceCell("tetrahedron", 2),
    "hexahedron": ReferenceCell("hexahedron"),
    "hexahedron20": ReferenceCell("hexahedron", 2),
    "hexahedron27": ReferenceCell("hexahedron", 2),
}
# The two triangles on either side of a quadrilateral's diagonal 0-3, and of its diagonal 1-2.
_HALVES = np.array(
    [[[0, 1, 3, 6, 8, 4], [0, 3, 2, 7, 5, 8]], [[0, 1, 2, 8, 5, 4], [1, 3, 2, 7, 8, 6]]]
)


def to_serial_mesh(contents: MeshFileContents) -> SerialMesh:
    """The mesh of a file's highest dimension, without repeated cells or unused points."""
    blocks = [block for block in contents.blocks if len(block.nodes)]
    top = max((block.dimension for block in blocks), default=0)
    if top == 0:
        raise InputError("The file has points but no cells. Mesh the geometry before saving it.")
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(contents.points):
            raise InputError("An element uses a node that the file lacks. Export the mesh again.")
    cell_blocks = [block for block in blocks if block.dimension == top]
    _check_kinds({block.kind for block in cell_blocks})
    used = np.concatenate([block.nodes.ravel() for block in cell_blocks])
    points = _flattened(contents.points, used, top)

    pieces = []
    for kind in sorted({block.kind for block in cell_blocks}):
        block = _without_repeats(_joined([block for block in cell_blocks if block.kind == kind]))
        points, block = _in_dolfinx_order(points, block)
        pieces.append(block)
    if len({_CELLS[block.kind] for block in pieces}) > 1:
        pieces = [
            _split_quadrilaterals(points, block) if "quad" in block.kind else block
            for block in pieces
        ]
    joined = _joined(pieces)
    cell = _CELLS[joined.kind]

    used_nodes, cells = np.unique(joined.nodes, return_inverse=True)
    boundaries = _boundaries(contents, cell, joined.nodes)
    mesh = SerialMesh(
        cell, points[used_nodes], cells.reshape(joined.nodes.shape), boundaries, joined.groups
    )
    _check_cells(mesh)
    _check_joints(mesh)
    return mesh


def _check_kinds(kinds: set[str]) -> None:
    if unsupported := sorted(kind for kind in kinds if kind.startswith(("wedge", "pyramid"))):
        raise InputError(
            f"The mesh has prisms or pyramids ({', '.join(unsupported)}). Mesh it with tetrahedra "
            "only or hexahedra only; in Gmsh, extrude without Recombine."
        )
    if unsupported := sorted(kinds - set(_CELLS)):
        raise InputError(
            f"Cells of the kind {', '.join(unsupported)} cannot be used. "
            "Mesh at first or second order (Gmsh: Mesh.ElementOrder)."
        )
    cells, listed = {_CELLS[kind] for kind in kinds}, ", ".join(sorted(kinds))
    if len({cell.degree for cell in cells}) > 1:
        raise InputError(f"The mesh mixes first and second order ({listed}). Use one order.")
    if len(cells) > 1 and cells.pop().dimension == 3:
        raise InputError(f"The mesh mixes tetrahedra and hexahedra ({listed}). Use one shape.")


def _joined(blocks: list[ElementBlock]) -> ElementBlock:
    parts: dict[str, list[IntegerArray]] = {}
    start = 0
    for block in blocks:
        for tag, rows in block.groups.items():
            parts.setdefault(tag, []).append(start + rows)
        start += len(block.nodes)
    groups = {tag: np.concatenate(rows) for tag, rows in parts.items()}
    return replace(blocks[0], nodes=np.vstack([block.nodes for block in blocks]), groups=groups)


def _without_repeats(block: ElementBlock) -> ElementBlock:
    """Each cell once, in the file's order. Gmsh 2.2 repeats a cell for each of its groups."""
    first, numbers = number_rows(np.sort(block.nodes, axis=1))
    distinct = np.sort(first)
    moved_to = np.searchsorted(distinct, first)[numbers]
    groups = {tag: np.unique(moved_to[rows]) for tag, rows in block.groups.items()}
    return replace(block, nodes=block.nodes[distinct], groups=groups)


def _in_dolfinx_order(points: Array, block: ElementBlock) -> tuple[Array, ElementBlock]:
    """Reorder nodes from VTK's order, and add those that 8- and 20-node cells leave out."""
    cell = _CELLS[block.kind]
    reference, given = cell.element.points, block.nodes.shape[1]
    order = np.array(cell_perm_vtk(dmesh.CellType[cell.shape], len(reference)))
    # Both orders put the nodes of faces and of the interior last.
    nodes = block.nodes[:, order[:given]]
    if given < len(reference):
        weights = serendipity_weights(reference[:given], reference[given:])
        added, numbers = place_nodes(cell.shape, points, nodes, reference[given:], weights)
        points, nodes = np.vstack([points, added]), np.hstack([nodes, len(points) + numbers])
    return points, replace(block, nodes=nodes)


def _split_quadrilaterals(points: Array, block: ElementBlock) -> ElementBlock:
    """Two triangles for each quadrilateral, along the diagonal that leaves the more even pair."""
    corners = points[block.nodes[:, _HALVES[..., :3]]]
    areas = np.linalg.det(corners[..., 1:, :] - corners[..., :1, :])
    # The product is negative for a diagonal that runs outside. Ties go to the shorter diagonal.
    ends = points[block.nodes[:, [[0, 3], [1, 2]]]]
    lengths = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
    merit = areas.prod(axis=2) * lengths[:, ::-1]
    diagonal = (merit[:, 1] > merit[:, 0] + 1e-6 * abs(merit[:, 0])).astype(int)
    kind, count = ("triangle", 3) if block.kind == "quad" else ("triangle6", 6)
    halves = _HALVES[diagonal, :, :count].reshape(len(diagonal), -1)
    nodes = np.take_along_axis(block.nodes, halves, axis=1).reshape(-1, count)
    groups = {tag: np.concatenate([2 * rows, 2 * rows + 1]) for tag, rows in block.groups.items()}
    return ElementBlock(kind, 2, nodes, groups)


def _boundaries(
    contents: MeshFileContents, cell: ReferenceCell, cells: IntegerArray
) -> dict[str, IntegerArray]:
    """The facets of cells that each tagged element of the next lower dimension coincides with."""
    dimension, corners = cell.dimension - 1, cell.facets.shape[1]
    blocks = [block for block in contents.blocks if block.dimension == dimension and block.groups]
    if not blocks:
        return {}
    # An element of another shape than the facets gets vertices that match none.
    facet_kind = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}[corners]
    tagged = _joined(
        [
            replace(block, nodes=block.nodes[:, :corners])
            if block.kind.startswith(facet_kind)
            else replace(block, nodes=np.full((len(block.nodes), corners), -1))
            for block in blocks
        ]
    )
    facets = cells[:, cell.facets].reshape(-1, corners)
    near = np.flatnonzero(np.isin(facets, tagged.nodes).all(axis=1))
    _, numbers = number_rows(np.sort(np.vstack([facets[near], tagged.nodes]), axis=1))
    of_facets, of_tagged = numbers[: len(near)], numbers[len(near) :]
    for tag, rows in tagged.groups.items():
        if unmatched := np.count_nonzero(~np.isin(of_tagged[rows], of_facets)):
            raise InputError(
                f"{unmatched} of the {len(rows)} elements of the group "
                f"{contents.title(dimension, tag)} are not sides of any cell. Embed it in the "
                "geometry (Gmsh: In Surface, In Volume), put the cells beside it in a physical "
                "group, or remove the group."
            )
    return {tag: near[np.isin(of_facets, of_tagged[rows])] for tag, rows in tagged.groups.items()}


def _flattened(points: Array, used: IntegerArray, dimension: int) -> Array:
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


def _check_cells(mesh: SerialMesh) -> None:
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
            f"{_where(mesh.points[mesh.cells[bad.argmax()]])}. Mesh that part again; for curved "
            "cells, use smaller ones or Gmsh's Mesh.HighOrderOptimize."
        )


def _check_joints(mesh: SerialMesh) -> None:
    """Refuse cells that overlap, and parts that touch without sharing their nodes."""
    facets = mesh.cells[:, mesh.cell.facets].reshape(-1, mesh.cell.facets.shape[1])
    facets.sort(axis=1)
    first, numbers = number_rows(facets)
    cells_at = np.bincount(numbers)
    if cells_at.max() > 2:
        raise InputError(
            f"{cells_at.max()} cells share one side, near "
            f"{_where(mesh.points[facets[first[cells_at.argmax()]]])}, so they overlap. "
            "Remove the doubled part of the geometry (Gmsh: BooleanFragments)."
        )
    if mesh.cell.degree == 1 and mesh.cell.shape != "hexahedron":
        # Facets are flat here, and the two cells at one must lie on opposite sides of it.
        centres = np.repeat(mesh.points[mesh.cells].mean(axis=1), len(mesh.cell.facets), axis=0)
        side = np.sign(np.linalg.det(mesh.points[facets] - centres[:, None]))
        folded = abs(np.bincount(numbers, side)) > 1
        if folded.any():
            raise InputError(
                f"The mesh is folded near {_where(mesh.points[facets[first[folded.argmax()]]])}, "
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
            f"Parts of the mesh touch without sharing nodes, near {_where(mesh.points[pairs[0]])}, "
            "so nothing could pass between them. Join them (Gmsh: BooleanFragments or Coherence)."
        )


def snap_to_axis(points: Array) -> Array:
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


def _where(points: Array) -> str:
    return f"({', '.join(f'{x:.6g}' for x in points.mean(axis=0))})"
