"""Making MPI's communicators last. MPICH has 2,048, and each DOLFINx mesh and space holds some.

Whatever is collective here is decided by what all ranks of a group have done together, or by a
reduction, and never by what one process has done or collected.
"""

from __future__ import annotations

import gc
import weakref
from contextlib import suppress
from typing import Protocol

from mpi4py import MPI

from petsc4py import PETSc

from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm, allreduce_max
from transport_fem.meshes.collective_cache import CollectiveCache

# The communicators that one run may need.
_NEEDED = 64
# The communicators that a run on one rank may need if its forms are set up already.
_NEEDED_AGAIN = 16
# With fewer than these left after a garbage collection, caches and holders give up theirs.
_PLENTY = 512
_RUNS_BETWEEN_COLLECTIONS = 16


class CommunicatorHolder(Protocol):
    """An object whose DOLFINx objects hold communicators, and can be rebuilt from plain arrays."""

    def release_communicators(self) -> None:
        """Drop the DOLFINx objects, without communicating."""


class RankGroup:
    """A set of MPI ranks, with their cache and the objects that hold their communicators.

    Its `comm`, unlike a mesh's own, outlives every PETSc object.
    """

    def __init__(self, comm: Comm) -> None:
        self.comm = comm
        self.cache = CollectiveCache(comm)
        self.holders: weakref.WeakSet[CommunicatorHolder] = weakref.WeakSet()
        self._runs = 0.0

    def count_run(self, share: float = 1.0) -> None:
        """Count a run towards the next garbage collection; as a `share` if it leaves little."""
        self._runs += share

    def reserve_communicators(self, anew: bool = True) -> None:
        """Make sure that there are communicators for a run, whether it is set up `anew` or not.

        Every rank of the group must call this.
        """
        needed = _NEEDED if anew or self.comm.size > 1 else _NEEDED_AGAIN
        if self._runs < _RUNS_BETWEEN_COLLECTIONS and self._can_create(needed):
            return
        self._runs = 0.0
        self._collect_garbage()
        if self._can_create(_PLENTY):
            return
        for group in {self, _groups[0]}:
            group.cache.clear()
            while group.holders:
                group.holders.pop().release_communicators()
        self._collect_garbage()
        if not self._can_create(_NEEDED):
            raise InputError(
                "MPI has run out of communicators, of which every DOLFINx mesh, function and "
                "Simulation that is kept holds some. Keep fewer of those: keep the Results, "
                "which give up theirs, or arrays such as result.profile()."
            )

    def _collect_garbage(self) -> None:
        # Python only marks a parallel PETSc object. It is destroyed once all ranks have done so.
        gc.collect()
        PETSc.garbage_cleanup(self.comm)

    def _can_create(self, count: int) -> bool:
        """Whether every rank can have `count` more communicators. MPI tells that only by trial."""
        duplicates: list[Comm] = []
        with suppress(MPI.Exception):
            while len(duplicates) < count:
                duplicates.append(MPI.COMM_SELF.Dup())
        for comm in duplicates:
            comm.Free()
        return not allreduce_max(self.comm, len(duplicates) < count)


_groups = [RankGroup(MPI.COMM_SELF), RankGroup(MPI.COMM_WORLD)]


def rank_group(comm: Comm) -> RankGroup:
    """The group of a communicator's ranks. The first time, all of them must call this."""
    for group in _groups:
        if MPI.Comm.Compare(comm, group.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return group
    _groups.append(RankGroup(comm.Dup()))
    return _groups[-1]
