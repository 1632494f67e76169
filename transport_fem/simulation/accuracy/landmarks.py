"""What a problem's formulas ask of a grid: where they jump, and how quickly they vary."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, scattered_points
from transport_fem.base.checks import listed
from transport_fem.base.errors import InputError
from transport_fem.base.formula import Formula, parse
from transport_fem.base.formula.intervals import INTERVALS, Interval
from transport_fem.base.formula.switches import crossings
from transport_fem.meshes.readers.rasters import read_raster
from transport_fem.meshes.shapes import Grid
from transport_fem.models.aquifer import drivers_of
from transport_fem.models.problem import Problem
from transport_fem.models.values import formulas

_MOST_BREAKS, _MOST_EDGES, _CONTRAST = 200, 64, 10
# A well needs no line of its own within this fraction of the grid from another.
_SLIVER = 1e-4
_POINTS = np.linspace(0, 1, 2049)
# Lines along an axis pass through these points of the box.
_THROUGH = scattered_points(96)


class Landmarks:
    """Along one axis of a problem's grid."""

    def __init__(self, problem: Problem, grid: Grid, axis: int) -> None:
        self._problem, self._grid, self._axis = problem.plain, grid, axis
        self._name, known = grid.axes[axis], {*grid.axes, "t"}
        self.low, self.size = (grid.along_axes(name)[axis] for name in ("origin", "size"))
        self._data, self._others = (
            [one for one in dict.fromkeys(formulas(values)) if self._name in one.variables <= known]
            for values in (_data(self._problem), _materials(self._problem))
        )
        self._edges = _edges(self._problem, axis)
        self.crowded = len(self._apart(self._edges)) > _MOST_EDGES
        """Whether rasters change at too many places to give each a line."""

    @property
    def varies(self) -> bool:
        """Whether any formula or raster does, or there are wells."""
        return bool(self._data or self._others or self._edges or self._problem.wells)

    def planes(self) -> list[float]:
        """Where a formula, a region or a raster changes at once, all across the grid."""
        return self._few(
            [*self._planes(self._data + self._others), *self._edges * (not self.crowded)]
        )

    def jumps(self) -> list[float]:
        """Those of them in the initial values, the source or the boundary data."""
        return self._few(self._planes(self._data))

    def corners(self) -> list[float]:
        """The planes that end at a corner of a region whose permeability is far from the rest's.
        The flow is singular there."""
        problem, found = self._problem, []
        for region in problem.regions.values():
            pair = region.permeability, problem.flow and problem.flow.permeability
            numbers = [x for one in pair for x in listed(one)[:1] if isinstance(x, float)]
            if region.where and len(numbers) == 2 and max(numbers) >= _CONTRAST * min(numbers):
                found += [one for one in [parse(region.where)] if len(one.variables) > 1]
        return self._few(self._planes([one for one in found if one in self._others]))

    def breaks_beside(self, given: Sequence[float]) -> list[float]:
        """The user's own, the planes, the wells with the ends of their screens, and lines across
        any small shape that a comparison marks out."""
        found = self.planes()
        for well in self._problem.wells.values():
            own = well.screen if well.screen and self._axis == 2 else well.at[self._axis :][:1]
            found += [x for x in own if all(abs(x - one) > _SLIVER * self.size for one in found)]
        for stair in dict.fromkeys(s for one in self._others + self._data for s in one.stairs()):
            if {self._name} < stair.variables <= set(self._grid.axes):
                first, last = self._extent(stair)
                if 0 < last - first < self.size / 4:
                    across = np.linspace(first, last, 3).tolist()
                    near = (last - first) / 10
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

    def _planes(self, among: list[Formula]) -> Iterator[float]:
        for stair in dict.fromkeys(one for formula in among for one in formula.stairs()):
            if stair.variables == {self._name}:
                try:
                    yield from crossings(stair, self._name, self.low, self.size)
                except InputError:
                    continue  # It has far too many to give each a line.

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
            values = formula(t=np.float64(0.37 * self._problem.time.end), **at) + 0 * at[self._name]
        return np.nan_to_num(values, posinf=0.0, neginf=0.0)


def _data(problem: Problem) -> list[Any]:
    inside = [value for one in problem.materials for value in (one.initial, one.source)]
    return [*inside, *(one.value for one in problem.feeds.values())]


def _materials(problem: Problem) -> list[Any]:
    keys = "where", "velocity", "dispersion", "diffusivity", "permeability", "initial_sorbed"
    values = [getattr(part, key, None) for part in problem.parts().values() for key in keys]
    return values + [value for _, value in drivers_of(problem)]


def _edges(problem: Problem, axis: int) -> list[float]:
    found: list[float] = []
    for file in {Path(one.raster.raster) for one in problem.rasters.values()}:
        # A raster that cannot be read is refused where it is sampled.
        with suppress(InputError):
            found += read_raster(file).edges(axis)
    return found
