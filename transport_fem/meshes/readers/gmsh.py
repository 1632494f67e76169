"""Reading Gmsh files of formats 2.2 and 4.1: their sections, names and groups.

meshio is not used, since it refuses or misreads much that the formats allow.
"""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.meshes.readers import gmsh_sections as read
from transport_fem.meshes.readers.contents import (
    Block,
    Contents,
    Numbering,
    decoded,
    dimension_of,
    plain,
    rows_by_tag,
)
from transport_fem.meshes.readers.gmsh_sections import AGAIN, Elements, Encoding

type Sections = dict[str, list[bytes]]

_SECTION = re.compile(rb"^[ \t]*\$(\S+)[ \t\r]*\n", re.MULTILINE)
_NAME = re.compile(r'\s*(\d)\s+(-?\d+)\s+"?(.*?)"?\s*')
# What Gmsh may call one partition's share of a group, in format 2.2.
_SHARE = re.compile(r"_part\{\d+\}_physical\{(\d+)\}_dim\{\d\}")
# The places in Gmsh's order of the nodes in VTK's, where the two differ.
_EDGES = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_ORDER = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _EDGES,
    "hexahedron27": [*_EDGES, 22, 23, 21, 24, 20, 25, 26],
}


def read_gmsh(path: Path) -> Contents:
    """The contents of a .msh file."""
    sections = _sections(plain(path.read_bytes()))
    encoding = Encoding.of(sections["MeshFormat"][0])
    names = [name for body in sections["PhysicalNames"] for name in _names(body)]
    if encoding.old:
        nodes = [read.old_nodes(body, encoding) for body in sections["Nodes"]]
        nodes += [read.parametric_nodes(body, encoding) for body in sections["ParametricNodes"]]
        parts = [p for body in sections["Elements"] for p in read.old_elements(body, encoding)]
        shares = ((d, int(tag), _SHARE.fullmatch(name)) for name, d, tag in names)
        groups = {(d, tag): [tag, int(share[1])] for d, tag, share in shares if share}
    else:
        nodes = [part for body in sections["Nodes"] for part in read.nodes(body, encoding)]
        parts = [part for body in sections["Elements"] for part in read.elements(body, encoding)]
        groups = _entity_groups(sections, encoding, parts)
    numbers, points = (np.concatenate(part) for part in zip(*nodes, strict=True))
    numbering, blocks = Numbering(numbers), []
    if np.any(abs(points[numbering.rows(numbers)] - points) > 0):
        raise InputError(f"Two different nodes have the same number. {AGAIN}")
    for kind, marks, corners in parts:
        dimension, rows = dimension_of(kind), defaultdict(list)
        for mark, marked in rows_by_tag(marks).items():
            # Zero means no group, and a sign only turns an entity round.
            for tag in filter(None, groups.get((dimension, mark), [mark * encoding.old])):
                rows[str(abs(tag))].append(marked)
        tagged = {tag: np.concatenate(found) for tag, found in rows.items()}
        ordered = corners[:, _ORDER.get(kind, slice(None))]
        blocks.append(Block(kind, dimension, numbering.rows(ordered), tagged))
    return Contents(points, blocks, names)


def _sections(data: bytes) -> Sections:
    """What stands between each $Name and $EndName. A section may be repeated."""
    sections: Sections = defaultdict(list)
    position = 0
    while start := _SECTION.search(data, position):
        name, closing = start[1].decode(errors="replace"), b"$End" + start[1]
        end = data.find(closing, start.end())
        if end < 0 and name == "NOD":
            raise InputError(f"Gmsh format 1 cannot be read. {AGAIN}")
        if end < 0:
            raise InputError(f"The file is cut short: ${name} has no $End{name}. {AGAIN}")
        sections[name].append(data[start.end() : end])
        position = end + len(closing)
    if not sections["MeshFormat"]:
        raise InputError(f"This is not a Gmsh mesh: it has no $MeshFormat line. {AGAIN}")
    for name in ("Nodes", "Elements"):
        bodies = sections[name] + sections[f"Parametric{name}"]
        if all(body[:200].split()[:1] in ([], [b"0"]) for body in bodies):
            raise InputError(
                f"The file has no ${name}. Mesh the geometry before saving it (gmsh -2 or -3), "
                "and check that the file was copied whole."
            )
    return sections


def _names(section: bytes) -> list[tuple[str, int, str]]:
    names = []
    for line in list(filter(str.strip, decoded(section).splitlines()))[1:]:
        if not (match := _NAME.fullmatch(line)):
            raise InputError(f"$PhysicalNames has the unreadable line '{line}'. {AGAIN}")
        if match[3]:
            names.append((match[3], int(match[1]), str(abs(int(match[2])))))
    return names


def _entity_groups(sections: Sections, encoding: Encoding, parts: list[Elements]) -> read.Groups:
    """The groups of each entity in format 4.1, in a file that holds all its partitions."""
    whole: read.Groups = {}
    pieces: read.Groups = {}
    for body in sections["Entities"]:
        whole |= read.entities(body, encoding)
    for body in sections["PartitionedEntities"]:
        pieces |= read.entities(body, encoding, whole)
    present = {(dimension_of(kind), int(marks[0])) for kind, marks, _ in parts if len(marks)}
    top, grouped = max(present, default=(0,))[0], any(pieces.values())
    saved = {key for key, tags in pieces.items() if key[0] == top and (tags or not grouped)}
    if saved - present:
        raise InputError(
            "The file holds only some partitions of a mesh. Export them in one file "
            "(Mesh.PartitionSplitMeshFiles = 0): the mesh is shared out when read."
        )
    return whole | pieces
