"""A site: the part of a MODFLOW model that lies in a window, in the time unit of a case."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray, distinct
from transport_fem.base.errors import InputError
from transport_fem.modflow.flow_model import FlowModel
from transport_fem.modflow.grid import ModflowGrid, Polygons, cross
from transport_fem.modflow.periods import Period, periods_of
from transport_fem.modflow.saved_steps import PackageFlows, SavedStep

WINDOW = "window"
"""The name of the window's rim, among the boundaries."""
_OUTLINED = ("RIV", "SFR", "LAK", "DRN", "GHB", "CHD")

type Window = tuple[tuple[float, float], tuple[float, float]]


class SiteWell(NamedTuple):
    """The entries of well packages that have one boundname."""

    package: str
    cells: IntegerArray
    at: tuple[float, float]
    screen: tuple[float, float] | None
    """The lowest and the highest z of its cells, if the model has several layers."""
    rates: Array
    """The rate into the aquifer in each period."""


@dataclass(frozen=True, eq=False)
class Site:
    """The columns of a model whose centres lie in a `window`. `time_factor` is the
    length of the model's unit of time in that of the case."""

    model: FlowModel
    window: Window | None
    time_factor: float

    @property
    def grid(self) -> ModflowGrid:
        """The grid of the whole model."""
        return self.model.grid

    @property
    def dimension(self) -> int:
        """The dimension of the site's mesh: 2 for one layer, and 3 for more."""
        return 2 if self.grid.layers == 1 else 3

    @cached_property
    def periods(self) -> list[Period]:
        """The spans in which the flow is steady."""
        return periods_of(self.model, self.columns)

    @cached_property
    def starts(self) -> tuple[float, ...]:
        """The time at which each period starts."""
        return tuple(self.time_factor * period.start for period in self.periods)

    @property
    def end(self) -> float:
        """The end of the last stress period."""
        return self.time_factor * self.model.steps[-1].end

    def starts_before(self, end: float) -> tuple[float, ...]:
        """The starts of the periods of a run that stops at some `end`."""
        return tuple(t for t in self.starts if t < end * (1 - 1e-12))

    @cached_property
    def columns(self) -> IntegerArray:
        """The site's columns, in order. Each has an active cell."""
        columns = self.grid.active_columns
        if self.window is None:
            return columns
        outlines = self.grid.polygons(columns)
        (low, high), centres = np.transpose(self.window), outlines.areas_and_centroids()[1]
        inside = ((low <= centres) & (centres <= high)).all(axis=1)
        if not inside.any():
            raise InputError(
                f"flow.window holds the centre of no active cell. {_extent(outlines)} Give it in "
                "those world coordinates, as [[x0, x1], [y0, y1]]."
            )
        return columns[inside]

    @cached_property
    def outlines(self) -> Polygons:
        """The outlines of the `columns`."""
        return self.grid.polygons(self.columns)

    @cached_property
    def _areas_and_centres(self) -> tuple[Array, Array]:
        return self.outlines.areas_and_centroids()

    @property
    def centres(self) -> Array:
        """The centroids of the `columns`."""
        return self._areas_and_centres[1]

    @property
    def areas(self) -> Array:
        """The areas of the `columns`."""
        return self._areas_and_centres[0]

    @cached_property
    def boxes(self) -> tuple[Array, Array]:
        """The lowest and the highest x and y of each of the `columns`."""
        return self.outlines.boxes()

    @cached_property
    def holds_column(self) -> Any:
        """For each column of the model, whether the site has it."""
        held = np.zeros(self.grid.columns, dtype=bool)
        held[self.columns] = True
        return held

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of the packages, and of the rim of any window."""
        return (*self.model.packages, WINDOW) if self.window else self.model.packages

    @cached_property
    def wells(self) -> dict[str, SiteWell]:
        """The wells that have a boundname and a cell in the site, by that name."""
        steps, packages = [period.step for period in self.periods], dict[str, str]()
        cells: dict[str, set[int]] = defaultdict(set)
        rates: dict[str, Array] = defaultdict(lambda: np.zeros(len(steps)))
        for period, step in enumerate(steps):
            for flows in step.packages:
                if not (names := self.well_names(step, flows)):
                    continue
                entries = flows.record.mapped()
                entries = entries[self.holds_column[(entries["cell"] - 1) % self.grid.columns]]
                for cell, number, rate in entries.tolist():
                    if name := names[number - 1]:
                        packages[name] = flows.package
                        cells[name].add(cell - 1)
                        rates[name][period] += rate / self.time_factor
        wells = {}
        for name, package in packages.items():
            own = np.array(sorted(cells[name]))
            x, y = self.centres[self.places_of(own % self.grid.columns)].mean(axis=0).tolist()
            ends = self.grid.bottom.flat[own].min(), self.grid.top.flat[own].max()
            screen = ends if self.dimension == 3 else None
            wells[name] = SiteWell(package, own, (x, y), screen, rates[name])
        return wells

    @property
    def well_columns(self) -> IntegerArray:
        """The columns of all `wells`."""
        cells = [well.cells for well in self.wells.values()]
        return np.concatenate([self.columns[:0], *cells]) % self.grid.columns

    def well_names(self, step: SavedStep, flows: PackageFlows) -> list[str]:
        """The boundname for each `number` of some flows in a step; empty unless they are wells."""
        lists = self.model.input.well_names.get(flows.package, {})
        earlier = [period for period in lists if period <= step.number[0]]
        names = lists[max(earlier)] if earlier else []
        if names and flows.record.mapped()["number"].max(initial=0) > len(names):
            raise InputError(
                f"flow.modflow: the package {flows.package} has fewer wells than its saved flows. "
                "Run the model again."
            )
        return names

    def package_outlines(self) -> dict[str, Array]:
        """For each package that is neither wells nor spread over the area, the edges around its
        columns at the end, as (edges, 2, 2). Rivers and streams come first."""
        types = {package.name: package.type for package in self.model.input.packages}
        columns: dict[str, list[IntegerArray]] = defaultdict(list)
        for flows in self.model.steps[-1].packages:
            if types.get(flows.package) in _OUTLINED:
                columns[flows.package].append(
                    (flows.record.mapped()["cell"] - 1) % self.grid.columns
                )
        outlines = {}
        for name in sorted(columns, key=lambda name: _OUTLINED.index(types[name])):
            own = distinct(np.concatenate(columns[name]))
            if len(own := own[self.holds_column[own]]):
                outlines[name] = self.grid.polygons(own).outer_edges()
        return outlines

    def uppermost_heads(self, period: int, columns: IntegerArray) -> Array:
        """The head in the uppermost wet cell of some sorted columns; NaN in a dry column."""
        cells = self.grid.active_cells(columns)
        heads = self.periods[period].step.heads(cells)
        is_wet = self.grid.saturated(cells, heads) > 0
        wet_columns, first = np.unique(cells[is_wet] % self.grid.columns, return_index=True)
        uppermost = np.full(len(columns), np.nan)
        uppermost[np.searchsorted(columns, wet_columns)] = heads[is_wet][first]
        return uppermost

    def places_of(self, columns: IntegerArray) -> IntegerArray:
        """The places of some columns among the site's own."""
        return np.searchsorted(self.columns, columns)

    def column_at(self, point: Any) -> int | None:
        """The column of the site that holds a point, if any does."""
        point, (low, high) = np.array(point[:2]), self.boxes
        near = 1e-9 * (high - low).max(axis=1, keepdims=True)
        for column in self.columns[((low - near <= point) & (point <= high + near)).all(axis=1)]:
            corners = self.grid.polygons(np.array([column])).points
            edges = np.roll(corners, -1, axis=0) - corners
            if (cross(edges, point - corners) >= -1e-9 * (edges**2).sum()).all():
                return int(column)
        return None

    def cell_at(self, point: tuple[float, ...]) -> int | None:
        """The active cell of the site that holds a point, if any does. With one layer, a point has
        only x and y."""
        if (column := self.column_at(point)) is None or self.dimension == 2:
            return column
        grid, z = self.grid, point[2]
        holds = (grid.bottom[:, column] <= z) & (z <= grid.top[:, column])
        layers = np.flatnonzero(holds & (grid.domain[:, column] > 0))
        return int(layers[-1] * grid.columns + column) if len(layers) else None

    def extent(self, point: tuple[float, ...] = ()) -> str:
        """A sentence on where the site's cells lie: at the x and y of a point, if any are there."""
        if not point or (column := self.column_at(point)) is None:
            low, high = self.outlines.points.min(axis=0), self.outlines.points.max(axis=0)
            if not (point and (low <= point[:2]).all() and (point[:2] <= high).all()):
                return _extent(self.outlines)
            x, y = self.centres[np.hypot(*(self.centres - point[:2]).T).argmin()]
            return f"The nearest active cell has its centre at x = {x:.8g}, y = {y:.8g}."
        is_active = self.grid.domain[:, column] > 0
        low, high = self.grid.bottom[is_active, column][-1], self.grid.top[is_active, column][0]
        return f"At that x and y, the active cells lie within z = {low:.6g} to {high:.6g}."


def _extent(outlines: Polygons) -> str:
    (x0, y0), (x1, y1) = outlines.points.min(axis=0), outlines.points.max(axis=0)
    return f"The active cells lie within x = {x0:.8g} to {x1:.8g} and y = {y0:.8g} to {y1:.8g}."


@lru_cache(maxsize=4)
def site_of(model: FlowModel, window: Window | None, time_factor: float) -> Site:
    """The one Site of these arguments, with all that it has worked out so far."""
    return Site(model, window, time_factor)
