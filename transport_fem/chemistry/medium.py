"""The whole chemistry of a mesh: the flowing water at each node, and any stagnant water there."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.species import each_species
from transport_fem.chemistry.composition import Composition
from transport_fem.chemistry.equations import is_joint
from transport_fem.chemistry.fluids import Stagnant, fluids_of
from transport_fem.chemistry.storage import Storage
from transport_fem.fem.shares import Shares
from transport_fem.models.isotherms import salt_of


class Bodies:
    """The stagnant water of the materials that have some number of shells: a body for each of them
    at each node that it has a share of. Arrays at the points count the bodies fastest."""

    storage: Storage

    def __init__(
        self, members: dict[int, Stagnant], materials: int, shares: Shares | None, count: int
    ) -> None:
        self.materials, each, self._count = list(members), list(members.values()), count
        self.kind_of = np.full(materials, -1, dtype=np.int64)
        """Each material's place among those, or -1."""
        self.kind_of[self.materials] = range(len(members))
        self.weights, self.pore, self.surface = (
            np.array([getattr(one, name) for one in each])
            for name in ("weights", "pore", "surface")
        )
        self.volumes = np.array([one.volume for one in each])
        self.volumes_held = self.volumes * self.weights.sum(axis=1)
        self.fluids, self.shells = [one.fluid for one in each], self.weights.shape[1]
        self._whole = shares is None
        shares = shares or Shares(np.zeros((1, count), dtype=np.intp), np.ones((1, count)))
        present = (self.kind_of[shares.materials] >= 0) & (shares.fractions > 0)
        self.node = np.nonzero(present)[1].astype(np.int64)
        self.kind = self.kind_of[shares.materials[present]]
        self.volume = shares.fractions[present] * self.volumes[self.kind]
        """Of each body, per volume of its node."""
        self.slots = min(len(members), len(present))
        """The most bodies at one node."""
        self._slot = (present.cumsum(axis=0) - 1)[present]
        self._node_of_point = np.concatenate([self.node] * self.shells)
        self.points = len(self._node_of_point)

    def shares(self) -> Shares | None:
        """The kind of each point."""
        kinds = np.tile(self.kind, self.shells)[None]
        return None if self._whole else Shares(kinds, np.ones(kinds.shape))

    def spread(self, values: Any) -> Any:
        """Values at the nodes, at each of their points."""
        return values.take(self._node_of_point, axis=-1)

    def gathered(self, values: Array) -> Array:
        """Amounts per volume at the points, as amounts per total volume at the nodes."""
        by_body = values.reshape(len(values), self.shells, len(self.node))
        sums = (by_body * self.weights[self.kind].T).sum(axis=1) * self.volume
        if self._whole:
            return sums
        return np.array([np.bincount(self.node, row, self._count) for row in sums], dtype=float)

    def at_nodes(self, rows: Array) -> Array:
        """Rows at the points, as rows at the nodes for each slot and shell in turn."""
        nodal = np.zeros((self.slots, self.shells, len(rows), self._count))
        by_body = rows.reshape(len(rows), self.shells, len(self.node))
        nodal[self._slot, :, :, self.node] = by_body.transpose(2, 1, 0)
        return nodal.reshape(self.slots * self.shells * len(rows), self._count)

    def at_points(self, nodal: Array) -> Array:
        """The inverse of `at_nodes`."""
        rows = len(nodal) // (self.slots * self.shells)
        by_slot = nodal.reshape(self.slots, self.shells, rows, self._count)
        return by_slot[self._slot, :, :, self.node].transpose(2, 1, 0).reshape(rows, self.points)


class Medium:
    """The chemistry of `materials` at `count` nodes, for concentrations from `low` to about
    `magnitude`. `instant` is a rate too fast to tell from equilibrium."""

    def __init__(
        self,
        materials: Sequence[Any],
        shares: Shares | None,
        count: int,
        low: Array,
        magnitude: Array,
        instant: float,
    ) -> None:
        self.shares, self._materials, names = shares, len(materials), materials[0].names
        typical, rest = np.where(magnitude > 0, magnitude, 1.0), np.maximum(low, 0.0)
        flowing, stagnant = zip(*(fluids_of(one, instant) for one in materials), strict=True)
        groups: dict[int, dict[int, Stagnant]] = {}
        for k, one in enumerate(stagnant):
            if one:
                groups.setdefault(len(one.weights), {})[k] = one
        self.stagnant = [
            Bodies(members, len(materials), shares, count) for members in groups.values()
        ]
        compositions = [Composition(flowing, shares, typical)]
        compositions += [Composition(one.fluids, one.shares(), typical) for one in self.stagnant]
        joint = any(is_joint(one.shape) for one in compositions)
        self.storages = [Storage(one, joint, typical, rest) for one in compositions]
        self.flowing, *others = self.storages
        for bodies, storage in zip(self.stagnant, others, strict=True):
            bodies.storage = storage

        self.decays = reduce(or_, [one.decays for one in self.storages])
        self.reacts, self.given = np.zeros((2, len(names)), dtype=bool)
        """Whether a species is made or used up, and whether what the solid holds of it is given by
        the user and not by an isotherm."""
        for material in materials:
            if getattr(material, "reactions", ()) or getattr(material, "products", None):
                made = [one.yields for one in material.reactions]
                made += (material.products or {}).values()
                self.reacts |= [any(name in table for table in made) for name in names]
            if kinetics := getattr(material, "kinetics", None):
                for value in (kinetics.uptake, material.initial_sorbed):
                    self.given |= [one is not None for one in each_species(value, names)]
        self.unbounded = reduce(or_, [s.coupled for s in self.storages], self.reacts | self.given)
        """Whether a species can leave the range of its data, in either direction."""
        salts = {salt_of(getattr(one, "isotherm", None)) for one in materials}
        self.salts = [k for k, name in enumerate(names) if name in salts]

    def held(self, C: Array, materials: Any = slice(None)) -> Array:
        """What a volume of each material holds in equilibrium with one C, as (species, materials).

        With a list of `materials`, C may have a column for each of those.
        Where the isotherm has no value, that is only what the flowing water holds.
        """
        pure, chosen = self.flowing.pure(materials), np.arange(self._materials)[materials]
        amounts = pure.equilibrium(C).y[: len(C)]
        for one in self.stagnant:
            having = one.kind_of[chosen] >= 0 if self.shares else slice(None)
            kinds = one.kind_of[chosen][having]
            own = one.storage.pure(kinds).equilibrium(C[:, having] if C.shape[1] > 1 else C)
            amounts[:, having] += own.y[: len(C)] * one.volumes_held[kinds]
        return np.where(np.isfinite(amounts), amounts, pure.water * C)

    def totals(self, C: Array) -> list[Array]:
        """For each column of C, the same at each node, or at all."""
        if self.shares:
            return [self.shares.mixed(self.held(column[:, None])) for column in C.T]
        return list(self.held(C).T[..., None])

    def arrangement(self) -> tuple[Any, ...]:
        """The solids with kinetic sites, and then what tells the layers of the stagnant water."""
        stores = [one.rows // one.species - 1 for one in self.storages]
        shapes = [(b.materials, b.volumes.tolist(), b.weights.tolist()) for b in self.stagnant]
        return stores[0], *zip(stores[1:], shapes, strict=True)
