"""Finding the frame of an earlier run that differed only in its numbers."""

from __future__ import annotations

import threading

from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.outline import Outline
from transport_fem.discretisation.frames.sharing import Made
from transport_fem.meshes.communicators import Group
from transport_fem.meshes.domain import Domain
from transport_fem.meshes.finding import cells_of, fingerprint, twin
from transport_fem.meshes.memory import bytes_needed, check_memory
from transport_fem.meshes.shelf import LARGEST

_LEAST_SHARE = 1 / 16


def frame_of(outline: Outline, domain: Domain, group: Group, in_place: bool) -> Frame:
    """The frame of an outline on a mesh as it is now, which is kept if it is small. Collective.

    A kept frame has a twin of the mesh, which nobody can move, unless it is wanted `in_place`.
    """
    extent = *cells_of(domain), outline.space.element_degree or 1, outline.species
    size, key = bytes_needed(*extent), None
    if size <= LARGEST:
        # Twins have one topology. Threads that set up runs at once each build their own frame.
        place = domain.mesh if in_place else domain.mesh.topology._cpp_object
        key = outline, place, fingerprint(domain), threading.get_ident()
    if key and (found := group.shelf.find(key)):
        # On one rank such a run leaves little more than its arrays to be collected.
        group.count_run(max(size / LARGEST, _LEAST_SHARE) if group.comm.size == 1 else 1)
        return found[0]
    group.make_room()
    group.count_run()
    check_memory(domain.mesh.comm, *extent)
    made = Made()
    frame = Frame(outline, twin(domain) if key and not in_place else domain, made)
    if key:
        group.shelf.put(key, (frame, made), size)
    return frame
