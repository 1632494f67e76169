"""Descriptions of meshes. They import DOLFINx only when they are built."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from transport_fem.base.errors import InputError
from transport_fem.base.imports import importing_dolfinx
from transport_fem.base.record import Record

if TYPE_CHECKING:
    from transport_fem.base.parallel import Comm
    from transport_fem.meshes.domain import Domain


def check_flat(dimension: int, axisymmetric: bool) -> None:
    """Refuse a thickness, unless the mesh is a flat body."""
    if dimension != 2 or axisymmetric:
        kind = "an axisymmetric" if axisymmetric else f"a {dimension}D"
        raise InputError(
            f"thickness has no meaning for {kind} mesh, only for a flat 2D one. Remove it."
        )


@dataclass(frozen=True, eq=False)
class MeshSource(Record):
    """Base of the descriptions from which a mesh is built: a grid or a file."""

    built: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """The mesh that each group of ranks has built from this description."""

    def build(self, comm: Comm | None = None) -> Domain:
        """The mesh on `comm` (all ranks by default), built once and then kept."""
        with importing_dolfinx():
            from mpi4py import MPI

            from transport_fem.meshes.lookup import mesh_handle

        return mesh_handle(self, MPI.COMM_WORLD if comm is None else comm).domain()

    def refined(self) -> MeshSource:
        """A description of the same geometry, with every cell halved in each direction."""
        raise NotImplementedError

    def create(self, comm: Comm) -> Domain:
        """A new mesh on `comm`, which nothing keeps. Collective."""
        raise NotImplementedError
