"""Finding the frame of an earlier run that differed only in its numbers."""

from __future__ import annotations

import threading

from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.outline import Outline
from transport_fem.discretisation.frames.sharing import Made
from transport_fem.meshes.communicators import Group
from transport_fem.meshes.domain import Domain
from transport_fem.meshes.finding import cells_of, fingerprint
from transport_fem.meshes.memory import bytes_needed, check_memory
from transport_fem.meshes.shelf import LARGEST

_LEAST_SHARE = 1 / 16


def frame_of(outline: Outline, domain: Domain, group: Group) -> Frame:
    """The frame of an outline on a mesh as it is now, which is kept if it is small. Collective."""
    extent = *cells_of(domain), outline.space.element_degree or 1, outline.species
    size, made = bytes_needed(*extent), Made()
    # A frame holds its mesh, so no other takes its id. Threads must not share a Pattern's memory.
    key = outline, id(domain.mesh), threading.get_ident()
    mark = fingerprint(domain) if size <= LARGEST else None
    if found := group.shelf.find(key, lambda was: was[0] == mark):
        # On one rank such a run takes no communicators, and leaves only its arrays to be collected.
        group.count_run(max(size / LARGEST, _LEAST_SHARE) if group.comm.size == 1 else 1)
        return found[1]
    group.count_run()
    check_memory(domain.mesh.comm, *extent)
    frame = Frame(outline, domain, made)
    if mark:
        group.shelf.put(key, (mark, frame, made), size)
    return frame
