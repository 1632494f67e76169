"""A problem's rasters, at the centres of the cells."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import compute_incident_entities

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range
from transport_fem.base.errors import InputError, located
from transport_fem.base.parallel import allreduce_max, collective_errors
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.context.points import place_of
from transport_fem.meshes.rasters import read_raster
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.parameters import Parameters
from transport_fem.models.raster import Raster, rasters_in, with_rasters_replaced


class RasterCellValues(dict[Raster, Array]):
    """For each raster, its value in each cell, ghosts included. Collective.

    A raster need cover only the materials that use it. In other cells it has its `typical` value.
    """

    def __init__(self, parameters: Parameters, layout: BoundariesAndRegions) -> None:
        self.typical: dict[Raster, float] = {}
        """The middle of each raster's range."""
        if not parameters.rasters:
            return
        centres, uses = layout.centres()[:, : layout.dimension], _uses(parameters, layout)
        with collective_errors(layout.comm):
            for (raster, key, allowed), cells in uses.items():
                values = self.setdefault(raster, np.full(len(centres), np.nan))
                with located(f"{key}: "):
                    values[cells] = _sampled(raster, centres[cells], allowed)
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
            cells = compute_incident_entities(
                layout.mesh.topology, layout.facets[name], top - 1, top
            )
            use = raster, ".".join(["boundary", name, *path]), allowed
            uses[use] = np.isin(np.arange(len(materials)), cells)
    return uses


def _sampled(raster: Raster, centres: Array, allowed: Range) -> Array:
    if centres.shape[1] == 1:
        raise InputError("a raster needs a 2D or 3D mesh. Give a formula in x, or regions.")
    grid, file = read_raster(Path(raster.raster)), raster.raster
    values, covered = grid.at(centres[:, :2])

    def first(where: Any) -> str:
        return place_of(centres[where][0], digits=10)

    if not covered.all():
        low, high = (", ".join(f"{x:.10g}" for x in corner) for corner in grid.box())
        raise InputError(
            f"{file} does not cover the mesh. It runs from ({low}) to ({high}), and a cell's "
            f"centre is at {first(~covered)}. Give both the same coordinates and units, or a "
            "larger raster."
        )
    if (absent := np.isnan(values)).any():
        raise InputError(
            f"{file} has no-data cells inside the mesh, as at {first(absent)}. Fill them, or give "
            "a region there a value of its own."
        )
    with np.errstate(over="ignore"):
        values = raster.scale * values
    for k in (values.argmin(), values.argmax()) if len(values) else ():
        allowed(f"at {first([k])}, the value of {file}", values[k])
    return values
