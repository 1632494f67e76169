"""Sharing the runs of a fit or a sweep among the ranks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.interrupts import Interrupted
from transport_fem.base.parallel import Comm, allgather, collective_errors
from transport_fem.fem.state import CellwiseState
from transport_fem.meshes.collective_cache import LARGEST
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.memory import bytes_needed
from transport_fem.meshes.shapes import Grid
from transport_fem.models.problem import Problem
from transport_fem.simulation.signals import stop_if_signalled

_SMALL_FILE = 2_000_000


class RunPool:
    """If all the problems are small, each rank makes whole runs by itself, on its `own`
    communicator. Otherwise that is `comm`, and all ranks share each run. Every call is collective.
    """

    def __init__(self, comm: Comm, problems: Iterable[Problem]) -> None:
        self.comm = comm
        self.apart = comm.size > 1 and all(comm.allgather(all(map(_is_small, problems))))
        self.own: Comm = MPI.COMM_SELF if self.apart else comm

    def each[T](self, work: Callable[[], T]) -> T:
        """What `work` gives, which every rank does alike. A signal to one stops them all."""
        if not self.apart:
            return work()
        with collective_errors(self.comm), suppress(Interrupted):
            found = work()
        stop_if_signalled(self.comm)
        return found

    def shared[A, T](self, work: Callable[[A], T], tasks: Sequence[A]) -> list[T | Exception]:
        """For each task what `work` gives, or why it failed. The ranks take them in turn."""

        def attempt(task: A) -> T | Exception:
            try:
                return work(task)
            except (InputError, SolverError, ArithmeticError) as error:
                # Without its result, which belongs to this rank.
                return type(error)(str(error))

        if not self.apart:
            return list(map(attempt, tasks))
        rank, size = self.comm.rank, self.comm.size
        by_rank = allgather(self.comm, self.each(lambda: list(map(attempt, tasks[rank::size]))))
        return [by_rank[k % size][k // size] for k in range(len(tasks))]


def value_of[T](outcome: T | Exception) -> T:
    """That of a shared task, or else its error."""
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _is_small(problem: Problem) -> bool:
    """Whether one rank can build the problem anew, and hold it with ease."""
    mesh = problem.mesh
    if problem.holds_ufl() or isinstance(problem.model.initial, CellwiseState):
        return False
    if type(mesh) is MeshFile:
        with suppress(OSError, InputError):
            size = sum(Path(file).stat().st_size for file in (mesh.file, *mesh.companions()))
            return size * 8**mesh.refinements <= _SMALL_FILE
    if type(mesh) is not Grid:
        return False
    if mesh.cells is None or mesh.dimension == 1:
        return mesh.dimension < 3
    degree, species = problem.space.element_degree or 1, len(problem.model.names)
    return bytes_needed(mesh.cell_type, mesh.cell_count, degree, species) <= LARGEST
