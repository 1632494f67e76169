"""Some columns of a site seen from above, as quadrilaterals that meet edge to edge.

A quadrilateral has its corners in DOLFINx's order, (0, 0), (1, 0), (0, 1), (1, 1), and its faces in
the order: low and high along the first axis, low and high along the second. Two that share an edge
give it the same direction.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from transport_fem.base.arrays import Array, IntegerArray, distinct
from transport_fem.base.errors import InputError
from transport_fem.meshes.cells import number_rows
from transport_fem.modflow.grid import Polygons, cross
from transport_fem.modflow.site import Site

_NEWTON_STEPS = 20


@dataclass(frozen=True)
class Plan:
    """Quadrilaterals, and how they share the volumes and flows of some columns."""

    points: Array
    quadrilaterals: IntegerArray
    shares: Any
    """The matrix with the share of each column that lies in each quadrilateral."""
    faces: Any
    """The matrix from the flows between the pairs of columns to those through the four faces of
    each quadrilateral, along its axes."""

    @property
    def areas(self) -> Array:
        """The area of each quadrilateral."""
        return areas_of(self.points[self.quadrilaterals])

    def at(self, quadrilaterals: Any, s: Any, t: Any) -> Array:
        """The points at the reference coordinates s and t of some quadrilaterals."""
        return bilinear(self.points[self.quadrilaterals[quadrilaterals]], s, t)

    def locate(self, point: Any, candidates: IntegerArray) -> tuple[int, float, float]:
        """The quadrilateral among the `candidates` that holds a point, and the point's s and t."""
        corners = self.points[self.quadrilaterals[candidates]] - point
        a, b, c, d = np.moveaxis(corners, 1, 0)
        places = np.full((len(candidates), 2), 0.5)
        for _ in range(_NEWTON_STEPS):
            s, t = places.T[:, :, None]
            slopes = np.dstack([(1 - t) * (b - a) + t * (d - c), (1 - s) * (c - a) + s * (d - b)])
            steps = np.linalg.pinv(slopes) @ bilinear(corners, *places.T)[:, :, None]
            places = np.clip(places - steps[:, :, 0], 0, 1)
        best = np.hypot(*bilinear(corners, *places.T).T).argmin()
        s, t = places[best].tolist()
        return int(candidates[best]), s, t


def bilinear(corners: Array, s: Any, t: Any) -> Array:
    """The values at s and t within quadrilaterals, from those at their `corners`. The last axis
    holds the components of a value, and the one before it the four corners."""
    a, b, c, d = np.moveaxis(corners, -2, 0)
    s, t = np.asarray(s)[..., None], np.asarray(t)[..., None]
    return a + s * (b - a) + t * (c - a) + s * t * ((d - c) - (b - a))


def areas_of(corners: Array) -> Array:
    """The areas of quadrilaterals with these corners."""
    a, b, c, d = np.moveaxis(corners, -2, 0)
    return cross(d - a, c - b) / 2


def plan_of(site: Site, columns: IntegerArray, pairs: IntegerArray, merged: bool) -> Plan:
    """The plan of some columns, whose `pairs` of neighbours are rows of two places among them.
    The cells of a DIS grid may be `merged` two by two."""
    if site.grid.row_length:
        return _plan_of_rectangles(site, columns, pairs, merged)
    return _plan_of_polygons(site, columns, pairs)


def _plan_of_rectangles(
    site: Site, columns: IntegerArray, pairs: IntegerArray, merged: bool
) -> Plan:
    grid = site.grid
    of_wells = np.divmod(site.well_columns, grid.row_length)
    lines, blocks = [], []
    for places, at_wells in zip(np.divmod(columns, grid.row_length), of_wells, strict=True):
        every = np.arange(places.min(), places.max() + 1, 2 if merged else 1)
        # A well keeps its own cell, since its curve is the mean of that cell.
        lines.append(distinct(np.concatenate([every, [places.max() + 1], at_wells, at_wells + 1])))
        blocks.append(np.searchsorted(lines[-1], places, side="right") - 1)
    first, of_column = number_rows(np.column_stack(blocks))
    rows = lines[0][np.add.outer(blocks[0][first], [1, 1, 0, 0])].ravel()
    places = lines[1][np.add.outer(blocks[1][first], [0, 1, 0, 1])].ravel()
    first_corners, corners = number_rows(np.column_stack([rows, places]))
    shares = sparse.csr_array((np.ones(len(columns)), (of_column, np.arange(len(columns)))))
    # The second of a pair lies east or south of the first, and the axes point east and north.
    a, b = of_column[pairs.T]
    is_east = blocks[0][pairs[:, 0]] == blocks[0][pairs[:, 1]]
    faces = np.append(4 * a + np.where(is_east, 1, 2), 4 * b + np.where(is_east, 0, 3))
    signs = np.tile(np.where(is_east, 1.0, -1.0) * (a != b), 2)
    shape = 4 * len(first), len(pairs)
    return Plan(
        grid.crossings(rows[first_corners], places[first_corners]),
        corners.reshape(-1, 4),
        shares,
        sparse.csr_array((signs, (faces, np.tile(np.arange(len(pairs)), 2))), shape),
    )


def _plan_of_polygons(site: Site, columns: IntegerArray, pairs: IntegerArray) -> Plan:
    """Each polygon as one quadrilateral for each of its vertices: from that vertex to the middles
    of its two edges, and on to the centroid."""
    outlines = site.grid.polygons(columns)
    owners, following, count = outlines.owners, outlines.following, len(outlines.vertices)
    preceding, own = np.argsort(following), np.arange(count)
    first_vertices, vertices = number_rows(outlines.vertices[:, None])
    first_edges, edges = number_rows(np.sort(np.column_stack([vertices, vertices[following]])))
    middles = (outlines.points + outlines.points[following]) / 2
    areas, centroids = outlines.areas_and_centroids()
    points = np.vstack([outlines.points[first_vertices], middles[first_edges], centroids])
    edges_at = len(first_vertices) + edges
    centres_at = len(first_vertices) + len(first_edges) + owners
    quadrilaterals = np.column_stack([vertices, edges_at, edges_at[preceding], centres_at])
    _check_convex(site, columns[owners], points[quadrilaterals])
    parts = areas_of(points[quadrilaterals]) / areas[owners]
    shares = sparse.csr_array((parts, (own, owners)))

    leaving = _leaving_edges(outlines, edges, pairs)
    spokes = _across_spokes(outlines, parts, middles - centroids[owners], areas) @ leaving
    by_face = [-leaving[preceding] / 2, spokes, -leaving / 2, -spokes[preceding]]
    faces = sparse.vstack(by_face, format="csr")[np.add.outer(own, count * np.arange(4)).ravel()]
    return Plan(points, quadrilaterals, shares, faces)


def _check_convex(site: Site, columns: IntegerArray, corners: Array) -> None:
    around = corners[:, [0, 1, 3, 2]]
    sides = np.roll(around, -1, axis=1) - around
    turns = cross(sides, np.roll(sides, -1, axis=1)).min(axis=1)
    # A vertex in the middle of a straight edge may be a little off it, once it is rounded.
    for column in columns[turns < -0.05 * abs(areas_of(corners)) - 1e-9 * (sides**2).sum((1, 2))]:
        raise InputError(
            f"flow.modflow: {site.grid.label(column)} is not convex, or its vertices do not run "
            "clockwise. Correct the grid, or leave that cell out of flow.window."
        )


def _leaving_edges(outlines: Polygons, edges: IntegerArray, pairs: IntegerArray) -> Any:
    """The matrix from the flows between pairs of polygons to the flow out of each edge. Two that
    share several edges use each by its length."""
    order = np.argsort(edges, kind="stable")
    is_shared = edges[order[1:]] == edges[order[:-1]]
    ours, theirs = order[:-1][is_shared], order[1:][is_shared]
    owners, count = outlines.owners, len(outlines.counts)
    codes, wanted = pairs @ [count, 1], count * owners[ours] + owners[theirs]
    is_connected = np.isin(wanted, codes)
    ours, theirs = ours[is_connected], theirs[is_connected]
    places = np.searchsorted(codes, wanted[is_connected])
    lengths = np.hypot(*(outlines.points[outlines.following] - outlines.points)[ours].T) + 1e-300
    parts = lengths / np.bincount(places, lengths)[places]
    entries = np.append(ours, theirs), np.tile(places, 2)
    return sparse.csr_array((np.append(parts, -parts), entries), (len(edges), len(pairs)))


def _across_spokes(outlines: Polygons, parts: Array, spokes: Array, areas: Array) -> Any:
    """The matrix from the flows out of the edges to those across the `spokes`, anticlockwise. A
    spoke runs from the centroid to the middle of an edge.

    Each quadrilateral takes its `parts` of the polygon's net outflow. That leaves a flow round the
    centroid open. It is that of the polygon's mean velocity, so a uniform flow stays uniform.
    """
    entries = []
    for count in distinct(outlines.counts):
        chosen = outlines.counts == count
        places = np.add.outer(outlines.starts[chosen], np.arange(count))
        through_rim = (np.eye(count) + np.roll(np.eye(count), -1, axis=1)) / 2
        balancing = np.cumsum(parts[places][:, :, None] - through_rim, axis=1)
        # The mean velocity is the sum of each edge's outflow times its spoke, over the area.
        own = spokes[places]
        of_mean = cross(own[:, :, None], own[:, None, :]) / areas[chosen][:, None, None]
        values = balancing + (of_mean - balancing).mean(axis=1, keepdims=True)
        entries.append((values.ravel(), places.repeat(count), np.tile(places, count).ravel()))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)))
