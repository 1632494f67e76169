"""Making the runs of a sweep, each as `run` would, and keeping them whatever ends it."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from transport_fem.base.errors import InputError, SolverError, located
from transport_fem.base.file_formats import digest, write_json
from transport_fem.base.interrupts import Interrupted, held_signals, stopped_by
from transport_fem.base.parallel import Comm, on_root
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.outputs.folder.holding import ResultFolder, Writers
from transport_fem.outputs.folder.names import REPORT, RUNS, SWEEP
from transport_fem.outputs.folder.write_plan import WritePlan
from transport_fem.simulation.core import Run
from transport_fem.simulation.loop import ranks_of
from transport_fem.simulation.resolution.search import initial_resolution
from transport_fem.simulation.signals import noted_signal
from transport_fem.studies.run_pool import RunPool
from transport_fem.studies.sweep.identity import identity
from transport_fem.studies.sweep.plan import Plan, label_of
from transport_fem.studies.sweep.runs import DONE, FAILED, NOT_RUN, SweptRun, attempt, stored
from transport_fem.studies.sweep.sharing import share_out
from transport_fem.studies.sweep.table import Sweep


class _Task(NamedTuple):
    """One problem, which several rows may state in different words."""

    problem: Problem
    case: str
    folder: str
    rows: list[int]


def sweep(plan: Plan, out: Path | None, progress: bool, comm: Comm | None) -> Sweep:
    """Make the runs that `out` lacks, and write the table there. An interruption carries the table
    so far as its `result`. Collective."""
    problems = [one.problem for one in plan.variants if one.problem]
    crew = RunPool(ranks_of(problems[0], comm), problems)
    if out is None and any(one.output.fields or one.output.checkpoint_every for one in problems):
        raise InputError("Snapshots and checkpoints need a folder. Give it as `out`.")
    with located(plan.source and f"{plan.source}: "):
        _check_names(plan, problems[0], crew.comm)
    work = _Work(plan, crew, out, progress)
    if out is None:
        with held_signals():
            found = work.table()
            if not found.complete:
                raise _stop(found, crew.comm, "")
        return found
    names = [*SWEEP] + [REPORT] * any(one.output.plots is not False for one in problems)
    with held_signals(), ResultFolder(out, crew.comm) as folder:
        folder.claim(WritePlan(names, inputs=plan.inputs))
        folder.reserve(2**15 + 2**13 * len(plan.variants))
        with _for_runs(out / RUNS, crew.comm):
            found = work.table()
        files = _writers(found, names, crew.comm)
        if not found.complete:
            where = folder.keep(files, "The table so far is")
            raise _stop(found, crew.comm, f" The same command goes on from there. {where}")
        folder.stage_last(files)
        folder.publish(complete=True)
    return found


def _check_names(plan: Plan, problem: Problem, comm: Comm) -> None:
    """Refuse a mistyped region or boundary, which shows only as a run is set up."""
    if not plan.of_mesh or {"mesh", "mesh.file"} & plan.over.keys():
        return
    try:
        Run(initial_resolution(problem, comm).problem, comm)
    except (InputError, SolverError) as error:
        if str(error).startswith(tuple(f"{name}: the mesh has no" for name in plan.of_mesh)):
            raise


@contextmanager
def _for_runs(path: Path, comm: Comm) -> Iterator[None]:
    """The folder is made first, so that no run takes it for its own and removes it."""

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


def _writers(found: Sweep, names: list[str], comm: Comm) -> Writers:
    def on_first(write: Callable[[Path], None], path: Path) -> None:
        on_root(comm, lambda: write(path))

    every = [lambda path: write_json(path, found.summary()), found.write_csv, found.save_report]
    return {name: partial(on_first, write) for name, write in zip(names, every, strict=False)}


def _stop(found: Sweep, comm: Comm, more: str) -> Interrupted:
    number, done = noted_signal(comm), sum(run.status == DONE for run in found.runs)
    cause = f"{stopped_by(number)} with {done} of {len(found.runs)} runs done."
    return Interrupted(cause + more, number, found)


class _Work:
    """The first rank gathers what is found for each row."""

    def __init__(self, plan: Plan, crew: RunPool, out: Path | None, progress: bool) -> None:
        self._plan, self._crew, self._out = plan, crew, out
        self._speaks = progress and crew.comm.rank == 0
        self._found: dict[int, SweptRun] = {}

    def table(self) -> Sweep:
        """Make what runs are missing, until a signal comes. Signals must be noted."""
        plan, comm = self._plan, self._crew.comm
        tasks = self._tasks()
        missing = [tasks[k] for k in on_root(comm, lambda: self._take_stock(tasks))]
        if self._crew.apart:
            share_out(comm, missing, self._made, self._take)
        else:
            for task in missing:
                if not (run := self._made(task)):
                    break
                self._take(task, run)
        found = on_root(comm, lambda: self._found)
        runs = [
            replace(found.get(k, SweptRun(NOT_RUN)), values=one.values, problem=one.problem)
            for k, one in enumerate(plan.variants)
        ]
        return Sweep(plan.over, runs, plan.source)

    def _tasks(self) -> list[_Task]:
        # Pictures take longer than many a run, so a run has its own only if the case asks for them.
        problems = {
            k: changed(one.problem, {"output.plots": bool(one.problem.output.plots)})
            for k, one in enumerate(self._plan.variants)
            if one.problem
        }
        content, tasks = cache(digest), dict[str, _Task]()
        cases = on_root(self._crew.comm, lambda: [identity(p, content) for p in problems.values()])
        for (k, problem), case in zip(problems.items(), cases, strict=True):
            name = case or hashlib.sha256(str(k).encode()).hexdigest()
            folder = f"{RUNS}/{name[:16]}" if self._out else ""
            tasks.setdefault(name, _Task(problem, case, folder, [])).rows.append(k)
        return list(tasks.values())

    def _take_stock(self, tasks: list[_Task]) -> list[int]:
        """Take the runs that are stored and those that are refused, and give the other tasks."""
        missing, variants = [], self._plan.variants
        for k, task in enumerate(tasks):
            run = self._out and task.case and stored(self._out / task.folder, *task[:2])
            if run:
                run = replace(run, folder=task.folder, reused=True)
                self._found |= dict.fromkeys(task.rows, run)
            else:
                missing.append(k)
        for note in self._plan.notes:
            self._say(note)
        if self._found:
            self._say(f"{len(self._found)} of {len(variants)} runs are in {self._out} already.")
        for k, variant in enumerate(variants):
            if not variant.problem:
                self._enter(k, SweptRun(FAILED, variant.cause))
        return missing

    def _made(self, task: _Task) -> SweptRun | None:
        """None if a signal has come."""
        own, folder = self._crew.own, self._out and self._out / task.folder
        if noted_signal(own):
            return None
        try:
            run = attempt(task.problem, own, folder, task.case)
        except Interrupted:
            return None
        if not (folder and folder.is_dir()):
            return run
        return replace(run, folder=task.folder, cause=run.cause.replace(str(folder), task.folder))

    def _take(self, task: _Task, run: SweptRun) -> None:
        for k in task.rows:
            self._enter(k, run)

    def _enter(self, row: int, run: SweptRun) -> None:
        self._found[row], variants = run, self._plan.variants
        count = f"{len(self._found):>{len(str(len(variants)))}} of {len(variants)}"
        seconds = sum(run.summary.get("seconds", {}).values())
        end = f"done in {seconds:.2f} s" if run.status == DONE else f"failed. {run.cause}"
        self._say(f"{count}  {label_of(variants[row].values)}: {end}")

    def _say(self, line: str) -> None:
        if self._speaks:
            with suppress(OSError, ValueError):
                print(line, flush=True)
