"""Finding the frame of an earlier run that differed only in its numbers."""

from __future__ import annotations

import threading

from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import ModelCache
from transport_fem.fem.context.signature import FormSignature
from transport_fem.meshes.collective_cache import LARGEST
from transport_fem.meshes.communicators import Group
from transport_fem.meshes.domain import Domain
from transport_fem.meshes.finding import cells_of, fingerprint, twin
from transport_fem.meshes.memory import bytes_needed, check_memory

_LEAST_SHARE = 1 / 16


def context_of(
    signature: FormSignature, domain: Domain, group: Group, in_place: bool
) -> FormContext:
    """The frame of an outline on a mesh as it is now, which is kept if it is small. Collective.

    A kept frame has a twin of the mesh, which nobody can move, unless it is wanted `in_place`.
    """
    extent = (
        *cells_of(domain),
        signature.space.element_degree or 1,
        signature.specification.species_count,
    )
    size, key = bytes_needed(*extent), None
    if size <= LARGEST:
        # Twins have one topology. Threads that set up runs at once each build their own frame.
        place = domain.mesh if in_place else domain.mesh.topology._cpp_object
        key = signature, place, fingerprint(domain), threading.get_ident()
    if key and (found := group.cache.find(key)):
        # On one rank such a run leaves little more than its arrays to be collected.
        group.count_run(max(size / LARGEST, _LEAST_SHARE) if group.comm.size == 1 else 1)
        return found[0]
    group.make_room()
    group.count_run()
    check_memory(domain.mesh.comm, *extent)
    made = ModelCache()
    context = FormContext(signature, twin(domain) if key and not in_place else domain, made)
    if key:
        group.cache.put(key, (context, made), size)
    return context
