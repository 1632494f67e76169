"""The one time loop."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range, instance
from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.hints import Quantity
from transport_fem.base.interrupts import Interrupted
from transport_fem.base.parallel import Comm
from transport_fem.base.threads import single_threaded_blas
from transport_fem.base.warning_log import log_warnings
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.data_units import columns_of
from transport_fem.models.problem import Problem
from transport_fem.simulation.coefficient_watcher import CoefficientWatcher
from transport_fem.simulation.outcome import result_of
from transport_fem.simulation.resolution.chosen import ResolvedProblem
from transport_fem.simulation.resolution.estimate import ErrorEstimate, estimate_error
from transport_fem.simulation.resolution.search import choose_resolution
from transport_fem.simulation.result import Result
from transport_fem.simulation.run import Run

_CHANGED_BY_HAND = ErrorEstimate(
    obstacle="A Constant or a Function of the problem has changed, so the run cannot be repeated."
)


class Simulation:
    """A problem that is set up and can be stepped by hand. Under MPI, every rank makes each call.

    `sample_times`, rising from 0, replace the equally spaced samples of the curves.
    `resumable` has no effect, since any run can be resumed. If the resolution is left open, it is
    chosen at once, by whole runs; `problem` then holds it.

    A `fem.Constant` or a `Function` of the problem may be changed between steps.
    """

    def __init__(
        self,
        problem: Problem,
        comm: Comm | None = None,
        *,
        sample_times: Array | None = None,
        resumable: bool = False,
    ) -> None:
        instance(Problem)("problem", problem)
        if problem.sheet:
            raise sheet_refusal("Simulation")
        comm = ranks_of(problem, comm)
        if sample_times is not None and columns_of("sample_times", sample_times):
            sample_times = np.array([_time(problem, "sample_times", t) for t in sample_times])
        self._start(replace(choose_resolution(problem, comm), run=None), comm, sample_times)

    def _start(self, resolved: ResolvedProblem, comm: Comm, sample_times: Array | None) -> None:
        self.problem = resolved.problem
        self._chosen, self._estimate = resolved.chosen, resolved.estimate
        self._run = resolved.run or Run(resolved.problem, comm, sample_times)
        self.comm, self._watcher = self._run.comm, CoefficientWatcher(self._run.discrete)
        self._logged: set[str] = set()

    def __repr__(self) -> str:
        return f"<Simulation at t = {self.t:g} of {self._run.stepper.end:g}>"

    @property
    def t(self) -> float:
        """The time reached."""
        return self._run.stepper.t

    @property
    def finished(self) -> bool:
        """Whether the end is reached."""
        return self._run.finished

    @property
    def functions(self) -> list[Any]:
        """The present concentration of each species, as new DOLFINx functions."""
        nodes = self._run.discrete.discretisation.users_nodes
        return list(map(nodes.function, self._run.scheme.C, self.problem.model.names))

    @property
    def function(self) -> Any:
        """The present concentration of the first species, as a new DOLFINx function."""
        return self.functions[0]

    @property
    def residuals(self) -> list[float]:
        """The residual norms of the last nonlinear solve; empty if the scheme has none."""
        return list(getattr(self._run.scheme.solvers[-1], "residuals", []))

    @single_threaded_blas()
    def step(self, until: Quantity | None = None) -> None:
        """Take one step, not past the time `until`. A SolverError carries the result so far."""
        stop = math.inf
        if until is not None:
            stop = Range(self.t, includes_low=False)("until", _time(self.problem, "until", until))
        if self.finished:
            raise InputError(f"The run has reached time.end = {self.t:g}. Give a later end.")
        if self._watcher.sees_change():
            self._run, self._estimate = self._run.set_up_again(), None
            self._watcher = CoefficientWatcher(self._run.discrete)
        try:
            self._run.step(stop)
        except SolverError as error:
            raise SolverError(str(error), self.result(failure=str(error))) from None

    @single_threaded_blas()
    def run(self, watch: Callable[[Simulation], object] | None = None) -> Result:
        """Step to the end, and call `watch(simulation)` after each step."""
        while not self.finished:
            self.step()
            if watch:
                watch(self)
        return self.result()

    @single_threaded_blas()
    def result(self, failure: str | None = None) -> Result:
        """All that is known so far. At the end, that takes the estimate of the error.

        Any warnings that are new go to the logger "transport_fem".
        """
        wanted = self.problem.output.estimate is not False
        if self.finished and wanted and not (self._estimate or failure):
            try:
                is_repeatable = not (self._run.was_changed or self._watcher.sees_change())
                self._estimate = estimate_error(self._run) if is_repeatable else _CHANGED_BY_HAND
            except Interrupted as stop:
                self._estimate = ErrorEstimate(obstacle=str(stop))
                stop.result = self.result()
                raise
        estimate = self._estimate if self.finished else None
        result = result_of(self._run, failure, self._chosen, estimate)
        if not failure:
            log_warnings((text for text in result.warnings if text not in self._logged), self.comm)
            self._logged.update(result.warnings)
        return result


def _time(problem: Problem, name: str, value: Any) -> Any:
    """A time that may be a quantity, as a bare number in the problem's unit."""
    return UnitConverter(problem.units, problem.model.names, ()).value(name, value, "time")


def sheet_refusal(what: str) -> InputError:
    """The error for `what` needs the one mesh and the one time axis that a flow sheet lacks."""
    return InputError(
        f"{what} does not go with a flow sheet, which runs cycle by cycle at several resolutions. "
        "Run it whole, and set its error with output.accuracy."
    )


def ranks_of(problem: Problem, comm: Comm | None) -> Comm:
    """The ranks that a problem runs on. A mesh that exists already has its own."""
    mesh = getattr(problem.mesh, "mesh", problem.mesh)
    return getattr(getattr(mesh, "group", mesh), "comm", MPI.COMM_WORLD if comm is None else comm)


def simulation_of(resolved: ResolvedProblem, comm: Comm, from_start: bool) -> Simulation:
    """A Simulation of a resolved problem. Unless it is wanted `from_start`, it is at its end if the
    search has been there."""
    simulation = Simulation.__new__(Simulation)
    simulation._start(replace(resolved, run=None) if from_start else resolved, comm, None)  # noqa: SLF001
    return simulation


def run_of(simulation: Simulation) -> Run:
    """The run behind a Simulation. It is for the package alone, and so is no attribute."""
    return simulation._run  # noqa: SLF001
