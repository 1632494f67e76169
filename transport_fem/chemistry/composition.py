"""The numbers of each kind of node: one of each material, and then each node between materials."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import of_species
from transport_fem.base.programs import Program
from transport_fem.discretisation.shares import Shares
from transport_fem.discretisation.sorbents import Sorbent, sampled, sorbent_of

# Below this concentration an isotherm is linear, so that its slope at 0 is finite.
_SMALL = 1e-60


class Composition:
    """A node between materials holds each in the proportion of its `shares`.

    Every array has a last axis that counts the kinds of node.
    """

    def __init__(self, materials: Sequence[Any], shares: Shares | None, typical: Array) -> None:
        self._materials, self._typical = materials, typical
        self.kinds: Any = None
        """The kind of each node; None if there is only one."""
        self._shares = None
        if shares:
            self.kinds, self._shares = shares.kinds(len(materials))
        porosities = np.array([getattr(one, "porosity", 1.0) for one in materials])
        solids = [getattr(one, "solid_density", 0.0) for one in materials] * (1 - porosities)
        self.water, self.solid = self._mixed(porosities), self._mixed(solids)
        """The volume of water and the mass of solid, per total volume."""
        dissolved, sorbed = self._given(materials, "decay"), self._given(materials, "sorbed_decay")
        self.decays = (dissolved + sorbed).any(axis=1)
        """For each species, whether it decays anywhere."""
        kinetics = [getattr(materials[0], "kinetics", None)]
        self.fraction = self._given(kinetics, "equilibrium_fraction", 1.0)
        self.numbers: dict[str, Any] = {
            "small": [_SMALL],
            "water": [self.water],
            "solid": [np.where(self.solid > 0, self.solid, 1.0)],
            "fraction": self.fraction,
            "rate": self._given(kinetics, "rate"),
            "in_water": self._mixed(dissolved * porosities) / self.water,
            "on_solid": self._on_solid(sorbed, solids),
        }
        """By name, the entries of a vector of numbers."""
        self.sorbents: list[Program] = []
        """Those that a node sums. The numbers "sorbent k" are its mass, each species' lost slope,
        and then the program's own."""
        self._tables: list[Array] = []
        for program, mass, own in self._terms(solids):
            self.numbers[f"sorbent {len(self.sorbents)}"] = [mass, *own]
            self.sorbents.append(program)
        self.tables = np.concatenate([np.empty(0), *self._tables])

    def table(self) -> Array:
        """All `numbers` in their order, with a row for each kind of node."""
        columns = [column for entries in self.numbers.values() for column in entries]
        table = np.empty((len(self.water), len(columns)))
        for k, column in enumerate(columns):
            table[:, k] = column
        return table

    def _mixed(self, values: Array) -> Array:
        return self._shares.mixed(values) if self._shares else values

    def _given(self, holders: Sequence[Any], key: str, default: float = 0.0) -> Array:
        """A value for each species and holder."""
        values = [getattr(holder, key, default) for holder in holders]
        return np.array([[of_species(v, k) for v in values] for k in range(len(self._typical))])

    def _on_solid(self, rates: Array, solids: Array) -> Array:
        """Between materials, each rate of decay counts by the amount that it acts on."""
        if not (self._shares and rates.any()):
            return self._mixed(rates)
        held = np.full(rates.shape, 1e-300)
        for k, j in np.ndindex(held.shape):
            if isotherm := self._materials[j].isotherm:
                held[k, j] += solids[j] * sampled(isotherm, k, self._typical[k : k + 1])[0]
        return self._mixed(rates * held) / self._mixed(held)

    def _terms(self, solids: Array) -> Iterator[tuple[Program, Array, Array]]:
        """Isotherms that differ only in numbers share terms, so that many regions cost no more
        than a few: one term for each isotherm, or for each that meet at a node if those are fewer.
        """
        for program, alike in self._alike().items():
            numbers = np.array([self._numbers(sorbent) for sorbent, _ in alike]).T
            place = np.full(len(solids), -1)
            for k, (_, materials) in enumerate(alike):
                place[materials] = k
            if not self._shares or len(alike) <= len(self._shares.materials):
                for k in range(len(alike)):
                    yield program, self._mixed(solids * (place == k)), numbers[:, k]
                continue
            for own, fractions in zip(self._shares.materials, self._shares.fractions, strict=True):
                yield program, solids[own] * fractions * (place[own] >= 0), numbers[:, place[own]]

    def _alike(self) -> dict[Program, list[tuple[Sorbent, list[int]]]]:
        """By program, each sorbent with the materials that have it."""
        having: dict[int, tuple[Any, list[int]]] = {}
        for k, material in enumerate(self._materials):
            if isotherm := getattr(material, "isotherm", None):
                having.setdefault(id(isotherm), (isotherm, []))[1].append(k)
        alike: dict[Program, list[tuple[Sorbent, list[int]]]] = {}
        for isotherm, materials in having.values():
            sorbent = sorbent_of(isotherm, self._typical)
            alike.setdefault(sorbent.program, []).append((sorbent, materials))
        return alike

    def _numbers(self, sorbent: Sorbent) -> list[float]:
        numbers = [*sorbent.lost_slopes(_SMALL), *sorbent.numbers]
        for table in sorbent.tables:
            numbers.append(sum(map(len, self._tables)))
            self._tables.append(table)
        return numbers
