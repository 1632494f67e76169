"""A DOLFINx mesh with named boundaries and regions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh

from transport_fem.arrays import Array, Indices
from transport_fem.meshes.source import SIDES


@dataclass(frozen=True, eq=False)
class Domain:
    """A mesh with the facets and cells of each name, ghosts included.

    Every rank has the same names, in the same order. A group may stand under two names, its own
    and its number. Groups may overlap, and a boundary may hold interior facets: either is
    refused only when a problem makes use of it.
    """

    mesh: Any
    boundaries: Mapping[str, Indices]
    regions: Mapping[str, Indices] = field(default_factory=dict)
    axisymmetric: bool = False


def bounding_box(mesh: Any) -> tuple[Array, Array]:
    """The lowest and highest coordinates of a mesh, over all ranks."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    low, high = x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)
    mesh.comm.Allreduce(MPI.IN_PLACE, low, op=MPI.MIN)
    mesh.comm.Allreduce(MPI.IN_PLACE, high, op=MPI.MAX)
    return low, high


def sides(mesh: Any) -> dict[str, Indices]:
    """The facets on each side of a mesh's bounding box, for the sides that have any."""
    low, high = bounding_box(mesh)
    found = {}
    for axis, names in enumerate(SIDES[: mesh.geometry.dim]):
        for name, level in zip(names, (low[axis], high[axis]), strict=True):
            # A graded mesh may have a first cell far thinner than any fixed fraction of the box.
            near = 4 * np.spacing(abs(level)) + 1e-14 * (high[axis] - low[axis])
            facets = dmesh.locate_entities_boundary(
                mesh, mesh.topology.dim - 1, lambda x, a=axis, c=level, d=near: abs(x[a] - c) <= d
            )
            if mesh.comm.allreduce(len(facets)):
                found[name] = facets
    return found
