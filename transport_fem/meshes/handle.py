"""Meshes that give up their communicators when those run short, and are made again on demand."""

from __future__ import annotations

import weakref
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import mesh as dmesh

from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max, allreduce_sum, collective_errors, gather
from transport_fem.meshes.cell_order import cell_facets, cell_numbers, gather_in_cell_order
from transport_fem.meshes.cells import ReferenceCell, SerialMesh
from transport_fem.meshes.communicators import rank_group
from transport_fem.meshes.distribution import distribute
from transport_fem.meshes.domain import Domain
from transport_fem.meshes.refinement import refine


class MeshHandle:
    """A Domain, or the plain arrays that it can be made from. It may be given as a mesh."""

    def __init__(self, domain: Domain) -> None:
        self.group = rank_group(domain.mesh.comm)
        self._domain: Domain | None = None
        self._hold(domain)
        self._moments_as_built = self._moments()

    def nodes_have_moved(self) -> bool:
        """Whether the user has moved the mesh's nodes since it was built. Collective."""
        return not (
            abs(self._moments() - self._moments_as_built) <= 1e-11 * self._moments_as_built
        ).all()

    def domain(self) -> Domain:
        """The Domain, on the same DOLFINx mesh as long as anything uses that. Collective."""
        if self._domain is not None:
            return self._domain
        geometry, mesh = (reference() for reference in self._weak_references)
        if allreduce_max(self.group.comm, geometry is None):
            mesh, boundaries, regions = distribute(self.group.comm, self._gather())
            domain = replace(self._without_mesh, mesh=mesh, boundaries=boundaries, regions=regions)
            if domain.flows:
                flows = domain.flows.on_cells(cell_numbers(mesh, ghosts=True))
                domain = replace(domain, thickness=flows.thickness(0), flows=flows)
            return self._hold(domain)
        mesh = mesh or dmesh.Mesh(geometry.ufl_cargo(), geometry)
        return self._hold(replace(self._without_mesh, mesh=mesh))

    def release_communicators(self) -> None:
        """Drop the DOLFINx mesh, and keep only this rank's arrays."""
        assert self._domain is not None
        mesh, element = self._domain.mesh, self._domain.mesh.geometry.cmaps[0]
        self._cell = ReferenceCell(mesh.topology.cell_type.name, element.degree)
        if element.degree > 2 and element.variant != int(self._cell.element.lagrange_variant):
            return  # Its nodes lie where `distribute` would not put them.
        self._numbers = cell_numbers(mesh)
        nodes = mesh.geometry.index_map()
        cells = mesh.geometry.dofmaps[0][: len(self._numbers)]
        self._cells = nodes.local_to_global(cells.ravel()).reshape(cells.shape)
        self._points = mesh.geometry.x[: nodes.size_local, : mesh.geometry.dim].copy()
        self._facets = cell_facets(mesh).copy()
        # A UFL expression holds the mesh through its UFL domain alone.
        self._weak_references: list[Any] = [weakref.ref(mesh.ufl_domain()), weakref.ref(mesh)]
        self._without_mesh = replace(self._domain, mesh=None)
        self._domain = None

    def refined(self) -> Domain:
        """A new Domain with every cell halved, which keeps the groups. Collective."""
        domain = self.domain()
        arrays = MeshHandle(domain)
        arrays.release_communicators()
        if arrays._domain is not None:
            raise InputError(
                "A mesh of degree 3 or more with this variant of nodes cannot be refined here. "
                "Refine only the time, or read the mesh from a file."
            )
        whole = arrays._gather()
        with collective_errors(self.group.comm):
            finer = whole and refine(whole)
        self.group.reserve_communicators()
        mesh, boundaries, regions = distribute(self.group.comm, finer)
        coarser = (*domain.coarser_meshes, domain.mesh)
        return Domain(mesh, boundaries, regions, domain.axisymmetric, coarser_meshes=coarser)

    def _moments(self) -> Any:
        """Sums over the nodes, which do not depend on how the ranks share them."""
        geometry = self.domain().mesh.geometry
        x = geometry.x[: geometry.index_map().size_local]
        return allreduce_sum(
            self.group.comm, np.array([np.maximum(x, 0).sum(axis=0), (x * x).sum(axis=0)])
        )

    def _hold(self, domain: Domain) -> Domain:
        self._domain = domain
        self.group.holders.add(self)
        return domain

    def _gather(self) -> SerialMesh | None:
        """On rank 0 the mesh, put together from the arrays of all ranks; elsewhere None."""
        comm, numbers = self.group.comm, self._numbers
        per_cell = self._facets.shape[1]
        codes = numbers[:, None] * per_cell + np.arange(per_cell)

        def joined(local: Any) -> Any:
            parts = gather(comm, local)
            return parts and np.concatenate(parts)

        points, cells = joined(self._points), gather_in_cell_order(comm, numbers, self._cells)
        boundaries = {
            name: joined(codes[np.isin(self._facets, facets)])
            for name, facets in self._without_mesh.boundaries.items()
        }
        regions = {
            name: joined(numbers[members[members < len(numbers)]])
            for name, members in self._without_mesh.regions.items()
        }
        return None if comm.rank else SerialMesh(self._cell, points, cells, boundaries, regions)
