"""A problem bound to its mesh: what every scheme starts from, and hands out in parts."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm, collective_errors
from transport_fem.chemistry.faults import check_explicit, check_implicit, check_rates, left_out
from transport_fem.chemistry.initial import Initial
from transport_fem.chemistry.medium import Medium
from transport_fem.chemistry.salt import check_salt
from transport_fem.chemistry.sources import initial_sorbed, least_scales
from transport_fem.fem.boundary_data import BoundaryData, FixedValues
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.nodes import Nodes
from transport_fem.fem.context.placeholders import Placeholders
from transport_fem.fem.context.regions import with_overlaps
from transport_fem.fem.context.reuse import context_of
from transport_fem.fem.context.signature import signature_of
from transport_fem.fem.equation import Equation
from transport_fem.fem.field import is_convective
from transport_fem.fem.finite_volumes import check_mesh
from transport_fem.fem.guards import Guards
from transport_fem.fem.maps import Maps
from transport_fem.fem.mass import shares_of
from transport_fem.fem.mixture import Mixture
from transport_fem.fem.state import State
from transport_fem.fem.timing.timeline import Timeline
from transport_fem.fem.velocity_diagnostics import diagnose_velocity, idle_inflows
from transport_fem.flow.throughput import dilute, inflows_by_period
from transport_fem.meshes.collective_cache import LARGEST
from transport_fem.meshes.finding import cells_of, mesh_handle
from transport_fem.meshes.memory import bytes_needed, check_memory
from transport_fem.meshes.shapes import Grid
from transport_fem.models.aquifer import idle_keys
from transport_fem.models.problem import Problem
from transport_fem.schemes.bounds.ranges import Ranges
from transport_fem.schemes.table import SCHEMES

if TYPE_CHECKING:
    from transport_fem.flow.periods import DarcyFlow
    from transport_fem.process.programme import Programme


class Discrete:
    """The frame, which other runs may share, and this run's own numbers, data, ranges and flow."""

    def __init__(self, stated: Problem, comm: Comm) -> None:
        self.stated, self.species = stated, len(stated.model.names)
        problem = stated.normalised
        _check_size(problem, comm)
        self.kept = mesh_handle(problem.mesh, comm)
        """The problem's own mesh. The frame's, on which the run works, may be a twin of it."""
        self.domain, placeholders = self.kept.domain(), Placeholders("problem")
        problem = with_overlaps(problem, self.domain)
        signature = signature_of(problem, self.domain, placeholders)
        self.context = context = context_of(
            signature, self.domain, self.kept.group, problem.holds_ufl()
        )
        self.mesh, self.comm, self.cell = context.mesh, context.comm, context.layout.cell
        self.layout, self.nodes = context.layout, context.nodes
        self.maps = maps = Maps(problem, self.layout)
        self._numbers = placeholders.numbers(self.layout, maps)
        self.mixture = Mixture(problem, self.layout, maps)
        self.problem = problem = maps.typical_of(problem)
        """The plain one, with its overlaps as regions, and typical numbers for mapped chemistry."""

        initial = None
        if isinstance(state := problem.model.initial, State):
            self.handed = state.handed_to(problem.model.names, self.layout, self.nodes)
            """The layers of an earlier run's state."""
            C = self.handed[0]
        else:
            C = (initial := Initial(problem, context, maps, self.mixture)).C
        process, time = problem.process, problem.time
        self.programme: Programme | None = None
        if process:
            from transport_fem.process import programme

            self.programme = programme.Programme(process, time.end, time.accuracy)
        self.timeline = Timeline(problem, context, self.programme)
        tabulated = self.timeline.tabulated
        self.data = [
            BoundaryData(key, problem, context, tabulated.get(key), maps) for key in problem.feeds
        ]
        held = [part for part in self.data if part.key in context.held]
        self.fixed = FixedValues(held, self.comm, self.species)
        self.initial_sorbed = initial_sorbed(problem, self.mixture, context)
        self._set_ranges(C)
        self._set_flow()
        self.convective = is_convective(problem, self.velocity_diagnostics.compressible)
        self.warnings = [
            *idle_inflows(problem, self.velocity_diagnostics),
            *self.velocity_diagnostics.warnings,
        ]
        self.warnings += [*self.timeline.warnings, *left_out(problem)]
        self.warnings += idle_keys(stated, self.layout.dimension)
        self._widen_bounds()
        if initial and initial.zoned and problem.model.kind == "sorption":
            self.start_from(initial.holding_the_mass(self.medium))
        if problem.space.finite_volume:
            check_mesh(context)

    @cached_property
    def users_nodes(self) -> Nodes:
        """The nodes on the problem's own mesh, for the functions that are handed to the user."""
        return self.nodes.on_twin(self.domain.mesh)

    @cached_property
    def medium(self) -> Medium:
        """The chemistry at the nodes. Its first use is collective."""
        problem, shares, velocity_diagnostics = (
            self.problem,
            shares_of(self.context, self.mixture),
            self.velocity_diagnostics,
        )
        reach = self.ranges.low, self.ranges.magnitude
        _check_stagnant_size(problem, self.context)
        # So much faster than the flow and the run that it spreads no front to speak of.
        instant = (
            1e7 * velocity_diagnostics.flow_rate / velocity_diagnostics.volume
            + 1e10 / problem.time.end
        )
        with collective_errors(self.comm):
            check_implicit(problem, *reach)
            return Medium(self.mixture.materials, shares, self.nodes.count, *reach, instant)

    def start_from(self, C: Array) -> None:
        """Take other initial values, before any scheme is made."""
        self._set_ranges(C)
        self._widen_bounds()

    def _set_flow(self) -> None:
        problem, process = self.problem, self.problem.process
        self.flow: DarcyFlow | None = None
        if problem.flow:
            from transport_fem.flow import periods

            self.flow = periods.DarcyFlow(
                problem, self.context, self.maps, self.stated.volume_scale
            )
        self._set_equation()
        self.velocity_diagnostics = diagnose_velocity(self.equation)
        self.inflows: list[float] = []
        """All the water that enters in each period, if it is not only a steady flow's."""
        if process and process.has_flow_schedule and self.flow:
            self._set_flow_rate(self.flow, process.fastest / self.stated.volume_scale)
        elif self.flow and (problem.adds_water or len(problem.periods) > 1):
            self.inflows = inflows_by_period(self.equation, self.flow)
            self.velocity_diagnostics = replace(
                self.velocity_diagnostics, flow_rate=max(self.inflows)
            )
            dilute(self.data, self.flow, self.inflows)
            self._set_ranges(self.initial)

    def _set_equation(self) -> None:
        of_flow = self.flow.functions(self.timeline.tabulated) if self.flow else {}
        self.equation = Equation(self.problem, self.context, self.timeline, self._numbers, of_flow)

    def _set_flow_rate(self, flow: DarcyFlow, rate: float) -> None:
        """The boundaries have only shared out the flow."""
        if not self.velocity_diagnostics.flow_rate > 0:
            raise InputError("No fluid enters for the phases to pump. Check the pressures.")
        flow.scale(rate / self.velocity_diagnostics.flow_rate)
        self.velocity_diagnostics = replace(self.velocity_diagnostics, flow_rate=rate)
        self._set_equation()

    def _set_ranges(self, initial: Array) -> None:
        problem, self.initial = self.problem, initial
        reads_start = SCHEMES[problem.time.scheme].reads_start
        self.ranges = ranges = Ranges(
            problem,
            self.context,
            self.data,
            initial,
            self.timeline.extremes(),
            reads_start,
            self.maps,
        )
        if not ranges.magnitude.all():
            sizes = ranges.magnitude, self.initial_sorbed
            ranges.expect(least_scales(problem, self.mixture, *sizes, self.comm))
        check_salt(problem, initial, self.data, ranges.low, self.comm)
        check_explicit(problem, ranges.low, ranges.magnitude)
        check_rates(problem, ranges.low, ranges.magnitude)
        low = ranges.low.min()
        high = max(ranges.high.max(), low + ranges.scale.min() * ranges.magnitude.any())
        self.guards = Guards(problem, self.layout, low, high)
        self._numbers |= self.guards.numbers

    def _widen_bounds(self) -> None:
        """Allow for what moves the solution out of the range of its data."""
        kind, ranges = self.problem.model.kind, self.ranges
        if self.velocity_diagnostics.compressible and kind == "sorption":
            ranges.allow(gains=True, losses=True)
        if kind != "diffusion" and any(part.condition.kind == "flux" for part in self.data):
            ranges.allow(dilutes=True)
        if self.flow and self.flow.evaporates:
            ranges.allow(gains=True)


def _check_size(problem: Problem, comm: Comm) -> None:
    """Refuse a large grid before it is built. The size of any other mesh is known only after."""
    if isinstance(grid := problem.mesh, Grid):
        degree, species = problem.space.element_degree or 1, len(problem.model.names)
        extent = grid.cell_type, grid.cell_count, degree, species
        if bytes_needed(*extent) > LARGEST:
            check_memory(comm, *extent)


def _check_stagnant_size(problem: Problem, context: FormContext) -> None:
    """Refuse particles that all materials have, if their shells cannot fit in memory."""
    each: list[Any] = [getattr(one, "particles", None) for one in problem.materials]
    if all(each):
        shells, species = min(one.points for one in each), len(problem.model.names)
        extent = *cells_of(context.layout.domain), context.nodes.degree, species, shells
        if bytes_needed(*extent) > LARGEST:
            check_memory(context.comm, *extent)
