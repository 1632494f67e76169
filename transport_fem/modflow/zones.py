"""The cells of a site's mesh that each region has."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray, scattered_points
from transport_fem.base.errors import InputError
from transport_fem.base.formula import parse
from transport_fem.modflow.layered_mesh import LayeredMesh
from transport_fem.modflow.site import Site
from transport_fem.modflow.sources import column_boxes, formula_bounds

_SAMPLES = 64


class Zone(NamedTuple):
    """The place of a region: where a formula holds, within some of MODFLOW's layers from 1."""

    name: str
    where: str | None
    layers: tuple[int, ...] | None

    def holds_layers(self, layers: IntegerArray) -> np.ndarray:
        """Whether the region has each of some layers, which count from 0."""
        return np.isin(layers + 1, self.layers) if self.layers else np.ones(len(layers), bool)


def anchor_columns(site: Site, zone: Zone) -> IntegerArray:
    """A few columns of a site, in which a region has some part if it has any."""
    layers = zone.holds_layers(np.arange(site.grid.layers))
    columns = site.columns[(site.grid.domain[layers][:, site.columns] > 0).any(axis=0)]
    is_whole, may_touch = _within_and_touching(zone.where or "1", *column_boxes(site, columns))
    if not may_touch.any():
        raise _empty(site, zone)
    return columns[is_whole][:1] if is_whole.any() else columns[may_touch][:_SAMPLES]


def zone_cells(mesh: LayeredMesh, zone: Zone) -> IntegerArray:
    """The cells that lie most within a region, as many as make up its volume.

    The cells whose centres lie in it would miss that volume, and so a source's mass, by much more.
    """
    cells = np.flatnonzero(zone.holds_layers(mesh.layers))
    if zone.where is None:
        return cells
    corners = mesh.points_in(cells, np.array(list(product((0.0, 1.0), repeat=3))))
    is_whole, may_touch = _within_and_touching(zone.where, corners.min(axis=1), corners.max(axis=1))
    cut = cells[may_touch & ~is_whole]
    x, y, z = np.moveaxis(mesh.points_in(cut, scattered_points(_SAMPLES)), -1, 0)
    with np.errstate(all="ignore"):
        shares = (np.broadcast_to(parse(zone.where)(x=x, y=y, z=z), x.shape) != 0).mean(axis=1)
    # Cells with equal shares come in a scattered order.
    order = np.argsort(-shares + 1e-3 * scattered_points(len(cut))[:, 0])
    volumes = mesh.volumes()[cut[order]]
    is_taken = np.cumsum(volumes) - volumes / 2 < shares[order] @ volumes
    is_taken[:1] |= shares.any() and not is_whole.any()
    if not (is_whole.any() or is_taken.any()):
        raise _empty(mesh.reader.site, zone)
    return np.sort(np.append(cells[is_whole], cut[order[is_taken]]))


def _within_and_touching(where: str, low: Array, high: Array) -> tuple[np.ndarray, np.ndarray]:
    """Whether a region's formula holds throughout each of some boxes, and whether it may hold in
    any part of it."""
    least, greatest = formula_bounds(where, low, high)
    return (least > 0) | (greatest < 0), (least != 0) | (greatest != 0)


def _empty(site: Site, zone: Zone) -> InputError:
    within = " within flow.window" if site.window else ""
    return InputError(
        f"region.{zone.name} holds no active cell{within}. {site.extent()} Give its `where` in "
        "those world coordinates, and check any `layers`."
    )
