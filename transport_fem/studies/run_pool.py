"""Sharing the runs of a study among the MPI ranks, and surviving those that fail."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI
from mpi4py.util import pkl5

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.interrupts import Interrupted
from transport_fem.base.parallel import Comm, broadcast, collective_errors
from transport_fem.fem.cellwise_state import CellwiseState
from transport_fem.meshes.collective_cache import MAX_CACHED_BYTES
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.memory import bytes_needed
from transport_fem.meshes.shapes import Grid
from transport_fem.models.problem import Problem
from transport_fem.simulation.signals import stop_if_signalled

RUN_FAILURES = (InputError, SolverError, ArithmeticError)
"""The errors by which a run fails for its numbers, on all its ranks alike."""

_SMALL_SITE_CELLS = 50_000
_SMALL_FILE_BYTES = 2_000_000
_SHORTEST_SLEEP, _LONGEST_SLEEP = 5e-4, 5e-3


class RunPool:
    """Distributes runs over the ranks of `comm`. Every call is collective.

    If all the problems are small, the pool `is_split`: each rank makes whole runs by itself, and
    takes the next task as soon as it is free. Otherwise all ranks share each run in turn.
    """

    def __init__(self, comm: Comm, problems: Iterable[Problem]) -> None:
        self.comm = comm
        self.is_split = comm.size > 1 and all(comm.allgather(all(map(_is_small, problems))))
        self.run_comm: Comm = MPI.COMM_SELF if self.is_split else comm
        """The ranks on which a task makes its runs."""

    def distribute[A, T](
        self,
        work: Callable[[A], T],
        tasks: Sequence[A],
        collect: Callable[[int, T | Exception], None],
    ) -> None:
        """Do `work` once for each task. As each ends, the first rank calls `collect` with its index
        and its value or its error. After a signal no task begins, and all ranks raise Interrupted.
        """
        if not self.is_split:
            for index, task in enumerate(tasks):
                collect(index, self._attempt(work, task))
        elif tasks:
            _dispatch(self.comm, len(tasks), lambda k: self._attempt(work, tasks[k]), collect)
            stop_if_signalled(self.comm)

    def map[A, T](self, work: Callable[[A], T], tasks: Sequence[A]) -> list[T | Exception]:
        """The value or the error of `work` for each task, on every rank."""
        outcomes: dict[int, T | Exception] = {}
        self.distribute(work, tasks, outcomes.__setitem__)
        if self.is_split and tasks:
            outcomes = broadcast(self.comm, outcomes)
        return [outcomes[index] for index in range(len(tasks))]

    def on_every_rank[T](self, work: Callable[[], T]) -> T:
        """Do the same `work` on every rank. An error or a signal on one rank stops them all."""
        if not self.is_split:
            return work()
        with collective_errors(self.comm), suppress(Interrupted):
            value = work()
        stop_if_signalled(self.comm)
        return value

    def _attempt[A, T](self, work: Callable[[A], T], task: A) -> T | Exception:
        stop_if_signalled(self.run_comm)
        try:
            return work(task)
        except (InputError, SolverError) as error:
            # A new error holds no mesh, through its result or its traceback.
            return (InputError if isinstance(error, InputError) else SolverError)(str(error))
        except Exception as error:
            # An unforeseen error may be one rank's alone, and the others would wait for it.
            if self.run_comm.size > 1 and not isinstance(error, RUN_FAILURES):
                raise
            return error


def value_of[T](outcome: T | Exception) -> T:
    """The value of a task. If the task failed, its error is raised."""
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _dispatch[T](
    comm: Comm, count: int, work: Callable[[int], T], collect: Callable[[int, T], None]
) -> None:
    """Hand the indices below `count` to whichever rank is free.

    The first rank works too, if MPI lets a second thread answer the other ranks meanwhile.
    """
    has_threads = MPI.Query_thread() == MPI.THREAD_MULTIPLE
    workers = range(0 if has_threads else 1, comm.size)[:count]
    queue = _TaskQueue(range(len(workers), count), collect)
    channel = pkl5.Intracomm(comm.Dup())

    def work_until_done(exchange: Callable[[int, T | None], int | None]) -> None:
        index: int | None = workers.index(comm.rank)
        while index is not None:
            outcome = None
            with suppress(Interrupted):
                outcome = work(index)
            index = exchange(index, outcome)

    def ask_first_rank(index: int, outcome: T | None) -> int | None:
        channel.send((index, outcome), 0)
        _sleep_until(lambda: channel.iprobe(0))
        return channel.recv(source=0)

    def answer_other_ranks() -> None:
        busy, status = set(workers) - {0}, MPI.Status()
        while busy:
            _sleep_until(lambda: channel.iprobe(status=status))
            index = queue.exchange(*channel.recv(source=status.source))
            channel.send(index, status.source)
            if index is None:
                busy.remove(status.source)

    if comm.rank == 0 and has_threads:
        with ThreadPoolExecutor(1) as executor:
            answering = executor.submit(answer_other_ranks)
            work_until_done(queue.exchange)
        answering.result()
    elif comm.rank == 0:
        answer_other_ranks()
    elif comm.rank in workers:
        work_until_done(ask_first_rank)
    _sleep_until(channel.Ibarrier().Test)
    channel.Free()


class _TaskQueue[T]:
    """The indices of the tasks that no rank has begun. Two threads use it."""

    def __init__(self, indices: range, collect: Callable[[int, T], None]) -> None:
        self._indices, self._collect = iter(indices), collect
        self._lock = threading.Lock()

    def exchange(self, index: int, outcome: T | None) -> int | None:
        """Take the outcome of a task, and give the next. An interrupted task, whose outcome is
        None, empties the queue."""
        with self._lock:
            if outcome is None:
                self._indices = iter(range(0))
            else:
                self._collect(index, outcome)
            return next(self._indices, None)


def _sleep_until(is_ready: Callable[[], object]) -> None:
    """MPI's own waiting would take a core from the other ranks. A short wait has short sleeps."""
    start = time.perf_counter()
    while not is_ready():
        waited = time.perf_counter() - start
        time.sleep(min(max(waited / 20, _SHORTEST_SLEEP), _LONGEST_SLEEP))


def _is_small(problem: Problem) -> bool:
    """Whether one rank can build the problem anew, and hold it with ease."""
    mesh = problem.mesh
    if problem.holds_ufl() or isinstance(problem.model.initial, CellwiseState):
        return False
    if site := problem.site:
        return len(site.columns) * site.grid.layers <= _SMALL_SITE_CELLS
    if type(mesh) is MeshFile:
        with suppress(OSError, InputError):
            size = sum(Path(file).stat().st_size for file in (mesh.file, *mesh.companions()))
            return size * 8**mesh.refinements <= _SMALL_FILE_BYTES
    if type(mesh) is not Grid:
        return False
    if mesh.cells is None or mesh.dimension == 1:
        return mesh.dimension < 3
    degree, species = problem.space.element_degree or 1, len(problem.model.names)
    return bytes_needed(mesh.cell_type, mesh.cell_count, degree, species) <= MAX_CACHED_BYTES
