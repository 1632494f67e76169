"""A run into a result folder: snapshots, checkpoints, and keeping its work whatever ends it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.file_formats import digest
from transport_fem.base.interrupts import Interrupted, held_signals, stopped_by
from transport_fem.base.parallel import Comm, on_root
from transport_fem.models.problem import Problem
from transport_fem.outputs.fields import Fields, snapshot_name
from transport_fem.outputs.files import result_names, writers
from transport_fem.outputs.folder.holding import ResultFolder, Writers
from transport_fem.outputs.folder.names import CHECKPOINT, RUN_FILES
from transport_fem.outputs.folder.write_plan import WritePlan
from transport_fem.outputs.restart.checkpoint import (
    read_checkpoint,
    read_settings,
    write_checkpoint,
)
from transport_fem.simulation.loop import Simulation, ranks_of, run_of, simulation_of
from transport_fem.simulation.resolution.inherited import settings_of, spaced_as, with_settings
from transport_fem.simulation.resolution.search import Choice, accuracy_of, choose, is_open, settled
from transport_fem.simulation.result import Result
from transport_fem.simulation.resuming import FILM, restore, state_of
from transport_fem.simulation.signals import noted_signal
from transport_fem.simulation.watchers import Watch, with_progress

# On a full disk these come before the checkpoint, and all other files after it.
_SMALL = ("summary.json", "outlet.csv", "probes.csv", "wells.csv", "phases.csv", "fields.pvd")


@contextmanager
def recording(
    problem: Problem,
    out: str | Path,
    resume: bool,
    comm: Comm | None = None,
    inputs: Collection[Path] = (),
    watched: bool = False,
) -> Iterator[Recording]:
    """Hold a folder and set up a run into it. `inputs` are the case file and those it names."""
    mesh, output = getattr(problem.mesh, "mesh", problem.mesh), problem.output
    comm = ranks_of(problem, comm)
    title = next((f"Run of {file.name}" for file in inputs), None)
    with ResultFolder(out, comm) as folder:
        names, case = folder.stage_case(problem)
        outlet = any(boundary.kind == "outflow" for boundary in problem.boundaries.values())
        outlet |= bool(problem.column)
        names += result_names(problem, outlet, getattr(mesh, "dimension", None))
        names += ["flow.vtu"] * bool(problem.flow)
        if not resume:
            names += _snapshot_files(output.fields) + [CHECKPOINT] * bool(output.checkpoint_every)
        folder.claim(claim := WritePlan(names, case, RUN_FILES, inputs))
        choice = _chosen(problem, folder, resume)
        if choice.problem is not problem:
            folder.claim(claim := replace(claim, case=folder.stage_case(choice.problem)[1]))
        from_start = bool(watched or output.fields or output.checkpoint_every)
        recorded = Recording(simulation_of(choice, comm, from_start), folder, resume, title)
        output = choice.problem.output
        del choice
        if more := set(recorded.names(outlet)) - set(names):
            folder.claim(replace(claim, names=[*names, *more]))
        columns = len(problem.model.names) * (
            1 + len(output.probes) + len(problem.wells) + bool(problem.phases)
        )
        curves = output.samples * (1 + columns + 3 * bool(problem.phases))
        folder.reserve(2**15 + 25 * curves + 500 * output.fields)
        yield recorded


def _chosen(problem: Problem, folder: ResultFolder, resume: bool) -> Choice:
    """The problem with its resolution. A search that is stopped leaves its best run."""
    comm = folder.comm
    if resume and is_open(problem):
        earlier = with_settings(problem, read_settings(folder.checkpoints(), comm))
        return Choice(settled(earlier), accuracy_of(problem))
    if resume and problem.wells:
        # The grading depends on the end, which may be a later one.
        problem = spaced_as(problem, read_settings(folder.checkpoints(), comm))
    if not is_open(problem):
        return choose(problem, comm)
    with held_signals():
        try:
            return choose(problem, comm)
        except Interrupted as stop:
            cause, result = f"{stopped_by(stop.number)} while choosing the resolution.", None
            if stop.result:
                result = simulation_of(stop.result, comm, from_start=False).result(cause)
                folder.stage_case(result.problem)
                cause += f" {folder.keep(writers(result, complete=False))}"
            raise Interrupted(cause, stop.number, result) from None


def _snapshot_files(count: int) -> list[str]:
    return [*map(snapshot_name, range(count)), "fields.pvd"] if count else []


class Recording:
    """A snapshot or checkpoint follows the step that makes it due."""

    def __init__(
        self, simulation: Simulation, folder: ResultFolder, resume: bool, title: str | None
    ) -> None:
        self._simulation, self._folder, self._comm = simulation, folder, simulation.comm
        self._run, self._title = run_of(simulation), title
        problem, discrete = simulation.problem, self._run.discrete
        self._due = problem.output.snapshot_times(problem.time.end)
        self._every = problem.output.checkpoint_every
        self._keeps_checkpoint = bool(self._every or resume)
        self._checkpoint: Path | None = None
        self._hashes: list[str] = []
        """Those of the snapshots, by which a checkpoint finds its own again."""
        times = self._resume() if resume else []
        self._start = self._checkpointed = simulation.t
        self._fields = None
        if self._due or times or discrete.flow.darcy:
            self._fields = Fields(discrete, folder.staging)
            self._fields.times = times

    def names(self, outlet: bool) -> list[str]:
        """The files that the run will write, but for its case and its flow."""
        dimension = self._run.discrete.layout.dimension
        names = result_names(self._simulation.problem, outlet, dimension)
        names += _snapshot_files(len(self._hashes) + len(self._due))
        return names + [CHECKPOINT] * self._keeps_checkpoint

    def run(self, watch: Watch = None, if_whole: Writers | None = None) -> Result:
        """Run to the end, a failure or a signal, and publish the files. Signals must be noted.

        The files `if_whole` are added unless the run or its estimate is cut short.
        """
        with with_progress(self._simulation, watch) as after_step:
            self._record()
            while not self._simulation.finished:
                self._step()
                self._record()
                self._watch(after_step)
        return self._finish(if_whole)

    def _resume(self) -> list[float]:
        """Go on from the latest checkpoint that suits the case. Gives its snapshots' times."""
        simulation, refusals = self._simulation, []
        for path in self._folder.checkpoints():
            try:
                nodal, state = read_checkpoint(path, self._run.problem, self._run.discrete)
                restore(self._run, nodal, state)
                break
            except InputError as error:
                refusals.append(error)
        else:
            raise refusals[0]
        self._checkpoint, times = path, state["snapshots"].tolist()
        hashes = enumerate(state.get("snapshot_hashes", [""] * len(times)))
        self._hashes = self._folder.adopt(path, {snapshot_name(k): str(h) for k, h in hashes})
        if times and math.isclose(times[-1], simulation.t):
            self._due = [t for t in self._due if not self._reached(t)]
        self._due = [t for t in self._due if t >= simulation.t * (1 - 1e-9)]
        return times

    def _reached(self, t: float) -> bool:
        return self._simulation.t >= t * (1 - 1e-9)

    def _step(self) -> None:
        try:
            self._simulation.step()
        except SolverError as error:
            raise SolverError(f"{error} {self._keep(error.result)}", error.result) from None
        except InputError as error:
            if self._simulation.t == self._start:
                raise
            raise InputError(f"{error} {self._keep(self._simulation.result(str(error)))}") from None
        except Exception as error:
            # Any other error may be one rank's alone, and keeping results takes all.
            if self._comm.size == 1:
                with suppress(Exception):
                    error.add_note(self._keep(self._simulation.result(f"{error!r}")))
            raise

    def _record(self) -> None:
        simulation, every = self._simulation, self._every
        try:
            # An `until` may end the run before the last snapshots are due.
            if self._due and (self._reached(self._due[0]) or simulation.finished):
                self._snapshot()
            later = (
                (math.floor(self._checkpointed / every + 1e-9) + 1) * every if every else math.inf
            )
            if self._reached(later) or (simulation.finished and self._keeps_checkpoint):
                self._write_checkpoint()
        except InputError as error:
            raise InputError(f"{error} {self._stop(str(error))}") from None

    def _watch(self, watch: Callable[[Simulation], object]) -> None:
        simulation, failure = self._simulation, None
        try:
            watch(simulation)
        except BaseException as error:
            # Other ranks may be waiting inside the watcher, unless all that failed is its output.
            if self._comm.size > 1 and not isinstance(error, OSError):
                raise
            failure = error
        if self._comm.size > 1:
            failure = next(filter(None, [failure, *self._comm.allgather(failure)]), None)
        if failure:
            if simulation.finished:
                self._finish()
            else:
                failure.add_note(self._stop(f"The watcher raised {failure!r}."))
            raise failure
        if not simulation.finished and (number := noted_signal(self._comm)):
            cause = f"{stopped_by(number)} at t = {simulation.t:.6g}."
            result = simulation.result(cause)
            raise Interrupted(f"{cause} {self._keep(result, checkpoint=True)}", number, result)

    def _snapshot(self) -> None:
        assert self._fields
        fields, t, scheme = self._fields, self._simulation.t, self._run.scheme
        name, others = snapshot_name(len(self._hashes)), scheme.fields()
        self._folder.stage({name: lambda _: fields.snapshot(t, scheme.C, others)})
        self._hashes.append(on_root(self._comm, lambda: digest(self._folder.staging / name)))
        self._due = [t for t in self._due if not self._reached(t)]

    def _write_checkpoint(self) -> None:
        nodal, state = state_of(self._run)
        state["snapshots"] = self._fields.times if self._fields else []
        state["snapshot_hashes"] = np.array(self._hashes, dtype=str)
        content = (
            self._run.problem,
            self._run.discrete,
            nodal,
            state,
            settings_of(self._run.problem),
        )
        files: Writers = {CHECKPOINT: lambda path: write_checkpoint(path, *content)}
        try:
            self._folder.stage(files)
        except InputError:
            # The disk may still take it without the report's frames.
            for key in FILM:
                state.pop(key, None)
            self._folder.stage(files)
        self._checkpoint, self._checkpointed = self._folder.keep_checkpoint(), self._simulation.t

    def _finish(self, if_whole: Writers | None = None) -> Result:
        try:
            result = self._simulation.result()
        except Interrupted as stop:
            # The run itself is whole, and lacks only its estimate.
            result, if_whole = stop.result, None
        try:
            self._folder.stage_last(self._writers(result) | (if_whole or {}))
        except InputError as error:
            raise InputError(f"{error} {self._stop(str(error))}") from None
        self._folder.publish(True, self._checkpoint if self._keeps_checkpoint else None)
        return result

    def _stop(self, cause: str) -> str:
        """Keep the state between two steps and the results so far, and say where they are."""
        return self._keep(self._simulation.result(cause), checkpoint=True)

    def _keep(self, result: Result, checkpoint: bool = False) -> str:
        """Publish what the disk takes of an incomplete result, and say where it is."""
        files = self._writers(result, complete=False)
        if checkpoint:
            first = {name: files[name] for name in _SMALL if name in files}
            files = first | {CHECKPOINT: lambda _: self._write_checkpoint()} | files
        where = self._folder.keep(files)
        if not self._checkpoint:
            return where
        state = f"The state at t = {self._checkpointed:.6g} is in {self._checkpoint}"
        return f"{state}; go on from it with --resume. {where}"

    def _writers(self, result: Result, complete: bool = True) -> Writers:
        files, flow = writers(result, complete, self._title), self._run.discrete.flow.darcy
        if not (fields := self._fields):
            return files

        def index(path: Path) -> None:
            taken = range(len(fields.times))
            if present := [k for k in taken if (path.parent / snapshot_name(k)).exists()]:
                fields.write_index(present)

        files["fields.pvd"] = lambda path: on_root(self._comm, lambda: index(path))
        if flow:
            files["flow.vtu"] = lambda _: fields.write_flow(flow, self._run.period)
        return files
