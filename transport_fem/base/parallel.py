"""MPI helpers: work that one rank does, errors that one rank meets, and sending objects.

Objects that may grow with the mesh travel by `mpi4py.util.pkl5`. A communicator's own methods abort
above 2 GiB on an MPI without large counts, such as Open MPI 4.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np

from transport_fem.base.writing import file_errors

type Comm = MPI.Intracomm


@contextmanager
def collective_errors(comm: Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    failure = None
    try:
        with file_errors():
            yield
    except Exception as error:
        failure = error
    for rank, remote in enumerate(comm.allgather(failure) if comm.size > 1 else [failure]):
        if remote is not None:
            raise failure if rank == comm.rank and failure else remote


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 and give its result, or its error, to every rank."""
    with collective_errors(comm):
        result = work() if comm.rank == 0 else None
    return broadcast(comm, result)


def broadcast(comm: Comm, value: Any) -> Any:
    """Rank 0's `value` on every rank, however large it is."""
    return pkl5.Intracomm(comm).bcast(value) if comm.size > 1 else value


def gather[T](comm: Comm, local: T) -> list[T] | None:
    """On rank 0 the object of each rank, however large they are; elsewhere None."""
    return pkl5.Intracomm(comm).gather(local) if comm.size > 1 else [local]


def allgather[T](comm: Comm, local: T) -> list[T]:
    """On every rank the object of each rank, however large they are."""
    return pkl5.Intracomm(comm).allgather(local) if comm.size > 1 else [local]


def scatter(comm: Comm, parts: Any) -> Any:
    """This rank's entry of the list of `parts` on rank 0, however large they are."""
    return pkl5.Intracomm(comm).scatter(parts) if comm.size > 1 else parts[0]


def allreduce_sum[T](comm: Comm, local: T) -> T:
    """The sum over ranks of a number or an array."""
    return comm.allreduce(local) if comm.size > 1 else local


def allreduce_sum_calls(comm: Comm, sums: Any) -> list[Callable[[], object]]:
    """The calls, if any are needed, that replace what an array holds by its `allreduce_sum`."""
    if comm.size == 1:
        return []
    return [lambda: np.copyto(sums, allreduce_sum(comm, sums))]


def allreduce_max(comm: Comm, local: object) -> Any:
    """The maximum over ranks of a number, or of each entry of an array."""
    return np.max(comm.allgather(local), axis=0) if comm.size > 1 else local
