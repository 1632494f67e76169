"""What a problem's formulas ask of a grid: where they jump, and how quickly they vary."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, scattered_points
from transport_fem.base.errors import InputError
from transport_fem.base.formula import Formula, parse
from transport_fem.base.formula.intervals import INTERVALS, Interval
from transport_fem.base.formula.switches import crossings
from transport_fem.meshes.readers.rasters import read_raster
from transport_fem.meshes.shapes import Grid
from transport_fem.models.aquifer import contrasts
from transport_fem.models.materials import gives
from transport_fem.models.parameters import Parameters, flow_drivers
from transport_fem.models.problem import Problem
from transport_fem.models.values import formulas

_MOST_BREAKS, _MOST_EDGES, _FEW_EDGES = 200, 64, 16
_MUCH = math.log(1.5)
# A well needs no line of its own within this fraction of the grid from another.
_SLIVER = 1e-4
_POINTS = np.linspace(0, 1, 2049)
# Lines along an axis pass through these points of the box.
_THROUGH = scattered_points(96)


class Landmarks:
    """Along one axis of a problem's grid."""

    def __init__(self, problem: Problem, grid: Grid, axis: int) -> None:
        self._problem, self._grid, self._axis = problem.normalised.parameters, grid, axis
        self._name, known = grid.axes[axis], {*grid.axes, "t"}
        self.low, self.size = (grid.along_axes(name)[axis] for name in ("origin", "size"))
        self._data, self._others = (
            [one for one in dict.fromkeys(formulas(values)) if self._name in one.variables <= known]
            for values in (_data(self._problem), _materials(self._problem))
        )
        inside = self.low * np.ones(2) + self.size * np.array([1e-9, 1 - 1e-9])
        self._jumps = {
            x: jump for x, jump in _edges(self._problem, axis).items() if inside[0] < x < inside[1]
        }
        self.edges = list(self._jumps)
        """Where any raster changes."""

    @property
    def varies(self) -> bool:
        """Whether any formula or raster does, or there are wells."""
        return bool(self._data or self._others or self.edges or self._problem.wells)

    def planes(self, most_edges: int = _MOST_EDGES) -> list[float]:
        """Where a formula, a region or a raster changes at once, all across the grid."""
        return self._few([*self._planes(self._data + self._others), *self._main_edges(most_edges)])

    def jumps(self) -> list[float]:
        """Those of them in the initial values, the source or the boundary data."""
        return self._few(self._planes(self._data))

    def corners(self) -> list[float]:
        """The planes that end at a corner of a region whose permeability is far from the rest's.
        The flow is singular there."""
        wheres = (
            parse(self._problem.materials.regions[name].where or "")
            for name in contrasts(self._problem.materials)
        )
        return self._few(
            self._planes([f for f in wheres if f in self._others and len(f.variables) > 1])
        )

    def sources(self) -> list[tuple[float, float]]:
        """The ends of each small zone or patch in which solute starts or enters."""
        zones = [
            one.where for one in self._problem.materials.regions.values() if any(gives(one)[1:4])
        ]
        spans = []
        for formula in (*self._data, *(one for one in formulas(zones) if one in self._others)):
            ends = list(self._planes([formula]))
            ends += [x for span in self._shapes([formula]) for x in span]
            spans += [(min(ends), max(ends))] if ends else []
        return [(low, high) for low, high in dict.fromkeys(spans) if 0 < high - low < self.size / 3]

    def breaks_beside(self, given: Sequence[float], most_edges: int = _MOST_EDGES) -> list[float]:
        """The user's own, the planes, the wells with the ends of their screens, and lines across
        any small shape that a comparison marks out."""
        found = self.planes(most_edges)
        for well in self._problem.wells.values():
            own = well.screen if well.screen and self._axis == 2 else well.at[self._axis :][:1]
            found += [x for x in own if all(abs(x - one) > _SLIVER * self.size for one in found)]
        for first, last in self._shapes(self._others + self._data):
            across, near = np.linspace(first, last, 3).tolist(), (last - first) / 10
            found += [x for x in across if all(abs(x - one) > near for one in found)]
        new = (x for x in self._few(found) if all(abs(x - own) > 1e-9 * self.size for own in given))
        return [*given, *new]

    def finest(self) -> float:
        """The shortest distance over which a formula would cross its range, jumps aside."""
        steepest = 0.0
        for values in map(self._on_lines, self._data + self._others):
            if spread := np.ptp(values):
                steps = abs(np.diff(values)) / spread
                steepest = max(steepest, np.minimum(steps[:, 1:], steps[:, :-1]).max())
        return self.size * _POINTS[1] / steepest if steepest else math.inf

    def _main_edges(self, most: int) -> list[float]:
        """All if they are few, else the large jumps, and else those far above the usual."""
        if len(self.edges) <= min(_FEW_EDGES, most):
            return self.edges
        for least in (_MUCH, max(_MUCH, 3 * np.median(list(self._jumps.values())))):
            if len(edges := [x for x, jump in self._jumps.items() if jump > least]) <= most:
                return edges
        return []

    def _planes(self, among: list[Formula]) -> Iterator[float]:
        for stair in dict.fromkeys(one for formula in among for one in formula.stairs()):
            if stair.variables == {self._name}:
                try:
                    yield from crossings(stair, self._name, self.low, self.size)
                except InputError:
                    continue  # It has far too many to give each a line.

    def _shapes(self, among: list[Formula]) -> Iterator[tuple[float, float]]:
        """The ends of the small shapes that comparisons in several coordinates mark out."""
        for stair in dict.fromkeys(one for formula in among for one in formula.stairs()):
            if {self._name} < stair.variables <= set(self._grid.axes):
                first, last = self._extent(stair)
                if 0 < last - first < self.size / 4:
                    yield first, last

    def _extent(self, stair: Formula) -> tuple[float, float]:
        """Outside this span the stair is the same throughout, by interval arithmetic."""
        grid, first, last = self._grid, self.low, self.low + self.size
        box = zip(grid.axes, grid.along_axes("origin"), grid.along_axes("size"), strict=True)
        at = {name: Interval(np.array([low]), np.array([low + size])) for name, low, size in box}
        for _ in range(2):
            cuts = first + (last - first) * _POINTS
            with np.errstate(all="ignore"):
                bounds = stair(INTERVALS, **at | {self._name: Interval(cuts[:-1], cuts[1:])})
            if not len(unsure := np.flatnonzero(bounds.low < bounds.high)):
                return first, first
            first, last = cuts[unsure[0]], cuts[unsure[-1] + 1]
        return float(first), float(last)

    def _apart(self, places: Any) -> list[float]:
        """The places inside the grid, without those that differ from another by rounding."""
        kept, near = [self.low], 1e-9 * self.size
        for x in sorted(places):
            if kept[-1] + near < x < self.low + self.size - near:
                kept.append(x)
        return kept[1:]

    def _few(self, places: Any) -> list[float]:
        return kept if len(kept := self._apart(places)) < _MOST_BREAKS else []

    def _on_lines(self, formula: Formula) -> Array:
        """The values along the axis, as (lines, points); 0 where there is none."""
        grid, straight = self._grid, formula.variables <= {self._name, "t"}
        through = _THROUGH[:1] if straight else _THROUGH
        fractions: list[Any] = [column[:, None] for column in through.T]
        fractions[self._axis] = _POINTS[None]
        box = zip(
            grid.axes, grid.along_axes("origin"), grid.along_axes("size"), fractions, strict=False
        )
        at = {name: low + size * fraction for name, low, size, fraction in box}
        with np.errstate(all="ignore"):
            values = formula(t=np.float64(0.37 * self._problem.end), **at) + 0 * at[self._name]
        return np.nan_to_num(values, posinf=0.0, neginf=0.0)


def _data(problem: Parameters) -> list[Any]:
    inside = [value for one in problem.materials for value in (one.initial, one.source)]
    return [*inside, *(one.value for one in problem.feeds.values())]


def _materials(problem: Parameters) -> list[Any]:
    keys = "where", "velocity", "dispersion", "diffusivity", "permeability", "initial_sorbed"
    values = [getattr(part, key, None) for part in problem.tables().values() for key in keys]
    return values + [value for _, value in flow_drivers(problem.tables())]


def _edges(problem: Parameters, axis: int) -> dict[float, float]:
    found: dict[float, float] = {}
    for file in {Path(one.raster.raster) for one in problem.rasters.values()}:
        # A raster that cannot be read is refused where it is sampled.
        with suppress(InputError):
            for x, jump in read_raster(file).edges(axis).items():
                found[x] = max(found.get(x, 0.0), jump)
    return found
