"""What a mesh file holds, in one form for every format."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass, field

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray

# The dimension and the corners of each shape. A kind's name adds its nodes, if it has more.
_SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


@dataclass(frozen=True)
class ElementBlock:
    """A mesh file's elements of one kind, with meshio's name for it and its order of nodes.

    `groups` gives the rows of `nodes` that carry each tag.
    """

    kind: str
    dimension: int
    nodes: IntegerArray
    groups: dict[str, IntegerArray]


@dataclass(frozen=True)
class MeshFileContents:
    """The points and elements of a file, and the (name, dimension, tag) of each named group."""

    points: Array
    blocks: list[ElementBlock]
    names: list[tuple[str, int, str]] = field(default_factory=list)
    axisymmetric: bool = False
    """Whether the file says that it holds a half-section."""

    def tags(self, dimension: int) -> list[str]:
        """The tags that elements of a dimension carry, in numerical order."""
        tags = {
            tag for block in self.blocks if block.dimension == dimension for tag in block.groups
        }
        return sorted(tags, key=lambda tag: (len(tag), tag))

    def labelled(self, dimension: int, groups: dict[str, IntegerArray]) -> dict[str, IntegerArray]:
        """`groups` under their names, and then under their tags where no name is the same."""
        tags = self.tags(dimension)
        named: dict[str, IntegerArray] = {}
        for name, tag in ((name, tag) for name, d, tag in self.names if d == dimension):
            if tag in tags:
                named[name] = np.union1d(named.get(name, groups[tag]), groups[tag])
        return named | {tag: groups[tag] for tag in tags if tag not in named}

    def title(self, dimension: int, tag: str) -> str:
        """A group as a message quotes it."""
        names = [name for name, *group in self.names if group == [dimension, tag]]
        return f'"{names[0]}" ({tag})' if names else tag

    def listing(self) -> str:
        """A sentence that lists the groups."""
        parts = [
            f"{word} {', '.join(self.title(dimension, tag) for tag in tags)}"
            for dimension, word in enumerate(("points", "curves", "surfaces", "volumes"))
            if (tags := self.tags(dimension))
        ]
        return f"Groups found: {'; '.join(parts) or 'none'}."


class NumberToRowMap:
    """Finds the rows of nodes or elements that a file numbers in any order, and with any gaps."""

    def __init__(self, numbers: IntegerArray) -> None:
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]

    def rows(self, numbers: IntegerArray) -> IntegerArray:
        """The last row with each number, or -1."""
        places = np.searchsorted(self._sorted, numbers, side="right") - 1
        return np.where(self._sorted[places] == numbers, self._order[places], -1)


def dimension_of(kind: str) -> int:
    """The dimension of a kind of element."""
    return _SHAPES[kind.rstrip("0123456789")][0]


def node_count(kind: str) -> int:
    """The number of nodes of a kind of element."""
    return int(re.sub(r"\D", "", kind) or _SHAPES[kind][1])


def plain_bytes(data: bytes) -> bytes:
    """A file's bytes without what an editor may add: wide characters, a mark, bare returns."""
    for wide in ("utf-32", "utf-16"):
        if data.startswith(tuple("\ufeff".encode(f"{wide}-{end}") for end in ("le", "be"))):
            return plain_bytes(data.decode(wide).encode())
    data = data.removeprefix(codecs.BOM_UTF8)
    return (data if b"\n" in data else data.replace(b"\r", b"\n")) + b"\n"


def mesh_text(data: bytes) -> str:
    """The text in a mesh file. A wrong guess of its encoding can spoil only a group's name."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def rows_by_tag(tags: IntegerArray) -> dict[int, IntegerArray]:
    """The positions at which each value of `tags` stands."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts)[1:], strict=True))
