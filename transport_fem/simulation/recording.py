"""A run into a result folder, with snapshots and checkpoints. Any ending keeps its work."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.file_formats import digest
from transport_fem.base.interrupts import Interrupted, held_signals, stopped_by
from transport_fem.base.parallel import Comm, on_root
from transport_fem.meshes.shapes import Grid
from transport_fem.models.problem import Problem
from transport_fem.models.settings import Output
from transport_fem.outputs.files import result_names, result_writers
from transport_fem.outputs.folder.names import CHECKPOINT, RUN_FILES
from transport_fem.outputs.folder.result_folder import ResultFolder, Writers, on_first_rank
from transport_fem.outputs.folder.write_plan import WritePlan
from transport_fem.outputs.maps.files import map_names
from transport_fem.outputs.restart.checkpoint import (
    read_checkpoint,
    read_settings,
    write_checkpoint,
)
from transport_fem.outputs.vtk import VtkWriter, snapshot_name, write_index
from transport_fem.simulation.loop import Simulation, ranks_of, run_of, simulation_of
from transport_fem.simulation.resolution.chosen import (
    ResolvedProblem,
    at_fixed_resolution,
    checkpoint_settings,
    chosen_in_checkpoint,
    is_open,
)
from transport_fem.simulation.resolution.search import choose_resolution
from transport_fem.simulation.result import Result
from transport_fem.simulation.resuming import SNAPSHOT_KEYS, checkpoint_arrays, resume_from
from transport_fem.simulation.run import Run
from transport_fem.simulation.sheet.recording import SheetWithFileOutput
from transport_fem.simulation.signals import noted_signal
from transport_fem.simulation.watchers import Watch, with_progress

# On a full disk these come before the checkpoint, and all other files after it.
_SMALL_FILES = (
    "summary.json",
    "outlet.csv",
    "probes.csv",
    "wells.csv",
    "fluxes.csv",
    "areas.csv",
    "phases.csv",
    "fields.pvd",
)


@contextmanager
def recording(
    problem: Problem,
    out: str | Path,
    resume: bool,
    comm: Comm | None = None,
    inputs: Collection[Path] = (),
    watched: bool = False,
) -> Iterator[RunWithFileOutput | SheetWithFileOutput]:
    """Lock a folder and set up a run into it. `inputs` are the case file and those it names."""
    comm = ranks_of(problem, comm)
    title = next((f"Run of {file.name}" for file in inputs), None)
    with ResultFolder(out, comm, [problem]) as folder:
        # A file that is in the way is refused before any work, as far as the problem tells.
        names, case = folder.stage_case(problem)
        names += _expected_files(problem, resume)
        plan = WritePlan(names, case, RUN_FILES, inputs)
        folder.declare(plan)
        if problem.sheet:
            folder.reserve(_size_of_small_files(problem, problem.output))
            yield SheetWithFileOutput(problem, folder, plan, resume, title)
            return
        resolved = _resolve(problem, folder, resume)
        output = resolved.problem.output
        if resolved.problem is not problem:
            plan = replace(plan, case=folder.stage_case(resolved.problem)[1])
            folder.declare(plan)
        from_start = bool(watched or output.fields or output.checkpoint_every)
        recorder = RunWithFileOutput(
            simulation_of(resolved, comm, from_start), folder, resume, title
        )
        # Free the runs of the search.
        del resolved
        if more := set(recorder.file_names()) - set(names):
            folder.declare(replace(plan, names=[*names, *more]))
        folder.reserve(_size_of_small_files(problem, output))
        yield recorder


def _expected_files(problem: Problem, resume: bool) -> list[str]:
    """The files of a run, but for its case, as far as they are known before it is set up."""
    dimension = problem.mesh.dimension if isinstance(problem.mesh, Grid) else None
    names = result_names(problem, _has_outlet(problem), dimension) + map_names(problem)
    if problem.flow:
        names.append("flow.vtu")
    if not resume:
        names += _snapshot_files(problem.output.fields)
        if problem.output.checkpoint_every:
            names.append(CHECKPOINT)
    return names


def _has_outlet(problem: Problem) -> bool:
    if problem.sheet:
        return problem.sheet.has_one_outlet
    kinds = [boundary.kind for boundary in problem.boundaries.values()]
    return bool(problem.column) or "outflow" in kinds


def _snapshot_files(count: int) -> list[str]:
    return [*map(snapshot_name, range(count)), "fields.pvd"] if count else []


def _size_of_small_files(problem: Problem, output: Output) -> int:
    """About how many bytes the summary, the curves and the list of snapshots will take."""
    species = len(problem.model.names)
    columns = 1 + species * (1 + len(output.probes) + len(problem.wells))
    if not problem.sheet:
        columns += 1 + species * len(problem.normalised.specification.openings)
    columns += species * (len(problem.lines or ()) + bool(output.limit))
    if problem.phases:
        columns += 3 + species
    return 2**15 + 25 * output.samples * columns + 500 * output.fields


def _resolve(problem: Problem, folder: ResultFolder, resume: bool) -> ResolvedProblem:
    """The problem with its resolution. A search that is stopped leaves its best run."""
    comm = folder.comm
    if resume and (is_open(problem) or problem.wells):
        # The grading towards wells depends on the end, which may be a later one.
        chosen = chosen_in_checkpoint(read_settings(folder.checkpoints(), comm))
        return at_fixed_resolution(chosen, problem)
    if not is_open(problem):
        return choose_resolution(problem, comm)
    with held_signals():
        try:
            return choose_resolution(problem, comm)
        except Interrupted as stop:
            cause = f"{stopped_by(stop.number)} while choosing the resolution."
            result = None
            if stop.result:
                result = simulation_of(stop.result, comm, from_start=False).result(cause)
                folder.stage_case(result.problem)
                cause += f" {folder.publish_what_fits(result_writers(result, complete=False))}"
            raise Interrupted(cause, stop.number, result) from None


class RunWithFileOutput:
    """Steps a simulation to its end, and writes its snapshots, checkpoints and results.

    A snapshot or a checkpoint follows the step that makes it due.
    """

    def __init__(
        self, simulation: Simulation, folder: ResultFolder, resume: bool, title: str | None
    ) -> None:
        self._simulation = simulation
        self._folder, self._comm = folder, simulation.comm
        self._title = title
        problem = simulation.problem
        self._snapshots_due = problem.output.snapshot_times(problem.time.end)
        self._snapshot_times: list[float] = []
        self._snapshot_hashes: list[str] = []
        """The hashes by which a checkpoint finds its snapshots again."""
        self._checkpoint_every = problem.output.checkpoint_every
        self._keeps_checkpoint = bool(self._checkpoint_every or resume)
        self._checkpoint: Path | None = None
        if resume:
            self._resume()
        self._start_time = self._checkpoint_time = simulation.t

    @property
    def _run(self) -> Run:
        return run_of(self._simulation)

    def file_names(self) -> list[str]:
        """The files that the run will write, but for its case and its flow."""
        problem, dimension = self._simulation.problem, self._run.discrete.layout.dimension
        names = result_names(problem, _has_outlet(problem), dimension) + map_names(problem)
        names += _snapshot_files(len(self._snapshot_times) + len(self._snapshots_due))
        if self._keeps_checkpoint:
            names.append(CHECKPOINT)
        return names

    def run(self, watch: Watch = None, if_whole: Writers | None = None) -> Result:
        """Run to the end, a failure or a signal, and publish the files. Signals must be noted.

        The files `if_whole` are added unless the run or its estimate is cut short.
        """
        with with_progress(self._simulation, watch) as after_step:
            self._write_what_is_due()
            while not self._simulation.finished:
                self._step()
                self._write_what_is_due()
                self._watch(after_step)
        return self._finish(if_whole)

    def _resume(self) -> None:
        """Go on from the latest checkpoint that suits the case."""
        simulation, refusals = self._simulation, []
        for path in self._folder.checkpoints():
            try:
                nodal, state = read_checkpoint(path, self._run.problem, self._run.discrete)
                resume_from(self._run, nodal, state)
                break
            except InputError as error:
                refusals.append(error)
        else:
            raise refusals[0]
        self._checkpoint = path
        self._snapshot_times = times = state["snapshots"].tolist()
        hashes = state.get("snapshot_hashes", [""] * len(times))
        wanted = {snapshot_name(k): str(text) for k, text in enumerate(hashes)}
        self._snapshot_hashes = self._folder.stage_snapshots_of(path, wanted)
        if times and math.isclose(times[-1], simulation.t):
            self._snapshots_due = [t for t in self._snapshots_due if not self._reached(t)]
        self._snapshots_due = [t for t in self._snapshots_due if t >= simulation.t * (1 - 1e-9)]

    @cached_property
    def _vtk_writer(self) -> VtkWriter:
        """The writer of the snapshots and of the flow. Its first use is collective."""
        return VtkWriter(self._run.discrete.context, self._simulation.problem.model.names)

    def _reached(self, t: float) -> bool:
        return self._simulation.t >= t * (1 - 1e-9)

    def _step(self) -> None:
        try:
            self._simulation.step()
        except SolverError as error:
            where = self._publish_incomplete(error.result)
            raise SolverError(f"{error} {where}", error.result) from None
        except InputError as error:
            if self._simulation.t == self._start_time:
                raise
            where = self._publish_incomplete(self._simulation.result(str(error)))
            raise InputError(f"{error} {where}") from None
        except Exception as error:
            # Any other error may be one rank's alone, and keeping results takes all.
            if self._comm.size == 1:
                with suppress(Exception):
                    error.add_note(self._publish_incomplete(self._simulation.result(f"{error!r}")))
            raise

    def _write_what_is_due(self) -> None:
        finished, every = self._simulation.finished, self._checkpoint_every
        next_checkpoint = math.inf
        if every:
            next_checkpoint = (math.floor(self._checkpoint_time / every + 1e-9) + 1) * every
        try:
            # An `until` may end the run before the last snapshots are due.
            if self._snapshots_due and (finished or self._reached(self._snapshots_due[0])):
                self._write_snapshot()
            if self._reached(next_checkpoint) or (finished and self._keeps_checkpoint):
                self._write_checkpoint()
        except InputError as error:
            raise InputError(f"{error} {self._checkpoint_and_publish(str(error))}") from None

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
                failure.add_note(self._checkpoint_and_publish(f"The watcher raised {failure!r}."))
            raise failure
        if not simulation.finished and (number := noted_signal(self._comm)):
            cause = f"{stopped_by(number)} at t = {simulation.t:.6g}."
            result = simulation.result(cause)
            where = self._publish_incomplete(result, checkpoint=True)
            raise Interrupted(f"{cause} {where}", number, result)

    def _write_snapshot(self) -> None:
        name, scheme = snapshot_name(len(self._snapshot_times)), self._run.scheme
        write = partial(self._vtk_writer.write_snapshot, C=scheme.C, others=scheme.fields())
        self._folder.stage({name: write})
        self._snapshot_times.append(self._simulation.t)
        staged = self._folder.staging / name
        self._snapshot_hashes.append(on_root(self._comm, lambda: digest(staged)))
        self._snapshots_due = [t for t in self._snapshots_due if not self._reached(t)]

    def _write_checkpoint(self) -> None:
        nodal, state = checkpoint_arrays(self._run)
        state["snapshots"] = self._snapshot_times
        state["snapshot_hashes"] = np.array(self._snapshot_hashes, dtype=str)
        problem, discrete = self._run.problem, self._run.discrete
        content = problem, discrete, nodal, state, checkpoint_settings(problem)
        files: Writers = {CHECKPOINT: lambda path: write_checkpoint(path, *content)}
        try:
            self._folder.stage(files)
        except InputError:
            # The disk may still take it without the report's snapshots.
            for key in SNAPSHOT_KEYS:
                state.pop(key, None)
            self._folder.stage(files)
        self._checkpoint = self._folder.publish_checkpoint()
        self._checkpoint_time = self._simulation.t

    def _finish(self, if_whole: Writers | None = None) -> Result:
        try:
            result = self._simulation.result()
        except Interrupted as stop:
            # The run itself is whole, and lacks only its estimate.
            result, if_whole = stop.result, None
        try:
            self._folder.stage_last(self._writers(result) | (if_whole or {}))
        except InputError as error:
            raise InputError(f"{error} {self._checkpoint_and_publish(str(error))}") from None
        self._folder.publish(True, self._checkpoint if self._keeps_checkpoint else None)
        return result

    def _checkpoint_and_publish(self, cause: str) -> str:
        """Keep the state between two steps and the results so far, and say where they are."""
        return self._publish_incomplete(self._simulation.result(cause), checkpoint=True)

    def _publish_incomplete(self, result: Result, checkpoint: bool = False) -> str:
        """Publish what the disk takes of an incomplete result, and say where it is."""
        files = self._writers(result, complete=False)
        if checkpoint:
            first = {name: files[name] for name in _SMALL_FILES if name in files}
            files = first | {CHECKPOINT: lambda _: self._write_checkpoint()} | files
        where = self._folder.publish_what_fits(files)
        if not self._checkpoint:
            return where
        state = f"The state at t = {self._checkpoint_time:.6g} is in {self._checkpoint}"
        return f"{state}; go on from it with --resume. {where}"

    def _writers(self, result: Result, complete: bool = True) -> Writers:
        files, flow = result_writers(result, complete, self._title), self._run.discrete.flow.darcy
        if self._snapshot_times:
            index = partial(write_index, times=self._snapshot_times)
            files |= on_first_rank(self._comm, {"fields.pvd": index})
        if flow:
            period = self._run.period
            files["flow.vtu"] = partial(self._vtk_writer.write_flow, flow=flow, period=period)
        return files
