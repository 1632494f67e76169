"""The materials that meet at each node, and each one's share of it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, allreduce_max

_A_ROW = ((0, 1), (0, 0))


@dataclass(frozen=True)
class NodalMaterialShares:
    """The materials at each node and their fractions, as (slots, nodes).

    There are as many slots as materials meet at one node. A slot that a node does not need has
    the fraction 0.
    """

    materials: Any
    fractions: Array

    @classmethod
    def of(cls, amounts: Iterable[Array], nodes: int, comm: Comm) -> Self:
        """The shares in proportion to each material's nodal `amounts`, in the order of those, and
        with as many slots on every rank."""
        materials, parts = np.zeros((1, nodes), dtype=np.intp), np.zeros((1, nodes))
        used = np.zeros(nodes, dtype=np.intp)
        for k, amount in enumerate(amounts):
            at = np.flatnonzero(amount)
            if used[at].max(initial=0) == len(parts):
                materials, parts = np.pad(materials, _A_ROW), np.pad(parts, _A_ROW)
            materials[used[at], at], parts[used[at], at] = k, amount[at]
            used[at] += 1
        more = (0, allreduce_max(comm, len(parts)) - len(parts)), (0, 0)
        return cls(np.pad(materials, more), np.pad(parts / parts.sum(axis=0), more))

    def kinds(self, materials: int) -> tuple[Any, NodalMaterialShares]:
        """The kind of each node, and the shares of each kind: first one for each of the
        `materials`, and then one for each node between materials."""
        between = np.flatnonzero(self.fractions[1:].any(axis=0))
        kinds = self.materials[0].astype(np.int32)
        kinds[between] = materials + np.arange(len(between))
        pure = np.tile(np.arange(materials), (len(self.materials), 1))
        whole = np.eye(len(self.materials), 1) * np.ones(materials)
        return kinds, NodalMaterialShares(
            np.hstack([pure, self.materials[:, between]]),
            np.hstack([whole, self.fractions[:, between]]),
        )

    def mixed(self, values: Array) -> Array:
        """The nodal means of `values`, whose last axis counts the materials."""
        return (values[..., self.materials] * self.fractions).sum(axis=-2)
