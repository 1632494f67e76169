"""A run under way: its parts, one step, and its state."""

from __future__ import annotations

from bisect import bisect_left
from functools import cached_property, partial
from time import perf_counter
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm, allreduce_sum
from transport_fem.base.threads import single_threaded_blas
from transport_fem.chemistry.checks import left_out
from transport_fem.fem.boundary_fluxes import empty_budget
from transport_fem.fem.cellwise_state import CellwiseState
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.fem.discretisation import Discretisation, discretise
from transport_fem.fem.finite_volumes import mean_warnings
from transport_fem.fem.missed_features import missed_feature_warnings
from transport_fem.fem.projection import projection_warnings
from transport_fem.fem.velocity_diagnostics import idle_inflows
from transport_fem.flow.feed import feed_range, feed_timing, steady_supply
from transport_fem.flow.throughput import InflowVolumeIntegrator
from transport_fem.models.aquifer import unused_key_warnings
from transport_fem.models.normalise import NormalisedProblem
from transport_fem.models.problem import Problem
from transport_fem.models.process import PhaseInNumbers
from transport_fem.outputs.maps.files import check_maps
from transport_fem.process.rig import PumpHistory, Rig, rig_of
from transport_fem.process.stream import Stream
from transport_fem.process.switching import first_true
from transport_fem.results.curves import checked_sample_times
from transport_fem.results.snapshots import SnapshotRecorder, shown_field
from transport_fem.results.step_rates import StepMasses
from transport_fem.schemes.bounds.entropy import entropy_warnings
from transport_fem.schemes.discrete import discrete_problem
from transport_fem.schemes.support import check_support
from transport_fem.schemes.table import driver_of
from transport_fem.simulation.curve_weights import ObservationOperator
from transport_fem.simulation.flux_recorder import FluxRecorder
from transport_fem.simulation.hand_over import StartFromEarlierRun, function_warnings
from transport_fem.simulation.observers import CurveObserver
from transport_fem.simulation.plan_observer import PlanObserver, key_on_the_map
from transport_fem.simulation.state import BudgetState, RunHistory, State, StepControlState
from transport_fem.simulation.stepping import Stepper


class Run:
    """A problem at a stated resolution, from t = 0 on. Under MPI, every rank makes each call.

    A run that may be `resampled` keeps what its curves need for that. One that is `streamed` is
    handed its inflow by `pump`. It finds its forms among the `held_forms` first, unless an
    `earlier` discretisation of the same problem lends them.
    """

    _earlier_warnings: tuple[str, ...]
    """The scheme's warnings up to the state that this run has gone on from."""
    plan: PlanObserver | None
    frames: SnapshotRecorder | None

    @single_threaded_blas()
    def __init__(
        self,
        problem: Problem,
        comm: Comm,
        sample_times: Array | None = None,
        resampled: bool = False,
        *,
        streamed: bool = False,
        held_forms: LastRunFormCache | None = None,
        earlier: Discretisation | None = None,
    ) -> None:
        started, self.problem, output = perf_counter(), problem, problem.output
        normalised = problem.normalised.with_streamed_inflow() if streamed else problem.normalised
        check_support(normalised)
        check_maps(problem)
        self.is_streamed = streamed
        self.was_changed = False
        """Whether the user has changed a constant or a function of the problem on the way."""
        time, solver = normalised.numerics.time, normalised.numerics.solver
        self.rig = rig_of(normalised.parameters.process, time)
        about_hand_over = self._set_up_scheme(
            discretise(normalised, comm, held_forms, earlier), normalised
        )
        discrete, scheme = self.discrete, self.scheme
        self.comm = discrete.discretisation.mesh_handle.group.comm

        self.has_even_samples = sample_times is None
        """Whether the samples are the problem's own."""
        times = np.linspace(0.0, time.end, output.samples)
        if sample_times is not None:
            times = checked_sample_times(sample_times)
        self.observation = ObservationOperator(
            discrete.equation, output.probes, discrete.flow.darcy
        )
        if len(self.observation.places) > 1:
            scheme.observed_curves = self.observation.of_probes_and_wells
        self.curves = CurveObserver(scheme, self.observation, self.rig, times, resampled)
        self._check_outlet()

        self.stepper = Stepper(
            scheme,
            time,
            solver,
            discrete.equation.timeline,
            discrete.ranges,
            snapshots=output.snapshot_times(time.end),
            unsteady_formulas=discrete.specification.unsteady_formulas,
        )
        self.warnings = self._set_up_warnings(about_hand_over)
        self.flow_rate = InflowVolumeIntegrator(discrete.equation, discrete.flow)
        self._start_records()
        self.seconds = {"setup": perf_counter() - started, "solve": 0.0}

    @property
    def finished(self) -> bool:
        """Whether the end is reached."""
        return self.stepper.t >= self.stepper.end

    @property
    def period(self) -> int:
        """The period of the flow in the last step."""
        return max(bisect_left(self.discrete.parameters.periods, self.stepper.t) - 1, 0)

    def step(self, until: float) -> None:
        """Take one step, not past `until`, and take note of it."""
        started, scheme, rig = perf_counter(), self.scheme, self.rig
        stage = rig.schedule.watched(self.stepper.t) if rig else None
        locate_event = partial(self._first_true, stage) if stage else None
        try:
            for t0, t1, mass_budget in self.stepper.advance(until, locate_event):
                self.mass_budget += mass_budget
                if t0 < t1:
                    self.discrete.ranges.see(scheme.C)
                    self.curves.add_step(t0, t1, mass_budget)
                    self.fluxes.add_step(t1, mass_budget)
                    self.flow_rate.add_step(t1)
                    if self.plan:
                        self.plan.add_step(t0, t1)
                    if self.frames:
                        self.frames.see(t1, scheme.C)
            if rig and stage:
                self._switch(rig)
            if self.finished:
                self.curves.catch_up()
        finally:
            self.seconds["solve"] += perf_counter() - started

    def pump(self, inflow: Stream) -> None:
        """Feed a streamed run an inflow that starts at the time reached."""
        assert self.rig and self.is_streamed
        self.curves.catch_up()
        self.rig.pump(inflow)
        self.discrete.ranges.expect_up_to(inflow.values.max(axis=(0, 1)))
        self.stepper.plan()

    def state(self) -> State:
        """All that the run needs to go on from the time reached."""
        stepper, scheme, t = self.stepper, self.scheme, self.stepper.t
        curves = self.curves.history(t)
        tubing, pumps = self.rig.state(t) if self.rig else (None, PumpHistory())
        exchanged = allreduce_sum(self.comm, self.mass_budget.copy())
        step_control = StepControlState(
            dt=stepper.dt,
            accepted=stepper.accepted,
            outlet_peaks=np.array(scheme.sizes.peaks if scheme.sizes else []),
            steps=stepper.steps,
            rejected=stepper.rejected,
            divided=stepper.divided,
            iterations=self.iterations(),
        )
        history = RunHistory(
            budget=BudgetState(self.initial_mass, self.initial_in_tubing, exchanged),
            step_control=step_control,
            curves=curves,
            fluxes=self.fluxes.history(),
            pumps=pumps,
            throughput=self.flow_rate.state(t),
            snapshots=self.frames.local_snapshots() if self.frames else None,
            warnings=tuple(self.scheme_warnings()),
            seconds=self.seconds["solve"],
            plan=self.plan.history() if self.plan else None,
        )
        return State(t, scheme.state(), tubing, self.discrete.ranges.state(), history)

    def restore(self, state: State) -> None:
        """Put a run that has not started into a state."""
        stepper, history = self.stepper, state.history
        if self.plan and history:
            self.plan.restore(history.plan, state.t)
        if self.rig and state.tubing:
            self.rig.restore(state.t, state.tubing, history.pumps if history else PumpHistory())
            self._follow_schedule()
        self.scheme.restore(state.nodes)
        self.discrete.ranges.restore(state.ranges)
        if history is None:
            self.curves.start(self.curves.times)
            self._start_records()
            return
        control, budget = history.step_control, history.budget
        stepper.t, stepper.dt, stepper.accepted = state.t, control.dt, control.accepted
        self.scheme.enter_period(self.period)
        stepper.steps, stepper.rejected = control.steps, control.rejected
        stepper.divided, self._earlier_iterations = control.divided, control.iterations
        if self.scheme.sizes and len(control.outlet_peaks):
            self.scheme.sizes.peaks[:] = control.outlet_peaks
        self.initial_mass, self.initial_in_tubing = budget.initial, budget.initial_in_tubing
        self.mass_budget = budget.exchanged * (self.comm.rank == 0)
        self.curves.restore(history.curves)
        self.fluxes = FluxRecorder(history.fluxes, self.comm)
        if history.throughput:
            self.flow_rate.restore(history.throughput)
        if self.frames:
            self.frames.restore(history.snapshots, state.t)
        self._earlier_warnings, self.seconds["solve"] = history.warnings, history.seconds

    def set_up_again(self) -> Run:
        """A run in the same state, for the values that the user's constants and functions have
        now."""
        times = None if self.has_even_samples else self.curves.times
        run = Run(self.problem, self.comm, times, earlier=self.discrete.discretisation)
        if self.stepper.t:
            ranges = run.discrete.ranges
            least, most = ranges.state().data
            run.restore(self.state())
            ranges.include(-least, most)
            run.stepper.note_jump()
            run.was_changed = True
        run.seconds["setup"] += self.seconds["setup"]
        return run

    def restate(self, problem: Problem) -> None:
        """Have a finished run stand for a problem that differs only in its `output`."""
        if problem.output.samples != self.problem.output.samples:
            self.curves.resample(np.linspace(0.0, self.stepper.end, problem.output.samples))
        self.problem = problem

    def feed_range(self) -> tuple[Array, Array]:
        """The range in time of each species' flow-weighted mean feed."""
        if self.rig and self.rig.was_streamed:
            values = self.timing().values
            return values.min(axis=(0, 1)), values.max(axis=(0, 1))
        return self._stated_feed_range

    @cached_property
    def missed_features(self) -> list[str]:
        """Warnings of what the mesh misses. Its first use is collective."""
        return missed_feature_warnings(self.problem.normalised.parameters, self.discrete.context)

    def supply(self) -> Stream | None:
        """The flow and the feed in the user's units, if the flow is steady or set by phases."""
        discrete, diagnostics = self.discrete, self.discrete.flow.diagnostics
        flow_rate = diagnostics.flow_rate * discrete.parameters.volume_scale
        if self.was_changed and not discrete.specification.has_flow_schedule:
            return None
        if not self.rig:
            return steady_supply(discrete.equation, diagnostics.inlets, flow_rate)
        supply = self.timing()
        return supply if discrete.specification.has_flow_schedule else supply.scaled(flow_rate)

    def timing(self) -> Stream:
        """A stream that tells when each species is fed, and when phases change the flow."""
        if self.rig and self.rig.was_streamed:
            # What lies ahead is not known.
            return self.rig.inlet.supply.until(self.stepper.t)
        if self.rig:
            return self.rig.inlet.supply
        return feed_timing(self.discrete.equation, self.discrete.flow.diagnostics.inlets)

    def phases(self) -> list[dict[str, Any]]:
        """The name, start and end of each phase, as far as the run has come."""
        return self.rig.schedule.phases(self.stepper.t) if self.rig else []

    def iterations(self) -> int:
        """The nonlinear iterations since t = 0."""
        return self._earlier_iterations + sum(solver.iterations for solver in self.scheme.solvers)

    def scheme_warnings(self) -> list[str]:
        """What the scheme has had to say since t = 0."""
        return list(dict.fromkeys([*self._earlier_warnings, *self.scheme.warnings()]))

    def _set_up_scheme(
        self, discretisation: Discretisation, problem: NormalisedProblem
    ) -> list[str]:
        """Make `discrete` and `scheme`. Gives the warnings of any hand-over from an earlier run."""
        numerics = problem.numerics
        driver = driver_of(numerics.time.scheme, problem.specification.kind)
        earlier = problem.parameters.materials.model.initial
        if not isinstance(earlier, CellwiseState):
            self.discrete = discrete_problem(discretisation, numerics, self.rig)
            self.scheme = driver(self.discrete)
            return []
        hand_over = StartFromEarlierRun(earlier, discretisation, numerics, self.rig)
        self.discrete, self.scheme = hand_over.discrete, driver(hand_over.discrete)
        hand_over.start(self.scheme)
        return hand_over.warnings

    def _check_outlet(self) -> None:
        process = self.discrete.parameters.process
        is_read_by_process = process and (process.downstream or process.switches)
        reads_outlet = self.problem.fractions or self.problem.detectors or is_read_by_process
        if reads_outlet and not self.curves.has_outlet:
            raise InputError(
                "Fractions, detectors, downstream parts and until need an outflow. Add one."
            )

    def _set_up_warnings(self, about_hand_over: list[str]) -> list[str]:
        problem, discrete = self.problem, self.discrete
        diagnostics, timeline = discrete.flow.diagnostics, discrete.equation.timeline
        warnings = [*idle_inflows(discrete.parameters, diagnostics), *diagnostics.warnings]
        warnings += timeline.warnings + left_out(discrete.parameters.materials)
        warnings += unused_key_warnings(
            discrete.parameters, problem.mesh, discrete.layout.dimension
        )
        warnings += about_hand_over + problem.unit_warnings + function_warnings(problem.model)
        warnings += mean_warnings(problem.space, discrete.diffusivity_guard.degenerate)
        warnings += entropy_warnings(discrete.equation) + projection_warnings(
            discrete.discretisation.projection
        )
        if self.stepper.fixed:
            warnings += timeline.passed_over(self.stepper.fixed)
        return warnings

    def _start_records(self) -> None:
        """Open the budget, the records on the map and the report's snapshots at t = 0."""
        self.initial_mass = self.scheme.mass()
        self.initial_in_tubing = self.rig.content(0.0) if self.rig else 0 * self.initial_mass
        specification = self.discrete.specification
        self.mass_budget = empty_budget(specification)
        """This rank's share of what each species has gained and lost."""
        no_steps = np.zeros((0, specification.species_count, len(specification.openings)))
        self.fluxes = FluxRecorder(StepMasses(np.zeros(1), no_steps), self.comm)
        self.plan = self.frames = None
        if key := key_on_the_map(self.problem):
            self.plan = PlanObserver(self.problem, self.scheme, self.curves.times, key)
        if self.problem.output.plots is not False:
            shown = self.plan.shown_field() if self.plan else shown_field(self.discrete.nodes)
            self.frames = SnapshotRecorder(shown, self.scheme.C, self.stepper.end)
        self._earlier_iterations = 0
        self._earlier_warnings = ()

    @cached_property
    def _stated_feed_range(self) -> tuple[Array, Array]:
        inlets = self.discrete.flow.diagnostics.inlets
        return feed_range(self.discrete.equation, inlets) or self.discrete.ranges.feed

    def _first_true(self, stage: PhaseInNumbers, t0: float, t1: float) -> float:
        species = self.discrete.specification.species
        return first_true(stage, species, self.curves.foreseen(t0, t1), t0, t1)

    def _switch(self, rig: Rig) -> None:
        t = self.stepper.t
        if t < self.stepper.switch:
            rig.schedule.let_run_out(t)
            return
        self.curves.catch_up()
        rig.end_phase(t)
        self._follow_schedule()

    def _follow_schedule(self) -> None:
        """Take note that the phases have been planned anew."""
        self.stepper.plan()
        if self.has_even_samples and self.stepper.end != self.curves.times[-1]:
            self.curves.resample(np.linspace(0.0, self.stepper.end, len(self.curves.times)))
