"""A DOLFINx mesh with named boundaries and regions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from mpi4py import MPI

import numpy as np
from dolfinx import la
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.checks import flag, is_list, shown, whole
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm
from transport_fem.meshes.cells import ROUND_OFF
from transport_fem.meshes.spacing import SIDES


@dataclass(frozen=True, eq=False, repr=False)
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
    coarser_meshes: tuple[Any, ...] = field(default=(), kw_only=True)
    """The meshes that this one was refined from. UFL on any of them serves on this one."""
    thickness: Array | None = field(default=None, kw_only=True)
    """The thickness that each cell stands for, ghosts included, if that varies from cell to cell.
    In 3D it takes the place of the cell's own height, which is along its third axis."""
    flows: Any = field(default=None, kw_only=True)
    """The `MeshFlows` of the cells, if they are those of a MODFLOW model."""

    def __repr__(self) -> str:
        return f"<Domain with boundaries {list(self.boundaries)} and regions {list(self.regions)}>"

    @classmethod
    def from_tags(
        cls,
        mesh: Any,
        facet_tags: Any = None,
        cell_tags: Any = None,
        names: Mapping[str, Any] | None = None,
        axisymmetric: bool = False,
    ) -> Domain:
        """A DOLFINx mesh with its MeshTags. Each tag stands under its number, as a string.

        `names` maps a name to a tag's number, or to (dimension, number) where facets and cells
        use the same number. The sides of the bounding box get their usual names, if still free.
        """
        _check_mesh(mesh)
        top = mesh.topology.dim
        numbered = {
            top - 1: _entities_by_tag(mesh, "facet_tags", facet_tags, top - 1),
            top: _entities_by_tag(mesh, "cell_tags", cell_tags, top),
        }
        named: dict[int, dict[str, Indices]] = {top - 1: {}, top: {}}
        for name, tag in (names or {}).items():
            dimensions, number = ([tag[0]], tag[-1]) if is_list(tag) else (list(numbered), tag)
            number = str(whole(f"names[{shown(name)}]", number, least=-(2**63)))
            tagged_in = [d for d in dimensions if number in numbered.get(d, ())]
            if not tagged_in:
                facets, cells = (", ".join(groups) or "none" for groups in numbered.values())
                raise InputError(
                    f"names[{shown(name)}] = {tag} is not a tag of this mesh. "
                    f"Give one of its facet tags ({facets}) or cell tags ({cells})."
                )
            for dimension in tagged_in:
                named[dimension][str(name)] = numbered[dimension][number]
        boundaries, regions = (_with_fallbacks(named[d], numbered[d]) for d in numbered)
        return cls(mesh, with_sides(mesh, boundaries), regions, flag("axisymmetric", axisymmetric))


@runtime_checkable
class BuildableMesh(Protocol):
    """A shape or a file, from which a Domain can be made."""

    built: dict[Any, Any]

    def build(self, comm: Comm | None = None) -> Domain:
        """The Domain on `comm`, built once and then used again."""

    def create(self, comm: Comm) -> Domain:
        """A new Domain."""


def as_domain(mesh: Any, comm: Comm | None = None) -> Domain:
    """The Domain of anything that may be given as a mesh.

    A description is built on `comm`; a mesh that exists already keeps its own communicator.
    """
    if isinstance(mesh, Domain):
        return mesh
    if isinstance(mesh, BuildableMesh):
        return mesh.build(comm)
    if isinstance(mesh, dmesh.Mesh):
        return Domain.from_tags(mesh)
    if hasattr(mesh, "physical_groups"):
        top = mesh.mesh.topology.dim
        names = {name: group for name, group in mesh.physical_groups.items() if group[0] >= top - 1}
        return Domain.from_tags(mesh.mesh, mesh.facet_tags, mesh.cell_tags, names)
    raise InputError(
        f"mesh = {shown(mesh)} is not a mesh. Give interval(...), rectangle(...), box(...), "
        "MeshFile(path), a Domain, a DOLFINx mesh, or the MeshData of dolfinx.io.gmsh."
    )


def bounding_box(mesh: Any) -> tuple[Array, Array]:
    """The lowest and highest coordinates of a mesh, over all ranks."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    low, high = x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)
    mesh.comm.Allreduce(MPI.IN_PLACE, low, op=MPI.MIN)
    mesh.comm.Allreduce(MPI.IN_PLACE, high, op=MPI.MAX)
    return low, high


def bounding_box_sides(mesh: Any, tolerance: float = 1e-14) -> dict[str, Indices]:
    """The facets on each side of a mesh's bounding box, for the sides that have any."""
    low, high = bounding_box(mesh)
    facets_by_side = {}
    for axis, names in enumerate(SIDES[: mesh.geometry.dim]):
        for name, level in zip(names, (low[axis], high[axis]), strict=True):
            # A graded mesh may have a first cell far thinner than any fixed fraction of the box.
            near = 4 * np.spacing(abs(level)) + tolerance * (high[axis] - low[axis])
            facets = dmesh.locate_entities_boundary(
                mesh, mesh.topology.dim - 1, lambda x, a=axis, c=level, d=near: abs(x[a] - c) <= d
            )
            if mesh.comm.allreduce(len(facets)):
                facets_by_side[name] = _with_ghosts(mesh, mesh.topology.dim - 1, facets)
    return facets_by_side


def with_sides(mesh: Any, boundaries: Mapping[str, Indices]) -> dict[str, Indices]:
    """`boundaries`, then the sides of the bounding box whose names are not among them."""
    return _with_fallbacks(boundaries, bounding_box_sides(mesh, ROUND_OFF))


def _with_fallbacks(
    groups: Mapping[str, Indices], more: Mapping[str, Indices]
) -> dict[str, Indices]:
    """`groups`, followed by those of `more` whose names are still free."""
    return {**groups, **{name: members for name, members in more.items() if name not in groups}}


def _check_mesh(mesh: Any) -> None:
    if not isinstance(mesh, dmesh.Mesh):
        raise InputError(f"mesh = {shown(mesh)} is not a DOLFINx mesh. Give a dolfinx.mesh.Mesh.")
    top = mesh.topology.dim
    if mesh.geometry.dim != top:
        raise InputError(
            f"mesh has {top}D cells, but {mesh.geometry.dim} coordinates for each point. "
            f"Make it with {top} coordinates; dolfinx.io.gmsh takes gdim={top}."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("mesh is in single precision. Make it with dtype=numpy.float64.")


def _entities_by_tag(mesh: Any, name: str, tags: Any, dimension: int) -> dict[str, Indices]:
    """The entities of each value that `tags` has on any rank."""
    if tags is None:
        return {}
    if not isinstance(tags, dmesh.MeshTags) or tags.dim != dimension:
        raise InputError(f"{name} does not fit the mesh. Give MeshTags of dimension {dimension}.")
    if tags.topology.index_map(0) is not mesh.topology.index_map(0):
        raise InputError(f"{name} belongs to another mesh. Give MeshTags made on this one.")
    numbers = np.unique(np.concatenate(mesh.comm.allgather(np.unique(tags.values))))
    return {
        str(whole(name, number, least=-(2**63))): _with_ghosts(
            mesh, dimension, tags.indices[tags.values == number]
        )
        for number in numbers
    }


def _with_ghosts(mesh: Any, dimension: int, entities: Indices) -> Indices:
    """This rank's copies of the entities that any rank lists."""
    mesh.topology.create_entities(dimension)
    marks = la.vector(mesh.topology.index_map(dimension))
    marks.array[entities] = 1
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    return np.flatnonzero(marks.array).astype(np.int32)
