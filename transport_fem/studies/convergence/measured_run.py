"""One level of a convergence study: its run, its CPU time, and its errors along the way."""

from __future__ import annotations

import math
from dataclasses import dataclass
from time import process_time

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, allreduce_sum
from transport_fem.models.problem import Problem
from transport_fem.simulation.exact_error import ExactError
from transport_fem.simulation.loop import Simulation, run_of
from transport_fem.simulation.result import Result
from transport_fem.simulation.run import Run
from transport_fem.simulation.watchers import stop_on_signal, with_progress

_MOST_COMPARISONS = 32


@dataclass(frozen=True, eq=False)
class MeasuredRun:
    """A run, with what its errors are found from."""

    result: Result
    cpu_seconds: float
    """The CPU time of its steps, over all ranks."""
    times: Array
    """With an exact solution, t = 0 and the end of each step. Otherwise those of the `fields`."""
    errors: list[float | None]
    """With an exact solution, the L2 error at each of the times."""
    error_h1: float | None
    fields: list[Array]
    """Without an exact solution, the concentrations at the owned nodes at each of the times."""


def measured_run(problem: Problem, comm: Comm | None, times: Array | None) -> MeasuredRun:
    """Solve a problem. Without an exact solution, it keeps its fields at some `times`, or at times
    of its own choice, which finer levels can be compared at. Collective."""
    simulation = Simulation(problem, comm)
    run = run_of(simulation)
    exact = ExactError(run.discrete.context, run.discrete.parameters.materials.model)
    times = _comparison_times(run) if times is None else times
    ends, errors, fields = [0.0], [exact.l2(run.scheme.C, 0.0)], [run.scheme.C.copy()]
    seconds, started = 0.0, process_time()

    def measure(_: Simulation) -> None:
        nonlocal seconds, started
        seconds += process_time() - started
        if exact:
            errors.append(exact.l2(run.scheme.C, simulation.t))
        else:
            due = times[len(fields) : np.searchsorted(times, simulation.t * (1 + 1e-9))]
            fields.extend(_field_at(run, ends[-1], t) for t in due)
        ends.append(simulation.t)
        stop_on_signal(simulation)
        started = process_time()

    with with_progress(simulation, measure) as after_step:
        result = simulation.run(after_step)
    seconds = allreduce_sum(run.comm, seconds)
    if exact:
        error_h1 = exact.h1(run.scheme.C, simulation.t, result.error_l2)
        return MeasuredRun(result, seconds, np.array(ends), errors, error_h1, [])
    return MeasuredRun(result, seconds, times, [], None, fields)


def _comparison_times(run: Run) -> Array:
    """Some times from 0 to the end. With fixed steps, each is the end of one."""
    end, step = run.stepper.end, run.stepper.fixed
    stride = step * math.ceil(end / step / _MOST_COMPARISONS) if step else end / _MOST_COMPARISONS
    return np.append(np.arange(0.0, end * (1 - 1e-9), stride), end)


def _field_at(run: Run, t0: float, t: float) -> Array:
    """The concentrations at a time within the last step, which began at t0."""
    scheme, t1 = run.scheme, run.stepper.t
    if t > t1 * (1 - 1e-9):
        return scheme.C.copy()
    nodes, x = np.arange(scheme.C.shape[1]), (t - t0) / (t1 - t0)
    a, b, c, d = scheme.polynomial(nodes)
    return scheme.reader(nodes)(a + x * (b + x * (c + x * d)))
