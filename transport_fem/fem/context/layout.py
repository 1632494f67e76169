"""Which facets belong to which boundary condition, and which cells to which material."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Array, Indices, distinct
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.regions import Place, centres_of, share_out
from transport_fem.forms.layers import thickness_density
from transport_fem.forms.terms import Measure
from transport_fem.meshes.domain import Domain, bounding_box
from transport_fem.meshes.errors import UnknownMeshNameError


class BoundariesAndRegions:
    """Named boundaries, with the kind of each, and regions, with the place of each, on a mesh."""

    def __init__(
        self, domain: Domain, kinds: Mapping[str, str], regions: Mapping[str, Place]
    ) -> None:
        self.domain, self.mesh, self.kinds = domain, domain.mesh, kinds
        self.cell = self.mesh.topology.cell_type.name
        self.comm, self.dimension = self.mesh.comm, self.mesh.topology.dim
        self.box = bounding_box(self.mesh)
        if self.mesh.geometry.dim != self.dimension:
            raise InputError("The mesh is a curve or surface in space. Give a flat or solid one.")
        self.mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        self.surface = dmesh.exterior_facet_indices(self.mesh.topology)
        self.exterior = self.surface
        """The owned facets on the body's boundary: those of the mesh, less any on the axis."""
        if domain.axisymmetric:
            self.exterior = np.setdiff1d(self.exterior, self._axis())
        self.facets = self._share_out_facets()
        """The owned facets of each of the problem's boundaries."""
        self.materials: Any = self.cell_function(share_out(domain, regions)) if regions else None
        """In each cell, its place in the problem's materials; None if there are no regions."""

    @cached_property
    def cell_space(self) -> Any:
        """The functions with one value in each cell, numbered as the cells are."""
        return fem.functionspace(self.mesh, ("DG", 0))

    @cached_property
    def cell_vectors(self) -> Any:
        """The functions with one vector in each cell."""
        return fem.functionspace(self.mesh, ("DG", 0, (self.dimension,)))

    def cell_function(self, values: Array) -> Any:
        """A new function with a value for each cell, ghosts included."""
        function = fem.Function(self.cell_space)
        function.x.array[:] = values
        return function

    def material_of_cells(self) -> Any:
        """For each cell, ghosts included, its place in the problem's materials."""
        if self.materials is not None:
            return self.materials.x.array.astype(np.intp)
        cells = self.mesh.topology.index_map(self.dimension)
        return np.zeros(cells.size_local + cells.num_ghosts, dtype=np.intp)

    def centres(self) -> Array:
        """The centre of each cell, ghosts included."""
        return centres_of(self.mesh)

    def of_kind(self, *kinds: str) -> Indices:
        """The owned facets of all boundaries of some kinds."""
        parts = [part for name, part in self.facets.items() if self.kinds[name] in kinds]
        if "wall" in kinds:
            parts.append(
                np.setdiff1d(self.exterior, _joined(list(self.facets.values())), assume_unique=True)
            )
        return _joined(parts)

    def ds(self, parts: Sequence[Indices], **metadata: Any) -> Any:
        """The boundary measure whose subdomain k + 1 is the facets parts[k]."""
        kind = fem.IntegralType.exterior_facet
        data = [
            (k + 1, fem.compute_integration_domains(kind, self.mesh.topology, facets))
            for k, facets in enumerate(parts)
        ]
        return ufl.Measure("ds", self.mesh, subdomain_data=data, metadata=metadata)

    def _axis(self) -> Indices:
        low, high = self.box
        near = 1e-12 * (high[-1] - low[-1])
        if self.dimension == 1 and low[0] > 0:
            return np.empty(0, dtype=np.int32)
        if self.dimension != 2 or low[1] < -near:
            raise InputError(
                "mesh.axisymmetric needs a 2D mesh with x along the axis and the radius y >= 0, "
                "or a 1D mesh with the radius x > 0."
            )
        return dmesh.locate_entities_boundary(self.mesh, 1, lambda x: x[1] <= near)

    def _share_out_facets(self) -> dict[str, Indices]:
        groups = self.domain.boundaries
        owned = self.mesh.topology.index_map(self.dimension - 1).size_local
        by_name: dict[str, Indices] = {}
        for name in self.kinds:
            if name == "all":
                continue
            if name not in groups:
                hint = suggestion(name, [*groups, "all"])
                key = f"boundary.{name}"
                raise UnknownMeshNameError(f'{key}: the mesh has no boundary "{name}". {hint}', key)
            facets = distinct(groups[name][groups[name] < owned])
            if allreduce_sum(
                self.comm, np.isin(facets, self.surface, assume_unique=True, invert=True).sum()
            ):
                raise InputError(
                    f'boundary.{name}: "{name}" runs through the inside of the mesh, where no '
                    f"condition can be set. The groups found are: {', '.join(groups)}."
                )
            for other, taken in by_name.items():
                if allreduce_sum(self.comm, len(np.intersect1d(facets, taken, assume_unique=True))):
                    raise InputError(
                        f"boundary.{name} and boundary.{other} share part of the boundary. "
                        f"Keep one. The groups found are: {', '.join(groups)}."
                    )
            by_name[name] = facets
        if "all" in self.kinds:
            by_name["all"] = np.setdiff1d(self.exterior, _joined(list(by_name.values())))
        return by_name


def volume_measure(domain: Domain, exactness: int) -> Measure:
    """dx, with a quadrature that is exact for polynomials of some degree."""
    x, density = ufl.SpatialCoordinate(domain.mesh), 1
    if domain.axisymmetric:
        density = 2 * math.pi * x[len(x) - 1]
    elif domain.thickness is not None:
        thickness = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
        thickness.x.array[:] = domain.thickness
        density = thickness_density(thickness, domain.mesh)
    metadata = {"quadrature_degree": exactness}
    return Measure(ufl.Measure("dx", domain.mesh, metadata=metadata), density)


def _joined(parts: list[Indices]) -> Indices:
    return distinct(np.concatenate([np.empty(0, dtype=np.int32), *parts]))
