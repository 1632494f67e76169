"""Handing out tasks of unknown length, each to whichever rank is free."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from mpi4py import MPI
from mpi4py.util import pkl5

from transport_fem.base.parallel import Comm

# A rank that waits sleeps, since MPI's own waiting would take a core from the others.
_NAP = 0.005


def share_out[A, T](
    comm: Comm, tasks: Sequence[A], work: Callable[[A], T | None], take: Callable[[A, T], None]
) -> None:
    """Have `work` done once for each task, and give what it finds to `take` on the first rank.

    Once it finds None, no further task is begun. The first rank works too, while a thread of its
    own answers the others. Collective.
    """
    line, desk = pkl5.Intracomm(comm.Dup()), _Desk(tasks, take)

    def ask(index: int | None, found: T | None) -> int | None:
        line.send((index, found), 0)
        _await(lambda: line.iprobe(0))
        return line.recv(source=0)

    def keep_working(next_task: Callable[[int | None, T | None], int | None]) -> None:
        index = next_task(None, None)
        while index is not None:
            index = next_task(index, work(tasks[index]))

    def answer() -> None:
        working, status = line.size - 1, MPI.Status()
        while working:
            _await(lambda: line.iprobe(status=status))
            index = desk.next_task(*line.recv(source=status.source))
            line.send(index, status.source)
            working -= index is None

    if line.rank:
        keep_working(ask)
    elif MPI.Query_thread() < MPI.THREAD_MULTIPLE:
        answer()
    else:
        with ThreadPoolExecutor(1) as pool:
            answering = pool.submit(answer)
            keep_working(desk.next_task)
        answering.result()
    _await(line.Ibarrier().Test)
    line.Free()


class _Desk[A, T]:
    def __init__(self, tasks: Sequence[A], take: Callable[[A, T], None]) -> None:
        self._tasks, self._take, self._lock = tasks, take, threading.Lock()
        self._left = iter(range(len(tasks)))

    def next_task(self, index: int | None, found: T | None) -> int | None:
        """Take what a rank has found for its last task, if it had one."""
        with self._lock:
            if index is not None and found is None:
                self._left = iter(range(0))
            elif index is not None and found is not None:
                self._take(self._tasks[index], found)
            return next(self._left, None)


def _await(ready: Callable[[], object]) -> None:
    while not ready():
        time.sleep(_NAP)
