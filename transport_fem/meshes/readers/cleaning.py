"""From what a file holds to a mesh of one kind of cell, with its boundaries and regions."""

from __future__ import annotations

from dataclasses import replace

from mpi4py import MPI  # noqa: F401 (loads the MPI library for DOLFINx)

import numpy as np
from dolfinx import cpp
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.meshes.cells import (
    Cell,
    Numbers,
    WholeMesh,
    number_rows,
    place_nodes,
    serendipity_weights,
)
from transport_fem.meshes.readers import validity
from transport_fem.meshes.readers.contents import Block, Contents

_CELLS = {
    "line": Cell("interval"),
    "line3": Cell("interval", 2),
    "triangle": Cell("triangle"),
    "triangle6": Cell("triangle", 2),
    "quad": Cell("quadrilateral"),
    "quad8": Cell("quadrilateral", 2),
    "quad9": Cell("quadrilateral", 2),
    "tetra": Cell("tetrahedron"),
    "tetra10": Cell("tetrahedron", 2),
    "hexahedron": Cell("hexahedron"),
    "hexahedron20": Cell("hexahedron", 2),
    "hexahedron27": Cell("hexahedron", 2),
}
# The two triangles on either side of a quadrilateral's diagonal 0-3, and of its diagonal 1-2.
_HALVES = np.array(
    [[[0, 1, 3, 6, 8, 4], [0, 3, 2, 7, 5, 8]], [[0, 1, 2, 8, 5, 4], [1, 3, 2, 7, 8, 6]]]
)


def clean(contents: Contents) -> WholeMesh:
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
    points = validity.flattened(contents.points, used, top)

    pieces = []
    for kind in sorted({block.kind for block in cell_blocks}):
        block = _without_repeats(_joined([block for block in cell_blocks if block.kind == kind]))
        points, block = _in_dolfinx_order(points, block)
        pieces.append(block)
    if len({_CELLS[block.kind] for block in pieces}) > 1:
        pieces = [_split(points, block) if "quad" in block.kind else block for block in pieces]
    whole = _joined(pieces)
    cell = _CELLS[whole.kind]

    kept, cells = np.unique(whole.nodes, return_inverse=True)
    boundaries = _boundaries(contents, cell, whole.nodes)
    mesh = WholeMesh(cell, points[kept], cells.reshape(whole.nodes.shape), boundaries, whole.groups)
    validity.check_cells(mesh)
    validity.check_joints(mesh)
    return mesh


def _check_kinds(kinds: set[str]) -> None:
    if odd := sorted(kind for kind in kinds if kind.startswith(("wedge", "pyramid"))):
        raise InputError(
            f"The mesh has prisms or pyramids ({', '.join(odd)}). Mesh it with tetrahedra only or "
            "hexahedra only; in Gmsh, extrude without Recombine."
        )
    if odd := sorted(kinds - set(_CELLS)):
        raise InputError(
            f"Cells of the kind {', '.join(odd)} cannot be used. "
            "Mesh at first or second order (Gmsh: Mesh.ElementOrder)."
        )
    cells, listed = {_CELLS[kind] for kind in kinds}, ", ".join(sorted(kinds))
    if len({cell.degree for cell in cells}) > 1:
        raise InputError(f"The mesh mixes first and second order ({listed}). Use one order.")
    if len(cells) > 1 and cells.pop().dimension == 3:
        raise InputError(f"The mesh mixes tetrahedra and hexahedra ({listed}). Use one shape.")


def _joined(blocks: list[Block]) -> Block:
    parts: dict[str, list[Numbers]] = {}
    start = 0
    for block in blocks:
        for tag, rows in block.groups.items():
            parts.setdefault(tag, []).append(start + rows)
        start += len(block.nodes)
    groups = {tag: np.concatenate(rows) for tag, rows in parts.items()}
    return replace(blocks[0], nodes=np.vstack([block.nodes for block in blocks]), groups=groups)


def _without_repeats(block: Block) -> Block:
    """Each cell once, in the file's order. Gmsh 2.2 repeats a cell for each of its groups."""
    first, numbers = number_rows(np.sort(block.nodes, axis=1))
    kept = np.sort(first)
    moved_to = np.searchsorted(kept, first)[numbers]
    groups = {tag: np.unique(moved_to[rows]) for tag, rows in block.groups.items()}
    return replace(block, nodes=block.nodes[kept], groups=groups)


def _in_dolfinx_order(points: Array, block: Block) -> tuple[Array, Block]:
    """Reorder nodes from VTK's order, and add those that 8- and 20-node cells leave out."""
    cell = _CELLS[block.kind]
    reference, given = cell.element.points, block.nodes.shape[1]
    order = np.array(cpp.io.perm_vtk(dmesh.CellType[cell.shape], len(reference)))
    # Both orders put the nodes of faces and of the interior last.
    nodes = block.nodes[:, order[:given]]
    if given < len(reference):
        weights = serendipity_weights(reference[:given], reference[given:])
        added, numbers = place_nodes(cell.shape, points, nodes, reference[given:], weights)
        points, nodes = np.vstack([points, added]), np.hstack([nodes, len(points) + numbers])
    return points, replace(block, nodes=nodes)


def _split(points: Array, block: Block) -> Block:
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
    return Block(kind, 2, nodes, groups)


def _boundaries(contents: Contents, cell: Cell, cells: Numbers) -> dict[str, Numbers]:
    """The facets of cells that each tagged element of the next lower dimension coincides with."""
    dimension, corners = cell.dimension - 1, cell.facets.shape[1]
    blocks = [block for block in contents.blocks if block.dimension == dimension and block.groups]
    if not blocks:
        return {}
    # An element of another shape than the facets gets vertices that match none.
    fits = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}[corners]
    tagged = _joined(
        [
            replace(block, nodes=block.nodes[:, :corners])
            if block.kind.startswith(fits)
            else replace(block, nodes=np.full((len(block.nodes), corners), -1))
            for block in blocks
        ]
    )
    facets = cells[:, cell.facets].reshape(-1, corners)
    near = np.flatnonzero(np.isin(facets, tagged.nodes).all(axis=1))
    _, numbers = number_rows(np.sort(np.vstack([facets[near], tagged.nodes]), axis=1))
    of_facets, of_tagged = numbers[: len(near)], numbers[len(near) :]
    for tag, rows in tagged.groups.items():
        if loose := np.count_nonzero(~np.isin(of_tagged[rows], of_facets)):
            raise InputError(
                f"{loose} of the {len(rows)} elements of the group "
                f"{contents.title(dimension, tag)} are not sides of any cell. Embed it in the "
                "geometry (Gmsh: In Surface, In Volume), put the cells beside it in a physical "
                "group, or remove the group."
            )
    return {tag: near[np.isin(of_facets, of_tagged[rows])] for tag, rows in tagged.groups.items()}
