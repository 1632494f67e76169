"""The cells of a MODFLOW grid, from its binary grid file.

A column is the cells that lie above one another. Columns and layers count from 0, and the cell in
a layer and a column has the number  layer * columns + column.
"""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.base.errors import InputError
from transport_fem.modflow.input_files import import_flopy


def ranges(starts: Any, counts: Any) -> IntegerArray:
    """The whole numbers of several ranges, one range after the other."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


class Polygons(NamedTuple):
    """The outlines of some columns, one after the other, each anticlockwise."""

    vertices: IntegerArray
    points: Array
    """The world coordinates of each of the `vertices`."""
    counts: IntegerArray

    @property
    def starts(self) -> IntegerArray:
        """The place of each polygon's first vertex."""
        return np.cumsum(self.counts) - self.counts

    @property
    def owners(self) -> IntegerArray:
        """For each vertex, the place of its polygon."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def following(self) -> IntegerArray:
        """For each vertex, the place of the next one round its polygon."""
        places = np.arange(1, len(self.vertices) + 1)
        places[self.starts + self.counts - 1] = self.starts
        return places

    def areas_and_centroids(self) -> tuple[Array, Array]:
        """The area and the centroid of each polygon."""
        origins = self.points[self.starts]
        a = self.points - origins[self.owners]
        b = a[self.following]
        triangles = cross(a, b) / 2
        areas = np.add.reduceat(triangles, self.starts)
        moments = np.add.reduceat(triangles[:, None] * (a + b) / 3, self.starts)
        return areas, origins + moments / areas[:, None]

    def outer_edges(self) -> Array:
        """The two ends of each edge that only one of the polygons has."""
        ends = np.column_stack([np.arange(len(self.vertices)), self.following])
        codes = np.sort(self.vertices[ends]) @ [self.vertices.max() + 1, 1]
        _, first, counts = np.unique(codes, return_index=True, return_counts=True)
        return self.points[ends[first[counts == 1]]]

    def boxes(self) -> tuple[Array, Array]:
        """The lowest and the highest coordinates of each polygon."""
        low, high = (end.reduceat(self.points, self.starts) for end in (np.minimum, np.maximum))
        return low, high


def cross(a: Array, b: Array) -> Array:
    """The cross product of vectors in the plane."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class ModflowGrid:
    """A DIS or DISV grid. Arrays by cell have the shape (layers, columns)."""

    def __init__(self, file: Path) -> None:
        try:
            grid = import_flopy().mf6.utils.MfGrdFile(str(file))
            self.layers = int(grid.nlay)
            self.bottom: Array = grid.bot.reshape(self.layers, -1)
            self.top: Array = np.vstack([grid.top, self.bottom[:-1]])
            self.domain = grid.idomain.reshape(self.bottom.shape)
            """MODFLOW's IDOMAIN: above 0 if a cell is active, below if water passes through it."""
            # FloPy gives the cells' types under no public name.
            types = grid._datadict["ICELLTYPE"]  # noqa: SLF001
            self.is_convertible = types.reshape(self.bottom.shape) != 0
        except (ValueError, IndexError, KeyError, EOFError):
            raise InputError(f"{file.name} is cut short or damaged. Run the model again.") from None
        self.columns = self.bottom.shape[1]
        self.first_connections, self.connected = grid.ia, grid.ja
        """MODFLOW's IA and JA, from 0. A cell's first connection is to itself."""
        angle = np.radians(grid.angrot)
        self._origin = np.array([grid.xorigin, grid.yorigin])
        self._rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        self.row_length = 0
        """The number of columns in a row of a DIS grid; 0 for DISV."""
        if grid.grid_type == "DIS":
            self.row_length = int(grid.ncol)
            self._x = np.append(0.0, np.cumsum(grid.delr))
            self._y = np.append(np.cumsum(grid.delc[::-1])[::-1], 0.0)
        else:
            self._points, self._starts, self._vertices = grid.verts, grid.iavert, grid.javert

    @cached_property
    def active_columns(self) -> IntegerArray:
        """The columns that have an active cell."""
        return np.flatnonzero((self.domain > 0).any(axis=0))

    def active_cells(self, columns: IntegerArray) -> IntegerArray:
        """The active cells of some sorted columns, in order."""
        layers, places = np.nonzero(self.domain[:, columns] > 0)
        return layers * self.columns + columns[places]

    def connections(self, cells: IntegerArray) -> tuple[IntegerArray, IntegerArray]:
        """For each connection of some cells to another, that cell's place and the place in JA."""
        starts = self.first_connections[cells].astype(np.int64) + 1
        counts = self.first_connections[cells + 1] - starts
        return np.repeat(np.arange(len(cells)), counts), ranges(starts, counts)

    def saturated(self, cells: IntegerArray, heads: Array) -> Array:
        """The saturated thickness of some cells, at their heads."""
        bottom, top = self.bottom.flat[cells], self.top.flat[cells]
        return np.where(self.is_convertible.flat[cells], np.clip(heads, bottom, top), top) - bottom

    def crossings(self, rows: Any, places: Any) -> Array:
        """The world coordinates at which lines of a DIS grid cross. Rows count from the north."""
        return self._in_world(np.stack([self._x[places], self._y[rows]], axis=-1))

    def polygons(self, columns: IntegerArray) -> Polygons:
        """The outlines of some columns."""
        if self.row_length:
            rows, places = np.divmod(columns, self.row_length)
            rows, places = np.add.outer(rows, [1, 1, 0, 0]), np.add.outer(places, [0, 1, 1, 0])
            vertices = (rows * (self.row_length + 1) + places).ravel()
            points = self.crossings(rows.ravel(), places.ravel())
            return Polygons(vertices, points, np.full(len(columns), 4))
        # MODFLOW's outlines are clockwise, and end with their first vertex.
        ends = self._starts[columns + 1].astype(np.int64) - 1
        counts = ends - self._starts[columns]
        vertices = self._vertices[-ranges(-ends, counts)].astype(np.int64)
        outlines = Polygons(vertices, self._in_world(self._points[vertices]), counts)
        kept = vertices != vertices[outlines.following]
        return Polygons(vertices[kept], outlines.points[kept], np.bincount(outlines.owners[kept]))

    def label(self, column: int) -> str:
        """A column in MODFLOW's own numbers."""
        if not self.row_length:
            return f"cell {column + 1}"
        return f"row {column // self.row_length + 1}, column {column % self.row_length + 1}"

    def _in_world(self, points: Array) -> Array:
        return self._origin + points @ self._rotation
