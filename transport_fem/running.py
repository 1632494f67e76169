"""Whole runs: in memory, or into a result folder with snapshots and checkpoints."""

from __future__ import annotations

import math
import signal
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from transport_fem.checks import instance
from transport_fem.errors import InputError, SolverError, suggestion
from transport_fem.interrupts import Interrupted, noted_signals
from transport_fem.models.boundaries import Boundary
from transport_fem.models.equations import Model
from transport_fem.models.problem import Problem
from transport_fem.models.settings import Time
from transport_fem.parallel import Comm, largest, on_root
from transport_fem.progress import ProgressBar
from transport_fem.results.case_file import check_replaceable
from transport_fem.results.checkpoint import read_checkpoint, write_checkpoint
from transport_fem.results.fields import Fields, snapshot_name
from transport_fem.results.files import write_results
from transport_fem.results.folder import Folder
from transport_fem.results.result import Result
from transport_fem.simulation import Simulation

type Watch = Callable[[Simulation], object] | None
_TABLES = ("regions", "flow", "space", "solver", "output")


def solve(
    model: Model,
    mesh: Any,
    boundaries: Mapping[str, Boundary] | None = None,
    *,
    end: float,
    scheme: str = "conservative",
    step: float | None = None,
    tolerance: float | None = None,
    theta: float | None = None,
    out: str | Path | None = None,
    watch: Watch = None,
    comm: Comm | None = None,
    **tables: Any,
) -> Result:
    """Solve a model on a mesh up to the time `end`.

    `tables` are the other parts of a Problem: `regions`, `flow`, `space`, `solver` and `output`.
    """
    for name in tables.keys() - _TABLES:
        raise InputError(f'solve has no argument "{name}". {suggestion(name, _TABLES)}')
    time = Time(end, scheme, step, tolerance, theta)
    return run(Problem(model, mesh, boundaries or {}, time, **tables), out, watch=watch, comm=comm)


def run(
    problem: Problem,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    watch: Watch = None,
    comm: Comm | None = None,
) -> Result:
    """Solve a problem, and call `watch(simulation)` after each step.

    With a folder `out`, the result files, snapshots and checkpoints go there, those of a failed or
    interrupted run too, and `resume` goes on from its checkpoint.
    """
    instance(Problem)("problem", problem)
    if out is None and (resume or problem.output.fields or problem.output.checkpoint_every):
        raise InputError("Snapshots and checkpoints need a folder. Give it as `out`.")
    simulation = Simulation(problem, comm, resumable=out is not None)
    with ProgressBar(problem.time.end, simulation.comm.rank == 0) as bar:

        def after_step(_: Simulation) -> None:
            bar.update(simulation.t)
            if watch:
                watch(simulation)

        if out is None:
            return simulation.run(after_step)
        check_replaceable(Path(out))
        with Folder(out, simulation.comm, keep_staged=resume) as folder:
            return _Recording(simulation, folder, resume).run(after_step)


class _Recording:
    """A run into a folder. A snapshot or checkpoint follows the step that makes it due."""

    def __init__(self, simulation: Simulation, folder: Folder, resume: bool) -> None:
        self._simulation, self._folder = simulation, folder
        problem, discrete = simulation.problem, simulation._discrete
        self._fields = None
        if problem.output.fields or discrete.flow:
            self._fields = Fields(discrete, folder.staging)
        self._snapshots = problem.output.snapshot_times(problem.time.end)
        self._every = problem.output.checkpoint_every
        self._resumed = resume
        if resume:
            nodal, state = read_checkpoint(folder.checkpoint, discrete)
            simulation._restore(nodal, state)
            self._snapshots = [t for t in self._snapshots if not self._reached(t)]
            if self._fields:
                self._fields.times = state["snapshots"].tolist()
        self._checkpointed = simulation.t

    def run(self, watch: Callable[[Simulation], object]) -> Result:
        """Run to the end, a failure or a signal, and publish the files."""
        simulation, every = self._simulation, self._every
        with noted_signals() as signals:
            self._snapshot_if_due()
            while not simulation.finished:
                try:
                    simulation.step()
                except SolverError as error:
                    self._publish(error.result)
                    raise
                self._snapshot_if_due()
                watch(simulation)
                number = largest(simulation.comm, signals[0] if signals else 0)
                if number and not simulation.finished:
                    raise self._interrupted(int(number))
                if every and self._reached(
                    (math.floor(self._checkpointed / every + 1e-9) + 1) * every
                ):
                    self._checkpoint()
            if (every or self._resumed) and self._checkpointed < simulation.t:
                self._checkpoint()
            return self._publish(simulation.result())

    def _reached(self, t: float) -> bool:
        return self._simulation.t >= t * (1 - 1e-9)

    def _snapshot_if_due(self) -> None:
        if self._fields and self._snapshots and self._reached(self._snapshots[0]):
            scheme = self._simulation._scheme
            self._fields.snapshot(self._simulation.t, scheme.C, scheme.stored())
            self._snapshots = [t for t in self._snapshots if not self._reached(t)]

    def _checkpoint(self) -> None:
        nodal, state = self._simulation._state()
        state["snapshots"] = self._fields.times if self._fields else []
        write_checkpoint(self._folder.checkpoint, self._simulation._discrete, nodal, state)
        self._checkpointed = self._simulation.t

    def _interrupted(self, number: int) -> Interrupted:
        self._checkpoint()
        message = (
            f"Stopped by {signal.Signals(number).name} at t = {self._simulation.t:.6g}. "
            f"The state is in {self._folder.checkpoint}; go on from it with --resume."
        )
        # The whole results of an earlier run are worth more than a part of this one's.
        earlier = self._folder.path / "summary.json"
        if self._resumed or not on_root(self._simulation.comm, earlier.exists):
            self._publish(self._simulation.result(failure=message))
        return Interrupted(message, number)

    def _publish(self, result: Result) -> Result:
        folder, fields, discrete = self._folder, self._fields, self._simulation._discrete
        names = [snapshot_name(k) for k in range(len(fields.times) if fields else 0)]
        if fields and discrete.flow:
            fields.write_flow(discrete.flow)

        def index() -> None:
            places = (folder.staging, folder.path)
            present = [
                k for k, name in enumerate(names) if any((p / name).exists() for p in places)
            ]
            if fields and present:
                fields.write_index(present)

        on_root(discrete.comm, index)
        write_results(result, discrete.comm, folder.staging)
        # An earlier run's checkpoint goes with its results, once these are whole.
        superseded = result.complete and not (self._every or self._resumed)
        folder.publish(keep=names if superseded else [*names, folder.checkpoint.name])
        return result
