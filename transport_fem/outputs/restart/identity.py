"""What a resumed run must share with the run that wrote its checkpoint.

The case is compared by its keys. What keys do not show is compared by marks: arrays that do not
depend on the number of ranks.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.record import Record
from transport_fem.fem.solvers.assembly import Vector
from transport_fem.fem.state import State
from transport_fem.forms.terms import Measure
from transport_fem.kernels.tables import as_far_as_it_goes
from transport_fem.meshes.by_cell import blended, cell_facets, cell_numbers, cell_shapes, gathered
from transport_fem.meshes.shapes import Grid
from transport_fem.models.boundaries import DATA_KEYS
from transport_fem.models.isotherms import ISOTHERMS, is_implicit, kind_of
from transport_fem.models.keys import as_table, as_tables
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.parameters import Parameters
from transport_fem.models.problem import Problem
from transport_fem.models.values import is_ufl
from transport_fem.schemes.discrete import Discrete

_CONCENTRATIONS = np.geomspace(1e-15, 1e9, 2401)
# These keys change what is reported of a run, and not its course.
_OF_RESULTS_ONLY = ("model.exact", "model.modifiers")


def identity(problem: Problem, discrete: Discrete) -> dict[str, Any]:
    """The case by dotted key, as JSON. An object given from Python shows only its type."""
    keys = _keys(problem.normalised.parameters, space=problem.space) | {
        "time.scheme": problem.time.scheme,
        "time.theta": problem.time.theta,
        "output.probes": problem.output.probes,
        "space.degree": discrete.nodes.degree,
        "space.stabilisation": problem.stabilisation,
        "mesh.axisymmetric": discrete.discretisation.domain.axisymmetric,
    }
    keys |= {"mesh.thickness": problem.thickness} if problem.thickness != 1 else {}
    if process := problem.process:
        derived = tuple(f"boundary.{name}.{key}" for name in process.fed for key in DATA_KEYS)
        keys = {key: value for key, value in keys.items() if key not in derived}
        keys |= {"phase": process.stages, "upstream": process.upstream}
        keys |= {
            "downstream": process.downstream,
            "column": as_tables(problem).get("column"),
        }
    return json.loads(json.dumps(keys, default=lambda value: type(value).__name__))


def marks(problem: Problem, discrete: Discrete) -> dict[str, Any]:
    """The marks by name, on rank 0. Every rank must call this."""
    mesh, nodes = discrete.context.mesh, discrete.nodes
    by_cell = {
        "shapes": cell_shapes(mesh),
        "regions": _regions(discrete),
        "boundaries": _boundaries(discrete),
        "corners": _corners(discrete),
    }
    by_cell |= {
        key: _contents(discrete, key, value) for key, value in _objects(discrete.parameters)
    }
    if isinstance(earlier := problem.model.initial, State):
        handed = earlier.handed_to(problem.model.names, discrete.layout, nodes)
        by_cell["model.initial"] = blended(
            nodes.in_cells(nodes.with_ghosts(handed)).swapaxes(1, -1)
        )
    numbers = cell_numbers(mesh)
    for key, one in problem.normalised.parameters.rasters.items():
        if one.raster in discrete.discretisation.maps:
            by_cell[key] = discrete.discretisation.maps[one.raster][: len(numbers)]
    found = {name: gathered(mesh.comm, numbers, rows) for name, rows in by_cell.items()}
    with np.errstate(all="ignore"):
        for key, isotherm in _own_isotherms(discrete.parameters.materials).items():
            each = map(isotherm.of_species, range(discrete.specification.species_count))
            found[key] = np.transpose(
                [as_far_as_it_goes(one.sorbed, _CONCENTRATIONS) for one in each]
            )
    return found


def difference(discrete: Discrete, name: str, ours: Any, theirs: Any) -> str | None:
    """What differs, in words, between two marks of one name; None if nothing does."""
    if name == "corners":
        same = np.allclose(ours, theirs)
        return None if same else 'boundaries of kind "value" that touch come in another order'
    if name in ("regions", "boundaries"):
        moved = np.maximum(ours, theirs)[ours != theirs]
        if not moved.size:
            return None
        key = sorted(
            discrete.parameters.materials.regions
            if name == "regions"
            else discrete.parameters.boundaries
        )[moved[0] - 1]
        table, parts = ("region", "cells") if name == "regions" else ("boundary", "facets")
        return f"the {name} differ, since {table}.{key} holds other {parts}"
    # An initial value may come from a solve, and so differ a little with the number of ranks.
    floor = 1e-6 if name.startswith("model.initial") else 0 if "isotherm" in name else 1e-12
    size = abs(np.nan_to_num(theirs, posinf=0, neginf=0)).max(axis=0)
    same = ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-7, floor * size, True)
    return None if same else f"{name} has other values"


def needs_marks(problem: Problem) -> bool:
    """Whether the keys and the cells' centres leave anything of the problem open."""
    parameters = problem.normalised.parameters
    given = list(_objects(parameters)) or _own_isotherms(parameters.materials)
    return bool(given) or len(problem.regions) > 1 or not isinstance(problem.mesh, Grid)


def _keys(parameters: Parameters, **more: Record) -> dict[str, Any]:
    keys = {}
    pending = [(key, as_table(record)) for key, record in (more | parameters.tables()).items()]
    while pending:
        key, value = pending.pop()
        if isinstance(value, dict) and "scale" in value and isinstance(value.get("raster"), str):
            keys[key] = "a raster"  # Its file may have moved, and its values are among the marks.
        elif isinstance(value, list) and any(
            name.startswith(f"{key}.") for name in parameters.rasters
        ):
            pending += [(f"{key}.{k}", entry) for k, entry in enumerate(value, 1)]
        elif isinstance(value, dict):
            pending += [(f"{key}.{name}", entry) for name, entry in value.items()]
        elif key not in _OF_RESULTS_ONLY:
            keys[key] = value
    return keys


def _objects(parameters: Parameters) -> Iterator[tuple[str, Any]]:
    """The functions and UFL expressions in a problem, by key. Lists count from 1."""
    pending = list(_keys(parameters).items())
    while pending:
        key, value = pending.pop()
        if is_ufl(value):
            yield key, value
        elif isinstance(value, list) and not key.endswith((".steps", ".table")):
            pending += [(f"{key}.{k}", entry) for k, entry in enumerate(value, 1)]


def _own_isotherms(materials: MaterialTable) -> dict[str, Any]:
    """By key, those that a user has written, whose keys do not tell their formula."""
    places = {"model": materials.model} | {f"region.{n}": r for n, r in materials.regions.items()}
    given = {f"{key}.isotherm": getattr(part, "isotherm", None) for key, part in places.items()}
    own = {key: one for key, one in given.items() if one and kind_of(one) not in ISOTHERMS}
    return {key: one for key, one in own.items() if not is_implicit(one)}


def _codes(names: Any) -> dict[str, int]:
    """A number from 1 for each name, whatever their order."""
    return {name: k for k, name in enumerate(sorted(names), 1)}


def _regions(discrete: Discrete) -> Any:
    regions, materials = discrete.parameters.materials.regions, discrete.layout.materials
    owned = len(cell_numbers(discrete.context.mesh))
    index = np.zeros(owned) if materials is None else materials.x.array[:owned]
    return np.array([0, *map(_codes(regions).get, regions)], dtype=np.int32)[index.astype(int)]


def _boundaries(discrete: Discrete) -> Any:
    facets, codes = cell_facets(discrete.context.mesh), _codes(discrete.parameters.boundaries)
    known = discrete.context.mesh.topology.index_map(discrete.layout.dimension - 1)
    code = np.zeros(known.size_local + known.num_ghosts, dtype=np.min_scalar_type(len(codes)))
    for name, own in discrete.layout.facets.items():
        code[own] = codes[name]
    return code[facets]


def _corners(discrete: Discrete) -> Array:
    """Which boundary holds each node, since on two of them the later one does."""
    nodes, codes = discrete.nodes, _codes(discrete.parameters.boundaries)
    holder = np.zeros(nodes.count)
    for part in discrete.data:
        if part.table == "boundary" and part.key in discrete.context.held:
            holder[part.nodes] = codes[part.name]
    return blended(nodes.in_cells(nodes.with_ghosts(holder))).astype(np.float32)


def _contents(discrete: Discrete, key: str, value: Any) -> Array:
    """For each cell, an uneven mean of each component: over the cell or, for boundary data, over
    its facets on that boundary."""
    layout, space = discrete.layout, discrete.layout.cell_space
    measure = Measure(discrete.context.dx.plain)
    if key.startswith("boundary."):
        name = max((n for n in layout.facets if key.startswith(f"boundary.{n}.")), key=len)
        measure = Measure(layout.ds([layout.facets[name]], **measure.plain.metadata())(1))
    weight = fem.Function(fem.functionspace(discrete.context.mesh, ("DG", 1)))
    corners = weight.function_space.dofmap.list
    weight.x.array[corners] = np.sqrt(np.arange(corners.shape[1]) + 1)
    test = weight * ufl.TestFunction(space)
    # One form serves all components, each picked in turn.
    components = [value[i] if i else value for i in np.ndindex(value.ufl_shape)]
    one, *picks = switches = [discrete.context.make.number() for _ in range(len(components) + 1)]
    picked = one + sum(pick * part for pick, part in zip(picks, components, strict=True))
    vector, sums = Vector(picked * test * measure, space), []
    for on in switches:
        for switch in switches:
            switch.value = switch is on
        sums.append(vector().copy())
    return np.transpose(sums[1:] / np.where(sums[0] > 0, sums[0], 1))
