"""What a resumed run must share with the run that wrote its checkpoint.

The case is compared by its fingerprint. What keys do not show, such as the cells of a region or the
values of a function, is compared by arrays that do not depend on the number of ranks. Checkpoints
store both, so neither may change.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.record import Record
from transport_fem.fem.boundary_data import BoundaryData
from transport_fem.fem.cellwise_state import CellwiseState
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.forms.terms import Measure
from transport_fem.kernels.tables import values_until_error
from transport_fem.meshes.cell_order import (
    cell_facets,
    cell_numbers,
    cell_shapes,
    gather_in_cell_order,
    weighted_checksum,
)
from transport_fem.meshes.shapes import Grid
from transport_fem.models.boundaries import DATA_KEYS
from transport_fem.models.functions import PythonFunction
from transport_fem.models.isotherms import (
    ISOTHERMS,
    Isotherm,
    StericMassAction,
    StericMassActionInUnits,
    is_implicit,
    kind_of,
)
from transport_fem.models.keys import as_table
from transport_fem.models.maps import limits_by_species
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.parameters import Parameters
from transport_fem.models.problem import Problem
from transport_fem.models.values import is_python_object
from transport_fem.models.walk import walk
from transport_fem.outputs.fingerprint import Fingerprint, fingerprint, first_difference
from transport_fem.schemes.discrete import DiscreteProblem

_CONCENTRATIONS = np.geomspace(1e-15, 1e9, 2401)
# These keys change what is reported of a run, and not its course.
_OF_RESULTS_ONLY = ("model.exact", "model.exact_sorbed", "model.modifiers")


def checkpoint_fingerprint(problem: Problem, discrete: DiscreteProblem) -> Fingerprint:
    """The fingerprint of all that steers a run. An object given from Python shows only its type."""
    records = {"space": problem.space} | problem.normalised.parameters.tables()
    tables = {key: as_table(record) for key, record in records.items()}
    # Where a molar mass steers a run, it shows in the numbers that it has converted.
    tables["model"].pop("molar_mass", None)
    # A raster's file may have moved, and its values are among the arrays.
    entries = fingerprint(tables, lambda _: "a raster")
    left_out = list(_OF_RESULTS_ONLY)
    if process := problem.process:
        # The phases set these.
        left_out += [f"boundary.{name}.{key}" for name in process.fed for key in DATA_KEYS]
        entries |= {
            "phase": process.stages,
            "upstream": process.upstream,
            "downstream": process.downstream,
            "column": as_table(problem.column),
        }
    entries |= {
        "time.scheme": str(problem.time.scheme),
        "time.theta": problem.time.theta,
        "output.probes": problem.output.probes,
        "space.degree": discrete.nodes.degree,
        "space.stabilisation": problem.stabilisation,
        "mesh.axisymmetric": discrete.layout.domain.axisymmetric,
    }
    if limits := limits_by_species(problem.output, problem.model.names):
        entries["output.limit"] = limits
    if problem.lines:
        entries["line"] = [(name, line.points) for name, line in problem.lines.items()]
    if discrete.specification.is_manufactured:
        entries["model.source"] = [tables["model"].get(key) for key in ("exact", "exact_sorbed")]
    if problem.site:
        entries["flow.modflow"] = problem.site.model.digest
    if problem.thickness != 1:
        entries["mesh.thickness"] = problem.thickness
    if "mesh.thickness" in problem.rasters:
        entries["mesh.thickness"] = "a raster"
    entries = json.loads(json.dumps(entries, default=lambda value: type(value).__name__))
    return {key: entry for key, entry in entries.items() if key not in left_out and entry != {}}


def key_difference(ours: Fingerprint, stored: Fingerprint) -> str | None:
    """What differs, in words, between our fingerprint and a checkpoint's; None if nothing does."""
    key = first_difference(ours, stored)
    if key is None:
        return None
    table, _, field = key.rpartition(".")
    # The solver's own isotherm holds the ratios of the species' units, and no case file has those.
    kinds = ours.get(f"{table}.kind"), stored.get(f"{table}.kind")
    if field not in ("kind", "unit_ratio") or not all(map(_is_steric_mass_action, kinds)):
        return f"{key} differs"
    if f"{table}.unit_ratio" in stored:
        return f"the units of the species in {table} differ"
    return (
        f"{table} converts each protein into the salt's unit, but the checkpoint was computed "
        "without that, as all steric mass action was before version 0.3"
    )


def fingerprint_arrays(problem: Problem, discrete: DiscreteProblem) -> dict[str, Any]:
    """By name, on rank 0, the arrays that tell what the keys leave open. Collective."""
    context, parameters = discrete.context, discrete.parameters
    nodes, numbers = context.nodes, cell_numbers(context.mesh)
    by_cell = {
        "shapes": cell_shapes(context.mesh),
        "regions": _region_codes(context.layout, parameters.materials.regions, len(numbers)),
        "boundaries": _boundary_codes(context, parameters.boundaries),
        "corners": _dirichlet_codes(context, parameters.boundaries, discrete.data),
    }
    for key, expression in _ufl_expressions(parameters).items():
        if isinstance(expression, PythonFunction):
            expression = context.make.sample_of(key, expression)
        by_cell[key] = _cell_means(context, key, expression)
    if isinstance(earlier := problem.model.initial, CellwiseState):
        layers = earlier.handed_to(problem.model.names, context.layout, nodes)
        in_cells = nodes.in_cells(nodes.with_ghosts(layers))
        by_cell["model.initial"] = weighted_checksum(in_cells.swapaxes(1, -1))
    maps = discrete.discretisation.maps
    for key, mapped in problem.normalised.parameters.rasters.items():
        if mapped.raster in maps:
            by_cell[key] = maps[mapped.raster][: len(numbers)]
    if (thickness := context.layout.domain.thickness) is not None:
        by_cell["mesh.thickness"] = thickness[: len(numbers)]
    for (name, _), pressure in maps.pressures.items():
        sums = pressure.x.array[pressure.function_space.dofmap.list[: len(numbers)]].sum(axis=1)
        key = f"boundary.{name}.pressure"
        by_cell[key] = np.column_stack([by_cell[key], sums]) if key in by_cell else sums
    arrays = {
        name: gather_in_cell_order(context.comm, numbers, rows) for name, rows in by_cell.items()
    }
    for key, isotherm in _users_isotherms(parameters.materials).items():
        arrays[key] = _tabulated(isotherm, discrete.specification.species_count)
    return arrays


def array_difference(discrete: DiscreteProblem, name: str, ours: Any, stored: Any) -> str | None:
    """What differs, in words, between our array of a name and a checkpoint's; None if nothing."""
    if name == "corners":
        same = np.allclose(ours, stored)
        return None if same else 'boundaries of kind "value" that touch come in another order'
    if name == "regions":
        region = _first_moved(discrete.parameters.materials.regions, ours, stored)
        return region and f"the regions differ, since region.{region} holds other cells"
    if name == "boundaries":
        boundary = _first_moved(discrete.parameters.boundaries, ours, stored)
        return boundary and f"the boundaries differ, since boundary.{boundary} holds other facets"
    floor = 0.0 if "isotherm" in name else 1e-12
    if name.startswith("model.initial"):
        # An initial value may come from a solve, and so differ a little with the number of ranks.
        floor = 1e-6
    size = abs(np.nan_to_num(stored, posinf=0, neginf=0)).max(axis=0)
    same = ours.shape == stored.shape and np.allclose(ours, stored, 1e-7, floor * size, True)
    return None if same else f"{name} has other values"


def needs_fingerprint_arrays(problem: Problem) -> bool:
    """Whether the keys and the cells' centres leave anything of the problem open."""
    parameters = problem.normalised.parameters
    from_python = _ufl_expressions(parameters) or _users_isotherms(parameters.materials)
    return bool(from_python) or len(problem.regions) > 1 or not isinstance(problem.mesh, Grid)


def _is_steric_mass_action(kind: object) -> bool:
    """Whether an isotherm of this kind is steric mass action, with ratios of units or without."""
    return kind == StericMassActionInUnits.__name__ or ISOTHERMS.get(str(kind)) is StericMassAction


def _ufl_expressions(parameters: Parameters) -> dict[str, Any]:
    """The functions and UFL expressions that steer a run, by dotted key."""
    return {
        given.key: given.value
        for table, record in parameters.tables().items()
        for given in walk(record, f"{table}.")
        if is_python_object(given.value) and not given.key.startswith(_OF_RESULTS_ONLY)
    }


def _users_isotherms(materials: MaterialTable) -> dict[str, Isotherm]:
    """By key, the explicit isotherms that a user has written, whose keys do not tell their law."""
    parts: dict[str, Record] = {"model": materials.model}
    parts |= {f"region.{name}": region for name, region in materials.regions.items()}
    isotherms = {f"{key}.isotherm": getattr(part, "isotherm", None) for key, part in parts.items()}
    return {
        key: isotherm
        for key, isotherm in isotherms.items()
        if isotherm and kind_of(isotherm) not in ISOTHERMS and not is_implicit(isotherm)
    }


def _tabulated(isotherm: Isotherm, species_count: int) -> Array:
    """The sorbed amounts over a wide range of concentrations, as (concentrations, species)."""
    with np.errstate(all="ignore"):
        by_species = [isotherm.of_species(k).sorbed for k in range(species_count)]
        return np.transpose([values_until_error(sorbed, _CONCENTRATIONS) for sorbed in by_species])


def _codes(names: Collection[str]) -> dict[str, int]:
    """A number from 1 for each name, whatever their order."""
    return {name: k for k, name in enumerate(sorted(names), 1)}


def _first_moved(names: Collection[str], ours: Any, stored: Any) -> str | None:
    """The name that goes with the first place at which two arrays of `_codes` differ."""
    moved = np.maximum(ours, stored)[ours != stored]
    return sorted(names)[moved[0] - 1] if moved.size else None


def _region_codes(layout: BoundariesAndRegions, regions: Collection[str], owned: int) -> Any:
    """The code of each owned cell's region, or 0."""
    index = np.zeros(owned) if layout.materials is None else layout.materials.x.array[:owned]
    return np.array([0, *map(_codes(regions).get, regions)], dtype=np.int32)[index.astype(int)]


def _boundary_codes(context: FormContext, boundaries: Collection[str]) -> Any:
    """For each owned cell, the code of the boundary at each of its facets, or 0."""
    of_cells, codes = cell_facets(context.mesh), _codes(boundaries)
    known = context.mesh.topology.index_map(context.layout.dimension - 1)
    by_facet = np.zeros(known.size_local + known.num_ghosts, dtype=np.min_scalar_type(len(codes)))
    for name, facets in context.layout.facets.items():
        by_facet[facets] = codes[name]
    return by_facet[of_cells]


def _dirichlet_codes(
    context: FormContext, boundaries: Collection[str], data: Iterable[BoundaryData]
) -> Array:
    """Which Dirichlet boundary sets each node. Where two of them touch, the later one does."""
    nodes, codes = context.nodes, _codes(boundaries)
    by_node = np.zeros(nodes.count)
    for part in data:
        if part.table == "boundary" and part.key in context.held:
            by_node[part.nodes] = codes[part.name]
    return weighted_checksum(nodes.in_cells(nodes.with_ghosts(by_node))).astype(np.float32)


def _cell_means(context: FormContext, key: str, expression: Any) -> Array:
    """For each cell, an unevenly weighted mean of each component of an expression: over the cell
    or, for boundary data, over its facets on that boundary."""
    layout, space = context.layout, context.layout.cell_space
    measure = Measure(context.dx.plain)
    if key.startswith("boundary."):
        candidates = [name for name in layout.facets if key.startswith(f"boundary.{name}.")]
        facets = layout.facets[max(candidates, key=len)]
        measure = Measure(layout.ds([facets], **measure.plain.metadata())(1))
    weight = fem.Function(fem.functionspace(context.mesh, ("DG", 1)))
    corners = weight.function_space.dofmap.list
    weight.x.array[corners] = np.sqrt(np.arange(corners.shape[1]) + 1)
    test = weight * ufl.TestFunction(space)
    # One form gives the integral of the weight and then of each component, by a switch for each.
    components = [expression[i] if i else expression for i in np.ndindex(expression.ufl_shape)]
    switches = [context.make.number() for _ in range(len(components) + 1)]
    pairs = zip(switches[1:], components, strict=True)
    integrand = switches[0] + sum(switch * component for switch, component in pairs)
    vector = VectorAssembler(integrand * test * measure, space)
    integrals = []
    for on in switches:
        for switch in switches:
            switch.value = switch is on
        integrals.append(vector().copy())
    return np.transpose(integrals[1:] / np.where(integrals[0] > 0, integrals[0], 1))
