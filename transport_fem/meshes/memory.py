"""Refusing a mesh that cannot fit in memory, before any of it is allocated."""

from __future__ import annotations

import os
import resource
from typing import TYPE_CHECKING, Any

from transport_fem.base.errors import InputError
from transport_fem.meshes.cgroups import memory_limits

if TYPE_CHECKING:
    from transport_fem.base.parallel import Comm

# Dimension, cells per vertex and whether the cell is a simplex, on a structured mesh.
_SHAPES = {
    "interval": (1, 1, False),
    "triangle": (2, 2, True),
    "quadrilateral": (2, 1, False),
    "tetrahedron": (3, 6, True),
    "hexahedron": (3, 1, False),
}
# Somewhat below the measured use, so that nothing which would fit is refused.
_BYTES_PER_UNKNOWN = 500
_BYTES_PER_MATRIX_ENTRY = 45
_BYTES_PER_CELL = 150
_BYTES_PER_SHELL = 200
# A run this small is not checked: the process holds far more already.
_NEGLIGIBLE_BYTES = 10**6


def bytes_needed(cell: str, cells: int, degree: int = 1, species: int = 1, shells: int = 0) -> int:
    """The least memory of a run on `cells` cells of the shape `cell`, over all ranks."""
    dimension, per_vertex, simplex = _SHAPES[cell]
    unknowns = species * (cells // per_vertex) * degree**dimension
    row_length = (degree + 2) ** dimension // (2 if simplex else 1)
    per_unknown = _BYTES_PER_UNKNOWN + row_length * _BYTES_PER_MATRIX_ENTRY
    per_unknown += shells * (_BYTES_PER_SHELL + 8 * shells)
    return unknowns * per_unknown + cells * _BYTES_PER_CELL


def check_memory(
    comm: Comm, cell: str, cells: int, degree: int = 1, species: int = 1, shells: int = 0
) -> None:
    """Raise InputError on every rank if a run of this size cannot fit in memory."""
    needed = bytes_needed(cell, cells, degree, species, shells)
    if needed > _NEGLIGIBLE_BYTES and needed > (available := available_memory(comm)):
        raise InputError(
            f"The mesh is too big for memory: {cells:,} cells at degree {degree} need at least "
            f"{_size_text(needed)}, and {_size_text(available)} are there. "
            "Lower mesh.cells or space.degree, or run on more machines."
        )


def available_memory(comm: Comm) -> int:
    """The bytes that a run may use over all ranks. Collective."""
    from mpi4py import MPI

    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    available = comm.size * comm.allreduce(_share_of_memory(machine), op=MPI.MIN)
    machine.Free()
    return available


def _share_of_memory(machine: Any) -> int:
    """The bytes that this rank may use. Each limit is shared by the ranks that are under it."""
    limits = {"machine": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")} | memory_limits()
    of_ranks = machine.allgather(limits)
    share = min(
        limit // sum(name in of_rank for of_rank in of_ranks) for name, limit in limits.items()
    )
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return share if address_space == resource.RLIM_INFINITY else min(share, address_space)


def _size_text(size: int) -> str:
    return f"{size // 10**9:,} GB" if size >= 10**10 else f"{size // 10**6:,} MB"
