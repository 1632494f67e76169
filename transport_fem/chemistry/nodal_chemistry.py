"""The chemistry at the nodes of one run, whose kernels are compiled only if a scheme needs them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import collective_errors
from transport_fem.chemistry.amounts import NodalAmounts
from transport_fem.chemistry.checks import check_implicit
from transport_fem.chemistry.equations import PLACE, UPTAKE_SOURCES
from transport_fem.chemistry.local_rates import LocalNumbers
from transport_fem.chemistry.manufactured import ManufacturedChemistry
from transport_fem.chemistry.medium import PorousMediumChemistry
from transport_fem.fem.context.points import coordinates_in
from transport_fem.fem.discretisation import Discretisation
from transport_fem.fem.mass import shares_of
from transport_fem.fem.storage_law import StorageLaw
from transport_fem.meshes.collective_cache import MAX_CACHED_BYTES
from transport_fem.meshes.lookup import cell_shape_and_count
from transport_fem.meshes.memory import bytes_needed, check_memory
from transport_fem.models.values import formulas, has_local_formula


@dataclass(frozen=True, eq=False)
class LazyMediumChemistry:
    """What each node stores and how that reacts."""

    discretisation: Discretisation
    initial_sorbed: list[Array | None]
    """For each material that gives any, what its kinetic sites start with."""
    expected_range: Callable[[], tuple[Array, Array]]
    """Gives the least concentration and the magnitude of each species."""
    instant_rate: float
    """A rate too fast to tell from equilibrium."""
    storage_law: StorageLaw | None
    """The storage of a conservation law, unless that is C itself."""

    @cached_property
    def medium(self) -> PorousMediumChemistry:
        """The fluids and solids at the nodes. Its first use is collective."""
        context, mixture = self.discretisation.context, self.discretisation.mixture
        shares, expected = shares_of(context, mixture), self.expected_range()
        self._check_size()
        with collective_errors(context.comm):
            check_implicit(self.discretisation.parameters.materials, *expected)
            count = context.nodes.count
            return PorousMediumChemistry(
                mixture.materials,
                shares,
                count,
                *expected,
                self.instant_rate,
                self.storage_law,
                context.specification.is_manufactured,
            )

    @cached_property
    def manufactured(self) -> ManufacturedChemistry | None:
        """The sources of the amounts, if they are derived. Its first use is collective."""
        context, model = self.discretisation.context, self.discretisation.parameters.materials.model
        if not (context.specification.is_manufactured and context.specification.has_storage):
            return None
        return ManufacturedChemistry(model, context, self.medium.flowing)

    @cached_property
    def local_numbers(self) -> LocalNumbers | None:
        """The numbers of the rates that depend on the place or the time, if there are any."""
        context, materials = self.discretisation.context, self.discretisation.parameters.materials
        x, is_local = context.nodes.points.T, False
        for k, material in enumerate(materials):
            if kinetics := getattr(material, "kinetics", None):
                for formula in formulas(kinetics.uptake):
                    coordinates_in(formula, x, len(x), f"{materials.key_of(k, 'kinetics')}.uptake")
                is_local |= has_local_formula(kinetics.uptake)
        manufactured = self.manufactured if self.medium.flowing.kinetic else None

        def numbers(t: float) -> dict[str, Any]:
            sources = {UPTAKE_SOURCES: manufactured.uptake_sources(t)} if manufactured else {}
            return {PLACE: [*x, *[0.0] * (3 - len(x)), t]} | sources

        return numbers if is_local or manufactured else None

    def start(self, nodes: NodalAmounts, C: Array) -> None:
        """Give the nodes their state at t = 0, for these concentrations. Collective."""
        nodes.start(C, self.initial_sorbed)
        storage, is_stated = nodes.storage, any(given is not None for given in self.initial_sorbed)
        if self.manufactured and storage.kinetic and not is_stated:
            nodes.z0[storage.species : storage.rows] = self.manufactured.initial_kinetic()
            nodes.z0[:], nodes.y0[:], _ = storage.completed(nodes.z0)

    def _check_size(self) -> None:
        """Refuse particles that all materials have, if their shells cannot fit in memory."""
        context, materials = self.discretisation.context, self.discretisation.parameters.materials
        if all(getattr(material, "particles", None) for material in materials):
            shells = min(material.particles.points for material in materials)
            species = context.specification.species_count
            extent = (
                *cell_shape_and_count(context.layout.domain),
                context.nodes.degree,
                species,
                shells,
            )
            if bytes_needed(*extent) > MAX_CACHED_BYTES:
                check_memory(context.comm, *extent)
