"""A run under way: its set-up, its parts, and one step."""

from __future__ import annotations

from functools import cached_property
from time import perf_counter

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm
from transport_fem.discretisation.crossings import ITEMS
from transport_fem.discretisation.finite_volumes import mean_warnings
from transport_fem.discretisation.state import State
from transport_fem.flow.feed import feed_range
from transport_fem.flow.throughput import FlowRate
from transport_fem.models.problem import Problem
from transport_fem.results.curves import Curves
from transport_fem.schemes.base import Scheme
from transport_fem.schemes.discrete import Discrete
from transport_fem.schemes.support import check_support
from transport_fem.schemes.table import SCHEMES
from transport_fem.simulation.hand_over import HandOver, function_warnings
from transport_fem.simulation.stepping import Stepper


def _set_up(
    problem: Problem, comm: Comm, sample_times: Array | None, resampled: bool
) -> tuple[Discrete, Curves, Scheme, Stepper]:
    """The parts of a run, at t = 0."""
    check_support(problem)
    discrete = Discrete(problem, comm)
    hand_over = HandOver(discrete) if isinstance(problem.model.initial, State) else None
    discrete.warnings += function_warnings(problem.model)
    discrete.warnings += mean_warnings(problem.space, discrete.guards.degenerate)
    curves = Curves(discrete.equation, sample_times, resampled)
    scheme = SCHEMES[problem.time.scheme].driver(problem.model.kind)(discrete)
    if hand_over:
        hand_over.start(scheme)
    curves.start(scheme.C)
    curves.reader = scheme.reader(curves.nodes)
    stepper = Stepper(scheme, problem.output.snapshot_times(problem.time.end))
    return discrete, curves, scheme, stepper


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
        parts = _set_up(problem, comm, sample_times, resampled)
        self.discrete, self.curves, self.scheme, self.stepper = parts
        self.comm = self.discrete.kept.group.comm
        self.flow_rate = FlowRate(self.discrete.equation, self.discrete.survey.flow_rate)
        self.initial_mass = self.scheme.mass()
        self.exchange = np.zeros((self.discrete.species, len(ITEMS)))
        """This rank's share of what each species has gained and lost."""
        self.earlier_iterations = 0
        self.earlier_warnings: list[str] = []
        """Those of the scheme up to the checkpoint that this run goes on from."""
        self.seconds = {"setup": perf_counter() - started, "solve": 0.0}

    @property
    def finished(self) -> bool:
        """Whether the end is reached."""
        return self.stepper.t >= self.stepper.end

    def step(self, until: float) -> None:
        """Take one step, not past `until`, and take note of it."""
        started, scheme = perf_counter(), self.scheme
        try:
            for t0, t1, exchange in self.stepper.advance(until):
                self.exchange += exchange
                self.discrete.ranges.see(scheme.C)
                self.curves.add_step(t0, t1, scheme.polynomial)
                self.flow_rate.add_step(t1)
            if self.finished:
                self.curves.catch_up()
        finally:
            self.seconds["solve"] += perf_counter() - started

    def restate(self, problem: Problem) -> None:
        """Have a finished run stand for a problem that differs only in its `output`."""
        if problem.output.samples != self.problem.output.samples:
            self.curves.resample(np.linspace(0.0, problem.time.end, problem.output.samples))
        self.problem = self.discrete.stated = problem

    @cached_property
    def feed(self) -> tuple[Array, Array]:
        """The range in time of each species' flow-weighted mean feed."""
        discrete = self.discrete
        return feed_range(discrete.equation, discrete.survey.inlets) or discrete.ranges.feed

    def iterations(self) -> int:
        """The nonlinear iterations since t = 0."""
        return self.earlier_iterations + sum(solver.iterations for solver in self.scheme.solvers)

    def scheme_warnings(self) -> list[str]:
        """What the scheme has had to say since t = 0."""
        return list(dict.fromkeys([*self.earlier_warnings, *self.scheme.warnings()]))
