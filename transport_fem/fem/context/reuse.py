"""Finding the forms of an earlier run that differed only in its numbers.

They are kept in two places and no other: the cache of a group of ranks has the last few small
models, and a prepared model holds its own.
"""

from __future__ import annotations

import threading
from collections.abc import Hashable

from transport_fem.base.dolfinx_internals import topology_identity
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import PerModelCache
from transport_fem.fem.context.signature import FormSignature
from transport_fem.meshes.collective_cache import MAX_CACHED_BYTES, CollectiveCache
from transport_fem.meshes.communicators import RankGroup
from transport_fem.meshes.domain import BuildableMesh, Domain
from transport_fem.meshes.lookup import cell_shape_and_count, copy_domain, domain_hash
from transport_fem.meshes.memory import bytes_needed, check_memory

_LEAST_SHARE = 1 / 16


class LastRunFormCache:
    """The form context of a prepared model's last run, with all that was compiled and assembled on
    it, whatever its size. It is dropped when MPI's communicators run short."""

    def __init__(self, group: RankGroup) -> None:
        self._group, self.cache = group, CollectiveCache(group.comm)
        self._description: BuildableMesh | None = None

    def lend_mesh(self, description: BuildableMesh) -> None:
        """Give a description the mesh that an equal one had in the last run, if that is too large
        for the group's cache to have a copy."""
        last, self._description = self._description, description
        if last is not None and last == description and self._group in last.built:
            handle = last.built[self._group]
            if bytes_needed(*cell_shape_and_count(handle.domain())) > MAX_CACHED_BYTES:
                description.built.setdefault(self._group, handle)

    def hold(self, key: Hashable, model: tuple[FormContext, PerModelCache]) -> None:
        """Keep a model in place of the last."""
        self.cache.clear()
        self.cache.put(key, model, 0)
        self._group.holders.add(self)

    def release_communicators(self) -> None:
        """Keep nothing. This does not communicate."""
        self.cache.clear()


def context_of(
    signature: FormSignature, domain: Domain, group: RankGroup, held: LastRunFormCache | None = None
) -> tuple[FormContext, PerModelCache]:
    """The form context of a signature on a mesh as it is now, and its cache. Collective.

    One that is kept for the whole group works on a copy of the mesh, which nobody can move, unless
    the user's own UFL or functions may tie it to that mesh.
    """
    degree, species = signature.space.element_degree or 1, signature.specification.species_count
    extent = *cell_shape_and_count(domain), degree, species
    size = bytes_needed(*extent)
    is_small = size <= MAX_CACHED_BYTES
    specification = signature.specification
    on_a_copy = is_small and not (specification.holds_ufl or specification.holds_functions)
    key = model = None
    if is_small or held:
        # Copies have one topology. Threads that set up runs at once each build their own context.
        place = topology_identity(domain.mesh) if on_a_copy else domain.mesh
        key = signature, place, domain_hash(domain), threading.get_ident()
    if held:
        model = held.cache.find(key)
    if is_small and not model:
        model = group.cache.find(key)
    if model:
        # On one rank such a run leaves little more than its arrays to be collected.
        group.count_run(max(size / MAX_CACHED_BYTES, _LEAST_SHARE) if group.comm.size == 1 else 1)
    else:
        if held:
            held.release_communicators()
        group.reserve_communicators()
        group.count_run()
        check_memory(domain.mesh.comm, *extent)
        cache = PerModelCache()
        model = FormContext(signature, copy_domain(domain) if on_a_copy else domain, cache), cache
        if is_small and not specification.holds_functions:
            group.cache.put(key, model, size)
    if held:
        held.hold(key, model)
    return model
