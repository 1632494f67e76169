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

# The communicators that one run may need, and that it may on one rank if its frame is there.
_NEEDED, _NEEDED_AGAIN = 64, 16
_PLENTY = 512
# How many runs may pass between two clean-ups.
_RUNS = 16


class Holder(Protocol):
    """Something that holds DOLFINx objects, and can make them again from plain arrays."""

    def let_go(self) -> None:
        """Drop those objects, without communicating."""


class Group:
    """Some ranks, in a communicator that, unlike a mesh's own, outlives every PETSc object."""

    def __init__(self, comm: Comm) -> None:
        self.comm, self.cache = comm, CollectiveCache(comm)
        self.holders: weakref.WeakSet[Holder] = weakref.WeakSet()
        self._runs = 0.0

    def count_run(self, share: float = 1.0) -> None:
        """Take note of a run, or of one that leaves only a `share` of the usual behind it."""
        self._runs += share

    def make_room(self, anew: bool = True) -> None:
        """Free enough communicators for a run that is set up `anew`, or else for one that is not.

        Every rank of the group must call this.
        """
        needed = _NEEDED if anew or self.comm.size > 1 else _NEEDED_AGAIN
        if self._runs < _RUNS and self._has(needed):
            return
        self._runs = 0.0
        self._collect()
        if self._has(_PLENTY):
            return
        for group in {self, _groups[0]}:
            group.cache.clear()
            while group.holders:
                group.holders.pop().let_go()
        self._collect()
        if not self._has(_NEEDED):
            raise InputError(
                "MPI has run out of communicators, of which every DOLFINx mesh, function and "
                "Simulation that is kept holds some. Keep fewer of those: keep the Results, "
                "which give up theirs, or arrays such as result.profile()."
            )

    def _collect(self) -> None:
        # Python only marks a parallel PETSc object. It is destroyed once all ranks have done so.
        gc.collect()
        PETSc.garbage_cleanup(self.comm)

    def _has(self, count: int) -> bool:
        """Whether every rank can have `count` more communicators. MPI tells that only by trial."""
        made: list[Comm] = []
        with suppress(MPI.Exception):
            while len(made) < count:
                made.append(MPI.COMM_SELF.Dup())
        for comm in made:
            comm.Free()
        return not allreduce_max(self.comm, len(made) < count)


_groups = [Group(MPI.COMM_SELF), Group(MPI.COMM_WORLD)]


def group_of(comm: Comm) -> Group:
    """The group of a communicator's ranks. The first time, all of them must call this."""
    for group in _groups:
        if MPI.Comm.Compare(comm, group.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return group
    _groups.append(Group(comm.Dup()))
    return _groups[-1]
