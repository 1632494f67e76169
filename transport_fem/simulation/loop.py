"""The one time loop."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range, instance
from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.parallel import Comm, total
from transport_fem.discretisation.crossings import ITEMS
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.field import check_finite_volumes
from transport_fem.discretisation.state import State
from transport_fem.flow.throughput import FlowRate, feed_range
from transport_fem.models.problem import Problem
from transport_fem.results.budget import Budget
from transport_fem.results.curves import Curves
from transport_fem.results.final import Final
from transport_fem.results.result import Result
from transport_fem.results.review import accuracy_warnings, error_l2
from transport_fem.schemes.support import check_support
from transport_fem.schemes.table import SCHEMES
from transport_fem.simulation.hand_over import HandOver, function_warnings, layers_of
from transport_fem.simulation.stepping import Stepper


class Simulation:
    """A problem that is set up and can be stepped by hand. Under MPI, every rank makes each call.

    `sample_times`, rising from 0, replace the equally spaced samples of the curves.
    `resumable` keeps the finer history of the curves that a checkpoint needs.
    """

    def __init__(
        self,
        problem: Problem,
        comm: Comm | None = None,
        *,
        sample_times: Array | None = None,
        resumable: bool = False,
    ) -> None:
        started = perf_counter()
        self.problem = instance(Problem)("problem", problem)
        check_support(problem)
        self._discrete = discrete = Discrete(problem, MPI.COMM_WORLD if comm is None else comm)
        self.comm = discrete.comm
        hand_over = HandOver(discrete) if isinstance(problem.model.initial, State) else None
        discrete.warnings += function_warnings(problem.model)
        if problem.space.finite_volume:
            check_finite_volumes(discrete)
        self._curves = Curves(discrete, sample_times, resumable)
        self._scheme = SCHEMES[problem.time.scheme].driver(problem.model.kind)(discrete)
        if hand_over:
            hand_over.start(self._scheme)
        self._curves.start(self._scheme.C)
        self._curves.reader = self._scheme.reader(self._curves.nodes)
        self._stepper = Stepper(self._scheme, problem.output.snapshot_times(problem.time.end))
        self._initial = self._scheme.mass()
        self._exchange = np.zeros((discrete.species, len(ITEMS)))
        self._flow_rate = FlowRate(discrete)
        self._earlier_iterations = 0
        self._earlier_warnings: list[str] = []
        self._seconds = {"setup": perf_counter() - started, "solve": 0.0}

    @property
    def t(self) -> float:
        """The time reached."""
        return self._stepper.t

    @property
    def finished(self) -> bool:
        """Whether the end is reached."""
        return self._stepper.t >= self._stepper.end

    @property
    def functions(self) -> list[Any]:
        """The present concentration of each species, as new DOLFINx functions."""
        names, make = self.problem.model.names, self._discrete.nodes.function
        return [make(C, name) for C, name in zip(self._scheme.C, names, strict=True)]

    @property
    def function(self) -> Any:
        """The present concentration of the first species, as a new DOLFINx function."""
        return self.functions[0]

    @property
    def residuals(self) -> list[float]:
        """The residual norms of the last nonlinear solve; empty if the scheme has none."""
        return list(getattr(self._scheme.solvers[-1], "residuals", []))

    def step(self, until: float | None = None) -> None:
        """Take one step, not past the time `until`. A SolverError carries the result so far."""
        until = np.inf if until is None else Range(self.t, includes_low=False)("until", until)
        if self.finished:
            raise InputError(f"The run has reached time.end = {self.t:g}. Give a later end.")
        started = perf_counter()
        try:
            for t0, t1, exchange in self._stepper.advance(until):
                self._exchange += exchange
                self._discrete.ranges.see(self._scheme.C)
                self._curves.add_step(t0, t1, self._scheme.polynomial)
                self._flow_rate.add_step(t1)
            if self.finished:
                self._curves.catch_up()
        except SolverError as error:
            self._seconds["solve"] += perf_counter() - started
            raise SolverError(str(error), self.result(failure=str(error))) from None
        self._seconds["solve"] += perf_counter() - started

    def run(self, watch: Callable[[Simulation], object] | None = None) -> Result:
        """Step to the end, and call `watch(simulation)` after each step."""
        while not self.finished:
            self.step()
            if watch:
                watch(self)
        return self.result()

    def result(self, failure: str | None = None) -> Result:
        """All that is known so far."""
        discrete, stepper = self._discrete, self._stepper
        (least, most), (times, values) = discrete.ranges.seen, self._curves.values()
        masses = np.column_stack(
            [self._initial, self._scheme.mass(), total(self.comm, self._exchange)]
        )
        # Amounts of both signs may cancel, which leaves only rounding to compare with.
        signed = np.minimum(np.maximum(-least, 0), np.maximum(most, 0)) * discrete.survey.volume
        floors = np.where(discrete.ranges.bounds()[0] < 0, signed, 0.0)
        budgets = {
            name: Budget(*[*row.tolist(), float(floor)])
            for name, row, floor in zip(self.problem.model.names, masses, floors, strict=True)
        }
        warnings = [f"The results are incomplete. {failure}"] if failure else []
        warnings += self._warnings()
        warnings += accuracy_warnings(discrete, max(budget.error for budget in budgets.values()))
        low, high = np.minimum(least, discrete.ranges.low), np.maximum(most, discrete.ranges.high)
        knots, history = self._curves.state(self.t, self._scheme.C)
        final = Final(
            discrete,
            layers_of(self._scheme),
            t=self.t,
            complete=self.finished,
            masses={name: budget.final for name, budget in budgets.items()},
            ranges=dict(zip(budgets, zip(low, high, strict=True), strict=True)),
        )
        return Result(
            complete=self.finished,
            time_reached=self.t,
            t=times,
            outlet=values[:, :, 0] if self._curves.has_outlet else None,
            probes=values[:, :, 1:].transpose(0, 2, 1),
            probe_points=self._curves.points,
            budgets=budgets,
            min=float(least.min()),
            max=float(most.max()),
            steps=stepper.steps,
            rejected_steps=stepper.rejected,
            nonlinear_iterations=self._iterations(),
            step=stepper.fixed,
            seconds=dict(self._seconds),
            warnings=warnings,
            error_l2=error_l2(discrete, final.functions, self.t),
            flow_rate=self._flow_rate.mean(self.t),
            _history=(knots, history[:, :, 0].copy()),
            _feed=self._feed,
            _figures=self._figures(),
            _final=final,
        )

    @cached_property
    def _feed(self) -> tuple[Array, Array]:
        return feed_range(self._discrete)

    def _figures(self) -> dict[str, Any]:
        discrete, flow = self._discrete, self._discrete.flow
        return {
            "flow_rate_varies": self._flow_rate.varies,
            **({"pressure_drop": flow.pressure_drop, "pressures": flow.pressures} if flow else {}),
            "dofs": discrete.nodes.count_overall * discrete.species,
        }

    def _scheme_warnings(self) -> list[str]:
        return list(dict.fromkeys([*self._earlier_warnings, *self._scheme.warnings()]))

    def _iterations(self) -> int:
        return self._earlier_iterations + sum(solver.iterations for solver in self._scheme.solvers)

    def _warnings(self) -> list[str]:
        time, stepper = self.problem.time, self._stepper
        warnings = list(dict.fromkeys([*self._discrete.warnings, *self._scheme_warnings()]))
        if time.step and time.tolerance:
            warnings.append("time.tolerance has no effect with a fixed time.step. Remove one.")
        if stepper.divided:
            default = time.scheme == "conservative"
            cause = "were far too long" if default else "did not converge"
            cure = "leave it out" if default else 'use the default scheme, "conservative"'
            warnings.append(
                f"{stepper.divided} of the fixed steps {cause} and were retried in substeps. "
                f"Shorten time.step, or {cure}."
            )
        if unread := self._scheme.solvers[-1].unread:
            warnings.append(
                f"PETSc did not use these options of solver.petsc: {', '.join(unread)}."
            )
        return warnings

    def _state(self) -> tuple[Array, dict[str, Any]]:
        """What a checkpoint keeps: rows of nodal values, and arrays that all ranks share."""
        stepper = self._stepper
        curve_times, curve_values = self._curves.state(self.t, self._scheme.C)
        return self._scheme.state(), {
            "clock": [stepper.t, stepper.dt, self._seconds["solve"], *stepper.accepted],
            "counts": [stepper.steps, stepper.rejected, stepper.divided, self._iterations()],
            "initial_mass": self._initial,
            "exchange": total(self.comm, self._exchange),
            "ranges": self._discrete.ranges.state(),
            "curve_times": curve_times,
            "curve_values": curve_values,
            "warnings": np.array(self._scheme_warnings(), dtype=str),
            "flow_rate": self._flow_rate.state(self.t),
        }

    def _restore(self, nodal: Array, state: dict[str, Any]) -> None:
        stepper = self._stepper
        stepper.t, stepper.dt, self._seconds["solve"], *accepted = state["clock"].tolist()
        stepper.accepted = tuple(accepted)
        if stepper.t > stepper.end:
            raise InputError(
                f"time.end = {stepper.end:g} is before the checkpoint at t = {stepper.t:g}. "
                "Give a later end, or run without --resume."
            )
        # Of the initial values, the first version's checkpoints tell only this.
        reach = 1e-6 * self._discrete.ranges.magnitude * self._discrete.survey.volume
        if not np.allclose(self._initial, state["initial_mass"], 1e-2, reach):
            raise InputError(
                "The checkpoint is from another case: its initial mass differs. "
                "Run without --resume to start again."
            )
        *counts, self._earlier_iterations = state["counts"].tolist()
        stepper.steps, stepper.rejected, stepper.divided = counts
        self._initial = state["initial_mass"]
        self._exchange = state["exchange"] * (self.comm.rank == 0)
        self._scheme.restore(nodal)
        self._discrete.ranges.restore(state["ranges"])
        self._curves.restore(state["curve_times"], state["curve_values"])
        self._earlier_warnings = state["warnings"].tolist()
        if "flow_rate" in state:
            self._flow_rate.restore(state["flow_rate"])
