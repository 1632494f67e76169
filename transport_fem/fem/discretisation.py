"""A problem on its mesh: the spaces and forms that runs share, and one run's numbers for them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from transport_fem.base.parallel import Comm
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import PerModelCache
from transport_fem.fem.context.nodes import OwnedNodes
from transport_fem.fem.context.placeholders import PlaceholderTable
from transport_fem.fem.context.regions import with_overlaps
from transport_fem.fem.context.reuse import LastRunFormCache, context_of
from transport_fem.fem.context.signature import signature_of
from transport_fem.fem.material_levels import RasterMaterialClasses
from transport_fem.fem.projection import projected_velocity
from transport_fem.fem.raster_values import RasterCellValues, with_mapped_thickness
from transport_fem.fem.solvers.binding import PlaceholderValues
from transport_fem.meshes.collective_cache import MAX_CACHED_BYTES
from transport_fem.meshes.domain import BuildableMesh, Domain
from transport_fem.meshes.handle import MeshHandle
from transport_fem.meshes.lookup import mesh_handle
from transport_fem.meshes.memory import bytes_needed, check_memory
from transport_fem.meshes.shapes import Grid
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.normalise import NormalisedProblem
from transport_fem.models.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Discretisation:
    """All of a run that does not change in time."""

    mesh_handle: MeshHandle
    domain: Domain
    """The problem's own mesh. That of the context, on which the run works, may be a copy."""
    context: FormContext
    cache: PerModelCache | None
    """The context's cache, if the run may be set up again for new values of the user's objects."""
    parameters: Parameters
    """The problem's, with a region for each overlap and typical numbers for mapped chemistry."""
    numbers: PlaceholderValues
    """What fills the placeholders in the context's forms."""
    maps: RasterCellValues
    mixture: RasterMaterialClasses
    projection: float = 0.0
    """The relative change that has freed the user's velocity of its divergence, if any."""
    as_stated: Discretisation | None = None
    """The discretisation before that change."""

    @cached_property
    def users_nodes(self) -> OwnedNodes:
        """The nodes on the problem's own mesh, for the functions that are handed to the user."""
        return self.context.nodes.on_twin(self.domain.mesh)


def discretise(
    problem: NormalisedProblem,
    comm: Comm,
    held: LastRunFormCache | None = None,
    earlier: Discretisation | None = None,
) -> Discretisation:
    """Build or find a problem's mesh and forms, and put its numbers on the cells. Collective.

    An `earlier` discretisation of the same problem lends its forms.
    """
    stated = _as_stated(problem, comm, held, earlier and (earlier.as_stated or earlier))
    projected = projected_velocity(stated.context, stated.numbers)
    if not projected:
        return stated
    materials = problem.parameters.materials
    model = replace(materials.model, velocity=projected.velocity)  # type: ignore[call-arg]
    parameters = replace(problem.parameters, materials=replace(materials, model=model))
    problem = replace(problem, parameters=parameters, mesh=stated.mesh_handle)
    return replace(_as_stated(problem, comm), projection=projected.change, as_stated=stated)


def _as_stated(
    problem: NormalisedProblem,
    comm: Comm,
    held: LastRunFormCache | None = None,
    earlier: Discretisation | None = None,
) -> Discretisation:
    specification, numerics = problem.specification, problem.numerics
    _check_size(problem, comm)
    if held and isinstance(problem.mesh, BuildableMesh):
        held.lend_mesh(problem.mesh)
    handle = earlier.mesh_handle if earlier else mesh_handle(problem.mesh, comm)
    domain = with_mapped_thickness(handle.domain(), problem.parameters)
    placeholders = PlaceholderTable("problem")
    parameters = _with_materials(
        problem.parameters, with_overlaps(problem.parameters.materials, domain)
    )
    signature = signature_of(specification, parameters, numerics, domain, placeholders)
    if earlier:
        context, cache = earlier.context, earlier.cache
    else:
        context, cache = context_of(signature, domain, handle.group, held)
    maps = RasterCellValues(parameters, context.layout)
    return Discretisation(
        mesh_handle=handle,
        domain=domain,
        context=context,
        cache=cache if specification.holds_ufl or specification.holds_functions else None,
        numbers=placeholders.numbers(context.layout, maps),
        maps=maps,
        mixture=RasterMaterialClasses(parameters.materials, context.layout, maps),
        parameters=_with_materials(parameters, maps.with_typical_values(parameters.materials)),
    )


def _with_materials(parameters: Parameters, materials: MaterialTable) -> Parameters:
    if materials is parameters.materials:
        return parameters
    return replace(parameters, materials=materials)


def _check_size(problem: NormalisedProblem, comm: Comm) -> None:
    """Refuse a large grid before it is built. The size of any other mesh is known only after."""
    if isinstance(grid := problem.mesh, Grid):
        degree = problem.numerics.space.element_degree or 1
        extent = grid.cell_type, grid.cell_count, degree, problem.specification.species_count
        if bytes_needed(*extent) > MAX_CACHED_BYTES:
            check_memory(comm, *extent)
