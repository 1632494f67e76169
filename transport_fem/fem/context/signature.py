"""All that the transport forms read of a problem, with blanks for its numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import listed, of_species
from transport_fem.base.errors import InputError
from transport_fem.base.species import Table, each_species
from transport_fem.fem.context.placeholders import Pieces, Placeholders
from transport_fem.fem.context.regions import Place, places_of
from transport_fem.meshes.domain import Domain
from transport_fem.models.problem import Problem
from transport_fem.models.settings import Space
from transport_fem.models.values import is_ufl

_SPREADING = {"sorption": ("dispersion", "dispersivity"), "diffusion": ("diffusivity",)}


@dataclass(frozen=True)
class FormSignature:
    """Problems that differ only in numbers have equal outlines."""

    kind: str
    species: int
    space: Space
    stabilisation: str
    boundaries: tuple[tuple[str, str], ...]
    """Each one's name and role."""
    data: tuple[tuple[str, Any], ...]
    """The name of each boundary that holds data, and each species' value; None if it has rows."""
    regions: tuple[tuple[str, Place], ...]
    """Each one's name and place."""
    velocity: Any
    """For Burgers' equation the direction, and None for a computed flow."""
    spreading: tuple[Pieces, ...]
    """The dispersion and the dispersivity, or the diffusivity: of all species, or of each."""
    viscosity: Any
    source: tuple[Pieces, ...]
    """For each species."""
    has_flow_schedule: bool
    """Whether phases scale the velocity."""
    wells: tuple[tuple[str, Any, Any], ...]
    """Each one's name, place and screen."""
    recharge_value: tuple[Pieces, ...]
    """For each species, if there is any recharge."""
    zones: tuple[str, ...]
    """The regions that are held at a value."""


def signature_of(problem: Problem, domain: Domain, placeholders: Placeholders) -> FormSignature:
    """A problem's outline. Its numbers go into `placeholders`."""
    model, species = problem.model, range(len(problem.model.names))

    def each(value: Any) -> tuple[Any, ...]:
        return tuple(placeholders.of(of_species(value, k)) for k in species)

    def in_materials(values: list[Any]) -> tuple[Pieces, ...]:
        by_species = zip(*(each_species(one, model.names, 0.0) for one in values), strict=True)
        return tuple(map(placeholders.of_unless_alike, by_species))

    rains = any(ground.recharge for ground in problem.grounds)
    return FormSignature(
        model.kind,
        len(species),
        problem.space,
        problem.stabilisation,
        tuple((name, boundary.role) for name, boundary in problem.boundaries.items()),
        tuple((name, None if b.rows else each(b.value)) for name, b in problem.prescribed.items()),
        places_of(problem),
        None if problem.flow else placeholders.of(_velocity(model, domain)),
        tuple(map(placeholders.of_materials, _spreading(problem))),
        placeholders.of(getattr(model, "viscosity", 0.0)),
        in_materials([material.source for material in problem.materials]),
        problem.has_flow_schedule,
        tuple((name, well.at, well.screen) for name, well in problem.wells.items()),
        in_materials([ground.recharge_value for ground in problem.grounds] * rains),
        tuple(name for name, region in problem.regions.items() if region.value is not None),
    )


def disperses(problem: Problem) -> bool:
    """Whether any dispersion, diffusivity or viscosity is given."""
    keys = ("dispersion", "dispersivity", "diffusivity", "viscosity")
    given = (getattr(material, key, None) for material in problem.materials for key in keys)
    each = (one for v in given for one in (v.values() if isinstance(v, Table) else [v]))
    return any(is_ufl(value) or value for value in each)


def _spreading(problem: Problem) -> list[list[tuple[Any, ...]]]:
    """Each material's values: for all species, or for each if any are given by name."""
    keys = _SPREADING.get(problem.model.kind, ())
    given = [tuple(getattr(material, key) for key in keys) for material in problem.materials]
    if not any(isinstance(value, Table) for values in given for value in values):
        return [given]
    return [
        [tuple(v.get(name, 0.0) if isinstance(v, Table) else v for v in values) for values in given]
        for name in problem.model.names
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
