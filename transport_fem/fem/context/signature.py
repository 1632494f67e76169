"""All that the transport forms read of a problem, with placeholders for its numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import listed, of_species
from transport_fem.base.errors import InputError
from transport_fem.base.species import FrozenDict, each_species
from transport_fem.fem.context.placeholders import MaterialPlaceholders, PlaceholderTable
from transport_fem.fem.context.regions import Place, places_of
from transport_fem.meshes.domain import Domain
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.numerics import Numerics
from transport_fem.models.parameters import Parameters
from transport_fem.models.settings import Space
from transport_fem.models.specification import Specification
from transport_fem.models.values import is_zero

_SPREADING = {
    "sorption": ("dispersion", "dispersivity"),
    "diffusion": ("diffusivity",),
    "conservation": ("diffusivity",),
}


@dataclass(frozen=True)
class FormSignature:
    """What decides the forms. Problems that differ only in numbers have equal signatures."""

    specification: Specification
    space: Space
    stabilisation: str
    data: tuple[tuple[str, Any], ...]
    """The name of each boundary that holds data, and each species' value; None if it has rows."""
    regions: tuple[tuple[str, Place], ...]
    """Each region's name and place."""
    velocity: Any
    """For Burgers' equation the direction, and None for a computed flow."""
    spreading: tuple[MaterialPlaceholders, ...]
    """The dispersion and the dispersivity, or the diffusivity: of all species, or of each."""
    viscosity: Any
    source: tuple[MaterialPlaceholders, ...]
    """For each species."""
    flux: Any
    """The flux of a conservation law, or None."""
    reaction: MaterialPlaceholders | None
    """The source of a conservation law, which may hold C. `source` is then 0."""
    exact: tuple[Any, ...]
    """Each species' exact solution, if the source is derived from that."""
    wells: tuple[tuple[str, Any, Any], ...]
    """Each well's name, place and screen, unless a MODFLOW model has it."""
    fed_cells: tuple[str, ...]
    """The keys of the feeds that are the packages and wells of a MODFLOW model."""
    recharge_value: tuple[MaterialPlaceholders, ...]
    """For each species, if there is any recharge."""
    zones: tuple[str, ...]
    """The regions that are held at a value."""
    occasion: object
    """Unlike any other if there are Python functions, which may give something else next time."""


def signature_of(
    specification: Specification,
    parameters: Parameters,
    numerics: Numerics,
    domain: Domain,
    placeholders: PlaceholderTable,
) -> FormSignature:
    """The signature of a problem's forms. Its numbers go into `placeholders`."""
    materials, species = parameters.materials, specification.species

    def by_species(value: Any) -> tuple[Any, ...]:
        return tuple(placeholders.of(of_species(value, k)) for k in range(len(species)))

    def in_materials(values: list[Any]) -> tuple[MaterialPlaceholders, ...]:
        columns = zip(*(each_species(value, species, 0.0) for value in values), strict=True)
        return tuple(map(placeholders.of_unless_alike, columns))

    recharged = materials.grounds if materials.recharged() else []
    model, sources = materials.model, [material.source for material in materials]
    is_law = specification.kind == "conservation"
    reacts = is_law and not is_zero(sources)
    return FormSignature(
        specification=specification,
        space=numerics.space,
        stabilisation=numerics.stabilisation,
        data=tuple(
            (name, None if boundary.rows else by_species(boundary.value))
            for name, boundary in parameters.prescribed.items()
        ),
        regions=places_of(materials),
        velocity=None if materials.flow else placeholders.of(_velocity(model, domain)),
        spreading=tuple(map(placeholders.of_materials, _spreading(materials))),
        viscosity=placeholders.of(getattr(model, "viscosity", 0.0)),
        source=in_materials([0.0] if is_law else sources),
        flux=placeholders.of(getattr(model, "flux", None) if model.has_flux else None),
        reaction=placeholders.of_unless_alike(sources) if reacts else None,
        exact=placeholders.of(
            each_species(model.exact, species) if parameters.is_manufactured else ()
        ),
        wells=tuple((n, well.at, well.screen) for n, well in parameters.wells.items() if well.at),
        fed_cells=tuple(parameters.fed_cells),
        recharge_value=in_materials([ground.recharge_value for ground in recharged]),
        zones=tuple(name for name, region in materials.regions.items() if region.value is not None),
        occasion=object() if specification.holds_functions else None,
    )


def _spreading(materials: MaterialTable) -> list[list[tuple[Any, ...]]]:
    """Each material's values: for all species, or for each if any are given by name."""
    keys = _SPREADING.get(materials.model.kind, ())
    given = [tuple(getattr(material, key) for key in keys) for material in materials]
    if not any(isinstance(value, FrozenDict) for values in given for value in values):
        return [given]
    return [
        [
            tuple(v.get(name, 0.0) if isinstance(v, FrozenDict) else v for v in values)
            for values in given
        ]
        for name in materials.species
    ]


def _velocity(model: Any, domain: Domain) -> Any:
    """A bare 0 serves in any dimension."""
    dimension = domain.mesh.geometry.dim
    if model.kind == "burgers":
        direction = listed(model.direction or (1.0, 0.0, 0.0)[:dimension])
        if domain.axisymmetric and any(direction[1:]):
            raise InputError("model.direction must lie along x on an axisymmetric mesh.")
        return direction
    velocity = getattr(model, "velocity", 0.0)
    return (0.0,) * dimension if isinstance(velocity, float) and velocity == 0 else velocity
