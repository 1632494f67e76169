"""Water that does not flow: in the pores of particles, or between the paths of the flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from transport_fem.base.checks import Range, fraction, non_negative, one_of, single_values, whole
from transport_fem.base.errors import InputError
from transport_fem.base.hints import OrQuantity
from transport_fem.base.record import Record, checked
from transport_fem.base.species import PerSpeciesCheck, each_species
from transport_fem.models.isotherms import PerSpecies

SHAPES = {"sphere": 3, "cylinder": 2, "slab": 1}
"""For each shape of particle, the number of dimensions in which it has a radius."""
DEFAULT_NODES = 8
MOST_NODES = 64
_POROSITY = Range(1e-12, 1.0)


@dataclass(frozen=True, kw_only=True)
class Particles(Record):
    """Porous particles, inside which the isotherm acts. The model's porosity lies between them.

    A species with no `film_coefficient` meets no film, and one with no `pore_diffusion` is well
    mixed inside. `nodes` is the number of collocation points along the radius. `shape` is
    "sphere", "cylinder" or "slab". `accessible` is the share of the pore volume that each species
    can enter, which is 1 unless given. With 0 a species stays out, and binds to nothing inside.
    """

    radius: OrQuantity[float] = checked(Range(1e-30, 1e30), unit="length")
    porosity: OrQuantity[float] = checked(_POROSITY)
    film_coefficient: PerSpecies | None = checked(PerSpeciesCheck(non_negative), None, "velocity")
    pore_diffusion: PerSpecies | None = checked(PerSpeciesCheck(non_negative), None, "diffusivity")
    surface_diffusion: PerSpecies = checked(PerSpeciesCheck(non_negative, 0.0), 0.0, "diffusivity")
    shape: Literal["sphere", "cylinder", "slab"] = checked(one_of(*SHAPES), "sphere")
    nodes: int | None = checked(partial(whole, most=MOST_NODES), None)
    accessible: PerSpecies | None = checked(PerSpeciesCheck(fraction, 1.0), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pore_diffusion is None and self.has_surface_diffusion:
            raise InputError(
                "surface_diffusion would be ignored: without pore_diffusion a particle is well "
                "mixed. Give pore_diffusion, which may be 0."
            )
        if self.pore_diffusion is not None and self.nodes == 1:
            raise InputError("nodes = 1 would ignore pore_diffusion. Give at least 2.")

    @property
    def has_surface_diffusion(self) -> bool:
        """Whether any species diffuses on the surface. A quantity counts once it is converted."""
        entries = single_values(self.surface_diffusion)
        return any(entry for entry in entries if not isinstance(entry, str))

    def resistances(self, names: Sequence[str]) -> tuple[list[float], list[float]]:
        """For each species, the times of a linear driving force for the film and for the pores."""
        m, R = SHAPES[self.shape], self.radius

        def times(given: PerSpecies | None, factor: float) -> list[float]:
            return [
                0.0 if k is None else factor / (k or 1e-100) for k in each_species(given, names)
            ]

        pores = times(self.pore_diffusion, R * R / (m * (m + 2) * self.porosity))
        return times(self.film_coefficient, R / m), pores

    def accessible_shares(self, names: Sequence[str]) -> tuple[float, ...]:
        """The share of the pore volume that each species can enter."""
        return each_species(self.accessible, names, 1.0)

    @property
    def points(self) -> int:
        """The number of collocation points in force."""
        return 1 if self.pore_diffusion is None else self.nodes or DEFAULT_NODES


@dataclass(frozen=True, kw_only=True)
class Immobile(Record):
    """Immobile water, which gains rate (C - c) per total volume. The model's porosity flows.

    `sorbent_fraction` of the solid lies in it; by default, its share of all the water. `decay` and
    `sorbed_decay` are the rates in it and on that solid; by default, those of the material.
    """

    porosity: OrQuantity[float] = checked(_POROSITY)
    rate: PerSpecies = checked(PerSpeciesCheck(non_negative), unit="rate")
    sorbent_fraction: OrQuantity[float | None] = checked(fraction, None)
    decay: PerSpecies | None = checked(PerSpeciesCheck(non_negative), None, "rate")
    sorbed_decay: PerSpecies | None = checked(PerSpeciesCheck(non_negative), None, "rate")
