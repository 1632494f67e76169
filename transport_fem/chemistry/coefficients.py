"""The coefficients of the chemistry at each kind of node.

The kinds are a node within each material, and then each node between materials.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.species import each_species
from transport_fem.chemistry.compartments import WaterCompartment
from transport_fem.chemistry.equations import (
    ENTERS,
    PLACE,
    UPTAKE_SOURCES,
    ChemistryStructure,
    SolidPhaseStructure,
)
from transport_fem.chemistry.rates import reactions_of, uptake_of
from transport_fem.fem.isotherm_programs import SMALL, hidden_in, sampled, sorbent_of
from transport_fem.fem.shares import NodalMaterialShares
from transport_fem.fem.storage_law import StorageLaw
from transport_fem.models.isotherms import is_implicit


class _MaterialLaw(NamedTuple):
    """A material's isotherm, kinetics or reactions. Laws of one `structure` differ only in their
    `numbers`, and those of one `identity` too are the same."""

    structure: Any
    numbers: list[float]
    identity: Hashable


class _MaterialLawAtNodes(NamedTuple):
    """A law's term at each kind of node: its amount, its numbers, and the material it is from."""

    structure: Any
    amount: Array
    numbers: Array
    material: Any


class ChemistryCoefficients:
    """The structure and the numbers of a compartment's chemistry, for all materials at once.

    A node between materials holds each in the proportion of its `shares`.
    Every array has a last axis that counts the kinds of node. A conservation law may have a `law`
    of storage, and a manufactured solution `has_uptake_sources`.
    """

    def __init__(
        self,
        compartments: Sequence[WaterCompartment],
        shares: NodalMaterialShares | None,
        typical: Array,
        law: StorageLaw | None = None,
        has_uptake_sources: bool = False,
    ) -> None:
        self._materials = [compartment.material for compartment in compartments]
        self._names, self._typical = self._materials[0].names, typical
        self.material_count = len(compartments)
        self.kinds: Any = None
        """The kind of each node; None if there is only one."""
        self._shares = None
        if shares:
            self.kinds, self._shares = shares.kinds(len(compartments))
        waters = np.array([compartment.water_by_species for compartment in compartments]).T
        self._masses = np.array([compartment.solid or 0.0 for compartment in compartments])
        self.water, self.solid = self._mixed(waters), self._mixed(self._masses)
        """The volume of water that holds each species, and the mass of solid, per volume."""
        self.numbers: dict[str, Any] = {
            "settled": [0.0],
            "small": [SMALL],
            "slight": 1e-6 * typical,
            "water": self.water,
            "solid": [np.where(self.solid > 0, self.solid, 1.0)],
        }
        """The entries of each vector of numbers, by its name."""
        enters = np.array([each.accessible or (1.0,) * len(typical) for each in compartments])
        if not np.all(enters):
            self.numbers[ENTERS] = self._mixed(np.sign(enters).T)
        self.stores: list[tuple[Array, Any, Any]] = []
        """For each solid that has kinetic sites: its mass, the material that it is of, and each
        species' fraction of sites at equilibrium."""
        self.fraction = np.ones((len(typical), 1))
        """If all materials share their kinetic sites, the fraction of sites at equilibrium."""
        self.pooled = True
        """Whether all materials share their kinetic sites, or have none."""
        self._tables: list[Array] = []
        self._solids: list[SolidPhaseStructure] = []
        self._add_solids(
            [k for k, compartment in enumerate(compartments) if compartment.solid is not None]
        )
        self.tables = np.concatenate([np.empty(0), *self._tables])
        products = self._add_decay(waters)
        reactions = self._add_reactions(np.array([each.water for each in compartments]))
        # A place and a time at which any formula is likely to have a value.
        self.numbers[PLACE] = [0.7371] * 4
        if has_uptake_sources and self.stores:
            self.numbers[UPTAKE_SOURCES] = [0.0] * len(self.stores) * len(typical)
        if law:
            self.numbers["storage"] = law.numbers
        sizes = tuple((name, len(entries)) for name, entries in self.numbers.items())
        self.structure = ChemistryStructure(
            len(typical),
            tuple(self._solids),
            reactions,
            products,
            sizes,
            law.program if law else None,
            not law or law.rises_from_zero,
        )

    def table(self) -> Array:
        """All `numbers` in their order, with a row for each kind of node."""
        columns = [column for entries in self.numbers.values() for column in entries]
        table = np.empty((len(self.solid), len(columns)))
        for k, column in enumerate(columns):
            table[:, k] = column
        return table

    def _mixed(self, values: Array) -> Array:
        return self._shares.mixed(values) if self._shares else values

    def _add_solids(self, with_solid: list[int]) -> None:
        """Explicit isotherms add up to one solid, with kinetics only if those are the same for all.
        Any other keeps its own amounts at a node that it shares."""
        materials, species = self._materials, len(self._names)
        sorbents = self._sorbents(with_solid)
        kinetic = {
            k: kinetics
            for k in with_solid
            if (kinetics := materials[k].kinetics) and (k in sorbents or not kinetics.expression)
        }
        explicit = {k: law for k, law in sorbents.items() if not hidden_in(law.structure, species)}
        distinct_kinetics = {
            (kinetics, materials[k].initial_sorbed) for k, kinetics in kinetic.items()
        }
        self.pooled = not kinetic or (
            len(distinct_kinetics) == 1 and kinetic.keys() == explicit.keys()
        )
        self.pooled &= all(kinetics.expression for kinetics in kinetic.values())
        pool = {k: law for k, law in explicit.items() if self.pooled or k not in kinetic}
        if pool:
            self._add_pool(pool, bool(kinetic) and self.pooled)
        separate = {}
        for k in sorted((sorbents.keys() | kinetic.keys()) - pool.keys()):
            program, numbers = uptake_of(materials[k]) if k in kinetic else (None, [])
            sorbent = sorbents.get(k, _MaterialLaw(None, [], None))
            user_defined = k in kinetic and not kinetic[k].expression
            lagging = user_defined or (k in kinetic and bool(kinetic[k].mass_action))
            isotherms = (sorbent.structure,) if k in sorbents else ()
            solid = SolidPhaseStructure(isotherms, program, lagging, user_defined)
            all_numbers = [*numbers, *sorbent.numbers]
            separate[k] = _MaterialLaw(
                (solid, len(numbers)), all_numbers, (*all_numbers, materials[k].initial_sorbed)
            )
        for (solid, count), mass, coefficients, material in self._nodal_terms(
            separate, self._masses
        ):
            sorbing = [[mass, *coefficients[count:]]] * len(solid.sorbents)
            self._add_solid(solid, mass, coefficients[:count], sorbing, material)

    def _add_pool(self, sorbents: dict[int, _MaterialLaw], kinetic: bool) -> None:
        first = min(sorbents)
        terms = list(self._nodal_terms(sorbents, self._masses))
        program, numbers = uptake_of(self._materials[first]) if kinetic else (None, [])
        if kinetic:
            self.fraction[:, 0] = numbers[: len(self._names)]
        solid = SolidPhaseStructure(tuple(term.structure for term in terms), program, False, False)
        sorbing = [[term.amount, *term.numbers] for term in terms]
        self._add_solid(solid, sum(term.amount for term in terms), numbers, sorbing, first)

    def _add_solid(
        self,
        solid: SolidPhaseStructure,
        mass: Any,
        kinetics: Any,
        sorbents: list[Any],
        material: Any,
    ) -> None:
        j = len(self._solids)
        self._solids.append(solid)
        self.numbers[f"solid {j}"] = [mass, np.where(mass > 0, mass, 1.0), *kinetics]
        self.numbers |= {
            f"sorbent {j} {k}": coefficients for k, coefficients in enumerate(sorbents)
        }
        if solid.uptake:
            fractions = kinetics[: len(self._names)]
            self.stores.append((mass, np.full(mass.shape, material), fractions))

    def _sorbents(self, with_solid: list[int]) -> dict[int, _MaterialLaw]:
        """Each material's isotherm. Its numbers begin with each species' lost slope."""
        known: dict[Hashable, _MaterialLaw] = {}
        laws = {}
        for k in with_solid:
            if not (isotherm := self._materials[k].isotherm):
                continue
            kinetics = self._materials[k].kinetics
            if (key := (id(isotherm), bool(kinetics and kinetics.mass_action))) not in known:
                sorbent = sorbent_of(isotherm, self._names, self._typical, key[1])
                numbers = [*sorbent.lost_slopes(len(self._names)), *sorbent.numbers]
                for table in sorbent.tables:
                    numbers.append(sum(map(len, self._tables)))
                    self._tables.append(table)
                known[key] = _MaterialLaw(sorbent.program, numbers, key)
            laws[k] = known[key]
        return laws

    def _add_decay(self, waters: Array) -> tuple[tuple[int, int], ...]:
        """Between materials, each rate of decay, and each daughter's share, counts by the amount
        that it acts on. Returns the pairs of a parent and a daughter."""
        materials, names = self._materials, self._names
        dissolved = np.array([each_species(m.decay, names, 0.0) for m in materials]).T
        sorbed = np.array([each_species(m.sorbed_decay, names, 0.0) for m in materials]).T
        self.decays = (dissolved + sorbed).any(axis=1)
        """For each species, whether it decays anywhere."""
        capacity = np.full(sorbed.shape, 1e-300) + self._masses
        for k, j in np.ndindex(capacity.shape) if self._shares and sorbed.any() else ():
            isotherm, C = materials[j].isotherm, self._typical[k : k + 1]
            if isotherm and not is_implicit(isotherm):
                q = sampled(isotherm, names, k, C, self._typical)[0]
                capacity[k, j] = 1e-300 + self._masses[j] * (q / C[0] if 0 <= q < np.inf else 1.0)
            elif not (isotherm or materials[j].kinetics):
                capacity[k, j] = 1e-300
        self.numbers["in_water"] = self._mixed(dissolved * waters) / self.water
        self.numbers["on_solid"] = self._weighted(sorbed, capacity)
        shares: dict[tuple[int, int], Array] = {}
        for j, material in enumerate(materials):
            for parent, daughters in (material.products or {}).items():
                for daughter, share in daughters.items():
                    pair = names.index(parent), names.index(daughter)
                    shares.setdefault(pair, np.zeros(len(materials)))[j] = share
        lost = dissolved * waters + sorbed * capacity + 1e-300
        pairs = sorted(shares)
        self.numbers["products"] = [self._weighted(shares[pair], lost[pair[0]]) for pair in pairs]
        return tuple(pairs)

    def _weighted(self, values: Array, weights: Array) -> Array:
        return self._mixed(values * weights) / self._mixed(weights) if self._shares else values

    def _add_reactions(self, waters: Array) -> tuple[Any, ...]:
        known: dict[Any, _MaterialLaw] = {}
        laws = {}
        for k, material in enumerate(self._materials):
            if reactions := material.reactions:
                if (key := (reactions, material.kinetics)) not in known:
                    known[key] = _MaterialLaw(*reactions_of(material, self._typical), key)
                laws[k] = known[key]
        terms = list(self._nodal_terms(laws, waters))
        self.numbers |= {f"reactions {k}": [t.amount, *t.numbers] for k, t in enumerate(terms)}
        return tuple(term.structure for term in terms)

    def _nodal_terms(
        self, laws: dict[int, _MaterialLaw], amounts: Array
    ) -> Iterator[_MaterialLawAtNodes]:
        """Laws that differ only in numbers share terms, so that many regions cost no more than a
        few: one term for each law, or for each that meet at a node if those are fewer."""
        alike: dict[Any, dict[Hashable, list[int]]] = {}
        for k, law in laws.items():
            alike.setdefault(law.structure, {}).setdefault(law.identity, []).append(k)
        for structure, groups in alike.items():
            firsts = np.array([materials[0] for materials in groups.values()])
            numbers = np.array([laws[first].numbers for first in firsts]).T
            place = np.full(len(amounts), -1)
            for k, materials in enumerate(groups.values()):
                place[materials] = k
            if not self._shares or len(groups) <= len(self._shares.materials):
                for k, first in enumerate(firsts):
                    yield _MaterialLawAtNodes(
                        structure, self._mixed(amounts * (place == k)), numbers[:, k], first
                    )
                continue
            for present, fractions in zip(
                self._shares.materials, self._shares.fractions, strict=True
            ):
                amount = amounts[present] * fractions * (place[present] >= 0)
                yield _MaterialLawAtNodes(
                    structure, amount, numbers[:, place[present]], firsts[place[present]]
                )
