"""The materials that the chemistry sees: the problem's own, or those that its rasters lie between.

A raster in the chemistry is cut into levels, each of which is a material. A cell holds the levels
on either side of its own value, in the shares that give that value. So whatever is in proportion
to it, as the storage is to a porosity or a capacity, is exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import located
from transport_fem.base.parallel import Comm, allreduce_max
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.raster_values import RasterCellValues
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.raster import IN_CHEMISTRY, rasters_in, with_rasters_replaced

# The most materials for one region, and what each level is times the last if that many suffice.
_MOST, _RATIO = 144, 1.1


class RasterMaterialClasses:
    """The materials that the chemistry sees, from those that still hold rasters. Collective."""

    def __init__(
        self, materials: MaterialTable, layout: BoundariesAndRegions, maps: RasterCellValues
    ) -> None:
        self._layout, self._maps = layout, maps
        self.materials: list[Any] = []
        self.origins: list[int] = []
        """The place of each material among the problem's own."""
        self._blends: dict[int, tuple[Any, Any, Array, int]] = {}
        for k, material in enumerate(materials):
            uses = rasters_in(material) if maps else ()
            rasters = list(dict.fromkeys(use.raster for use in uses if use.path[0] in IN_CHEMISTRY))
            with located(f"{materials.key_of(k, 'porosity').removesuffix('porosity')}"):
                own = self._levels(k, material, rasters) if rasters else [material]
            self.materials += own
            self.origins += [k] * len(own)

    @property
    def mapped(self) -> bool:
        """Whether there are any rasters in the chemistry."""
        return bool(self._blends)

    def insides(self) -> Iterator[Array]:
        """For each material, its share of each cell."""
        index = self._layout.material_of_cells()
        for k, origin in enumerate(self.origins):
            inside = 1.0 * (index == origin)
            if k in self._blends:
                cells, codes, weights, code = self._blends[k]
                inside[cells] = (weights * (codes == code)).sum(axis=0)
            yield inside

    def _levels(self, origin: int, material: Any, rasters: list[Any]) -> list[Any]:
        comm, cells = self._layout.comm, np.flatnonzero(self._layout.material_of_cells() == origin)
        most = max(int(_MOST ** (1 / len(rasters)) + 1e-9), 2)
        values = [self._maps[raster][cells] for raster in rasters]
        levels = [
            _levels(own, most, self._maps.typical[r], comm)
            for own, r in zip(values, rasters, strict=True)
        ]
        shape = [len(own) for own in levels]
        places = np.array(
            [np.interp(v, own, range(len(own))) for v, own in zip(values, levels, strict=True)]
        )
        below, beyond = np.divmod(places, 1)
        corners = np.array(list(product((0, 1), repeat=len(rasters))))[:, :, None]
        weights = np.where(corners, beyond, 1 - beyond).prod(axis=1)
        codes = np.ravel_multi_index(
            (below + corners).astype(int).swapaxes(0, 1), shape, mode="clip"
        )
        used = np.unique(np.concatenate(comm.allgather(np.unique(codes[weights > 0])))).tolist()
        found = []
        for k, code in enumerate(used or [0], len(self.materials)):
            self._blends[k] = cells, codes, weights, code
            each = zip(rasters, levels, np.unravel_index(code, shape), strict=True)
            found.append(
                with_rasters_replaced(
                    material, {r: float(own[j]) for r, own, j in each}.__getitem__
                )
            )
        return found


def _levels(values: Array, most: int, typical: float, comm: Comm) -> Array:
    """The values themselves if they are few, and otherwise a ladder from the least to the most."""
    distinct = np.unique(np.concatenate(comm.allgather(np.unique(values)[: most + 1])))
    if len(distinct) <= most:
        return distinct if len(distinct) else np.array([typical])
    low, high = distinct[0], allreduce_max(comm, values.max(initial=-np.inf))
    if low < 0 or (low == 0 and most == 2):
        return np.linspace(low, high, most)
    first, zero = distinct[distinct > 0][0], [0.0] * int(low == 0)
    count = min(2 + int(math.log(high / first, _RATIO)), most - len(zero))
    return np.append(zero, np.geomspace(first, high, count))
