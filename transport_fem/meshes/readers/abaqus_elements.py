"""Abaqus's types of element, and its numbers for their nodes and faces."""

from __future__ import annotations

import re
from functools import cached_property

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.meshes.cells import Numbers, number_rows
from transport_fem.meshes.readers.contents import Block, node_count

_LINES = {2: "line", 3: "line3"}
_SURFACES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_SOLIDS = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15"}
_SOLIDS |= {20: "hexahedron20", 27: "hexahedron27"}
# A type's name holds its number of nodes, or for a beam its degree.
_FAMILIES = {
    r"(?:T[23]D|DCC?1D|AC1D|R2D)(\d)": _LINES,
    r"B[23](\d)": {1: "line", 2: "line3", 3: "line"},
    r"(?:CP[SE]G?|(?:DCC?|AC)(?:2D|AX)|CG?AX|(?:SF)?M3D|R3D|D?S|STRI)(\d)": _SURFACES,
    r"(?:DCC?|[AEF]?C)3D(\d+)": _SOLIDS,
}
_ORDER = {"line3": [0, 2, 1], "hexahedron27": [*range(20), 26, 24, 23, 25, 21, 22, 20]}
# The kind and the corners of the faces S1, S2 and so on.
_FACES = {
    "line": ("vertex", "0 1"),
    "triangle": ("line", "01 12 20"),
    "quad": ("line", "01 12 23 30"),
    "tetra": ("triangle", "012 031 132 230"),
    "hexahedron": ("quad", "0123 4765 0451 1562 2673 3740"),
}


def kind_of(name: str) -> str:
    """meshio's name for a type of element."""
    for pattern, kinds in _FAMILIES.items():
        if (match := re.match(pattern, name.upper())) and int(match[1]) in kinds:
            return kinds[int(match[1])]
    raise InputError(
        f"Elements of the type {name} cannot be used. Remove them, or give them a solid or "
        "plane type, such as C3D8 or CPS4."
    )


def vtk_order(kind: str) -> list[int]:
    """The places in Abaqus's order of an element's nodes in VTK's."""
    return _ORDER.get(kind, list(range(node_count(kind))))


class Sides:
    """The faces of a mesh's cells, from which surfaces and sets of nodes choose their blocks."""

    def __init__(self, blocks: list[Block], numbers: list[Numbers]) -> None:
        self._dimension = max((block.dimension for block in blocks), default=0) - 1
        pairs = list(zip(blocks, numbers, strict=True))
        self._lower = [pair for pair in pairs if pair[0].dimension == self._dimension]
        self.named = {name for block, _ in self._lower for name in block.groups}
        """The boundaries that the file gives as sets of elements."""
        self._faces: list[tuple[str, str, Numbers, Numbers]] = []
        for block, elements in pairs:
            kind, rows = _FACES.get(block.kind.rstrip("0123456789"), ("", ""))
            for face, row in enumerate(rows.split() if block.dimension > self._dimension else ()):
                corners = block.nodes[:, [*map(int, row)]]
                self._faces.append((kind, f"S{face + 1}", elements, corners))

    @cached_property
    def _outer(self) -> list[Numbers]:
        """For each of the faces, whether it belongs to one cell alone."""
        if not self._faces:
            return []
        padded = [np.pad(nodes, ((0, 0), (0, 4 - nodes.shape[1]))) for *_, nodes in self._faces]
        _, numbers = number_rows(np.sort(np.vstack(padded), axis=1))
        return np.split(np.bincount(numbers)[numbers] == 1, np.cumsum([*map(len, padded)])[:-1])

    def within(self, name: str, members: Numbers) -> list[Block]:
        """The outer faces that have all their corners among some nodes."""
        blocks = []
        for (kind, _, _, nodes), outer in zip(self._faces, self._outer, strict=True):
            free = nodes[outer]
            blocks += self._group(kind, name, free[np.isin(free, members).all(axis=1)])
        return blocks

    def of_elements(self, name: str, members: Numbers, face: str) -> list[Block]:
        """One face of some elements, or without a `face` their outer ones."""
        blocks = []
        for (kind, label, elements, nodes), outer in zip(self._faces, self._outer, strict=True):
            # The sides of a shell are E1, E2 and so on.
            wanted = re.sub("^E", "S", face) == label if face else outer
            blocks += self._group(kind, name, nodes[np.isin(elements, members) & wanted])
        for block, elements in self._lower:
            blocks += self._group(block.kind, name, block.nodes[np.isin(elements, members)])
        return blocks

    def _group(self, kind: str, name: str, nodes: Numbers) -> list[Block]:
        rows = np.arange(len(nodes))
        return [Block(kind, self._dimension, nodes, {name: rows})] if len(rows) else []
