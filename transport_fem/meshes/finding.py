"""Finding the mesh of a run: the one given, one built before, or a new one.

A description is built once for each group of ranks, so that what one rank has built alone does not
decide whether it joins the others in building.
"""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm, on_root
from transport_fem.meshes.communicators import Group, group_of
from transport_fem.meshes.domain import Description, Domain, as_domain
from transport_fem.meshes.keeping import KeptMesh
from transport_fem.meshes.memory import bytes_needed
from transport_fem.meshes.shelf import LARGEST


def mesh_for_run(mesh: Any, comm: Comm) -> KeptMesh:
    """Anything that may be given as a mesh, with room made for a run on it. Collective."""
    if isinstance(mesh, Description):
        group = group_of(comm)
        group.make_room()
        if group not in mesh.built:
            mesh.built[group] = _by_value(mesh, group, comm)
        return mesh.built[group]
    if not isinstance(mesh, KeptMesh):
        mesh = KeptMesh(as_domain(mesh))
    mesh.group.make_room()
    return mesh


def own_mesh(description: Description, comm: Comm) -> KeptMesh:
    """The mesh that a description has, or else one for it alone, which may be changed at will."""
    group = group_of(comm)
    group.make_room()
    if group not in description.built:
        group.count_run()
        description.built[group] = KeptMesh(description.create(comm))
    return description.built[group]


def cells_of(domain: Domain) -> tuple[str, int]:
    """The shape of the cells, and their number over all ranks."""
    topology = domain.mesh.topology
    return topology.cell_type.name, topology.index_map(topology.dim).size_global


def fingerprint(domain: Domain) -> bytes:
    """Of all that can be changed in place in this rank's part of a Domain."""
    digest = hashlib.sha256(domain.mesh.geometry.x)
    for groups in (domain.boundaries, domain.regions):
        sizes = [(name, len(members)) for name, members in groups.items()]
        digest.update(repr((sizes, domain.axisymmetric)).encode())
        for members in groups.values():
            digest.update(np.ascontiguousarray(members))
    return digest.digest()


def _by_value(description: Description, group: Group, comm: Comm) -> KeptMesh:
    """The mesh of an equal description, while it and its files are as they were; or a new one."""
    contents = on_root(comm, lambda: _contents(description))
    if contents is None:
        return KeptMesh(description.create(comm))
    key: Any = description, contents
    if found := group.shelf.find(key, lambda was: was[1] == fingerprint(was[0].domain())):
        return found[0]
    domain = description.create(comm)
    kept, size = KeptMesh(domain), bytes_needed(*cells_of(domain))
    if size <= LARGEST:
        group.shelf.put(key, (kept, fingerprint(domain)), size)
    return kept


def _contents(description: Any) -> tuple[bytes, ...] | None:
    """A fingerprint of each file that is to be read.

    None if one is large or cannot be read, or if a user's own class may build on more than that.
    """

    def small(path: Path) -> bool:
        return path.is_file() and path.stat().st_size <= LARGEST

    if not type(description).__module__.startswith("transport_fem."):
        return None
    if not hasattr(description, "file"):
        return ()
    try:
        main = Path(description.file)
        if small(main) and all(map(small, others := description.companions())):
            return tuple(hashlib.sha256(path.read_bytes()).digest() for path in (main, *others))
    except (InputError, OSError):
        pass
    return None
