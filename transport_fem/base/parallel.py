"""Keeping ranks together: work that one rank does, and errors that one rank meets."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np

from transport_fem.base.errors import InputError

type Comm = MPI.Intracomm


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    failure = None
    try:
        yield
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        failure = InputError(f"{place}{error.strerror or error}. Check the path and the disk.")
    except Exception as error:
        failure = error  # type: ignore[assignment]
    for rank, error_there in enumerate(comm.allgather(failure) if comm.size > 1 else [failure]):
        if error_there is not None:
            raise failure if rank == comm.rank and failure else error_there


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 and give its result, or its error, to every rank."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


def total[T](comm: Comm, local: T) -> T:
    """The sum over ranks of a number or an array."""
    return comm.allreduce(local) if comm.size > 1 else local


def totalling(comm: Comm, sums: Any) -> list[Callable[[], object]]:
    """The calls, if any are needed, that replace what an array holds by its `total`."""
    return [lambda: np.copyto(sums, total(comm, sums))] * (comm.size > 1)


def largest(comm: Comm, local: object) -> Any:
    """The maximum over ranks of a number, or of each entry of an array."""
    return np.max(comm.allgather(local), axis=0) if comm.size > 1 else local
