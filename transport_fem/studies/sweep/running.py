"""Making the runs of a sweep, each as `run` would, and keeping them whatever ends it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from transport_fem.base.errors import InputError, SolverError, located
from transport_fem.base.file_formats import digest, write_json
from transport_fem.base.interrupts import Interrupted, held_signals, stopped_by
from transport_fem.base.parallel import Comm, on_root
from transport_fem.base.progress import print_progress
from transport_fem.meshes.errors import UnknownMeshNameError
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.outputs.folder.names import REPORT, RUNS, SWEEP
from transport_fem.outputs.folder.result_folder import ResultFolder, Writers, on_first_rank
from transport_fem.outputs.folder.write_plan import WritePlan
from transport_fem.simulation.loop import Simulation, ranks_of
from transport_fem.simulation.resolution.search import at_first_resolution
from transport_fem.simulation.signals import noted_signal
from transport_fem.studies.run_pool import RunPool
from transport_fem.studies.sweep.plan import SweepPlan, run_label
from transport_fem.studies.sweep.runs import (
    DONE,
    FAILED,
    FOLDER_NAME_LENGTH,
    NOT_RUN,
    SweptRun,
    failed_run,
    read_stored_run,
    run_digest,
    run_in_memory,
    run_into_folder,
)
from transport_fem.studies.sweep.table import Sweep


class _SweepTask(NamedTuple):
    """One problem to run, which several rows of the table may state in different words."""

    problem: Problem
    case_hash: str
    folder: str
    rows: list[int]


def run_sweep(plan: SweepPlan, out: Path | None, progress: bool, comm: Comm | None) -> Sweep:
    """Make the runs that `out` lacks, and write the table there. An interruption carries the table
    so far as its `result`. Collective."""
    problems = [variant.problem for variant in plan.variants if variant.problem]
    comm = ranks_of(problems[0], comm)
    outputs = [problem.output for problem in problems]
    if out is None and any(output.fields or output.checkpoint_every for output in outputs):
        raise InputError("Snapshots and checkpoints need a folder. Give it as `out`.")
    with located(plan.source and f"{plan.source}: "):
        _check_mesh_names(plan, problems[0], comm)
    runner = _SweepRunner(plan, RunPool(comm, problems), out, progress)
    if out is None:
        with held_signals():
            sweep = runner.run()
            if not sweep.complete:
                raise _interruption(sweep, comm, "")
        return sweep
    names = list(SWEEP)
    if any(output.plots is not False for output in outputs):
        names.append(REPORT)
    with held_signals(), ResultFolder(out, comm, problems) as folder:
        folder.declare(WritePlan(names, inputs=plan.inputs))
        folder.reserve(2**15 + 2**13 * len(plan.variants))
        with _folder_for_runs(out / RUNS, comm):
            sweep = runner.run()
        files = _writers(sweep, names, comm)
        if not sweep.complete:
            where = folder.publish_what_fits(files, "The table so far is")
            raise _interruption(sweep, comm, f" The same command goes on from there. {where}")
        folder.stage_last(files)
        folder.publish(complete=True)
    return sweep


def _check_mesh_names(plan: SweepPlan, problem: Problem, comm: Comm) -> None:
    """Refuse a mistyped region or boundary, which shows only as a run is set up."""
    if not plan.mesh_names or {"mesh", "mesh.file"} & plan.over.keys():
        return
    try:
        Simulation(at_first_resolution(problem, comm), comm)
    except UnknownMeshNameError as error:
        if error.key in plan.mesh_names:
            raise
    except (InputError, SolverError):
        pass  # The run's own row will say so.


@contextmanager
def _folder_for_runs(path: Path, comm: Comm) -> Iterator[None]:
    """Make the folder of all runs first, so that no run takes it for its own and removes it."""

    def make() -> None:
        if not path.is_dir() and (path.exists() or path.is_symlink()):
            raise InputError(f"{path} is needed for the runs. Move it, or choose another folder.")
        path.mkdir(exist_ok=True)

    on_root(comm, make)
    try:
        yield
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                path.rmdir()


def _writers(sweep: Sweep, names: list[str], comm: Comm) -> Writers:
    writers = [lambda path: write_json(path, sweep.summary()), sweep.write_csv, sweep.save_report]
    return on_first_rank(comm, dict(zip(names, writers, strict=False)))


def _interruption(sweep: Sweep, comm: Comm, advice: str) -> Interrupted:
    number = noted_signal(comm)
    done = sum(run.status == DONE for run in sweep.runs)
    cause = f"{stopped_by(number)} with {done} of {len(sweep.runs)} runs done."
    return Interrupted(cause + advice, number, sweep)


class _SweepRunner:
    """Makes the missing runs of a sweep. The first rank collects the rows, and prints progress."""

    def __init__(self, plan: SweepPlan, pool: RunPool, out: Path | None, progress: bool) -> None:
        self._plan, self._pool, self._out = plan, pool, out
        self._print = partial(print_progress, progress and pool.comm.rank == 0)
        self._rows: dict[int, SweptRun] = {}

    def run(self) -> Sweep:
        """The table, once all runs are made or a signal has come. Signals must be noted."""
        plan, comm = self._plan, self._pool.comm
        tasks = self._tasks()
        missing = [tasks[k] for k in on_root(comm, lambda: self._fill_known_rows(tasks))]
        with suppress(Interrupted):
            self._pool.distribute(self._solve, missing, lambda k, run: self._add(missing[k], run))
        rows = on_root(comm, lambda: self._rows)
        runs = [
            replace(rows.get(k, SweptRun(NOT_RUN)), values=variant.values, problem=variant.problem)
            for k, variant in enumerate(plan.variants)
        ]
        return Sweep(plan.over, runs, plan.source)

    def _tasks(self) -> list[_SweepTask]:
        # Pictures take longer than many a run, so a run has its own only if the case asks for them.
        problems = {
            row: changed(variant.problem, {"output.plots": bool(variant.problem.output.plots)})
            for row, variant in enumerate(self._plan.variants)
            if variant.problem
        }
        runs, file_digest = self._out and self._out / RUNS, cache(digest)
        hashes = on_root(
            self._pool.comm,
            lambda: [run_digest(problem, runs, file_digest) for problem in problems.values()],
        )
        tasks: dict[str, _SweepTask] = {}
        for (row, problem), case_hash in zip(problems.items(), hashes, strict=True):
            name = case_hash or hashlib.sha256(str(row).encode()).hexdigest()
            folder = f"{RUNS}/{name[:FOLDER_NAME_LENGTH]}" if self._out else ""
            tasks.setdefault(name, _SweepTask(problem, case_hash, folder, [])).rows.append(row)
        return list(tasks.values())

    def _fill_known_rows(self, tasks: list[_SweepTask]) -> list[int]:
        """Enter the runs that are stored or refused, and give the indices of the other tasks."""
        missing, variants = [], self._plan.variants
        for k, task in enumerate(tasks):
            run = None
            if self._out and task.case_hash:
                run = read_stored_run(self._out / task.folder, task.problem, task.case_hash)
            if run:
                run = replace(run, folder=task.folder, reused=True)
                self._rows |= dict.fromkeys(task.rows, run)
            else:
                missing.append(k)
        for note in self._plan.notes:
            self._print(note)
        if self._rows:
            self._print(f"{len(self._rows)} of {len(variants)} runs are in {self._out} already.")
        for row, variant in enumerate(variants):
            if not variant.problem:
                self._fill_row(row, SweptRun(FAILED, variant.cause))
        return missing

    def _solve(self, task: _SweepTask) -> SweptRun:
        comm = self._pool.run_comm
        if self._out:
            return run_into_folder(task.problem, comm, self._out / task.folder, task.case_hash)
        return run_in_memory(task.problem, comm)

    def _add(self, task: _SweepTask, outcome: SweptRun | Exception) -> None:
        run = failed_run(outcome) if isinstance(outcome, Exception) else outcome
        if self._out and (folder := self._out / task.folder).is_dir():
            cause = run.cause.replace(str(folder), task.folder)
            run = replace(run, folder=task.folder, cause=cause)
        for row in task.rows:
            self._fill_row(row, run)

    def _fill_row(self, row: int, run: SweptRun) -> None:
        self._rows[row] = run
        variants = self._plan.variants
        count = f"{len(self._rows):>{len(str(len(variants)))}} of {len(variants)}"
        seconds = sum(run.summary.get("seconds", {}).values())
        end = f"done in {seconds:.2f} s" if run.status == DONE else f"failed. {run.cause}"
        self._print(f"{count}  {run_label(variants[row].values)}: {end}")
