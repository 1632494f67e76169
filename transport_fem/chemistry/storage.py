"""What the nodes hold at given concentrations, and the concentrations at given amounts."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from typing import Any, Self

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.composition import Composition
from transport_fem.chemistry.equations import Block, blocks_of
from transport_fem.discretisation.shares import Shares


class Storage:
    """The chemistry of `materials` at some nodes, for concentrations of about `magnitude`.

    Arrays have a column for each node, or one for all. Unknowns and amounts have the `rows` that
    `equations.py` describes.
    """

    def __init__(self, materials: list[Any], shares: Shares | None, magnitude: Array) -> None:
        self.shares, self.species = shares, len(magnitude)
        self._typical: Array = np.where(magnitude > 0, magnitude, 1.0)
        self._composition = composition = Composition(materials, shares, self._typical)
        self._materials, self._kinds = len(materials), composition.kinds
        self.fraction, self.decays = composition.fraction, composition.decays
        kinetics = getattr(materials[0], "kinetics", None)
        self.kinetic, self.sorbs = kinetics is not None, bool(composition.sorbents)
        self.rows = self.species * (1 + self.kinetic)
        sizes = tuple((name, len(entries)) for name, entries in composition.numbers.items())
        law = kinetics and kinetics.expression
        self.blocks = blocks_of(self.species, tuple(composition.sorbents), law, sizes)
        self.competes = len(self.blocks) < self.species
        table = composition.table()
        self._numbers = [table.take(block.columns, axis=1) for block in self.blocks]
        self._records: dict[int, list[Any]] = {}

    @property
    def water(self) -> Array:
        """The volume of water per total volume."""
        return self._composition.water[0 if self._kinds is None else self._kinds]

    @property
    def solid(self) -> Array:
        """The mass of solid per total volume."""
        return self._composition.solid[0 if self._kinds is None else self._kinds]

    def at(self, nodes: Any) -> Self:
        """The storage of some of the nodes."""
        return self if self._kinds is None else self._of_kinds(self._kinds[nodes])

    def pure(self) -> Self:
        """The storage of one node of each material."""
        return self._of_kinds(np.arange(self._materials, dtype=np.int32))

    def sorbed(self, C: Array) -> Array:
        """Q(C): the amount sorbed at equilibrium, per total volume."""
        z = np.zeros((self.rows, C.shape[1] if self._kinds is None else len(self._kinds)))
        z[: self.species] = C
        y, Q = np.empty_like(z), np.empty_like(z[: self.species])
        for block, nodes in self.records(z.shape[1]):
            block.library.bound("evaluate", nodes, z, y, Q)()
        return Q

    def stored(self, C: Array) -> Array:
        """s(C): the amount in the fluid and on the sites that are in equilibrium with it."""
        return self.water * C + self.fraction * self.sorbed(C)

    def kinetic_capacity(self, C: Array) -> Array:
        """What the kinetic sites hold at equilibrium."""
        return (1 - self.fraction) * self.sorbed(C)

    def total(self, C: Array) -> Array:
        """S(C): the whole amount at equilibrium."""
        return self.water * C + self.sorbed(C)

    def at_once(self, y: Array) -> Array:
        """s from the amounts: the totals, less what the kinetic sites hold."""
        return y[..., : self.species, :] - y[..., self.species :, :] if self.kinetic else y

    def concentration(self, s: Array) -> Array:
        """The inverse of `stored`; NaN where there is none. `s` may have further axes in front."""
        *front, _, count = s.shape
        repeated = self if self._kinds is None else self._of_kinds(np.tile(self._kinds, front))
        y, z = np.zeros((2, self.rows, s[..., 0, :].size))
        y[: self.species] = np.moveaxis(s, -2, 0).reshape(self.species, y.shape[1])
        for block, nodes in repeated.records(z.shape[1]):
            block.library.bound("invert", nodes, y, z)()
        return np.moveaxis(z[: self.species].reshape(self.species, *front, count), 0, -2)

    def records(self, count: int) -> Iterator[tuple[Block, Any]]:
        """Each block, with what its library needs to know of these `count` nodes."""
        if count not in self._records:
            kinds = np.zeros(count, dtype=np.int32) if self._kinds is None else self._kinds
            self._records[count] = [
                block.library.record(
                    "nodes_t",
                    count=count,
                    rows=block.rows,
                    kinds=kinds,
                    numbers=numbers,
                    tables=self._composition.tables,
                    typical=self._typical[block.rows % self.species],
                )
                for block, numbers in zip(self.blocks, self._numbers, strict=True)
            ]
        return zip(self.blocks, self._records[count], strict=True)

    def _of_kinds(self, kinds: Any) -> Self:
        other = copy(self)
        vars(other).update(_kinds=kinds.ravel(), _records={})
        return other
