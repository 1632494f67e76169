"""Descriptions of meshes. They import DOLFINx only when they are built."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from transport_fem._startup import load
from transport_fem.record import Record

if TYPE_CHECKING:
    from transport_fem.meshes.domain import Domain
    from transport_fem.parallel import Comm

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


@dataclass(frozen=True)
class MeshSource(Record):
    """Something that a mesh can be built from."""

    _built: list[tuple[Any, Domain]] = field(
        default_factory=list, init=False, repr=False, compare=False
    )

    def build(self, comm: Comm | None = None) -> Domain:
        """The mesh on `comm` (all ranks by default), built once and then kept."""
        load("transport_fem.meshes.domain")
        from mpi4py import MPI

        comm = MPI.COMM_WORLD if comm is None else comm
        if not self._built or self._built[0][0] != comm:
            self._built[:] = [(comm, self._build(comm))]
        return self._built[0][1]

    def refined(self) -> MeshSource:
        """The same geometry with every cell halved in each direction."""
        raise NotImplementedError

    def _build(self, comm: Comm) -> Domain:
        raise NotImplementedError
