"""The mesh of a site: its subdivided plan in each layer, with MODFLOW's flows in every cell.

Within a quadrilateral of the plan, the flow along each axis is linear between the two faces. That
is the lowest Raviart-Thomas field, and Pollock's velocity. The smaller cells take their flows from
it, so each of them balances as exactly as MODFLOW's cell does.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.base.errors import InputError
from transport_fem.meshes.cells import ReferenceCell, SerialMesh, number_rows
from transport_fem.modflow.cell_flows import CellFlowReader
from transport_fem.modflow.grid import ranges
from transport_fem.modflow.plan import Plan, areas_of, bilinear
from transport_fem.modflow.subdivision import Subdivision

# The least height of a cell in the mesh, as a share of its layer's typical thickness.
_LEAST_HEIGHT = 1e-2


def column_pairs(reader: CellFlowReader) -> tuple[IntegerArray, Any]:
    """The pairs of neighbouring columns, and the matrix from a reader's flows to those between
    each pair in each layer."""
    (first, second), places = reader.pairs, reader.column_places
    lateral = np.flatnonzero(places[first] != places[second])
    both = np.column_stack([places[first[lateral]], places[second[lateral]]])
    distinct_pairs, numbers = number_rows(both)
    rows = reader.layers[first[lateral]] * len(distinct_pairs) + numbers
    shape = reader.site.grid.layers * len(distinct_pairs), len(first)
    return both[distinct_pairs], sparse.csr_array((np.ones(len(rows)), (rows, lateral)), shape)


class LayeredMesh:
    """The cells of a `subdivision` in every layer, each cut into some `sublayers`. It is drawn up
    to the highest water table of the first `periods`."""

    def __init__(
        self,
        reader: CellFlowReader,
        plan: Plan,
        subdivision: Subdivision,
        sublayers: int,
        periods: int,
    ) -> None:
        self.reader, self.periods, self._plan, self._subdivision = (
            reader,
            periods,
            plan,
            subdivision,
        )
        self._sublayers, site = sublayers, reader.site
        self._shape = site.grid.layers, len(reader.columns)
        self._downward = self._downward_flows()
        self._is_present = self._by_column(np.ones(len(reader.cells))) > 0
        # Water passes through the cells above the interfaces that it crosses.
        self._is_present |= (self._downward.sum(axis=1) > 0).reshape(-1, self._shape[1])[1:]
        layers, pieces = np.nonzero(self._in_plan(self._is_present)[:, subdivision.parents])
        self.layers, self._pieces = layers.repeat(sublayers), pieces.repeat(sublayers)
        """For each cell, MODFLOW's layer from 0."""
        self._depths = np.tile(np.arange(sublayers), len(layers))
        """For each cell, the number of cells above it in its layer."""
        self._parents = subdivision.parents[self._pieces]
        self._bases = self.layers * len(plan.quadrilaterals) + self._parents
        self._parts = np.diff(subdivision.s)[:, 0], np.diff(subdivision.t)[:, 0]
        self._column_areas = site.areas[site.places_of(reader.columns)]
        self._draw_layers()

    def serial_mesh(self, regions: dict[str, IntegerArray]) -> SerialMesh:
        """The mesh with some groups of cells."""
        subdivision = self._subdivision
        parents, s, t = subdivision.vertices
        points, cells = self._plan.at(parents, s, t), subdivision.quadrilaterals[self._pieces]
        if self.reader.site.dimension == 2:
            return SerialMesh(ReferenceCell("quadrilateral"), points, cells, {}, regions)
        top = (self.layers * self._sublayers + self._depths)[:, None]
        levels = np.hstack([top + 1 + 0 * cells, top + 0 * cells]).ravel()
        vertices = np.tile(cells, 2).ravel()
        first, numbers = number_rows(np.column_stack([vertices, levels]))
        vertices, depths = vertices[first], levels[first] / self._sublayers
        z = self._elevations(parents[vertices], s[vertices], t[vertices], depths)
        points = np.column_stack([points[vertices], z])
        return SerialMesh(ReferenceCell("hexahedron"), points, numbers.reshape(-1, 8), {}, regions)

    def shares(self, cells: IntegerArray) -> Any:
        """The matrix with the share of each of the reader's cells in some cells of the mesh."""
        reader = self.reader
        places = reader.layers * self._shape[1] + reader.column_places
        of_bases = _in_each(self._shape[0], self._plan.shares)[:, places]
        return sparse.diags_array(self._fractions(cells)) @ of_bases[self._bases[cells]]

    def thicknesses(self, cells: IntegerArray) -> tuple[Any, Array]:
        """The matrix from the saturated thickness of the reader's cells to that of some cells of
        the mesh, and the typical thickness of the cells in their layers."""
        areas = self._plan.areas[self._parents[cells]] * self._fractions(cells) * self._sublayers
        volumes = sparse.diags_array(self._column_areas[self.reader.column_places])
        matrix = sparse.diags_array(1 / areas) @ self.shares(cells) @ volumes
        return matrix, self._typical[self.layers[cells]] / self._sublayers

    def face_flows(self, cells: IntegerArray) -> Any:
        """The matrix from the reader's flows to those of some cells along their axes. A cell has a
        row for the low and the high face on each axis in turn."""
        count, pieces, bases = self._sublayers, self._pieces[cells], self._bases[cells]
        lateral = _in_each(self._shape[0], self._plan.faces) @ column_pairs(self.reader)[1]
        ds, dt = (part[pieces] for part in self._parts)
        axes = [
            (lateral[4 * bases], lateral[4 * bases + 1], self._subdivision.s[pieces], dt / count),
            (
                lateral[4 * bases + 2],
                lateral[4 * bases + 3],
                self._subdivision.t[pieces],
                ds / count,
            ),
        ]
        if self.reader.site.dimension == 3:
            upward = -_in_each(self._shape[0] + 1, self._plan.shares) @ self._downward
            below = upward[bases + len(self._plan.quadrilaterals)]
            axes.append((below, upward[bases], self._heights(cells), ds * dt))
        faces = [
            sparse.diags_array(part * (1 - x)) @ low + sparse.diags_array(part * x) @ high
            for low, high, span, part in axes
            for x in span.T
        ]
        order = np.add.outer(np.arange(len(cells)), len(cells) * np.arange(len(faces)))
        return sparse.vstack(faces, format="csr")[order.ravel()]

    def points_in(self, cells: IntegerArray, places: Array) -> Array:
        """As (cells, places, 3), the points at rows of reference coordinates in some cells. Their
        z is that of MODFLOW's own cells, which have flat tops."""
        pieces, subdivision = self._pieces[cells], self._subdivision
        spans = subdivision.s[pieces], subdivision.t[pieces], self._heights(cells)
        s, t, up = (
            span[:, :1] + np.diff(span) * x for span, x in zip(spans, places.T, strict=True)
        )
        bottom, top = (ends.flat[self._bases[cells]][:, None] for ends in self._base_ends)
        plan = self._plan.at(self._parents[cells, None], s, t)
        return np.dstack([plan, bottom + up * (top - bottom)])

    def volumes(self) -> Array:
        """The volume of each cell, as it is drawn."""
        bottom, top = self._base_ends
        heights = (top - bottom).flat[self._bases] / self._sublayers
        corners = self._plan.at(*self._subdivision.vertices)[self._subdivision.quadrilaterals]
        return areas_of(corners)[self._pieces] * heights

    def point_in_mesh(self, point: tuple[float, ...]) -> tuple[float, ...]:
        """Where the mesh has a point, so that it lies in the same one of MODFLOW's cells."""
        if self.reader.site.dimension == 2 or (cell := self.reader.site.cell_at(point)) is None:
            return point
        layer, column = divmod(cell, self.reader.site.grid.columns)
        place = np.searchsorted(self.reader.columns, column)
        bottom, top = (ends[layer, place] for ends in self._column_ends)
        up = np.clip((point[2] - bottom) / (top - bottom), 1e-6, 1 - 1e-6)
        parent, s, t = self._plan.locate(point[:2], self._plan.shares[:, [place]].nonzero()[0])
        (z,) = self._elevations(np.array([parent]), s, t, np.array([layer + 1 - up]))
        return *point[:2], float(z)

    def _fractions(self, cells: IntegerArray) -> Array:
        """The share that some cells have of their quadrilateral of the plan, in their layer."""
        ds, dt = (part[self._pieces[cells]] for part in self._parts)
        return ds * dt / self._sublayers

    def _heights(self, cells: IntegerArray) -> Array:
        """The bottom and the top of some cells, from 0 at the bottom of their layer to 1."""
        return 1 - np.add.outer(self._depths[cells], [1, 0]) / self._sublayers

    def _by_column(self, values: Array) -> Array:
        """Values of the reader's cells as (layers, columns), with 0 where no cell is active."""
        table = np.zeros(self._shape)
        table[self.reader.layers, self.reader.column_places] = values
        return table

    def _in_plan(self, amounts: Any) -> Array:
        """Rows of an amount in each column, as rows of that in each quadrilateral."""
        return (self._plan.shares @ amounts.T).T

    def _downward_flows(self) -> Any:
        """The matrix from the reader's flows to those down through the top of each layer in each
        column, and last through the bottom of the model."""
        reader, (layers, columns) = self.reader, self._shape
        (first, second), places = reader.pairs, reader.column_places
        vertical = np.flatnonzero(places[first] == places[second])
        upper, lower = reader.layers[first[vertical]], reader.layers[second[vertical]]
        pairs = vertical.repeat(lower - upper)
        rows = ranges(upper + 1, lower - upper) * columns + places[first[pairs]]
        shape = (layers + 1) * columns, len(first)
        return sparse.csr_array((np.ones(len(rows)), (rows, pairs)), shape)

    def _draw_layers(self) -> None:
        """Find the elevations of the layers: in each column, in each quadrilateral, and then at
        each vertex of the plan, as the mean of the quadrilaterals around it."""
        reader, plan, grid = self.reader, self._plan, self.reader.site.grid
        bottom, top = (ends[:, reader.columns] for ends in (grid.bottom, grid.top))
        highest = np.zeros(len(reader.cells))
        for period in range(self.periods):
            np.maximum(highest, reader.thickness(period), out=highest)
        wet = self._by_column(highest)
        if not wet.any():
            raise InputError("flow.modflow: all the cells that the solute is in are always dry.")
        means = wet.sum(axis=1) / np.maximum((wet > 0).sum(axis=1), 1)
        # A layer that is hardly wet anywhere counts by the others.
        self._typical = np.where(
            means > 0, np.maximum(means, 0.1 * np.median(wet[wet > 0])), means.max()
        )
        # A cell below any other water is drawn whole. The cells above the water table are thin.
        has_water_above = np.cumsum(wet > 0, axis=0) > (wet > 0)
        heights = np.where(has_water_above, np.maximum(top - bottom, 0), wet)
        heights = np.maximum(heights, _LEAST_HEIGHT * self._typical[:, None])
        for layer in reversed(range(grid.layers - 1)):
            rests = self._is_present[layer + 1]
            bottom[layer, rests] = (bottom + heights)[layer + 1, rests]
        self._column_ends = bottom, bottom + heights
        weights = self._is_present * self._column_areas
        areas = self._in_plan(weights)
        self._base_ends = [
            self._in_plan(np.where(weights, weights * ends, 0.0)) / np.where(areas, areas, 1.0)
            for ends in self._column_ends
        ]
        sums, counts = np.zeros((2, grid.layers + 1, len(plan.points)))
        for layer, is_there in enumerate(areas > 0):
            corners = plan.quadrilaterals[is_there]
            for interface, ends in zip((layer + 1, layer), self._base_ends, strict=True):
                np.add.at(sums[interface], corners, ends[layer, is_there, None])
                np.add.at(counts[interface], corners, 1.0)
        z = np.where(counts, sums / np.maximum(counts, 1), -np.inf)
        for layer in reversed(range(grid.layers)):
            z[layer] = np.maximum(z[layer], z[layer + 1] + _LEAST_HEIGHT * self._typical[layer])
        self._interfaces = np.where(np.isfinite(z), z, 0.0)

    def _elevations(self, parents: IntegerArray, s: Any, t: Any, depths: Array) -> Array:
        """The z of the mesh at points of the plan, and at `depths` that count whole layers."""
        above = np.floor(depths).astype(int)
        interfaces = np.column_stack([above, np.ceil(depths).astype(int)])
        corners = self._interfaces[interfaces[:, None], self._plan.quadrilaterals[parents, :, None]]
        top, bottom = bilinear(corners, s, t).T
        return top + (depths - above) * (bottom - top)


def _in_each(layers: int, matrix: Any) -> Any:
    """A matrix on the plan, for each of some layers."""
    return sparse.kron(sparse.eye_array(layers), matrix, format="csr")
