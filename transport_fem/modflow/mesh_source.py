"""The description from which the mesh of a site is built."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray, distinct
from transport_fem.base.errors import InputError
from transport_fem.meshes.source import MeshSource
from transport_fem.modflow.cell_flows import CellFlowReader
from transport_fem.modflow.footprint import Plume, footprint_of, with_neighbours
from transport_fem.modflow.layered_mesh import LayeredMesh, column_pairs
from transport_fem.modflow.plan import plan_of
from transport_fem.modflow.sources import (
    SoluteSource,
    greatest_size,
    raster_sizes_at,
    source_strengths,
)
from transport_fem.modflow.subdivision import source_core, subdivided
from transport_fem.modflow.zones import Zone, anchor_columns, zone_cells

if TYPE_CHECKING:
    from transport_fem.base.parallel import Comm
    from transport_fem.meshes.domain import Domain

# Columns where the footprint's tracer stays below this get the square root of the subdivisions.
_FRINGE = 1e-3
# The flow converges on the cell of a well, which gets this many times the subdivisions.
_AT_WELLS = 2


@dataclass(frozen=True)
class SiteMeshSource(MeshSource):
    """The mesh of a plume's footprint. Each of MODFLOW's cells is cut into `subdivisions` parts
    along each side, and into `sublayers`. The `observed` columns belong to it in any case."""

    plume: Plume = field(kw_only=True)
    cutoff: float = field(kw_only=True)
    subdivisions: float = field(kw_only=True)
    sublayers: int = field(kw_only=True)
    zones: tuple[Zone, ...] = field(kw_only=True)
    observed: tuple[int, ...] = field(kw_only=True)

    def create(self, comm: Comm) -> Domain:
        from transport_fem.base.parallel import collective_errors
        from transport_fem.meshes.cell_order import cell_numbers
        from transport_fem.meshes.distribution import distribute
        from transport_fem.meshes.domain import Domain
        from transport_fem.meshes.memory import check_memory
        from transport_fem.modflow.mesh_flows import MeshFlows

        with collective_errors(comm):
            layered = self._layered_mesh()
        shape = "quadrilateral" if self.plume.site.dimension == 2 else "hexahedron"
        check_memory(comm, shape, count := len(layered.layers))
        if count < comm.size:
            raise InputError(
                f"The site has {count} cell(s) for {comm.size} ranks. Use fewer ranks."
            )
        serial = None
        with collective_errors(comm):
            if comm.rank == 0:
                groups = {zone.name: zone_cells(layered, zone) for zone in self.zones}
                serial = layered.serial_mesh(groups)
        mesh, boundaries, regions = distribute(comm, serial)
        with collective_errors(comm):
            flows = MeshFlows(layered, cell_numbers(mesh, ghosts=True))
        return Domain(mesh, boundaries, regions, thickness=flows.thickness(0), flows=flows)

    def _layered_mesh(self) -> LayeredMesh:
        site, footprint = self.plume.site, footprint_of(self.plume, self.cutoff)
        reader = CellFlowReader(site, self._columns(footprint.columns))
        plan = plan_of(site, reader.columns, column_pairs(reader)[0], self.subdivisions < 1)
        is_core = np.isin(reader.columns, footprint.columns[footprint.tracer >= _FRINGE])
        fineness = math.sqrt(self.subdivisions)
        counts = np.where(plan.shares @ is_core, math.ceil(self.subdivisions), math.ceil(fineness))
        if site.grid.row_length:
            # A polygon has several quadrilaterals anyway.
            at_well = plan.shares @ (is_core & np.isin(reader.columns, site.well_columns)) > 0
            counts[at_well] = _AT_WELLS * self.subdivisions
        places, cores = site.places_of(reader.columns), []
        for source in self.plume.sources:
            is_near = plan.shares @ source_strengths(site, source, self.plume.end)[places] > 0
            cores.append(source_core(plan, partial(self._sizes, source, is_near)))
        subdivision = subdivided(plan, counts, filter(None, cores), fineness)
        periods = len(site.starts_before(self.plume.end))
        return LayeredMesh(reader, plan, subdivision, self.sublayers, periods)

    def _columns(self, reached: IntegerArray) -> IntegerArray:
        """The columns that the plume has `reached`, and those of the curves and of the regions."""
        site = self.plume.site
        wanted = [np.array(self.observed, dtype=np.int64)]
        wanted += [site.well_columns, *(anchor_columns(site, zone) for zone in self.zones)]
        others = distinct(np.concatenate([*wanted, site.columns[: int(not len(reached))]]))
        return distinct(np.append(reached, with_neighbours(site, others, others, 1)))

    def _sizes(
        self, source: SoluteSource, is_near: Any, quadrilaterals: Any, low: Array, high: Array
    ) -> Array:
        sizes = greatest_size(source, low, high, self.plume.end) * is_near[quadrilaterals]
        if isinstance(source.value, Path) and low is high:
            return sizes * raster_sizes_at(source.value, low)
        return sizes
