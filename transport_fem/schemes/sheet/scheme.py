"""The default scheme on a flow sheet:  M dy/dt = load(t) - K(t) C + M r(y),  for all parts at once.

K holds each part's own transport, and the links from one part's last node to another's first. So a
closed loop is as implicit as a single column, and what one part loses the next one gains, in every
stage. The load has the feeds, the sources, and what leaves the delays.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.salt import SaltDepletionCheck
from transport_fem.fem.boundary_data import DirichletValues
from transport_fem.fem.boundary_fluxes import ITEMS
from transport_fem.fem.mass import MassMatrix
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.fem.solvers.rosenbrock import GAMMA, SLOPES, TIMES, WEIGHTS
from transport_fem.kernels.library import CompiledCall, in_stages, library
from transport_fem.models.schemes import declaration_of
from transport_fem.process.connections import PhaseConnections
from transport_fem.process.schedule import PhaseSchedule
from transport_fem.process.stream import KNOTS
from transport_fem.schemes.base import TimeStepMethod
from transport_fem.schemes.bounds.correction import BoundsCorrector
from transport_fem.schemes.bounds.mass_redistribution import MassRedistribution
from transport_fem.schemes.sheet.contents import ContentsLayout, SheetContents
from transport_fem.schemes.sheet.discrete import DiscreteSheet
from transport_fem.schemes.sheet.exchange import StepExchange
from transport_fem.schemes.stages.dirichlet_rows import DirichletRows
from transport_fem.schemes.stages.error_norm import StepErrorNorm
from transport_fem.schemes.stages.matrix import StageMatrix
from transport_fem.schemes.stages.nodal_chemistry import add_reactions_to_budget, nodal_stages
from transport_fem.schemes.stages.nodal_failures import NodalFailures, failure_cause

# A step is taken again this often at most, until what it takes from the delays is what they give.
_MOST_SWEEPS = 3
# The error of one step's cubic does not add up as that of the state does, so it counts less.
_DELAY_WEIGHT = 0.25


class SheetStep(NamedTuple):
    """A step, with all that tells the streams within it."""

    t0: float
    t1: float
    phase: int
    cubic: Array
    """The amounts at the ends of the elements, as (powers of the step's fraction, rows, ends)."""
    delayed: Array
    """What leaves the delays, as (powers, species, delays)."""
    moved: Array
    """The mass that has reached each target of the phase's connections, as (species, targets)."""


class SheetScheme(TimeStepMethod):
    """Rosenbrock steps for a discrete sheet, on one rank. `begin` starts each cycle.

    A step's mass budget has only what has decayed and reacted. The rest is in its `SheetStep`.
    """

    _schedule: PhaseSchedule
    _connections: PhaseConnections
    _jump: float | None
    accepted: SheetStep
    """The last step that was kept."""

    def __init__(self, sheet: DiscreteSheet) -> None:
        self.sheet, time, medium = sheet, sheet.problem.time, sheet.medium
        self.error_order = declaration_of(time.scheme).order + 1
        self.nodes = nodes = nodal_stages(medium, sheet.count, time)
        nodes.start(sheet.initial, sheet.initial_sorbed)
        self.C, species = nodes.z0[: len(sheet.initial)], len(sheet.initial)
        self.layout = ContentsLayout(sheet, nodes)
        self._delays = tuple(sheet.delays.values())
        self._owed = np.zeros((len(sheet.delays), species))
        self.initial = self.contents()
        self._tolerance = time.accuracy
        self._has_rates = bool((medium.decays | medium.reacts).any())
        self._mass = MassMatrix(np.tile(sheet.volumes, (species, 1)))
        self._failures = NodalFailures(nodes)
        self._cubic = nodes.method.cubic(sheet.ends, nodes.y)
        self._at_ends = medium.flowing.at(sheet.ends)
        estimate = nodes.method.increments[-1, 0]
        self._norm = StepErrorNorm(
            nodes, medium, estimate, sheet.ranges, time.accuracy, not time.step, None, MPI.COMM_SELF
        )
        fixed = DirichletValues([], MPI.COMM_SELF, species)
        self._set_up_stages(fixed)
        self._corrector = None
        if sheet.problem.space.stabilisation != "none":
            degree = max(element.degree for element in sheet.elements.values())
            redistribution = MassRedistribution(sheet.pattern, sheet.overlaps, degree, sheet.starts)
            self._corrector = BoundsCorrector(
                nodes,
                sheet.ranges,
                None,
                self._mass,
                redistribution,
                fixed,
                time.accuracy,
                medium.salts,
            )
        self._salt_checks = [
            (
                sheet.nodes_of(name),
                SaltDepletionCheck(
                    column.parameters.materials,
                    column.nodes.points[element.order],
                    sheet.ranges.magnitude,
                    MPI.COMM_SELF,
                ),
            )
            for name, element in sheet.elements.items()
            if (column := element.discrete) and medium.salts and self._has_rates
        ]

    def _set_up_stages(self, fixed: DirichletValues) -> None:
        sheet, nodes = self.sheet, self.nodes
        R, species = nodes.solution, len(self.C)
        self._K, self._K_change = (BlockMatrix(sheet.pattern, species) for _ in range(2))
        self._load, self._ramped = np.zeros((2, *R.shape))
        self._matrix = StageMatrix(self._K, self._mass, nodes, None, DirichletRows(nodes, fixed))
        in_a_row = np.arange(sheet.count, dtype=float)[:, None]
        self.solver = self._matrix.solver(sheet.problem.solver, in_a_row, R, None, False)
        self._less_K_change = self._K_change.adding(self._ramped, -1.0, R, R)
        weights = self._mass.weights
        add_forcing = library("algebra").bound(
            "add_diagonal_product", R.size, weights, nodes.forcing, R
        )
        solve = self._matrix.solve

        def stages(*further: Callable[..., None]) -> Callable[[float], None]:
            residual = self._K.adding(nodes.C, -1.0, self._load, R)
            last = solve if isinstance(solve, CompiledCall) else lambda *_: solve()
            calls = [nodes.method.combine, nodes.solve, residual, *further, add_forcing, last]
            return in_stages([*calls, nodes.complete], WEIGHTS)

        self._steady_stages, self._timed_stages = stages(), stages(self._add_what_changes)

    def contents(self) -> SheetContents:
        """What the parts hold now."""
        return SheetContents(self.layout.amounts(), self._delays, self._owed)

    def begin(self, contents: SheetContents, schedule: PhaseSchedule) -> None:
        """Start a cycle from some contents. Nothing of an earlier cycle bears on it."""
        self.layout.load(contents.amounts)
        self.C[:] = self.clip(self.C)
        self._delays, self._owed, self._schedule = contents.delays, contents.owed, schedule
        self.sheet.ranges.start_anew(self.C)
        if self._norm.sizes:
            self._norm.sizes.peaks[:] = 0.0

    def clip(self, C: Array) -> Array:
        """Values of the shape (..., species, places) within the bounds that the scheme keeps."""
        return self._corrector.clip(C) if self._corrector else C

    def impose(self, t: float) -> Array:
        """Switch the valves to the phase that runs at a time."""
        sheet, feeds = self.sheet, self._schedule.feeds
        self._phase = next((k for k, (_, end) in enumerate(feeds) if end > t), len(feeds) - 1)
        self._connections = connections = sheet.connections[self._phase]
        self._inlets, self._exits = sheet.ends[connections.inlets], sheet.ends[connections.exits]
        self._K_in_phase = [
            sheet.transport_matrix(connections, flows) for flows in connections.flows
        ]
        self._K.values[:], self._load[:] = self._K_in_phase[0], sheet.source
        if connections.is_steady:
            flows = connections.flows[0]
            self._steady_rates = connections.feeds[0] @ flows[:, connections.pumps].T
            self._from_exits = flows[:, : len(self._exits)].T.copy()
            self._load[:, self._inlets] += self._steady_rates[:, : len(self._inlets)]
            self._delayed = np.zeros((len(KNOTS), len(self.C), 0))
        return np.zeros((len(self.C), len(ITEMS)))

    def attempt(self, t0: float, t1: float, limit: float) -> float:
        self._failures.note()
        self._failures.step_end, self._span, self._jump = t1, (t0, t1), None
        self._norm.refresh()
        if self._connections.is_steady:
            error = self._step(self._steady_stages, t1 - t0)
            at_exits = self._at_exits(self.nodes.mean)
            self._moved = (t1 - t0) * (self._steady_rates + at_exits @ self._from_exits)
        else:
            error = self._timed_attempt(t0, t1, limit)
        if not error <= limit:
            return error
        self._mass_budget = np.zeros((len(self.C), len(ITEMS)))
        if self._has_rates:
            medium = self.sheet.medium
            add_reactions_to_budget(self._mass_budget, self.nodes, medium, self._mass, t1 - t0)
        if self._corrector:
            span = (self._norm.span * self._norm.size).tolist()
            error = max(self._corrector.correct(self._mass_budget, span, t0, t1), error)
        for nodes, salts in self._salt_checks if error <= limit else ():
            salts.check(
                self.nodes.C[:, nodes], self.sheet.medium.decays | self.sheet.medium.reacts, t1
            )
        return error

    def last_step(self) -> SheetStep:
        """The step that was last attempted."""
        return SheetStep(*self._span, self._phase, self._cubic(), self._delayed, self._moved)

    def accept(self) -> Array:
        self.accepted = self.last_step()
        if self._delays:
            self._delays = tuple(step.tube for _, step in sorted(self._exchange.steps.items()))
            self._owed = self._exchange.owed_after
        self.nodes.keep()
        if sizes := self._norm.sizes:
            np.maximum(sizes.peaks, self._at_exits(self.C).max(axis=1), out=sizes.peaks)
        return self._mass_budget

    def streams(self, steps: list[SheetStep], fractions: Array) -> Array:
        """The streams at some fractions of steps in one phase, as (times, species, streams)."""
        connections = self.sheet.connections[steps[0].phase]
        t0, t1, cubics, delayed = map(
            np.array, zip(*((s.t0, s.t1, s.cubic, s.delayed) for s in steps), strict=True)
        )
        in_phase = self._in_phase(
            steps[0].phase, (t0[:, None] + np.outer(t1 - t0, fractions)).ravel()
        )
        of_parts = [self._leaving(cubics, fractions, connections), _evaluated(delayed, fractions)]
        sources = np.concatenate([*of_parts, connections.feeds_at(in_phase)], axis=-1)
        return connections.streams(self.clip(sources), in_phase)

    def jump_within(self, t0: float, t1: float) -> float | None:
        return self._jump

    def obstacle(self, t: float) -> tuple[str, str] | None:
        if not (failure := self._failures.blocking(t)):
            return None
        node, C = failure
        k = int(np.searchsorted(self.sheet.starts, node, "right")) - 1
        name, element = list(self.sheet.elements.items())[k]
        if not (column := element.discrete):
            return None
        own = element.order[node - self.sheet.starts[k]]
        return failure_cause(column, column.chemistry.medium.shares, own, C, f" in {name}")

    def _step(self, stages: Callable[[float], None], dt: float) -> float:
        """Take the nodes over a step as `ConservativeRosenbrock` does, and give its error."""
        h, nodes, norm = GAMMA * dt, self.nodes, self._norm
        nodes.linearise(h)
        self._matrix.factorise(h, norm.span)
        stages(h)
        nodes.method.finish()
        nodes.settle(h)
        error = norm()
        return max(error, norm.of_curves(self._at_exits)) if norm.sizes else error

    def _at_exits(self, values: Array) -> Array:
        return values.take(self._exits, axis=1)

    def _timed_attempt(self, t0: float, t1: float, limit: float) -> float:
        """A step in which the flows, the feeds or what leaves the delays change."""
        in_phase = self._in_phase(self._phase, np.array([t0, t1]))
        if self._connections.flows_ramp:
            first, last = self._K_in_phase
            self._K.values[:] = first + in_phase[0] * (last - first)
            self._K_change.values[:] = np.ptp(in_phase) * (last - first)
        self._exchange = exchange = StepExchange(
            self._connections,
            (t0, t1),
            tuple(in_phase.tolist()),
            self._at_exits(self.C),
            self._delays,
            self._owed,
            self.sheet.ranges.scale * self._norm.size,
            self._tolerance,
        )
        for sweep in range(_MOST_SWEEPS):
            if sweep:
                exchange.use_what_was_given()
            self._stage_loads = exchange.stage_loads()
            self._moment = np.zeros(self._at_exits(self.C).shape)
            if not (error := self._step(self._timed_stages, t1 - t0)) <= limit:
                break
            at_knots = (
                self._leaving(self._cubic()[None], KNOTS, self._connections)
                if self._delays
                else None
            )
            mismatch = exchange.settle(
                np.array([self._at_exits(self.nodes.mean), self._moment]), at_knots
            )
            self._moved, self._delayed = exchange.moved, exchange.delayed
            if not mismatch > self._tolerance:
                break
        else:
            error = max(error, mismatch)
        for step in exchange.steps.values():
            if _DELAY_WEIGHT * step.error > min(error, limit):
                error, self._jump = max(error, _DELAY_WEIGHT * step.error), step.jump or self._jump
        return error

    def _add_what_changes(self, stage: int, weight: float, _: float) -> None:
        """Add to a stage's residual the loads of its time, and the change of K since the start."""
        self.nodes.solution[:, self._inlets] += self._stage_loads[stage]
        if self._connections.flows_ramp:
            self._ramped[:] = TIMES[stage] * self.nodes.C + SLOPES[stage] * self.C
            self._less_K_change()
            self._moment += weight * self._at_exits(self._ramped)

    def _leaving(self, cubics: Array, fractions: Array, connections: PhaseConnections) -> Array:
        """What leaves the elements at some fractions of steps, as (times, species, elements)."""
        with np.errstate(all="ignore"):
            return self._at_ends.concentration(_evaluated(cubics, fractions))[
                ..., connections.exits
            ]

    def _in_phase(self, phase: int, times: Array) -> Array:
        """The fraction of a phase's whole duration that has passed at some times."""
        feed, _ = self._schedule.feeds[phase]
        return (times - feed.t0) / (feed.t1 - feed.t0)


def _evaluated(cubics: Array, fractions: Array) -> Array:
    """The cubics of some steps at some fractions of each, with one axis for both."""
    values = np.einsum("fp,tprn->tfrn", np.vander(fractions, len(KNOTS), increasing=True), cubics)
    return values.reshape(len(cubics) * len(fractions), *cubics.shape[2:])
