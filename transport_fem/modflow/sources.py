"""Where on a site the solute starts or enters, judged by bounds on the user's formulas.

Bounds over a whole cell miss no source, however small it is beside that cell.
"""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.base.formula import parse
from transport_fem.base.formula.intervals import INTERVALS, NumberInterval
from transport_fem.meshes.rasters import read_raster
from transport_fem.modflow.site import Site


class SoluteSource(NamedTuple):
    """An initial value, a source, a held value or a feed that is not 0."""

    value: str | Path | None = None
    """A formula or a raster's file; None if it is the same everywhere, or cannot be told."""
    where: str | None = None
    """The formula of its region."""
    boundary: str | None = None
    well: str | None = None
    changed: int = 0
    """The time at which a raster's file was last written."""


def formula_bounds(text: str, low: Array, high: Array, end: float = 0.0) -> tuple[Array, Array]:
    """The least and the greatest value of a formula in some boxes, at all times up to an `end`.
    A box has two or three coordinates; with two, z may be anything."""
    spans = {axis: NumberInterval(-np.inf, np.inf) for axis in "xyz"}
    spans |= {axis: NumberInterval(a, b) for axis, a, b in zip("xyz", low.T, high.T, strict=False)}
    with np.errstate(all="ignore"):
        values = parse(text).of(INTERVALS, spans | {"t": NumberInterval(0.0, end)})
    least = np.where(np.isnan(values.low), -np.inf, values.low)
    greatest = np.where(np.isnan(values.high), np.inf, values.high)
    return np.broadcast_to(least, len(low)), np.broadcast_to(greatest, len(low))


def greatest_size(source: SoluteSource, low: Array, high: Array, end: float) -> Array:
    """A bound on the size of a source's formula in some boxes, which is 0 outside its region."""
    sizes = np.ones(len(low))
    if isinstance(source.value, str):
        sizes = np.maximum(*map(abs, formula_bounds(source.value, low, high, end)))
    if source.where:
        sizes = sizes * np.logical_or(*formula_bounds(source.where, low, high))
    return np.nan_to_num(sizes, posinf=1e100)


def column_boxes(site: Site, columns: IntegerArray) -> tuple[Array, Array]:
    """The lowest and the highest x, y and z of the active cells in some columns of a site."""
    grid, places = site.grid, site.places_of(columns)
    is_active = grid.domain[:, columns] > 0
    bottom = grid.bottom[:, columns].min(axis=0, where=is_active, initial=np.inf)
    top = grid.top[:, columns].max(axis=0, where=is_active, initial=-np.inf)
    low, high = site.boxes
    return np.column_stack([low[places], bottom]), np.column_stack([high[places], top])


@lru_cache(maxsize=16)
def source_strengths(site: Site, source: SoluteSource, end: float) -> Array:
    """For each column of a site, a bound on a source there, as a share of the source's peak."""
    sizes = greatest_size(source, *column_boxes(site, site.columns), end)
    if isinstance(source.value, Path):
        sizes = sizes * _raster_sizes(site, source.value)
    if source.well or source.boundary in site.model.packages:
        sizes = sizes * np.isin(site.columns, _fed_columns(site, source))
    if not sizes.any():
        return sizes
    peak = sizes.max()
    if isinstance(source.value, str):
        # A bound may lie far above the true peak, and a sample far below it.
        sampled = greatest_size(source, site.centres, site.centres, end)[sizes > 0].max()
        peak = min(peak, max(sampled, 1e-3 * np.sort(sizes[sizes < 1e100], axis=None)[-1:].sum()))
    return np.minimum(sizes / (peak or 1.0), 1.0)


def raster_sizes_at(file: Path, points: Array) -> Array:
    """The size of a raster's values at some points, which is 0 where it has none."""
    values, covered = read_raster(file).at(points)
    return np.nan_to_num(abs(values)) * covered


def _raster_sizes(site: Site, file: Path) -> Array:
    """The greatest size of a raster at each column's centre, and in the pixels nearest to it."""
    from scipy.spatial import KDTree

    raster, sizes = read_raster(file), raster_sizes_at(file, site.centres)
    rows, places = np.nonzero(np.nan_to_num(raster.values))
    pixels = raster.corner + (np.column_stack([places, rows]) + 0.5) @ raster.strides.T
    low, high = site.boxes
    reach = np.hypot(*(high - low).max(axis=0))
    distances, nearest = KDTree(site.centres).query(pixels, distance_upper_bound=reach)
    near = np.isfinite(distances)
    np.maximum.at(sizes, nearest[near], abs(raster.values[rows, places])[near])
    return sizes


def _fed_columns(site: Site, source: SoluteSource) -> Any:
    """The columns of the model to which a source's well or package ever gives water."""
    if source.well:
        return site.wells[source.well].cells % site.grid.columns
    is_fed, seen = np.zeros(site.grid.columns, dtype=bool), set()
    for step in site.model.steps:
        for flows in step.packages:
            if flows.package != source.boundary:
                continue
            # A list as long as an earlier one of the whole area has the same columns.
            if (length := flows.record.length) in seen:
                continue
            entries = flows.record.mapped()
            if 2 * length > len(site.grid.active_columns):
                seen.add(length)
            else:
                entries = entries[entries["rate"] > 0]
            is_fed[(entries["cell"] - 1) % site.grid.columns] = True
    return np.flatnonzero(is_fed)
