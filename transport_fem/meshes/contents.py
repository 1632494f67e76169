"""What a mesh file holds, in one form for every format."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from transport_fem.arrays import Array

type Numbers = NDArray[np.int64]


@dataclass(frozen=True)
class Block:
    """Elements of one kind, with meshio's name for it and its order of nodes.

    `groups` gives the rows of `nodes` that carry each tag.
    """

    kind: str
    dimension: int
    nodes: Numbers
    groups: dict[str, Numbers]


@dataclass(frozen=True)
class Contents:
    """The points and elements of a file, and the (name, dimension, tag) of each named group."""

    points: Array
    blocks: list[Block]
    names: list[tuple[str, int, str]] = field(default_factory=list)

    def tags(self, dimension: int) -> list[str]:
        """The tags that elements of a dimension carry, in numerical order."""
        found = {tag for b in self.blocks if b.dimension == dimension for tag in b.groups}
        return sorted(found, key=lambda tag: (len(tag), tag))

    def labelled(self, dimension: int, groups: dict[str, Numbers]) -> dict[str, Numbers]:
        """`groups` under their names, and then under their tags where no name is the same."""
        tags = self.tags(dimension)
        named: dict[str, Numbers] = {}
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


def rows_by_tag(tags: Numbers) -> dict[int, Numbers]:
    """The positions at which each value of `tags` stands."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts)[1:], strict=True))
