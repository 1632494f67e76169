"""The problem that a scheme steps in time: its equation, flow, data, chemistry and start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm
from transport_fem.chemistry.checks import check_explicit, check_rates
from transport_fem.chemistry.initial import InitialConcentrations
from transport_fem.chemistry.nodal_chemistry import LazyMediumChemistry
from transport_fem.chemistry.salt import check_salt
from transport_fem.chemistry.sources import initial_sorbed, least_scales
from transport_fem.fem.boundary_data import BoundaryData, DirichletSchedule, DirichletValues
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.context.nodes import OwnedNodes
from transport_fem.fem.discretisation import Discretisation
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.field import is_convective
from transport_fem.fem.finite_volumes import check_mesh
from transport_fem.fem.guards import DiffusivityGuard, check_coefficients
from transport_fem.fem.storage_law import storage_law
from transport_fem.fem.timing.time_level import TimeDependentFunction, inside
from transport_fem.fem.timing.timeline import DataTimeline
from transport_fem.flow.field import FlowField, darcy_flow, modflow_flow, prescribed_flow
from transport_fem.models.numerics import Numerics
from transport_fem.models.parameters import Parameters
from transport_fem.models.specification import Specification
from transport_fem.models.values import functions_in
from transport_fem.process.rig import Rig
from transport_fem.schemes.bounds.constant_states import ConstantStates
from transport_fem.schemes.bounds.data_ranges import RangesOfData


@dataclass(frozen=True, eq=False)
class DiscreteProblem:
    """A problem that is discrete in space. Only its `ranges` change as the run goes."""

    discretisation: Discretisation
    equation: FormsWithValues
    flow: FlowField
    data: list[BoundaryData]
    """The values of the boundaries, wells, held zones and recharge."""
    dirichlet: DirichletSchedule
    chemistry: LazyMediumChemistry
    initial: Array
    """The concentrations at t = 0, as (species, owned nodes)."""
    ranges: RangesOfData
    diffusivity_guard: DiffusivityGuard
    convective: bool
    """Whether a linear flux takes the convective form."""

    @property
    def fixed(self) -> DirichletValues:
        """The nodes that are held at the start."""
        return self.dirichlet.stages[0]

    @property
    def specification(self) -> Specification:
        """The structure of the problem."""
        return self.equation.specification

    @property
    def parameters(self) -> Parameters:
        """The numbers of the problem."""
        return self.equation.parameters

    @property
    def numerics(self) -> Numerics:
        """The numerical method."""
        return self.equation.numerics

    @property
    def context(self) -> FormContext:
        """The spaces and measures that forms are written in."""
        return self.equation.context

    @property
    def layout(self) -> BoundariesAndRegions:
        """The boundaries and regions of the mesh."""
        return self.equation.context.layout

    @property
    def nodes(self) -> OwnedNodes:
        """The nodes that hold the unknowns."""
        return self.equation.context.nodes

    @property
    def comm(self) -> Comm:
        """The communicator of the mesh."""
        return self.equation.context.comm

    def starting_from(self, C: Array) -> DiscreteProblem:
        """The problem with other initial concentrations, and the ranges that follow. Collective."""
        sorbed = self.chemistry.initial_sorbed
        ranges = _ranges(self.discretisation, self.equation, self.flow, self.data, C, sorbed)
        equation, guard = _guarded(self.equation, ranges, self.dirichlet)
        return replace(self, equation=equation, initial=C, ranges=ranges, diffusivity_guard=guard)


def discrete_problem(
    discretisation: Discretisation,
    numerics: Numerics,
    rig: Rig | None = None,
    initial: Array | None = None,
) -> DiscreteProblem:
    """Solve for the flow, and bring the data and the initial values to the nodes. Collective.

    `initial` are concentrations that take the place of the model's own.
    """
    context, parameters, maps = (
        discretisation.context,
        discretisation.parameters,
        discretisation.maps,
    )
    specification, materials = context.specification, parameters.materials
    stated = None
    if initial is None:
        stated = InitialConcentrations(materials, context, maps, discretisation.mixture)
        initial = stated.C
    timeline = DataTimeline(parameters, numerics.time, context, rig)
    equation = FormsWithValues(
        parameters,
        numerics,
        context,
        timeline,
        discretisation.numbers,
        _functions_in_time(parameters, context),
    )

    check_coefficients(parameters, context.layout)
    if specification.is_site:
        flow = modflow_flow(equation)
    elif specification.has_darcy_flow:
        flow = darcy_flow(equation, maps)
    else:
        flow = prescribed_flow(equation)
    equation = replace(equation.with_functions(flow.functions), exchanges=flow.exchanges)

    data = [
        BoundaryData(
            key,
            feed,
            materials,
            context,
            timeline.tabulated.get(key),
            maps,
            flow.dilutions.get(key, 1.0),
        )
        for key, feed in parameters.feeds.items()
    ]
    held = [part for part in data if part.key in context.held]
    sorbed = initial_sorbed(materials, discretisation.mixture, context)
    ranges = _ranges(discretisation, equation, flow, data, initial, sorbed)
    dirichlet = DirichletSchedule(held, parameters.releases, context.comm, specification)
    equation, guard = _guarded(equation, ranges, dirichlet)
    # So much faster than the flow and the run that it spreads no front to speak of.
    instant_rate = (
        1e7 * flow.diagnostics.flow_rate / flow.diagnostics.volume + 1e10 / parameters.end
    )
    storage = getattr(materials.model, "storage", None) if specification.has_storage else None
    law = storage_law(storage, *_span(ranges)) if storage else None
    chemistry = LazyMediumChemistry(
        discretisation, sorbed, lambda: (ranges.low, ranges.magnitude), instant_rate, law
    )
    if chemistry.manufactured:
        equation = equation.with_functions(chemistry.manufactured.functions())
    convective = is_convective(specification, numerics.space, flow.diagnostics.compressible)
    discrete = DiscreteProblem(
        discretisation=discretisation,
        equation=equation,
        flow=flow,
        data=data,
        dirichlet=dirichlet,
        chemistry=chemistry,
        initial=initial,
        ranges=ranges,
        diffusivity_guard=guard,
        # A projected velocity is free of divergence only weakly, and SUPG reads it point by point.
        convective=convective
        or bool(discretisation.projection and numerics.stabilisation == "supg"),
    )
    if numerics.space.finite_volume:
        check_mesh(context)
    if stated and stated.zoned and specification.has_storage:
        return discrete.starting_from(stated.holding_the_mass(chemistry.medium))
    return discrete


def _ranges(
    discretisation: Discretisation,
    equation: FormsWithValues,
    flow: FlowField,
    data: list[BoundaryData],
    initial: Array,
    sorbed: list[Array | None],
) -> RangesOfData:
    """The range of the data and the initial values. Refuses chemistry with no answer in it."""
    materials, end = equation.parameters.materials, equation.parameters.end
    comm, kind = equation.context.comm, equation.specification.kind
    ranges = RangesOfData(equation, data, initial, discretisation.maps)
    if not ranges.magnitude.all():
        mixture = discretisation.mixture
        ranges.expect(least_scales(materials, end, mixture, ranges.magnitude, sorbed, comm))
    check_salt(materials, end, initial, data, ranges.low, comm)
    check_explicit(materials, ranges.low, ranges.magnitude)
    check_rates(materials, ranges.low, ranges.magnitude)

    # Each of these can take the solution out of the range of its data.
    if flow.diagnostics.compressible and kind == "sorption":
        ranges.allow(gains=True, losses=True)
    if equation.specification.has_flux and any(part.condition.kind == "flux" for part in data):
        ranges.allow(dilutes=True)
    if flow.evaporates:
        ranges.allow(gains=True)
    return ranges


def _guarded(
    equation: FormsWithValues, ranges: RangesOfData, dirichlet: DirichletSchedule
) -> tuple[FormsWithValues, DiffusivityGuard]:
    """The equation with the range of C in which its formulas may be evaluated. For a conservation
    law, the `ranges` also learn which bounds it keeps."""
    guard = DiffusivityGuard(equation.parameters, equation.context.layout, *_span(ranges))
    equation = equation.with_numbers(guard.numbers)
    if equation.specification.kind == "conservation":
        # The bounds must hold at the nodes that are let go, too.
        states = ConstantStates(equation, dirichlet.at(inside(0.0, equation.parameters.end, 1.0)))
        states.narrow_guard(*_span(ranges))
        states.follow(ranges)
    return equation, guard


def _span(ranges: RangesOfData) -> tuple[float, float]:
    """The least and the greatest concentration that are expected of any species."""
    low = ranges.low.min()
    return low, max(ranges.high.max(), low + ranges.scale.min() * ranges.magnitude.any())


def _functions_in_time(parameters: Parameters, context: FormContext) -> dict[tuple[Any, ...], Any]:
    """For the time levels, the user's functions of t that take NumPy's arrays. Collective."""
    functions: dict[tuple[Any, ...], Any] = {}
    for name, value in parameters.formulas_in_time.items():
        for function in () if name.startswith("model.exact") else functions_in(value):
            if function.takes("t") and context.make.takes_arrays(function):
                key, sampled = context.make.sampled(name, function)
                functions[(key,)] = TimeDependentFunction(sampled.space, float, sampled.values)
    return functions
