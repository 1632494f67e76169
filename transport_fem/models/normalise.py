"""From what a user stated to what a run reads: a specification, parameters and numerics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from transport_fem.base.errors import InputError
from transport_fem.models.boundaries import Boundary
from transport_fem.models.column import Column
from transport_fem.models.manufactured import (
    check_manufactured,
    is_manufactured,
    starting_from_exact,
)
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.method import fed_boundaries
from transport_fem.models.named_parameters import ParameterAndSpeciesResolver
from transport_fem.models.numerics import Numerics
from transport_fem.models.parameters import Parameters
from transport_fem.models.schedule import divided_schedule
from transport_fem.models.site import site_feeds
from transport_fem.models.species_units import SpeciesUnitConverter
from transport_fem.models.specification import Specification, specification_of
from transport_fem.models.units import Units
from transport_fem.models.wells import Well


@dataclass(frozen=True)
class NormalisedProblem:
    """A problem with no units, named parameters or column left in it."""

    parameters: Parameters
    numerics: Numerics
    mesh: Any
    unit_warnings: tuple[str, ...]
    """Where the units of the species leave the meaning of a number in doubt."""

    @cached_property
    def specification(self) -> Specification:
        """The structure of the problem."""
        return specification_of(self.parameters)

    def with_streamed_inflow(self) -> NormalisedProblem:
        """The problem with pumps that deliver any stream, at any flow rate."""
        process = self.parameters.process
        if not (process and process.has_flow_schedule):
            raise InputError(
                "An inflow stream takes the place of the phases, whose flow rate and feed tell its "
                "usual size. Give the problem a [[phase]] with a flow_rate, and [column] or [flow]."
            )
        stages = tuple(stage._replace(until=None) for stage in process.stages)
        process = replace(process, stages=stages, is_streamed=True)
        given = self.parameters.boundaries
        fed = {name: replace(given[name], **process.rows()) for name in process.fed}
        parameters = replace(self.parameters, process=process, boundaries={**given, **fed})
        return replace(self, parameters=parameters)


def normalise(
    stated: Parameters,
    numerics: Numerics,
    mesh: Any,
    *,
    named_numbers: Mapping[str, float],
    units: Units | None,
    column: Column | None,
    observed: Any = (),
) -> NormalisedProblem:
    """Put numbers in the place of names in the `stated` tables, bring the chemistry to the units of
    each species, and put a velocity and boundaries in the place of a column and its phases. The
    mesh of a site holds the `observed` points."""
    species, process = stated.materials.species, stated.process
    substituted = ParameterAndSpeciesResolver(species, named_numbers).record

    def table(word: str, records: Mapping[str, Any]) -> dict[str, Any]:
        return {name: substituted(f"{word}.{name}", record) for name, record in records.items()}

    model = stated.materials.model
    manufactured = is_manufactured(model, named_numbers)
    model = substituted("model", starting_from_exact(model) if manufactured else model)
    flow = substituted("flow", stated.materials.flow)
    boundaries = table("boundary", stated.boundaries)
    regions = table("region", stated.materials.regions)
    wells = table("well", stated.wells)

    in_units = SpeciesUnitConverter(units, species)
    model = in_units.material("model", model)
    regions = {name: in_units.material(f"region.{name}", each) for name, each in regions.items()}

    cube = units.cube if units else 1.0
    if process:
        boundaries = fed_boundaries(column, flow, boundaries, process)
        if column:
            model = replace(model, velocity=column.velocity(process.fastest / cube))  # type: ignore[call-arg]
    packages: dict[str, Boundary] = {}
    if stated.site:
        boundaries, (packages, wells) = {}, site_feeds(stated.site, boundaries, wells)
        if stated.site.dimension == 2:
            model, regions = _in_plan(model), {name: _in_plan(r) for name, r in regions.items()}
    elif cube != 1:
        boundaries, wells = _in_cubes(boundaries, cube), _in_cubes(wells, cube)

    materials = MaterialTable(model, flow, regions)
    # A region may be refused only now, for the numbers that have taken the place of names.
    materials.models  # noqa: B018
    parameters = replace(
        stated, materials=materials, boundaries=boundaries, wells=wells, packages=packages
    )
    if manufactured:
        parameters = replace(parameters, is_manufactured=True)
        check_manufactured(parameters)
    if stated.site:
        from transport_fem.models.site_plume import on_site_mesh

        parameters, mesh = on_site_mesh(parameters, mesh, observed)
    return NormalisedProblem(parameters, numerics, mesh, tuple(in_units.warnings))


def _in_plan(material: Any) -> Any:
    """A model or a region of one layer, which has no use for a vertical dispersivity."""
    lengths = material.dispersivity or ()
    return replace(material, dispersivity=lengths[:2]) if len(lengths) > 2 else material


def _in_cubes[R: (Boundary, Well)](named: Mapping[str, R], cube: float) -> dict[str, R]:
    """Boundaries or wells with their flow rates in cubes of the unit of length."""
    return {
        name: replace(record, flow_rate=divided_schedule(record.flow_rate, cube))
        for name, record in named.items()
    }
