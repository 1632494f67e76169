"""The numbers of each kind of node: one of each material, and then each node between materials."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.species import each_species
from transport_fem.chemistry.equations import Shape, Solid
from transport_fem.chemistry.fluids import Fluid
from transport_fem.chemistry.rates import reactions_of, uptake_of
from transport_fem.fem.shares import Shares
from transport_fem.fem.sorbents import SMALL, hidden_in, sampled, sorbent_of
from transport_fem.models.isotherms import is_implicit


class _Part(NamedTuple):
    """Something that a material has. Parts of one `shape` differ only in their `numbers`, and those
    of one `identity` too are the same."""

    shape: Any
    numbers: list[float]
    identity: Hashable


class _Term(NamedTuple):
    """For each kind of node: how much it has of a part, with what numbers, from which material."""

    shape: Any
    amount: Array
    numbers: Array
    material: Any


class Composition:
    """A node between materials holds each in the proportion of its `shares`.

    Every array has a last axis that counts the kinds of node.
    """

    def __init__(self, fluids: Sequence[Fluid], shares: Shares | None, typical: Array) -> None:
        self._materials, self._typical = [one.material for one in fluids], typical
        self._names, self.materials = self._materials[0].names, len(fluids)
        self.kinds: Any = None
        """The kind of each node; None if there is only one."""
        self._shares = None
        if shares:
            self.kinds, self._shares = shares.kinds(len(fluids))
        waters = np.array([one.water for one in fluids])
        self._masses = np.array([one.solid or 0.0 for one in fluids])
        self.water, self.solid = self._mixed(waters), self._mixed(self._masses)
        """The volume of water and the mass of solid, per volume."""
        self.numbers: dict[str, Any] = {
            "settled": [0.0],
            "small": [SMALL],
            "slight": 1e-6 * typical,
            "water": [self.water],
            "solid": [np.where(self.solid > 0, self.solid, 1.0)],
        }
        """By name, the entries of a vector of numbers."""
        self.stores: list[tuple[Array, Any, Any]] = []
        """For each solid that has kinetic sites: its mass, the material that it is of, and each
        species' fraction of sites at equilibrium."""
        self.fraction = np.ones((len(typical), 1))
        """If all materials share their kinetic sites, the fraction of sites at equilibrium."""
        self.pooled = True
        """Whether they do, or have none."""
        self._tables: list[Array] = []
        self._solids: list[Solid] = []
        self._add_solids([k for k, one in enumerate(fluids) if one.solid is not None])
        self.tables = np.concatenate([np.empty(0), *self._tables])
        products, reactions = self._add_decay(waters), self._add_reactions(waters)
        sizes = tuple((name, len(entries)) for name, entries in self.numbers.items())
        self.shape = Shape(len(typical), tuple(self._solids), reactions, products, sizes)

    def table(self) -> Array:
        """All `numbers` in their order, with a row for each kind of node."""
        columns = [column for entries in self.numbers.values() for column in entries]
        table = np.empty((len(self.water), len(columns)))
        for k, column in enumerate(columns):
            table[:, k] = column
        return table

    def _mixed(self, values: Array) -> Array:
        return self._shares.mixed(values) if self._shares else values

    def _add_solids(self, touching: list[int]) -> None:
        """Explicit isotherms add up to one solid, with kinetics only if those are the same for all.
        Any other keeps its own amounts at a node that it shares."""
        materials, species = self._materials, len(self._names)
        sorbents = self._sorbents(touching)
        kinetic = {
            k: materials[k].kinetics
            for k in touching
            if getattr(materials[k], "kinetics", None)
            and (k in sorbents or not materials[k].kinetics.expression)
        }
        explicit = {k: part for k, part in sorbents.items() if not hidden_in(part.shape, species)}
        ways = {(kinetics, materials[k].initial_sorbed) for k, kinetics in kinetic.items()}
        self.pooled = not kinetic or (len(ways) == 1 and kinetic.keys() == explicit.keys())
        self.pooled &= all(kinetics.expression for kinetics in kinetic.values())
        pool = {k: part for k, part in explicit.items() if self.pooled or k not in kinetic}
        if pool:
            self._add_pool(pool, bool(kinetic) and self.pooled)
        apart = {}
        for k in sorted((sorbents.keys() | kinetic.keys()) - pool.keys()):
            program, numbers = uptake_of(materials[k]) if k in kinetic else (None, [])
            sorbent, law = sorbents.get(k, _Part(None, [], None)), kinetic.get(k)
            given = bool(law and not law.expression)
            lagging = given or bool(law and law.mass_action)
            solid = Solid((sorbent.shape,) * (k in sorbents), program, lagging, given)
            both = [*numbers, *sorbent.numbers]
            apart[k] = _Part((solid, len(numbers)), both, (*both, materials[k].initial_sorbed))
        for (solid, count), mass, own, material in self._terms(apart, self._masses):
            sorbing = [[mass, *own[count:]]] * len(solid.sorbents)
            self._add_solid(solid, mass, own[:count], sorbing, material)

    def _add_pool(self, sorbents: dict[int, _Part], kinetic: bool) -> None:
        first, terms = min(sorbents), list(self._terms(sorbents, self._masses))
        program, numbers = uptake_of(self._materials[first]) if kinetic else (None, [])
        if kinetic:
            self.fraction[:, 0] = numbers[: len(self._names)]
        solid = Solid(tuple(term.shape for term in terms), program, False, False)
        sorbing = [[term.amount, *term.numbers] for term in terms]
        self._add_solid(solid, sum(term.amount for term in terms), numbers, sorbing, first)

    def _add_solid(
        self, solid: Solid, mass: Any, kinetics: Any, sorbents: list[Any], material: Any
    ) -> None:
        j = len(self._solids)
        self._solids.append(solid)
        self.numbers[f"solid {j}"] = [mass, np.where(mass > 0, mass, 1.0), *kinetics]
        self.numbers |= {f"sorbent {j} {k}": own for k, own in enumerate(sorbents)}
        if solid.uptake:
            fractions = kinetics[: len(self._names)]
            self.stores.append((mass, np.full(mass.shape, material), fractions))

    def _sorbents(self, touching: list[int]) -> dict[int, _Part]:
        """By material. The numbers are each species' lost slope, and then the program's own."""
        made: dict[Hashable, _Part] = {}
        parts = {}
        for k in touching:
            if not (isotherm := getattr(self._materials[k], "isotherm", None)):
                continue
            kinetics = self._materials[k].kinetics
            if (key := (id(isotherm), bool(kinetics and kinetics.mass_action))) not in made:
                sorbent = sorbent_of(isotherm, self._names, self._typical, key[1])
                numbers = [*sorbent.lost_slopes(len(self._names)), *sorbent.numbers]
                for table in sorbent.tables:
                    numbers.append(sum(map(len, self._tables)))
                    self._tables.append(table)
                made[key] = _Part(sorbent.program, numbers, key)
            parts[k] = made[key]
        return parts

    def _add_decay(self, waters: Array) -> tuple[tuple[int, int], ...]:
        """Between materials, each rate of decay, and each daughter's share, counts by the amount
        that it acts on. Returns the pairs of a parent and a daughter."""
        materials, names = self._materials, self._names
        rates = [
            [each_species(getattr(one, key, 0.0), names, 0.0) for one in materials]
            for key in ("decay", "sorbed_decay")
        ]
        dissolved, sorbed = np.array(rates).swapaxes(1, 2)
        self.decays = (dissolved + sorbed).any(axis=1)
        """For each species, whether it decays anywhere."""
        held = np.full(sorbed.shape, 1e-300) + self._masses
        for k, j in np.ndindex(held.shape) if self._shares and sorbed.any() else ():
            isotherm, C = materials[j].isotherm, self._typical[k : k + 1]
            if isotherm and not is_implicit(isotherm):
                q = sampled(isotherm, names, k, C, self._typical)[0]
                held[k, j] = 1e-300 + self._masses[j] * (q / C[0] if 0 <= q < np.inf else 1.0)
            elif not (isotherm or materials[j].kinetics):
                held[k, j] = 1e-300
        self.numbers["in_water"] = self._mixed(dissolved * waters) / self.water
        self.numbers["on_solid"] = self._weighted(sorbed, held)
        shares: dict[tuple[int, int], Array] = {}
        for j, material in enumerate(materials):
            for parent, daughters in (getattr(material, "products", None) or {}).items():
                for daughter, share in daughters.items():
                    pair = names.index(parent), names.index(daughter)
                    shares.setdefault(pair, np.zeros(len(materials)))[j] = share
        lost, pairs = dissolved * waters + sorbed * held + 1e-300, sorted(shares)
        self.numbers["products"] = [self._weighted(shares[pair], lost[pair[0]]) for pair in pairs]
        return tuple(pairs)

    def _weighted(self, values: Array, weights: Array) -> Array:
        return self._mixed(values * weights) / self._mixed(weights) if self._shares else values

    def _add_reactions(self, waters: Array) -> tuple[Any, ...]:
        made: dict[Any, _Part] = {}
        parts = {}
        for k, material in enumerate(self._materials):
            if reactions := getattr(material, "reactions", ()):
                if (key := (reactions, material.kinetics)) not in made:
                    made[key] = _Part(*reactions_of(material, self._typical), key)
                parts[k] = made[key]
        terms = list(self._terms(parts, waters))
        self.numbers |= {f"reactions {k}": [t.amount, *t.numbers] for k, t in enumerate(terms)}
        return tuple(term.shape for term in terms)

    def _terms(self, parts: dict[int, _Part], amounts: Array) -> Iterator[_Term]:
        """Parts that differ only in numbers share terms, so that many regions cost no more than a
        few: one term for each part, or for each that meet at a node if those are fewer."""
        alike: dict[Any, dict[Hashable, list[int]]] = {}
        for k, part in parts.items():
            alike.setdefault(part.shape, {}).setdefault(part.identity, []).append(k)
        for shape, groups in alike.items():
            firsts = np.array([materials[0] for materials in groups.values()])
            numbers = np.array([parts[first].numbers for first in firsts]).T
            place = np.full(len(amounts), -1)
            for k, materials in enumerate(groups.values()):
                place[materials] = k
            if not self._shares or len(groups) <= len(self._shares.materials):
                for k, first in enumerate(firsts):
                    yield _Term(shape, self._mixed(amounts * (place == k)), numbers[:, k], first)
                continue
            for own, fractions in zip(self._shares.materials, self._shares.fractions, strict=True):
                amount = amounts[own] * fractions * (place[own] >= 0)
                yield _Term(shape, amount, numbers[:, place[own]], firsts[place[own]])
