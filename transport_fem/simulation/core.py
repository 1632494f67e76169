"""A run under way: its set-up, its parts, and one step."""

from __future__ import annotations

from bisect import bisect_left
from functools import cached_property, partial
from time import perf_counter

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm
from transport_fem.chemistry.faults import left_out
from transport_fem.fem.boundary_fluxes import ITEMS
from transport_fem.fem.discretisation import discretise
from transport_fem.fem.finite_volumes import mean_warnings
from transport_fem.fem.missed import missed
from transport_fem.fem.state import State
from transport_fem.fem.velocity_diagnostics import idle_inflows
from transport_fem.flow.feed import feed_range, feed_timing, steady_supply
from transport_fem.flow.throughput import FlowRate
from transport_fem.models.aquifer import idle_keys
from transport_fem.models.problem import Problem
from transport_fem.models.process import Stage
from transport_fem.process.programme import Programme, programme_of
from transport_fem.process.stream import Stream
from transport_fem.results.curves import Curves
from transport_fem.results.outlet import Downstream
from transport_fem.results.snapshots import SnapshotRecorder
from transport_fem.schemes.discrete import discrete_problem
from transport_fem.schemes.support import check_support
from transport_fem.schemes.table import driver_of
from transport_fem.simulation.hand_over import HandOver, function_warnings
from transport_fem.simulation.stepping import Stepper
from transport_fem.simulation.switching import first_true


class Run:
    """What the package works with behind a Simulation. Under MPI, every rank makes each call.

    One that may be `resampled` keeps what its curves need for that.
    """

    def __init__(
        self,
        problem: Problem,
        comm: Comm,
        sample_times: Array | None = None,
        resampled: bool = False,
    ) -> None:
        started, self.problem = perf_counter(), problem
        check_support(problem)
        normalised, output = problem.normalised, problem.output
        numerics, time = normalised.numerics, normalised.numerics.time
        discretisation = discretise(normalised, comm)
        self.comm = discretisation.mesh_handle.group.comm
        self.programme = programme = programme_of(normalised.parameters.process, time)
        self.hand_over = None
        if isinstance(earlier := normalised.parameters.materials.model.initial, State):
            self.hand_over = HandOver(earlier, discretisation, numerics, programme)
            discrete = self.hand_over.discrete
        else:
            discrete = discrete_problem(discretisation, numerics, programme)
        self.discrete = discrete
        after = None
        if programme and programme.process.downstream:
            after = Downstream(programme, discrete.ranges, discrete.parameters.volume_scale)
        self.curves = curves = Curves(
            discrete.equation, output, sample_times, resampled, after, discrete.flow.darcy
        )
        if not curves.has_outlet and (
            problem.fractions or after or (programme and programme.process.switches)
        ):
            raise InputError(
                "Fractions, downstream parts and until need an outflow. Give the case one."
            )
        self.scheme = scheme = driver_of(time.scheme, discrete.specification.kind)(discrete)
        if self.hand_over:
            self.hand_over.start(scheme)
        curves.start(scheme.C)
        curves.reader, curves.clip = scheme.reader(curves.nodes), scheme.clip
        self.stepper = Stepper(
            scheme,
            time,
            numerics.solver,
            discrete.equation.timeline,
            programme,
            discrete.ranges,
            snapshots=output.snapshot_times(time.end),
            unsteady_formulas=discrete.specification.unsteady_formulas,
        )
        self.warnings = self._set_up_warnings()
        self.flow_rate = FlowRate(discrete.equation, discrete.flow)
        self.initial_mass = self.scheme.mass()
        self.mass_budget = np.zeros((self.discrete.specification.species_count, len(ITEMS)))
        """This rank's share of what each species has gained and lost."""
        shown = problem.output.plots is not False
        self.frames = (
            SnapshotRecorder(self.discrete.nodes, self.scheme.C, self.stepper.end)
            if shown
            else None
        )
        self.earlier_iterations = 0
        self.earlier_warnings: list[str] = []
        """Those of the scheme up to the checkpoint that this run goes on from."""
        self.seconds = {"setup": perf_counter() - started, "solve": 0.0}

    def _set_up_warnings(self) -> list[str]:
        problem, discrete = self.problem, self.discrete
        diagnostics, timeline = discrete.flow.diagnostics, discrete.equation.timeline
        warnings = [*idle_inflows(discrete.parameters, diagnostics), *diagnostics.warnings]
        warnings += timeline.warnings + left_out(discrete.parameters.materials)
        warnings += idle_keys(problem, discrete.layout.dimension)
        if self.hand_over:
            warnings += self.hand_over.warnings
        warnings += problem.unit_warnings + function_warnings(problem.model)
        warnings += mean_warnings(problem.space, discrete.diffusivity_guard.degenerate)
        if self.stepper.fixed:
            warnings += timeline.passed_over(self.stepper.fixed)
        return warnings

    @property
    def finished(self) -> bool:
        """Whether the end is reached."""
        return self.stepper.t >= self.stepper.end

    @property
    def period(self) -> int:
        """That of the flow in the last step."""
        return max(bisect_left(self.problem.periods, self.stepper.t) - 1, 0)

    def step(self, until: float) -> None:
        """Take one step, not past `until`, and take note of it."""
        started, scheme, programme = perf_counter(), self.scheme, self.programme
        stage = programme and programme.watched(self.stepper.t)
        watch = partial(self._first_true, stage) if stage else None
        try:
            for t0, t1, mass_budget in self.stepper.advance(until, watch):
                self.mass_budget += mass_budget
                if t0 < t1:
                    self.discrete.ranges.see(scheme.C)
                    self.curves.add_step(t0, t1, scheme.polynomial, mass_budget)
                    self.flow_rate.add_step(t1)
                    if self.frames:
                        self.frames.see(t1, scheme.C)
            if programme and stage:
                self._switch(programme)
            if self.finished:
                self.curves.catch_up()
        finally:
            self.seconds["solve"] += perf_counter() - started

    def follow_programme(self) -> None:
        """Take note that the phases have been planned anew."""
        self.stepper.plan()
        if self.curves.even and self.stepper.end != self.curves.times[-1]:
            self.curves.resample(np.linspace(0.0, self.stepper.end, len(self.curves.times)))

    def _first_true(self, stage: Stage, t0: float, t1: float) -> float:
        outlet = self.curves.foreseen(t0, t1, self.scheme.polynomial)
        return first_true(stage, self.problem.model.names, outlet, t0, t1)

    def _switch(self, programme: Programme) -> None:
        t = self.stepper.t
        if t < self.stepper.switch:
            programme.let_run_out(t)
            return
        self.curves.catch_up()
        programme.cut(t)
        if not programme.end:
            raise InputError(
                "Every phase's until holds from the start, so there is nothing to run."
            )
        self.follow_programme()

    def restate(self, problem: Problem) -> None:
        """Have a finished run stand for a problem that differs only in its `output`."""
        if problem.output.samples != self.problem.output.samples:
            self.curves.resample(np.linspace(0.0, self.stepper.end, problem.output.samples))
        self.problem = problem

    @cached_property
    def feed(self) -> tuple[Array, Array]:
        """The range in time of each species' flow-weighted mean feed."""
        discrete = self.discrete
        return (
            feed_range(discrete.equation, discrete.flow.diagnostics.inlets) or discrete.ranges.feed
        )

    @cached_property
    def missed(self) -> list[str]:
        """Warnings of what the mesh misses. Its first use is collective."""
        return missed(self.problem.normalised.parameters, self.discrete.context)

    def supply(self) -> Stream | None:
        """The flow and the feed in the user's units, if the flow is steady or set by phases."""
        discrete, rate = (
            self.discrete,
            self.discrete.flow.diagnostics.flow_rate * self.problem.volume_scale,
        )
        if programme := self.programme:
            stream = programme.stream
            return stream if discrete.specification.has_flow_schedule else stream.times(rate)
        return steady_supply(discrete.equation, discrete.flow.diagnostics.inlets, rate)

    def timing(self) -> Stream:
        """A stream that tells when each species is fed, and when phases change the flow."""
        if programme := self.programme:
            return programme.stream
        return feed_timing(self.discrete.equation, self.discrete.flow.diagnostics.inlets)

    def iterations(self) -> int:
        """The nonlinear iterations since t = 0."""
        return self.earlier_iterations + sum(solver.iterations for solver in self.scheme.solvers)

    def scheme_warnings(self) -> list[str]:
        """What the scheme has had to say since t = 0."""
        return list(dict.fromkeys([*self.earlier_warnings, *self.scheme.warnings()]))
