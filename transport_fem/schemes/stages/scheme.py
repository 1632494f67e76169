"""All that surrounds a Rosenbrock step: its parts, error, bounds, mass budget and state."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_max, allreduce_sum, collective_errors
from transport_fem.chemistry.salt import SaltDepletionCheck
from transport_fem.chemistry.shells import NodalStagesWithShells
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.boundary_fluxes import STORAGE, add_held_to_budget, empty_budget
from transport_fem.fem.mass import AssembledMassMatrix
from transport_fem.fem.solvers.options import FACTOR_ONCE
from transport_fem.fem.solvers.rosenbrock import WEIGHTS
from transport_fem.fem.tabulated_loads import tabulated_loads_of
from transport_fem.fem.timing.time_level import inside
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.kernels.library import in_stages
from transport_fem.schemes.base import Driver
from transport_fem.schemes.bounds.correction import SINK_WARNING, BoundsCorrector
from transport_fem.schemes.bounds.cross_layer_damping import ThinCellDispersionDamping
from transport_fem.schemes.bounds.limiter import FluxLimiter
from transport_fem.schemes.bounds.mass_redistribution import MassRedistribution, nodal_overlaps
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.schemes.nodal_state import NodalState
from transport_fem.schemes.stages.error_norm import StepErrorNorm
from transport_fem.schemes.stages.nodal_chemistry import add_reactions_to_budget, nodal_stages
from transport_fem.schemes.stages.nodal_failures import NodalFailures, failure_cause
from transport_fem.schemes.stages.system import StageSystem
from transport_fem.schemes.stages.thin_cell_slopes import steepen

_LOOSEST_SOLVE = 1e-5


class RosenbrockScheme(Driver):
    """A Rosenbrock scheme on the amounts at the nodes. A subclass gives `step` and `stage`.

    `method` holds the stages, `nodes` the chemistry, and `system` the transport.
    """

    nodes: NodalStages
    _state_changed: bool
    """Whether the state has changed since the limiter saw it."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        super().__init__(discrete)
        self.error_order = self.order
        self._fixed, self._medium = discrete.fixed, discrete.chemistry.medium
        self._storage = self._medium.flowing
        self._stages: dict[object, Callable[..., None]] = {}
        self._cubics: dict[bool, tuple[Any, Any]] = {}
        """The nodes and the call of the last `polynomial`, after an accepted step and before."""
        self._period = 0
        self._set_up_nodes()
        self._set_up_transport()

    def _set_up_nodes(self) -> None:
        discrete, medium = self.discrete, self._medium
        C = discrete.initial
        time = discrete.numerics.time
        local_numbers = discrete.chemistry.local_numbers
        self._wetness = discrete.flow.darcy.wetness(0) if discrete.flow.darcy else None
        revise = None
        if self._wetness is not None and not medium.is_linear:
            revise = partial(steepen, discrete.ranges, self._wetness)
        with collective_errors(discrete.comm):
            self.nodes = nodal_stages(medium, discrete.nodes.count, time, local_numbers, revise)
        self.method = self.nodes.method
        discrete.chemistry.start(self.nodes, C)
        self.C, self.trial = self.nodes.z0[: len(C)], self.nodes.C
        self._state_changed = True
        self._lags = bool(self._storage.kinetic or self._storage.reacts or medium.stagnant)
        self._transformed = medium.decays | medium.reacts
        """For each species, whether decay or a reaction makes or consumes it."""
        self._has_rates = bool(self._transformed.any())
        discrete.ranges.allow(gains=medium.unbounded, dilutes=medium.decays | medium.unbounded)
        self._failures = NodalFailures(self.nodes)
        self._depletion = None
        if medium.salts:
            where = discrete.nodes.points, discrete.ranges.magnitude, discrete.comm
            self._depletion = SaltDepletionCheck(discrete.parameters.materials, *where)

    def _set_up_transport(self) -> None:
        discrete, medium, nodes, fixed = self.discrete, self._medium, self.nodes, self._fixed
        equation, ranges = discrete.equation, discrete.ranges
        self._operator = operator = TransportOperator(equation, discrete.convective, ranges.allow)
        self._boundary_fluxes = operator.boundary_fluxes
        bounded = discrete.numerics.stabilisation == "bounded"
        # Before the other matrices are made, since making it takes much memory for a moment.
        redistribution = None
        if bounded:
            overlaps = nodal_overlaps(discrete.context, operator.pattern)
            redistribution = MassRedistribution(operator.pattern, overlaps, discrete.nodes.degree)
        typical = (ranges.magnitude + 1e-9 * ranges.scale)[:, None]
        capacities = medium.held(typical) if medium.shares else typical
        self._mass = mass = AssembledMassMatrix(
            equation, operator.pattern, discrete.discretisation.mixture, medium.shares, capacities
        )
        tolerance = discrete.numerics.time.accuracy
        self._corrector = self._limiter = None
        if redistribution:
            self._corrector = BoundsCorrector(
                nodes,
                ranges,
                self._boundary_fluxes,
                mass,
                redistribution,
                fixed,
                tolerance,
                medium.salts,
            )
        if bounded and discrete.nodes.degree == 1:
            self._limiter = FluxLimiter(equation, ranges, operator, mass, medium)
        if operator.constant:
            operator.pattern.release()

        timed = discrete.specification.unsteady_formulas or any(
            feed.table for feed in discrete.parameters.feeds.values()
        )
        ramps = tabulated_loads_of(equation, self._boundary_fluxes)
        self.system = StageSystem(
            nodes, operator, mass, fixed, self._limiter, self._damping(), timed, ramps
        )
        adaptive = not discrete.numerics.time.step
        rough = None
        partly = any(stage.partly for stage in discrete.dirichlet.stages)
        # Fixed steps with no limiter may be part of a study of orders, which needs all digits.
        if (adaptive or self._limiter) and not allreduce_max(discrete.comm, partly):
            rough = min(tolerance / 10, _LOOSEST_SOLVE)
        # Several ranks iterate and gain nothing by this, but must take the same steps as one.
        self.keeps_factorisation = (
            medium.is_linear
            and operator.linear
            and adaptive
            and not (self._limiter or discrete.specification.unsteady_formulas)
            and discrete.layout.dimension == 2
            and discrete.nodes.count_overall * len(self.C) <= FACTOR_ONCE[2]
        )
        settings, points = discrete.numerics.solver, discrete.nodes.points
        self.solvers = [
            self.system.choose_solver(
                settings, points, rough, self.keeps_factorisation, discrete.specification.is_site
            )
        ]
        outlet = self._boundary_fluxes if operator.linear and adaptive else None
        estimate = self.method.increments[-1, 0]
        self._norm = StepErrorNorm(
            nodes,
            medium,
            estimate,
            ranges,
            tolerance,
            adaptive,
            outlet,
            discrete.comm,
            self._wetness,
        )
        self.sizes = self._norm.sizes

    def _damping(self) -> ThinCellDispersionDamping | None:
        """The damping between the free nodes of flat cells, if there is a need for it."""
        if not (self._limiter and self._storage.sorbs and self.discrete.layout.dimension > 1):
            return None
        damping = ThinCellDispersionDamping(self.discrete.context, self._operator, self._fixed.keys)
        return damping if damping.present else None

    def _follow_releases(self, t: float) -> None:
        """Hold the nodes that are held at a time. Collective."""
        if (fixed := self.discrete.dirichlet.at(t)) is self._fixed:
            return
        self._fixed = fixed
        self.system.hold(fixed, self._damping())
        if self._corrector:
            self._corrector.hold(fixed)

    def step(self, t0: float, t1: float) -> None:
        """Take the nodes from their state at t0 to that at t1."""
        raise NotImplementedError

    def stage(self, solve: Callable[..., None]) -> list[Callable[..., Any]]:
        """The calls of a stage, of which `solve` is the system's. Each takes what it needs of the
        stage's number, its weight and h."""
        raise NotImplementedError

    def stages(self, solve: Callable[..., None]) -> Callable[[float], None]:
        """A function of h that takes each `stage` in turn."""
        if solve not in self._stages:
            self._stages[solve] = in_stages(self.stage(solve), WEIGHTS)
        return self._stages[solve]

    def attempt(self, t0: float, t1: float, limit: float) -> float:
        if not self._state_changed:
            self._failures.note()
        corrector, norm = self._corrector, self._norm
        start = inside(t0, t1, 0.0)
        self._follow_releases(start)
        norm.refresh()
        self.system.linearise(start, self.C, norm.span)
        if self._limiter and self._state_changed:
            C = self.C * norm.per_C
            stored = self._relative_totals() if self._storage.sorbs or self._lags else C
            self._limiter.freeze(self.C, C, stored)
        self._state_changed = False
        self._failures.step_end = t1
        self.nodes.begin_step(t0, t1)
        if corrector:
            corrector.throttle_sinks(start, t1 - t0, self.system.residual)
        self.step(t0, t1)
        error = norm()
        if self.observed_curves and norm.sizes:
            error = max(error, norm.of_curves(partial(self.observed_curves, start)))
        if error <= limit:
            self._mass_budget = self._budget_of_step(t1 - t0)
            if corrector:
                span = (norm.span * norm.size).tolist()
                error = max(corrector.correct(self._mass_budget, span, t0, t1), error)
            error = max(error, self._outrun_error())
            if self._depletion and error <= limit:
                consumed = self._transformed | self.discrete.ranges.losses
                self._depletion.check(self.trial, consumed, t1)
        return error

    def _outrun_error(self) -> float:
        """An error that keeps adaptive steps so short that no shock outruns the limiter."""
        time, entropy = self.discrete.numerics.time, self._limiter and self._limiter.entropy
        if not entropy or time.step:
            return 0.0
        outrun = entropy.outrun(self.trial, self.discrete.ranges.scale[0])
        return time.accuracy * float(allreduce_max(self.discrete.comm, outrun))

    def is_finite(self) -> bool:
        # The error has seen every value.
        return True

    def accept(self) -> Array:
        self.nodes.keep()
        self._norm.accept()
        self._state_changed = True
        if self._corrector:
            self._corrector.accept()
        return self._mass_budget

    def impose(self, t: float) -> Array:
        self._follow_releases(t)
        mass_budget, fixed = empty_budget(self.discrete.specification), self._fixed.nodes
        if flow := self.discrete.flow.darcy:
            # Where the water in a cell changes, its concentration stays.
            before = self._mass.weights.copy()
            self.enter_period(flow.period_at(t))
            mass_budget[:, STORAGE] = ((self._mass.weights - before) * self.nodes.totals()).sum(1)
        if self._fixed.present:
            nodes = self.nodes
            self.C[self._fixed.entries] = self._fixed(t)[self._fixed.held]
            totals, storage = nodes.y0[: len(self.C), fixed], self._storage.at(fixed)
            nodes.z0[:, fixed], y, _ = storage.keeping(
                nodes.z0[:, fixed], totals, ~self._fixed.held
            )
            jump = (y - nodes.y0[:, fixed])[: len(self.C)]
            nodes.y0[: len(self.C), fixed] += jump
            add_held_to_budget(mass_budget, self._mass.weights[:, fixed] * jump, self._fixed)
            self._state_changed = True
        return mass_budget

    def enter_period(self, period: int) -> None:
        flow, earlier, self._period = self.discrete.flow.darcy, self._period, period
        if flow and period != earlier and (ratios := flow.thickness_ratios(period)) is not None:
            self._mass.rescale(ratios)
            if self._wetness is not None:
                self._wetness[:] = flow.wetness(period)
                self._norm.follow_wetness()
            for part in self._limiter, self._corrector:
                if part:
                    part.follow_mass()
            self._state_changed = True

    def polynomial(self, nodes: Any) -> Array:
        cached_nodes, cubic = self._cubics.get(self._state_changed, (None, None))
        if cached_nodes is not nodes:
            # End at the state that was kept, or that would be.
            end = self.nodes.y0 if self._state_changed else self.nodes.y
            differs = self._corrector or self._storage.kinetic or self._storage.reacts
            cubic = self.method.cubic(nodes, end if differs else None)
            self._cubics[self._state_changed] = nodes, cubic
        return cubic()

    def reader(self, nodes: Any) -> Callable[[Array], Array]:
        inverse = self._storage.at(nodes).concentration
        return lambda y: self.clip(inverse(y))

    def clip(self, C: Array) -> Array:
        return self._corrector.clip(C) if self._corrector else C

    def mass(self) -> Array:
        return allreduce_sum(
            self.discrete.comm, (self._mass.weights * self.nodes.totals()).sum(axis=1)
        )

    def restore(self, state: NodalState) -> None:
        super().restore(state)
        self._state_changed = True

    def fields(self) -> dict[str, Array]:
        if isinstance(self.nodes, NodalStagesWithShells):
            return super().fields() | {"stagnant": self.nodes.stagnant()}
        return super().fields()

    def track_corrections(self) -> Array:
        moved = super().track_corrections()
        if self._corrector:
            self._corrector.moved = moved
        return moved

    def obstacle(self, t: float) -> tuple[str, str] | None:
        failure = self._failures.blocking(t)
        cause = failure and failure_cause(self.discrete, self._medium.shares, *failure)
        return next(filter(None, self.discrete.comm.allgather(cause)), None)

    def warnings(self) -> list[str]:
        return [SINK_WARNING] if self._corrector and self._corrector.sink_was_cut else []

    def _relative_totals(self) -> Array:
        """The totals as a fraction of their range. Where uptake lags or species react, a small
        fraction of that can matter much, so they are measured by the most that there is."""
        relative = self.nodes.totals() * self._norm.per_total
        if not self._lags:
            return relative
        most = allreduce_max(
            self.discrete.comm, abs(relative).max(axis=1, keepdims=True, initial=0.0)
        )
        return relative / np.clip(most, 1e-12, 1)

    def _budget_of_step(self, dt: float) -> Array:
        """The budget of a step, from the fluxes that it applied."""
        mass_budget = self._boundary_fluxes.mass_budget(dt * self.system.mean_rates())
        made: Any = 0.0
        if self._has_rates:
            made = add_reactions_to_budget(mass_budget, self.nodes, self._medium, self._mass, dt)
        if self._fixed.present:
            # What a Dirichlet node's equation lacks has come through the boundary or from its zone.
            gained = self._mass(self.nodes.totals(ended=True) - self.nodes.totals() - made)
            lacking = gained[:, self._fixed.nodes] - dt * self.system.mean_at_fixed_nodes()
            add_held_to_budget(mass_budget, lacking, self._fixed)
        return mass_budget
