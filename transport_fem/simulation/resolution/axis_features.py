"""What a problem's formulas, rasters and wells ask of a grid: where they jump, and how fast they
vary."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, scattered_points
from transport_fem.base.errors import InputError
from transport_fem.base.formula import Formula
from transport_fem.base.formula.intervals import INTERVALS, NumberInterval
from transport_fem.base.formula.switches import crossings
from transport_fem.fem.raster_values import raster_data
from transport_fem.meshes.shapes import Grid
from transport_fem.models.parameters import Parameters, flow_drivers
from transport_fem.models.raster import RasterUse
from transport_fem.models.values import formulas

_MOST_BREAKS, _MOST_RASTER_EDGES, _FEW_RASTER_EDGES = 200, 64, 16
_LARGE_JUMP = math.log(1.5)
# A well needs no line of its own within this fraction of the grid from another line.
_SLIVER = 1e-4
# The most that a formula changes from node to node, as a share of its range, and the fewest cells
# across a small shape.
_STEP_OF_RANGE, _ACROSS_SHAPES = 0.5, 8
# Formulas are sampled at these fractions of an axis, on lines through these points of the box.
_FRACTIONS = np.linspace(0, 1, 2049)
_LINES_THROUGH = scattered_points(96)


class DataChangesAlongAxis:
    """The places along one axis of a grid at which a problem's data and coefficients change.

    The data are the initial values, the sources and the feeds. The coefficients are the regions,
    the velocity, the dispersion and whatever sets the flow.
    """

    def __init__(self, parameters: Parameters, grid: Grid, axis: int) -> None:
        self.parameters, self.grid, self.axis = parameters, grid, axis
        self.name = grid.axes[axis]
        self.low: float = grid.along_axes("origin")[axis]
        self.size: float = grid.along_axes("size")[axis]
        self._data = self._formulas_along(_data(parameters))
        self._coefficients = self._formulas_along(_coefficients(parameters))
        first, last = self.low + self.size * 1e-9, self.low + self.size * (1 - 1e-9)
        jumps = _raster_jumps(parameters, axis)
        self._raster_jumps = {x: jump for x, jump in jumps.items() if first < x < last}
        self.raster_edges = list(self._raster_jumps)
        """Where any raster jumps."""

    @property
    def varies(self) -> bool:
        """Whether any formula or raster varies along the axis, or there are wells."""
        uses = self.parameters.rasters.values()
        mapped = self.raster_edges or (self.axis < 2 and any(map(_is_interpolated, uses)))
        return bool(self._data or self._coefficients or mapped or self.parameters.wells)

    def planes(self, most_raster_edges: int = _MOST_RASTER_EDGES) -> list[float]:
        """Where a formula, a region or a raster jumps, all across the grid."""
        of_formulas = self._jumps_in(self._data + self._coefficients)
        return self._distinct([*of_formulas, *self._main_raster_edges(most_raster_edges)])

    def small_sources(self) -> list[tuple[float, float]]:
        """The ends of each small zone or patch in which solute starts or enters."""
        wheres = [
            region.where
            for region in self.parameters.materials.regions.values()
            if any(given is not None for given in (region.initial, region.source, region.value))
        ]
        zones = [formula for formula in formulas(wheres) if formula in self._coefficients]
        spans = []
        for formula in self._data + zones:
            ends = list(self._jumps_in([formula]))
            ends += [x for span in self._small_shapes([formula]) for x in span]
            if ends:
                spans.append((min(ends), max(ends)))
        return [(low, high) for low, high in dict.fromkeys(spans) if 0 < high - low < self.size / 3]

    def breaks(self, most_raster_edges: int = _MOST_RASTER_EDGES) -> tuple[float, ...]:
        """Where cells should end: at the grid's own breaks, at the `planes`, at the wells and the
        ends of their screens, and across any small shape that a comparison marks out."""
        wanted = self.planes(most_raster_edges)
        for well in self.parameters.wells.values():
            places = well.screen if well.screen and self.axis == 2 else well.at[self.axis :][:1]
            wanted += _away_from(wanted, places, _SLIVER * self.size)
        for first, last in self._small_shapes(self._coefficients + self._data):
            wanted += _away_from(wanted, np.linspace(first, last, 3).tolist(), (last - first) / 10)
        given = self.grid.along_axes("breaks")[self.axis]
        return (*given, *_away_from(given, self._distinct(wanted), 1e-9 * self.size))

    def widest(self, degree: int) -> tuple[Array, Array]:
        """Places along the axis, and the widest cell of some degree at each that shows the formulas
        there. It has a node for each step of their range at their slope, jumps aside."""
        formulas = self._data + self._coefficients
        x = self.low + self.size * (_FRACTIONS if formulas else _FRACTIONS[[0, -1]])
        slopes = np.full(len(x), 1 / self.size)
        for values in map(self._sampled, formulas):
            if spread := np.ptp(values):
                steps = abs(np.diff(values)) / spread / (x[1] - x[0])
                steepest = np.minimum(steps[:, 1:], steps[:, :-1]).max(axis=0)
                slopes[1:-1] = np.maximum(slopes[1:-1], steepest / _STEP_OF_RANGE / degree)
        for first, last in self._small_shapes(formulas):
            inside = np.linspace(first, last, 2)
            x, slopes = np.union1d(x, inside), np.interp(np.union1d(x, inside), x, slopes)
            slopes[(first <= x) & (x <= last)] = _ACROSS_SHAPES / (last - first)
        return x, 1 / slopes

    def _formulas_along(self, values: list[Any]) -> list[Formula]:
        """The formulas among some values that depend on this axis, and only on space and time."""
        known = {*self.grid.axes, "t"}
        return [f for f in dict.fromkeys(formulas(values)) if self.name in f.variables <= known]

    def _main_raster_edges(self, most: int) -> list[float]:
        """All edges if they are few, else the large jumps, and else those far above the usual."""
        if len(self.raster_edges) <= min(_FEW_RASTER_EDGES, most):
            return self.raster_edges
        jumps = self._raster_jumps
        for least in (_LARGE_JUMP, max(_LARGE_JUMP, 3 * np.median(list(jumps.values())))):
            if len(edges := [x for x, jump in jumps.items() if jump > least]) <= most:
                return edges
        return []

    def _jumps_in(self, among: list[Formula]) -> Iterator[float]:
        """Where the comparisons in some formulas that hold only this coordinate switch."""
        for stair in _stairs(among):
            if stair.variables == {self.name}:
                try:
                    yield from crossings(stair, self.name, self.low, self.size)
                except InputError:
                    continue  # It has far too many to give each a line.

    def _small_shapes(self, among: list[Formula]) -> Iterator[tuple[float, float]]:
        """The ends of the small shapes that comparisons in several coordinates mark out."""
        for stair in _stairs(among):
            if {self.name} < stair.variables <= set(self.grid.axes):
                first, last = self._extent(stair)
                if 0 < last - first < self.size / 4:
                    yield first, last

    def _extent(self, stair: Formula) -> tuple[float, float]:
        """The span outside which a comparison is the same throughout, by interval arithmetic."""
        first, last = self.low, self.low + self.size
        box = {
            name: NumberInterval(np.array([low]), np.array([low + size]))
            for name, low, size in self._box()
        }
        for _ in range(2):
            cuts = first + (last - first) * _FRACTIONS
            with np.errstate(all="ignore"):
                bounds = stair(INTERVALS, **box | {self.name: NumberInterval(cuts[:-1], cuts[1:])})
            if not len(unsure := np.flatnonzero(bounds.low < bounds.high)):
                return first, first
            first, last = cuts[unsure[0]], cuts[unsure[-1] + 1]
        return float(first), float(last)

    def _distinct(self, places: Iterable[float]) -> list[float]:
        """The places inside the grid, in order, without those that differ from another by rounding.
        If they are too many to give each a line, there are none."""
        kept, rounding = [self.low], 1e-9 * self.size
        for x in sorted(places):
            if kept[-1] + rounding < x < self.low + self.size - rounding:
                kept.append(x)
        return kept[1:] if len(kept) <= _MOST_BREAKS else []

    def _sampled(self, formula: Formula) -> Array:
        """A formula's values along the axis, as (lines, points), with 0 where it has none."""
        through = _LINES_THROUGH[:1] if formula.variables <= {self.name, "t"} else _LINES_THROUGH
        points: dict[str, Any] = {
            name: low + size * (_FRACTIONS[None] if k == self.axis else through[:, k, None])
            for k, (name, low, size) in enumerate(self._box())
        }
        with np.errstate(all="ignore"):
            t = np.float64(0.37 * self.parameters.end)
            values = formula(t=t, **points) + 0 * points[self.name]
        return np.nan_to_num(values, posinf=0.0, neginf=0.0)

    def _box(self) -> Iterator[tuple[str, float, float]]:
        """The name, the origin and the size of each axis."""
        grid = self.grid
        return zip(grid.axes, grid.along_axes("origin"), grid.along_axes("size"), strict=True)


def features_by_axis(parameters: Parameters, grid: Grid) -> list[DataChangesAlongAxis]:
    """The features along each axis of a grid."""
    return [DataChangesAlongAxis(parameters, grid, axis) for axis in range(grid.dimension)]


def breaks_by_axis(axes: list[DataChangesAlongAxis]) -> dict[str, tuple[float, ...]] | None:
    """The `breaks` of a grid with these axes."""
    return {axis.name: places for axis in axes if (places := axis.breaks())} or None


def _away_from(taken: Sequence[float], places: Iterable[float], distance: float) -> list[float]:
    """The places that are further than a distance from all that are taken."""
    return [x for x in places if all(abs(x - other) > distance for other in taken)]


def _stairs(among: list[Formula]) -> list[Formula]:
    return list(dict.fromkeys(stair for formula in among for stair in formula.stairs()))


def _data(parameters: Parameters) -> list[Any]:
    inside = [value for model in parameters.materials for value in (model.initial, model.source)]
    return [*inside, *(feed.value for feed in parameters.feeds.values())]


def _coefficients(parameters: Parameters) -> list[Any]:
    keys = "where", "velocity", "dispersion", "diffusivity", "permeability", "initial_sorbed"
    tables = parameters.tables()
    values = [getattr(table, key, None) for table in tables.values() for key in keys]
    return values + [value for _, value in flow_drivers(tables)]


def _is_interpolated(use: RasterUse) -> bool:
    return use.path[0] == "pressure"


def _raster_jumps(parameters: Parameters, axis: int) -> dict[float, float]:
    """The largest jump of any raster, by each coordinate at which one changes."""
    jumps: dict[float, float] = {}
    for raster in {use.raster for use in parameters.rasters.values() if not _is_interpolated(use)}:
        # A raster that cannot be read is refused where it is sampled.
        with suppress(InputError):
            for x, jump in raster_data(raster).edges(axis).items():
                jumps[x] = max(jumps.get(x, 0.0), jump)
    return jumps
