"""Reading Gmsh files of formats 2.2 and 4.1, as text or binary, with their names and groups.

meshio is not used, since it refuses or misreads much that the formats allow.
"""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.base.errors import InputError
from transport_fem.meshes.readers.contents import (
    ElementBlock,
    MeshFileContents,
    NumberToRowMap,
    dimension_of,
    mesh_text,
    node_count,
    plain_bytes,
    rows_by_tag,
)

type _Sections = dict[str, list[bytes]]

_SECTION = re.compile(rb"^[ \t]*\$(\S+)[ \t\r]*\n", re.MULTILINE)
_NAME = re.compile(r'\s*(\d)\s+(-?\d+)\s+"?(.*?)"?\s*')
# What Gmsh may call one partition's share of a group, in format 2.2.
_SHARE = re.compile(r"_part\{\d+\}_physical\{(\d+)\}_dim\{\d\}")
# The places in Gmsh's order of the nodes in VTK's, where the two differ.
_EDGES = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_VTK_ORDER = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _EDGES,
    "hexahedron27": [*_EDGES, 22, 23, 21, 24, 20, 25, 26],
}

type _NumberedPoints = tuple[IntegerArray, Array]
type _GroupsByEntity = dict[tuple[int, int], list[int]]

_CURE = "Export it again from Gmsh, in format 4.1 or 2.2."
_NODE_COUNTS = {code: node_count(kind) for code, kind in gmsh_to_meshio_type.items()}


def read_gmsh(path: Path) -> MeshFileContents:
    """The contents of a .msh file."""
    sections = _sections(plain_bytes(path.read_bytes()))
    encoding = _GmshNumberEncoding.of(sections["MeshFormat"][0])
    names = [name for body in sections["PhysicalNames"] for name in _names(body)]
    if encoding.is_v2:
        nodes = [_read_nodes_v2(body, encoding) for body in sections["Nodes"]]
        nodes += [_read_parametric_nodes_v2(body, encoding) for body in sections["ParametricNodes"]]
        parts = [p for body in sections["Elements"] for p in _read_elements_v2(body, encoding)]
        shares = ((d, int(tag), _SHARE.fullmatch(name)) for name, d, tag in names)
        groups = {(d, tag): [tag, int(share[1])] for d, tag, share in shares if share}
    else:
        nodes = [part for body in sections["Nodes"] for part in _read_nodes_v4(body, encoding)]
        parts = [
            part for body in sections["Elements"] for part in _read_elements_v4(body, encoding)
        ]
        groups = _entity_groups(sections, encoding, parts)
    numbers, points = (np.concatenate(part) for part in zip(*nodes, strict=True))
    numbering = NumberToRowMap(numbers)
    if np.any(abs(points[numbering.rows(numbers)] - points) > 0):
        raise InputError(f"Two different nodes have the same number. {_CURE}")
    blocks = []
    for kind, marks, corners in parts:
        dimension = dimension_of(kind)
        rows = defaultdict(list)
        for mark, marked in rows_by_tag(marks).items():
            tags = groups.get((dimension, mark), [mark] if encoding.is_v2 else [])
            # Zero means no group, and a sign only turns an entity round.
            for tag in filter(None, tags):
                rows[str(abs(tag))].append(marked)
        tagged = {tag: np.concatenate(chunks) for tag, chunks in rows.items()}
        ordered = corners[:, _VTK_ORDER.get(kind, slice(None))]
        blocks.append(ElementBlock(kind, dimension, numbering.rows(ordered), tagged))
    return MeshFileContents(points, blocks, names)


def _sections(data: bytes) -> _Sections:
    """What stands between each $Name and $EndName. A section may be repeated."""
    sections: _Sections = defaultdict(list)
    position = 0
    while start := _SECTION.search(data, position):
        name, closing = start[1].decode(errors="replace"), b"$End" + start[1]
        end = data.find(closing, start.end())
        if end < 0 and name == "NOD":
            raise InputError(f"Gmsh format 1 cannot be read. {_CURE}")
        if end < 0:
            raise InputError(f"The file is cut short: ${name} has no $End{name}. {_CURE}")
        sections[name].append(data[start.end() : end])
        position = end + len(closing)
    if not sections["MeshFormat"]:
        raise InputError(f"This is not a Gmsh mesh: it has no $MeshFormat line. {_CURE}")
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
    for line in list(filter(str.strip, mesh_text(section).splitlines()))[1:]:
        if not (match := _NAME.fullmatch(line)):
            raise InputError(f"$PhysicalNames has the unreadable line '{line}'. {_CURE}")
        if match[3]:
            names.append((match[3], int(match[1]), str(abs(int(match[2])))))
    return names


def _entity_groups(
    sections: _Sections, encoding: _GmshNumberEncoding, parts: list[_GmshElements]
) -> _GroupsByEntity:
    """The groups of each entity in format 4.1, in a file that holds all its partitions."""
    of_entities: _GroupsByEntity = {}
    of_partitions: _GroupsByEntity = {}
    for body in sections["Entities"]:
        of_entities |= _read_entities(body, encoding)
    for body in sections["PartitionedEntities"]:
        of_partitions |= _read_entities(body, encoding, of_entities)
    present = {(dimension_of(kind), int(marks[0])) for kind, marks, _ in parts if len(marks)}
    top, grouped = max(present, default=(0,))[0], any(of_partitions.values())
    saved = {key for key, tags in of_partitions.items() if key[0] == top and (tags or not grouped)}
    if saved - present:
        raise InputError(
            "The file holds only some partitions of a mesh. Export them in one file "
            "(Mesh.PartitionSplitMeshFiles = 0): the mesh is shared out when read."
        )
    return of_entities | of_partitions


class _GmshElements(NamedTuple):
    """A Gmsh file's elements of one kind, each marked with its entity, or in 2.2 its group."""

    kind: str
    marks: IntegerArray
    nodes: IntegerArray


@dataclass(frozen=True)
class _GmshNumberEncoding:
    """How a Gmsh file holds its numbers."""

    is_v2: bool
    order: str
    """NumPy's sign for the order of bytes, or "" for text."""
    size: int
    """The bytes of a count or of a node's number."""

    @classmethod
    def of(cls, header: bytes) -> _GmshNumberEncoding:
        """The encoding that the section $MeshFormat states."""
        version, binary, size, *byte_order_mark = header.split()
        if float(version) != 4.1 and not 2 <= float(version) < 3:
            raise InputError(f"Gmsh format {version.decode()} cannot be read. {_CURE}")
        order = "" if binary == b"0" else {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}[byte_order_mark[0]]
        return cls(float(version) < 3, order, int(size))


class _GmshSectionReader:
    """Reads the numbers of a section in turn. Text is read all at once, as numbers of one type."""

    def __init__(self, body: bytes, encoding: _GmshNumberEncoding, text: Any = np.float64) -> None:
        self._encoding = encoding
        self._at = 0
        self._data: Any = body
        if not encoding.order:
            with warnings.catch_warnings(action="error"):
                self._data = np.fromstring(body, text, sep=" ")

    def _take(self, code: str, count: int) -> Any:
        if self._encoding.order:
            values = np.frombuffer(self._data, self._encoding.order + code, count, self._at)
        else:
            values = self._data[self._at : self._at + count]
        if len(values) != count:
            raise ValueError("a section ends too soon")
        self._at += values.nbytes if self._encoding.order else count
        return values

    def reals(self, count: int) -> Array:
        return self._take("f8", count).astype(np.float64)

    def integers(self, count: int) -> list[int]:
        return self._take("i4", count).astype(np.int64).tolist()

    def sizes(self, count: int) -> IntegerArray:
        return self._take(f"u{self._encoding.size}", count).astype(np.int64)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def rest(self, binary: Any) -> Any:
        """All that is left, which in a binary file has the given type."""
        if not self._encoding.order:
            return self._data[self._at :]
        kind = np.dtype(binary).newbyteorder(self._encoding.order)
        count = (len(self._data) - self._at) // kind.itemsize
        return np.frombuffer(self._data, kind, count, self._at).astype(binary)

    def end(self) -> None:
        left = self._data[self._at :]
        if len(left.strip() if self._encoding.order else left):
            raise ValueError("a section holds more than it announces")


def _read_entities(
    body: bytes, encoding: _GmshNumberEncoding, parents: _GroupsByEntity | None = None
) -> _GroupsByEntity:
    """The groups of each (dimension, entity); or of each partition of the `parents`."""
    reader, groups = _GmshSectionReader(body, encoding), {}
    if parents is not None:
        reader.size()
        reader.integers(2 * reader.size())
    for dimension, count in enumerate(reader.sizes(4)):
        for _ in range(count):
            (entity,) = reader.integers(1)
            parent_dimension, parent = dimension, entity
            if parents is not None:
                parent_dimension, parent = reader.integers(2)
                reader.integers(reader.size())
            reader.reals(6 if dimension else 3)
            tags = reader.integers(reader.size())
            # A border between partitions may carry the groups of the body that it cuts.
            if parent_dimension == dimension:
                groups[dimension, entity] = (parents or {}).get((dimension, parent)) or tags
            if dimension:
                reader.integers(reader.size())
    return groups


def _read_nodes_v4(body: bytes, encoding: _GmshNumberEncoding) -> Iterator[_NumberedPoints]:
    """The numbers and the points of each entity's nodes, in format 4.1."""
    reader = _GmshSectionReader(body, encoding)
    for _ in range(reader.sizes(4)[0]):
        (dimension, _, parametric), count = reader.integers(3), reader.size()
        width = 3 + dimension * bool(parametric)
        yield reader.sizes(count), reader.reals(count * width).reshape(count, width)[:, :3]
    reader.end()


def _read_elements_v4(body: bytes, encoding: _GmshNumberEncoding) -> Iterator[_GmshElements]:
    """Each entity's elements, in format 4.1."""
    reader = _GmshSectionReader(body, encoding, np.int64)
    for _ in range(reader.sizes(4)[0]):
        (_, entity, code), count = reader.integers(3), reader.size()
        width = 1 + _node_count(code)
        rows = reader.sizes(count * width).reshape(count, width)
        yield _GmshElements(gmsh_to_meshio_type[code], np.full(count, entity), rows[:, 1:])
    reader.end()


def _read_nodes_v2(body: bytes, encoding: _GmshNumberEncoding) -> _NumberedPoints:
    """The numbers and the points of the nodes, in format 2.2."""
    count, reader = _counted(body, encoding)
    rows = reader.rest([("number", "i4"), ("point", "f8", 3)])
    if encoding.order:
        numbers, points = rows["number"], rows["point"]
    else:
        numbers, points = rows[::4], rows.reshape(-1, 4)[:, 1:]
    _check_count("Nodes", count, len(numbers))
    return numbers.astype(np.int64), points


def _read_parametric_nodes_v2(body: bytes, encoding: _GmshNumberEncoding) -> _NumberedPoints:
    """The numbers and the points of nodes that also give their place on an entity, in 2.2."""
    count, reader = _counted(body, encoding)
    numbers, points = [], []
    for _ in range(count):
        numbers += reader.integers(1)
        points.append(reader.reals(3))
        reader.reals(reader.integers(2)[0] % 3)
    reader.end()
    return np.array(numbers), np.array(points)


def _read_elements_v2(body: bytes, encoding: _GmshNumberEncoding) -> Iterator[_GmshElements]:
    """The elements of each kind, in format 2.2. The first of an element's tags is its group."""
    count, reader = _counted(body, encoding, np.int64)
    data = reader.rest(np.int32)
    words, at = memoryview(data), 0
    records: list[int] = []
    while at < len(words):
        # A binary file has one heading for a run of elements.
        code, run = (words[at], words[at + 1]) if encoding.order else (words[at + 1], 1)
        tags, at, lead = words[at + 2], at + 3, len(encoding.order)
        width = lead + tags + _node_count(code)
        if tags < 0 or not 0 <= run * width <= len(words) - at:
            raise ValueError("an element is incomplete")
        for start in range(at, at + run * width, width):
            records += code, tags, start + lead
        at += run * width
    codes, counts, starts = np.array(records, dtype=np.int64).reshape(-1, 3).T
    _check_count("Elements", count, len(codes))
    marks = np.where(counts > 0, data[starts], 0)
    for code, rows in rows_by_tag(codes).items():
        places = (starts + counts)[rows, None] + np.arange(_NODE_COUNTS[code])
        yield _GmshElements(gmsh_to_meshio_type[code], marks[rows], data[places])


def _counted(
    body: bytes, encoding: _GmshNumberEncoding, text: Any = np.float64
) -> tuple[int, _GmshSectionReader]:
    """The count with which a section of format 2.2 starts, always as text, and what follows."""
    count, _, rest = body.lstrip().partition(b"\n")
    return int(count), _GmshSectionReader(rest, encoding, text)


def _check_count(name: str, announced: int, present: int) -> None:
    if announced != present:
        raise InputError(f"${name} announces {announced:,} lines, but has {present:,}. {_CURE}")


def _node_count(code: int) -> int:
    if code not in _NODE_COUNTS:
        raise InputError(
            f"Elements of Gmsh's type {code} cannot be used. "
            "Mesh at first or second order (Mesh.ElementOrder)."
        )
    return _NODE_COUNTS[code]
