"""Refusing a mesh that cannot fit in memory, before any of it is allocated."""

from __future__ import annotations

import resource
from pathlib import Path
from typing import TYPE_CHECKING

from transport_fem.errors import InputError

if TYPE_CHECKING:
    from transport_fem.parallel import Comm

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
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(comm: Comm, cell: str, cells: int, degree: int = 1, species: int = 1) -> None:
    """Raise InputError on every rank if a run on `cells` cells of the shape `cell` is too big."""
    from mpi4py import MPI

    dimension, per_vertex, simplex = _SHAPES[cell]
    unknowns = species * (cells // per_vertex) * degree**dimension
    row_length = (degree + 2) ** dimension // (2 if simplex else 1)
    needed = unknowns * (_BYTES_PER_UNKNOWN + row_length * _BYTES_PER_MATRIX_ENTRY)
    needed += cells * _BYTES_PER_CELL
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    available = comm.size * comm.allreduce(_share_of_memory(machine.size), op=MPI.MIN)
    machine.Free()
    if needed > available:
        raise InputError(
            f"The mesh is too big for memory: {cells:,} cells at degree {degree} need at least "
            f"{needed // 10**9:,} GB, and {available / 1e9:,.1f} GB are there. "
            "Lower mesh.cells or space.degree, or run on more machines."
        )


def _share_of_memory(ranks_here: int) -> int:
    """The bytes that one of the ranks on this machine may use."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in map(Path, _CGROUP_LIMITS):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    share = min(limits) // ranks_here
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return share if address_space == resource.RLIM_INFINITY else min(share, address_space)
