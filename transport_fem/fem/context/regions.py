"""Which cells belong to which region, and what holds where regions overlap."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.formula import parse
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.points import coordinates_in
from transport_fem.meshes.domain import Domain
from transport_fem.meshes.errors import UnknownMeshNameError
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.materials import RegionOverlap, keys_given_by, overlap_of


class OverlapKeyOrigins(NamedTuple):
    """Where an overlap lies: the region that gives it each key, and the keys of every region."""

    sources: tuple[int, ...]
    offered: tuple[tuple[bool, ...], ...]


type Place = str | OverlapKeyOrigins | None
"""A region's `where`; None for the mesh's group of its name."""


def places_of(materials: MaterialTable) -> tuple[tuple[str, Place], ...]:
    """Each region's name and place."""
    regions = materials.regions.items()
    if not any(isinstance(region, RegionOverlap) for _, region in regions):
        return tuple((name, region.where) for name, region in regions)
    offered = tuple(
        keys_given_by(region) for _, region in regions if not isinstance(region, RegionOverlap)
    )
    return tuple(
        (
            name,
            OverlapKeyOrigins(one.givers, offered) if isinstance(one, RegionOverlap) else one.where,
        )
        for name, one in regions
    )


def with_overlaps(materials: MaterialTable, domain: Domain) -> MaterialTable:
    """The materials with a further region for each way in which regions overlap on a mesh, where
    neither replaces the other whole. Collective."""
    regions, names = list(materials.regions.values()), list(materials.regions)
    if len(regions) < 2 or len(set(offered := list(map(keys_given_by, regions)))) < 2:
        return materials
    centres = centres_of(domain.mesh)
    cells = [_cells(domain, centres, name, where) for name, where in places_of(materials)]
    found = np.unique(_givers(cells, offered, len(centres)), axis=0).tolist()
    alone = {tuple(k * given for given in own) for k, own in enumerate([offered[0], *offered])}
    more = {}
    for givers in sorted(
        {tuple(one) for part in domain.mesh.comm.allgather(found) for one in part} - alone
    ):
        name = " with ".join(names[k - 1] for k in dict.fromkeys(givers) if k)
        while name in more or name in names:
            name += "'"
        more[name] = overlap_of(regions, givers)
    return replace(materials, regions={**materials.regions, **more}) if more else materials


def centres_of(mesh: Any) -> Array:
    """The centre of each cell, ghosts included."""
    top = mesh.topology.dim
    cells = mesh.topology.index_map(top)
    mesh.topology.create_connectivity(top, top)
    every = np.arange(cells.size_local + cells.num_ghosts, dtype=np.int32)
    return dmesh.compute_midpoints(mesh, top, every)


def share_out(domain: Domain, places: Mapping[str, Place]) -> Any:
    """For each cell, the place from 1 of the last region that holds it, or 0. Collective."""
    centres, cells = centres_of(domain.mesh), list[Any]()
    index, givers = np.zeros(len(centres)), None
    for k, (name, place) in enumerate(places.items(), 1):
        if isinstance(place, OverlapKeyOrigins):
            givers = _givers(cells, place.offered, len(index)) if givers is None else givers
            index[(givers == place.sources).all(axis=1)] = k
        else:
            cells.append(_cells(domain, centres, name, place))
            index[cells[-1]] = k
    return index


def holds(name: str, where: str, points: Array) -> Any:
    """For rows of coordinates, whether a region's formula is true there."""
    formula = parse(where)
    x = coordinates_in(formula, points.T, points.shape[1], f"region.{name}.where")
    return np.broadcast_to(formula(**x), len(points)) != 0


def _cells(domain: Domain, centres: Array, name: str, where: Any) -> Any:
    if where is not None:
        cells: Any = np.flatnonzero(holds(name, where, centres[:, : domain.mesh.topology.dim]))
    elif name in domain.regions:
        cells = domain.regions[name]
    else:
        raise UnknownMeshNameError(
            f'region.{name}: the mesh has no region "{name}", and no `where` is given. '
            f"{suggestion(name, domain.regions)}",
            f"region.{name}",
        )
    if not allreduce_sum(domain.mesh.comm, len(cells)):
        raise InputError(
            f"region.{name} holds no cell centre. Correct its `where`, or refine the mesh with "
            "mesh.cells or mesh.refinements."
        )
    return cells


def _givers(cells: Sequence[Any], offered: Sequence[tuple[bool, ...]], count: int) -> Any:
    """A row for each cell, as an overlap has it."""
    givers = np.zeros((count, len(offered[0])), dtype=np.int32)
    for k, (own, given) in enumerate(zip(cells, offered, strict=True), 1):
        givers[np.ix_(own, given)] = k
    return givers
