"""The whole chemistry of a mesh: the flowing water at each node, and any stagnant water there."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.species import each_species
from transport_fem.chemistry.coefficients import ChemistryCoefficients
from transport_fem.chemistry.compartments import StagnantShells, WaterCompartment, compartments_of
from transport_fem.chemistry.equations import is_joint
from transport_fem.chemistry.storage import StorageFunction
from transport_fem.fem.shares import NodalMaterialShares
from transport_fem.fem.storage_law import StorageLaw
from transport_fem.models.equations import Model, Sorption
from transport_fem.models.isotherms import Linear, salt_of

# To the chemistry, a model without sorption is water alone.
_WATER = Sorption(porosity=1.0, solid_density=0.0)


def _is_linear(material: Sorption) -> bool:
    has_formula = material.reactions or (material.kinetics and material.kinetics.uptake)
    return not has_formula and isinstance(material.isotherm, Linear | None)


class StagnantZones:
    """The stagnant water of the materials that have one number of shells.

    There is a zone for each such material at each node that it has a share of, and a point for each
    shell of each zone. Arrays at the points count the zones fastest.
    """

    storage: StorageFunction

    def __init__(
        self,
        members: dict[int, StagnantShells],
        materials: int,
        shares: NodalMaterialShares | None,
        count: int,
    ) -> None:
        self.materials, self._count = list(members), count
        self.kind_of = np.full(materials, -1, dtype=np.int64)
        """Each material's place among `materials`, or -1."""
        self.kind_of[self.materials] = range(len(members))
        self.weights = np.array([member.weights for member in members.values()])
        self.pore = np.array([member.pore for member in members.values()])
        self.surface = np.array([member.surface for member in members.values()])
        self.squared_radii = np.array([member.squared_radii for member in members.values()])
        self.volumes = np.array([member.volume for member in members.values()])
        self.compartments = [member.compartment for member in members.values()]
        self.volumes_held = self.volumes * self.weights.sum(axis=1)
        self.shells = self.weights.shape[1]
        self._uniform = shares is None
        shares = shares or NodalMaterialShares(
            np.zeros((1, count), dtype=np.intp), np.ones((1, count))
        )
        present = (self.kind_of[shares.materials] >= 0) & (shares.fractions > 0)
        self.node = np.nonzero(present)[1].astype(np.int64)
        self.kind = self.kind_of[shares.materials[present]]
        self.volume = shares.fractions[present] * self.volumes[self.kind]
        """The volume of each zone, per volume of its node."""
        self.slots = min(len(members), len(present))
        """The most zones at one node."""
        self._slot = (present.cumsum(axis=0) - 1)[present]
        self._node_of_point = np.concatenate([self.node] * self.shells)
        self.points = len(self._node_of_point)

    def shares(self) -> NodalMaterialShares | None:
        """The kind of each point."""
        kinds = np.tile(self.kind, self.shells)[None]
        return None if self._uniform else NodalMaterialShares(kinds, np.ones(kinds.shape))

    def spread(self, values: Any) -> Any:
        """Values at the nodes, at each of their points."""
        return values.take(self._node_of_point, axis=-1)

    def gathered(self, values: Array) -> Array:
        """Amounts per volume at the points, as amounts per total volume at the nodes."""
        by_zone = values.reshape(len(values), self.shells, len(self.node))
        sums = (by_zone * self.weights[self.kind].T).sum(axis=1) * self.volume
        if self._uniform:
            return sums
        return np.array([np.bincount(self.node, row, self._count) for row in sums], dtype=float)

    def at_nodes(self, rows: Array) -> Array:
        """Rows at the points, as rows at the nodes for each slot and shell in turn."""
        nodal = np.zeros((self.slots, self.shells, len(rows), self._count))
        by_zone = rows.reshape(len(rows), self.shells, len(self.node))
        nodal[self._slot, :, :, self.node] = by_zone.transpose(2, 1, 0)
        return nodal.reshape(self.slots * self.shells * len(rows), self._count)

    def at_points(self, nodal: Array) -> Array:
        """The inverse of `at_nodes`."""
        rows = len(nodal) // (self.slots * self.shells)
        by_slot = nodal.reshape(self.slots, self.shells, rows, self._count)
        return by_slot[self._slot, :, :, self.node].transpose(2, 1, 0).reshape(rows, self.points)


class PorousMediumChemistry:
    """The chemistry of `materials` at `count` nodes, for concentrations from `low` to about
    `magnitude`. `instant` is a rate too fast to tell from equilibrium. A conservation law may have
    a `law` of storage."""

    def __init__(
        self,
        materials: Sequence[Model],
        shares: NodalMaterialShares | None,
        count: int,
        low: Array,
        magnitude: Array,
        instant: float,
        law: StorageLaw | None = None,
        is_manufactured: bool = False,
    ) -> None:
        sorbing = [m if isinstance(m, Sorption) else _WATER for m in materials]
        self.shares, self._material_count = shares, len(materials)
        names = materials[0].names
        typical, rest = np.where(magnitude > 0, magnitude, 1.0), np.maximum(low, 0.0)
        flowing, stagnant = zip(*(compartments_of(m, instant) for m in sorbing), strict=True)
        if law:
            flowing = (WaterCompartment(_WATER, law.slope, None),) * len(materials)
        by_shell_count: dict[int, dict[int, StagnantShells]] = {}
        for k, shells in enumerate(stagnant):
            if shells:
                by_shell_count.setdefault(len(shells.weights), {})[k] = shells
        self.stagnant = [
            StagnantZones(members, len(materials), shares, count)
            for members in by_shell_count.values()
        ]
        coefficients = [ChemistryCoefficients(flowing, shares, typical, law, is_manufactured)]
        for zones in self.stagnant:
            coefficients.append(ChemistryCoefficients(zones.compartments, zones.shares(), typical))
        joint = any(is_joint(part.structure) for part in coefficients)
        self.storages = [StorageFunction(part, joint, typical, rest) for part in coefficients]
        self.flowing, *others = self.storages
        for zones, storage in zip(self.stagnant, others, strict=True):
            zones.storage = storage

        self.decays = reduce(or_, [storage.decays for storage in self.storages])
        self.reacts = np.zeros(len(names), dtype=bool)
        """For each species, whether a reaction makes or consumes it."""
        self.user_sorbed = np.zeros(len(names), dtype=bool)
        """For each species, whether the user sets what the solid holds, and not an isotherm."""
        for material in sorbing:
            yields = [reaction.yields for reaction in material.reactions]
            yields += (material.products or {}).values()
            if yields:
                self.reacts |= [any(name in table for table in yields) for name in names]
            if material.kinetics:
                self.user_sorbed |= is_manufactured
                for values in (material.kinetics.uptake, material.initial_sorbed):
                    self.user_sorbed |= [value is not None for value in each_species(values, names)]
        coupled = [storage.coupled for storage in self.storages]
        self.unbounded = reduce(or_, coupled, self.reacts | self.user_sorbed)
        """For each species, whether it can leave the range of its data, in either direction."""
        self.is_linear = law is None and all(map(_is_linear, sorbing))
        """Whether all amounts and rates are known to be linear in the concentrations."""
        salts = {salt_of(material.isotherm) for material in sorbing}
        self.salts = [k for k, name in enumerate(names) if name in salts]

    def held(self, C: Array, materials: Any = slice(None)) -> Array:
        """What a volume of each material holds in equilibrium with one C, as (species, materials).

        With a list of `materials`, C may have a column for each of those.
        Where the isotherm has no value, that is only what the flowing water holds.
        """
        pure, chosen = self.flowing.pure(materials), np.arange(self._material_count)[materials]
        amounts = pure.equilibrium(C).y[: len(C)]
        for zones in self.stagnant:
            having = zones.kind_of[chosen] >= 0 if self.shares else slice(None)
            kinds = zones.kind_of[chosen][having]
            state = zones.storage.pure(kinds).equilibrium(C[:, having] if C.shape[1] > 1 else C)
            amounts[:, having] += state.y[: len(C)] * zones.volumes_held[kinds]
        return np.where(np.isfinite(amounts), amounts, pure.water * C)

    def totals(self, C: Array) -> list[Array]:
        """For each column of C, what a volume holds in equilibrium, at each node or at all."""
        if self.shares:
            return [self.shares.mixed(self.held(column[:, None])) for column in C.T]
        return list(self.held(C).T[..., None])

    def arrangement(self) -> tuple[Any, ...]:
        """The number of solids with kinetic sites; and then for each of `stagnant`, that number
        with its materials, volumes and weights. Two states with the same have the same layers."""
        stores = [storage.rows // storage.species - 1 for storage in self.storages]
        shapes = [
            (zones.materials, zones.volumes.tolist(), zones.weights.tolist())
            for zones in self.stagnant
        ]
        return stores[0], *zip(stores[1:], shapes, strict=True)
