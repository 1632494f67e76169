"""Looking up the mesh of a run: the one given, one built before, or else a new one.

A description is built once for each group of ranks, so that what one rank has built alone does not
decide whether it joins the others in building. A user may move the nodes of any mesh that is
handed out, so no two descriptions share one, and the cache holds copies.
"""

from __future__ import annotations

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from transport_fem.base.dolfinx_internals import mesh_on_same_cells
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm, on_root
from transport_fem.meshes.collective_cache import MAX_CACHED_BYTES
from transport_fem.meshes.communicators import RankGroup, rank_group
from transport_fem.meshes.domain import BuildableMesh, Domain, as_domain
from transport_fem.meshes.handle import MeshHandle
from transport_fem.meshes.memory import bytes_needed


@runtime_checkable
class _FileBackedMesh(Protocol):
    """A description of a mesh that is read from a file, and perhaps from others beside it."""

    file: str | Path

    def companions(self) -> list[Path]: ...


def mesh_handle(mesh: Any, comm: Comm) -> MeshHandle:
    """The handle of anything that may be given as a mesh, with communicators reserved for a run.

    Collective.
    """
    if isinstance(mesh, BuildableMesh):
        group = rank_group(comm)
        group.reserve_communicators(anew=False)
        if group not in mesh.built:
            mesh.built[group] = MeshHandle(_cached_or_new(mesh, group, comm))
        return mesh.built[group]
    if not isinstance(mesh, MeshHandle):
        mesh = MeshHandle(as_domain(mesh))
    mesh.group.reserve_communicators(anew=False)
    return mesh


def copy_domain(domain: Domain) -> Domain:
    """A copy of a Domain on the same cells, with its own coordinates and groups. Collective."""
    boundaries, regions = (
        {name: np.array(members) for name, members in groups.items()}
        for groups in (domain.boundaries, domain.regions)
    )
    mesh = mesh_on_same_cells(domain.mesh)
    return replace(domain, mesh=mesh, boundaries=boundaries, regions=regions, coarser_meshes=())


def cell_shape_and_count(domain: Domain) -> tuple[str, int]:
    """The shape of a Domain's cells, and their number over all ranks."""
    topology = domain.mesh.topology
    return topology.cell_type.name, topology.index_map(topology.dim).size_global


def domain_hash(domain: Domain) -> bytes:
    """A hash of all that can be changed in place in this rank's part of a Domain."""
    digest = hashlib.sha256(domain.mesh.geometry.x)
    if domain.thickness is not None:
        digest.update(domain.thickness)
    for groups in (domain.boundaries, domain.regions):
        sizes = [(name, len(members)) for name, members in groups.items()]
        digest.update(repr((sizes, domain.axisymmetric)).encode())
        for members in groups.values():
            digest.update(np.ascontiguousarray(members))
    return digest.digest()


def _cached_or_new(description: BuildableMesh, group: RankGroup, comm: Comm) -> Domain:
    """A copy of what an equal description has built from the same files, or else a new mesh."""
    hashes = on_root(comm, lambda: _file_hashes(description))
    key: Any = description, hashes
    if hashes is not None and (cached := group.cache.find(key)):
        return copy_domain(cached)
    group.reserve_communicators()
    domain = description.create(comm)
    if hashes is None or (size := bytes_needed(*cell_shape_and_count(domain))) > MAX_CACHED_BYTES:
        return domain
    group.cache.put(key, copy_domain(domain), size)
    return domain


def _file_hashes(description: BuildableMesh) -> tuple[bytes, ...] | None:
    """A hash of each file that a description reads.

    None if one is large or cannot be read, or if a user's own class may build on more than files.
    """

    def is_small(path: Path) -> bool:
        return path.is_file() and path.stat().st_size <= MAX_CACHED_BYTES

    if not type(description).__module__.startswith("transport_fem."):
        return None
    if not isinstance(description, _FileBackedMesh):
        return ()
    try:
        main = Path(description.file)
        if is_small(main) and all(map(is_small, others := description.companions())):
            return tuple(hashlib.sha256(path.read_bytes()).digest() for path in (main, *others))
    except (InputError, OSError):
        pass
    return None
