"""The chemistry at the nodes of one run, whose kernels are compiled only if a scheme needs them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import collective_errors
from transport_fem.chemistry.checks import check_implicit
from transport_fem.chemistry.medium import PorousMediumChemistry
from transport_fem.fem.discretisation import Discretisation
from transport_fem.fem.mass import shares_of
from transport_fem.meshes.collective_cache import MAX_CACHED_BYTES
from transport_fem.meshes.lookup import cell_shape_and_count
from transport_fem.meshes.memory import bytes_needed, check_memory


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
                mixture.materials, shares, count, *expected, self.instant_rate
            )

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
