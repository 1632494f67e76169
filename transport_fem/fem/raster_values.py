"""A problem's rasters, at the centres of the cells and along the boundaries."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import compute_incident_entities

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range
from transport_fem.base.errors import InputError, located
from transport_fem.base.parallel import allreduce_max, collective_errors
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.context.points import place_of
from transport_fem.fem.context.regions import centres_of
from transport_fem.meshes.domain import Domain
from transport_fem.meshes.rasters import RasterData, read_raster
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.parameters import Parameters
from transport_fem.models.raster import Raster, rasters_in, with_rasters_replaced

PRESSURE_ELEMENT = ("Lagrange", 2)
"""The element in which a boundary's raster of pressures is interpolated."""
_CURE = "Fill them, or give them a value with { raster = FILE, nodata = VALUE }."
_CURE_OF_MATERIALS = f"{_CURE} A region there may also have a value of its own."


def raster_data(raster: Raster) -> RasterData:
    """A raster's values before its scale, with its `nodata` in the cells that have no data."""
    return read_raster(Path(raster.raster)).filled(raster.nodata)


def with_mapped_thickness(domain: Domain, parameters: Parameters) -> Domain:
    """A domain with the thickness of each cell, if the problem has a raster of it. Collective."""
    if not (use := parameters.thickness_raster):
        return domain
    centres = centres_of(domain.mesh)[:, :2]
    with collective_errors(domain.mesh.comm), located("mesh.thickness: "):
        return replace(domain, thickness=_sampled(use.raster, centres, use.allowed, _CURE))


class RasterCellValues(dict[Raster, Array]):
    """For each raster, its value in each cell, ghosts included. Collective.

    A raster need cover only the materials that use it. In other cells it has its `typical` value.
    """

    def __init__(self, parameters: Parameters, layout: BoundariesAndRegions) -> None:
        self.typical: dict[Raster, float] = {}
        """The middle of each raster's range."""
        self.pressures: dict[tuple[str, Raster], Any] = {}
        """By a boundary's name and a raster of its pressure, a function that has it there."""
        if not parameters.rasters:
            return
        for name, boundary in parameters.boundaries.items():
            for raster, path, _ in rasters_in(boundary):
                if path[0] == "pressure":
                    self.pressures[name, raster] = _pressure_on(layout, name, raster)
        centres, uses = layout.centres()[:, : layout.dimension], _uses(parameters, layout)
        with collective_errors(layout.comm):
            for (raster, key, allowed), cells in uses.items():
                values = self.setdefault(raster, np.full(len(centres), np.nan))
                with located(f"{key}: "):
                    values[cells] = _sampled(raster, centres[cells], allowed, _CURE_OF_MATERIALS)
        for raster, values in self.items():
            reach = [np.fmax.reduce(sign * values, initial=-np.inf) for sign in (-1, 1)]
            low, high = allreduce_max(layout.comm, np.array(reach)) * [-1, 1]
            # Regions may leave it no cell at all.
            self.typical[raster] = float(low + high) / 2 if low <= high else 0.5
            values[np.isnan(values)] = self.typical[raster]

    def with_typical_values(self, materials: MaterialTable) -> MaterialTable:
        """The materials with the typical numbers in the place of the rasters in their chemistry."""
        if not self:
            return materials
        numbers = self.typical.__getitem__
        regions = {
            name: with_rasters_replaced(region, numbers)
            for name, region in materials.regions.items()
        }
        with located("model."):
            model = with_rasters_replaced(materials.model, numbers)
        return replace(materials, model=model, regions=regions)


def _uses(
    parameters: Parameters, layout: BoundariesAndRegions
) -> dict[tuple[Raster, str, Range], Any]:
    """For each raster with its key and its range, whether each cell uses it there."""
    materials, top, uses = layout.material_of_cells(), layout.dimension, dict[Any, Any]()
    for table, records in (
        ("model", parameters.materials.models),
        ("flow", parameters.materials.grounds),
    ):
        for k, record in enumerate(records):
            for raster, (name, *rest), allowed in rasters_in(record):
                use = (
                    raster,
                    ".".join([parameters.materials.key_of(k, name, table), *rest]),
                    allowed,
                )
                uses[use] = uses.get(use, False) | (materials == k)
    for name, boundary in parameters.boundaries.items():
        for raster, path, allowed in rasters_in(boundary):
            if path[0] == "pressure":
                continue
            cells = compute_incident_entities(
                layout.mesh.topology, layout.facets[name], top - 1, top
            )
            use = raster, ".".join(["boundary", name, *path]), allowed
            uses[use] = np.isin(np.arange(len(materials)), cells)
    return uses


def _pressure_on(layout: BoundariesAndRegions, name: str, raster: Raster) -> Any:
    """A function with a raster's interpolated values on a boundary, and 0 elsewhere. Collective."""
    space, top = fem.functionspace(layout.mesh, PRESSURE_ELEMENT), layout.dimension
    dofs = fem.locate_dofs_topological(space, top - 1, layout.facets[name])
    pressure, points = fem.Function(space), space.tabulate_dof_coordinates()[dofs, :top]
    with collective_errors(layout.comm), located(f"boundary.{name}.pressure: "):
        pressure.x.array[dofs] = _sampled(raster, points, Range(), _CURE, on_boundary=True)
    pressure.x.scatter_forward()
    return pressure


def _sampled(
    raster: Raster, points: Array, allowed: Range, cure: str, on_boundary: bool = False
) -> Array:
    """A raster's values at the centres of cells, or interpolated at points of a boundary. `cure`
    says what to do about cells with no data."""
    if points.shape[1] == 1:
        raise InputError("a raster needs a 2D or 3D mesh. Give a formula in x, or regions.")
    grid, file = raster_data(raster), raster.raster
    values, covered = (grid.interpolated if on_boundary else grid.at)(points[:, :2])

    def first(where: Any) -> str:
        return place_of(points[where][0], digits=10)

    if not covered.all():
        low, high = (", ".join(f"{x:.10g}" for x in corner) for corner in grid.box())
        point = "a point of the boundary" if on_boundary else "a cell's centre"
        raise InputError(
            f"{file} does not cover the mesh. It runs from ({low}) to ({high}), and {point} is at "
            f"{first(~covered)}. Give both the same coordinates and units, or a larger raster."
        )
    if (absent := np.isnan(values)).any():
        place = "on the boundary" if on_boundary else "inside the mesh"
        raise InputError(f"{file} has no-data cells {place}, as at {first(absent)}. {cure}")
    with np.errstate(over="ignore"):
        values = raster.scale * values
    for k in (values.argmin(), values.argmax()) if len(values) else ():
        allowed(f"at {first([k])}, the value of {file}", values[k])
    return values
