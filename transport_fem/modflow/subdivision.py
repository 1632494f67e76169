"""Cutting the quadrilaterals of a plan into smaller ones that still meet edge to edge.

A cut that enters a quadrilateral through one edge leaves it through the opposite one. So the edges
form strips, and all edges of a strip are cut alike. On a DIS grid a strip is a row or a column. On
a DISV grid it runs round one cell.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from transport_fem.base.arrays import Array, IntegerArray, scattered_points
from transport_fem.meshes.cells import number_rows
from transport_fem.modflow.grid import ranges
from transport_fem.modflow.plan import Plan

# The edges of a quadrilateral by its corners: two along the first axis, and two along the second.
_EDGES = np.array([[0, 1], [2, 3], [0, 2], [1, 3]])
# A source is this many cells across before any subdivision. Its core has the given share of its
# peak, and beside the core the cells grow by a share of the distance.
_CELLS_ACROSS_SOURCE, _CORE, _GROWTH = 5, 0.02, 0.5
# At a sharp edge the solution is singular, and cells have this share of their width in the source.
_AT_EDGE = 0.25
_SAMPLES, _SAMPLES_IN_A_CELL = 100_000, (64, 50_000)

type SourceSizes = Callable[[Any, Array, Array], Array]
"""A bound on one source in some boxes, given the quadrilateral and the two corners of each."""


class SourceCore(NamedTuple):
    """The span that a source has along each axis of some quadrilaterals, in their reference
    coordinates. For a quadrilateral beside the source, that span lies beyond 0 or 1."""

    quadrilaterals: IntegerArray
    low: Array
    high: Array
    width: float
    """The width that cells should have within the source."""
    at_edge: float
    """The width that they should have at its ends."""


@dataclass(frozen=True)
class Subdivision:
    """The small quadrilaterals within those of a plan."""

    parents: IntegerArray
    s: Array
    t: Array
    """With `s`, the span of each within its parent, as rows of two reference coordinates."""
    quadrilaterals: IntegerArray
    vertices: tuple[IntegerArray, Array, Array]
    """For each vertex, a quadrilateral of the plan that holds it, and its s and t in that."""


def source_core(plan: Plan, sizes: SourceSizes) -> SourceCore | None:
    """Where a source is, if it has an edge for cells to follow, or is small beside the cells."""
    corners, areas = plan.points[plan.quadrilaterals], plan.areas
    most = sizes(np.arange(len(corners)), corners.min(axis=1), corners.max(axis=1))
    near = np.flatnonzero(most > _CORE * most.max())
    if not len(near) or len(near) > _SAMPLES / _SAMPLES_IN_A_CELL[0]:
        return None
    places = scattered_points(int(np.clip(_SAMPLES / len(near), *_SAMPLES_IN_A_CELL)))[:, :2]
    points = plan.at(near[:, None], *places.T).reshape(-1, 2)
    values = sizes(near.repeat(len(places)), points, points).reshape(len(near), -1)
    if not (peak := values.max()):
        return None
    values, is_core = values / peak, values > _CORE * peak
    area = (areas[near] @ values.mean(axis=1)) ** 2 / (areas[near] @ (values**2).mean(axis=1))
    width, has_core = math.sqrt(area) / _CELLS_ACROSS_SOURCE, is_core.any(axis=1)
    has_edge = (has_core & (values == 0).any(axis=1)).any()
    if not has_edge and width**2 > areas[near].max():
        return None
    spread, within = np.broadcast_to(places, (*values.shape, 2)), is_core[..., None]
    low = spread.min(axis=1, where=within, initial=1.0)[has_core]
    high = spread.max(axis=1, where=within, initial=0.0)[has_core]
    spans = _with_neighbours(plan, near[has_core], low, high)
    return SourceCore(*spans, width, width * (_AT_EDGE if has_edge else 1.0))


def _with_neighbours(
    plan: Plan, core: IntegerArray, low: Array, high: Array
) -> tuple[IntegerArray, Array, Array]:
    """Some quadrilaterals with a span in each, and then the neighbours of each with its span."""
    count = len(plan.quadrilaterals)
    entries = np.arange(count).repeat(4), plan.quadrilaterals.ravel()
    has_vertex = sparse.csr_array((np.ones(4 * count), entries))
    others, places = (has_vertex @ has_vertex[core].T).nonzero()
    others, places = (each[others != core[places]] for each in (others, places))
    s, t = (np.column_stack([low[places, k], high[places, k]]) for k in (0, 1))
    corners = plan.at(core[places, None], s[:, [0, 1, 0, 1]], t[:, [0, 0, 1, 1]])
    # The axes at the centre of a neighbour serve for all of it.
    a, b, c, d = np.moveaxis(plan.points[plan.quadrilaterals[others]], 1, 0)
    axes = np.dstack([b - a + d - c, c - a + d - b]) / 2
    offsets = corners - plan.at(others, 0.5, 0.5)[:, None]
    beside = 0.5 + np.linalg.solve(axes, offsets.swapaxes(1, 2))
    lows, highs = np.vstack([low, beside.min(axis=2)]), np.vstack([high, beside.max(axis=2)])
    return np.append(core, others), lows, highs


def subdivided(
    plan: Plan, counts: Any, cores: Iterable[SourceCore], fineness: float
) -> Subdivision:
    """A plan with each quadrilateral cut into at least its `counts` of parts along each axis. At
    the `cores` of sources, the cells are `fineness` times as small as those ask."""
    strips = _strips(plan)
    parts = np.ones(strips.max() + 1, dtype=np.int64)
    np.maximum.at(parts, strips, counts[:, None])
    cuts = {count: np.linspace(0, 1, count + 1) for count in set(parts.tolist())}
    by_strip = [cuts[count] for count in parts.tolist()]
    for strip, spans in _spans_by_strip(plan, strips, cores).items():
        by_strip[strip] = _graded_cuts(1 / parts[strip], np.array(spans), fineness)
    lengths = np.array(list(map(len, by_strip)))
    all_cuts, starts = np.concatenate(by_strip), (np.cumsum(lengths) - lengths)[strips]
    along_s, along_t = (lengths[strips] - 1).T

    totals = along_s * along_t
    parents = np.repeat(np.arange(len(totals)), totals)
    j, i = np.divmod(ranges(0 * totals, totals), along_s[parents])
    i, j = np.add.outer(i, [0, 1, 0, 1]), np.add.outer(j, [0, 0, 1, 1])
    s, t = all_cuts[starts[parents, :1] + i], all_cuts[starts[parents, 1:] + j]
    of_corners = parents.repeat(4)
    keys = _vertex_keys(plan, of_corners, i.ravel(), j.ravel(), s.ravel(), t.ravel())
    first, numbers = number_rows(keys)
    vertices = of_corners[first], s.ravel()[first], t.ravel()[first]
    return Subdivision(parents, s[:, :2], t[:, ::2], numbers.reshape(-1, 4), vertices)


def _strips(plan: Plan) -> IntegerArray:
    """For each quadrilateral, the strip of its edges along each axis."""
    first, edges = number_rows(plan.quadrilaterals[:, _EDGES].reshape(-1, 2))
    opposite = edges[::2], edges[1::2]
    links = sparse.csr_array((np.ones(len(edges) // 2), opposite), (len(first),) * 2)
    return connected_components(links, directed=False)[1][edges[::2]].reshape(-1, 2)


def _spans_by_strip(
    plan: Plan, strips: IntegerArray, cores: Iterable[SourceCore]
) -> dict[int, list[list[float]]]:
    """For each strip through or beside a source, a row for each such source: the two ends of its
    span, and the widths of its cells within and at those ends. All are in reference coordinates."""
    spans = defaultdict(list)
    for core in cores:
        ends = plan.points[plan.quadrilaterals[core.quadrilaterals][:, _EDGES]]
        lengths = np.linalg.norm(np.diff(ends, axis=2), axis=-1).reshape(-1, 2, 2).mean(axis=2)
        crossed, places = np.unique(strips[core.quadrilaterals], return_inverse=True)
        least = np.full((len(crossed), 3), np.inf)
        np.minimum.at(least, places, np.dstack([core.low, -core.high, 1 / lengths]))
        for strip, (low, high, per_length) in zip(crossed.tolist(), least.tolist(), strict=True):
            spans[strip].append([low, -high, core.width * per_length, core.at_edge * per_length])
    return spans


def _graded_cuts(widest: float, spans: Array, fineness: float) -> Array:
    """Cuts from 0 to 1 that crowd at some `spans`, and include the ends of those."""
    low, high, width, at_edge = spans.T[:, :, None]
    least, ends = 0.1 * min(width.min(), 1.0), [0.0]
    for end in sorted(spans[:, :2].ravel().tolist()):
        if ends[-1] + least < end < 1 - least:
            ends.append(end)
    cuts = [np.zeros(1)]
    for start, end in pairwise([*ends, 1.0]):
        x = start + (end - start) * (1 - np.cos(np.linspace(0, np.pi, 257))) / 2
        middles = (x[1:] + x[:-1]) / 2
        beyond = np.maximum(low - middles, middles - high)
        widths = at_edge + _GROWTH * abs(beyond)
        widths = np.where(beyond < 0, np.minimum(widths, width), widths).min(axis=0)
        cells = np.append(0.0, np.cumsum(np.diff(x) / np.minimum(widths / fineness, widest)))
        count = max(math.ceil(cells[-1] - 0.2), 1)
        cuts += [np.interp(np.arange(1, count) * cells[-1] / count, cells, x), np.array([end])]
    return np.concatenate(cuts)


def _vertex_keys(
    plan: Plan, parents: IntegerArray, i: IntegerArray, j: IntegerArray, s: Array, t: Array
) -> IntegerArray:
    """For the i-th and j-th cuts in some parents, rows that are equal where the points are. A
    point on an edge is known by that edge's two vertices, and by its place between them."""
    on_s, on_t = (s == 0) | (s == 1), (t == 0) | (t == 1)
    corner = (s == 1) + 2 * (t == 1)
    start = plan.quadrilaterals[parents, corner]
    end = plan.quadrilaterals[parents, corner + ~on_s + 2 * ~on_t]
    keys = np.column_stack([start, end, i * ~on_s + j * ~on_t])
    inner = ~(on_s | on_t)
    keys[inner] = np.column_stack([-1 - parents, i, j])[inner]
    return keys
