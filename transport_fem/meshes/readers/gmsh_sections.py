"""The numbers in the sections of a Gmsh file, as text or binary. "Old" is format 2.2."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.meshes.cells import Numbers
from transport_fem.meshes.readers.contents import node_count, rows_by_tag

type Nodes = tuple[Numbers, Array]
type Groups = dict[tuple[int, int], list[int]]

AGAIN = "Export it again from Gmsh, in format 4.1 or 2.2."
_NODES = {code: node_count(kind) for code, kind in gmsh_to_meshio_type.items()}


class Elements(NamedTuple):
    """Elements of one kind. Each is marked with its entity, or in format 2.2 with its group."""

    kind: str
    marks: Numbers
    nodes: Numbers


@dataclass(frozen=True)
class Encoding:
    """How a file holds its numbers. `order` is NumPy's sign for the order of bytes, or empty."""

    old: bool
    order: str
    size: int

    @classmethod
    def of(cls, header: bytes) -> Encoding:
        """From the section $MeshFormat."""
        version, binary, size, *one = header.split()
        if float(version) != 4.1 and not 2 <= float(version) < 3:
            raise InputError(f"Gmsh format {version.decode()} cannot be read. {AGAIN}")
        order = "" if binary == b"0" else {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}[one[0]]
        return cls(float(version) < 3, order, int(size))


class _Stream:
    """The numbers of a section in turn. Text is read all at once, as numbers of one type."""

    def __init__(self, body: bytes, encoding: Encoding, text: Any = np.float64) -> None:
        self._encoding, self._at = encoding, 0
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

    def sizes(self, count: int) -> Numbers:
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


def entities(body: bytes, encoding: Encoding, whole: Groups | None = None) -> Groups:
    """The groups of each (dimension, entity); or of each partition of the `whole` entities."""
    stream, groups = _Stream(body, encoding), {}
    if whole is not None:
        stream.size()
        stream.integers(2 * stream.size())
    for dimension, count in enumerate(stream.sizes(4)):
        for _ in range(count):
            (entity,) = stream.integers(1)
            parent_dimension, parent = dimension, entity
            if whole is not None:
                parent_dimension, parent = stream.integers(2)
                stream.integers(stream.size())
            stream.reals(6 if dimension else 3)
            tags = stream.integers(stream.size())
            # A border between partitions may carry the groups of the body that it cuts.
            if parent_dimension == dimension:
                groups[dimension, entity] = (whole or {}).get((dimension, parent)) or tags
            if dimension:
                stream.integers(stream.size())
    return groups


def nodes(body: bytes, encoding: Encoding) -> Iterator[Nodes]:
    """The numbers and the points of each entity's nodes."""
    stream = _Stream(body, encoding)
    for _ in range(stream.sizes(4)[0]):
        (dimension, _, parametric), count = stream.integers(3), stream.size()
        width = 3 + dimension * bool(parametric)
        yield stream.sizes(count), stream.reals(count * width).reshape(count, width)[:, :3]
    stream.end()


def elements(body: bytes, encoding: Encoding) -> Iterator[Elements]:
    """Each entity's elements."""
    stream = _Stream(body, encoding, np.int64)
    for _ in range(stream.sizes(4)[0]):
        (_, entity, code), count = stream.integers(3), stream.size()
        width = 1 + _node_count(code)
        rows = stream.sizes(count * width).reshape(count, width)
        yield Elements(gmsh_to_meshio_type[code], np.full(count, entity), rows[:, 1:])
    stream.end()


def old_nodes(body: bytes, encoding: Encoding) -> Nodes:
    """The numbers and the points of the nodes."""
    count, stream = _counted(body, encoding)
    rows = stream.rest([("number", "i4"), ("point", "f8", 3)])
    if encoding.order:
        numbers, points = rows["number"], rows["point"]
    else:
        numbers, points = rows[::4], rows.reshape(-1, 4)[:, 1:]
    _check_count("Nodes", count, len(numbers))
    return numbers.astype(np.int64), points


def parametric_nodes(body: bytes, encoding: Encoding) -> Nodes:
    """The same, where each node is followed by its entity and its place on a curve or surface."""
    count, stream = _counted(body, encoding)
    numbers, points = [], []
    for _ in range(count):
        numbers += stream.integers(1)
        points.append(stream.reals(3))
        stream.reals(stream.integers(2)[0] % 3)
    stream.end()
    return np.array(numbers), np.array(points)


def old_elements(body: bytes, encoding: Encoding) -> Iterator[Elements]:
    """The elements of each kind. Each has any number of tags, of which the first is its group."""
    count, stream = _counted(body, encoding, np.int64)
    data = stream.rest(np.int32)
    words, at = memoryview(data), 0
    found: list[int] = []
    while at < len(words):
        # A binary file has one heading for a run of elements.
        code, run = (words[at], words[at + 1]) if encoding.order else (words[at + 1], 1)
        tags, at, lead = words[at + 2], at + 3, len(encoding.order)
        width = lead + tags + _node_count(code)
        if tags < 0 or not 0 <= run * width <= len(words) - at:
            raise ValueError("an element is incomplete")
        for start in range(at, at + run * width, width):
            found += code, tags, start + lead
        at += run * width
    codes, counts, starts = np.array(found, dtype=np.int64).reshape(-1, 3).T
    _check_count("Elements", count, len(codes))
    marks = np.where(counts > 0, data[starts], 0)
    for code, rows in rows_by_tag(codes).items():
        places = (starts + counts)[rows, None] + np.arange(_NODES[code])
        yield Elements(gmsh_to_meshio_type[code], marks[rows], data[places])


def _counted(body: bytes, encoding: Encoding, text: Any = np.float64) -> tuple[int, _Stream]:
    """The count with which a section of format 2.2 starts, always as text, and what follows."""
    count, _, rest = body.lstrip().partition(b"\n")
    return int(count), _Stream(rest, encoding, text)


def _check_count(name: str, announced: int, found: int) -> None:
    if announced != found:
        raise InputError(f"${name} announces {announced:,} lines, but has {found:,}. {AGAIN}")


def _node_count(code: int) -> int:
    if code not in _NODES:
        raise InputError(
            f"Elements of Gmsh's type {code} cannot be used. "
            "Mesh at first or second order (Mesh.ElementOrder)."
        )
    return _NODES[code]
