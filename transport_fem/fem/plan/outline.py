"""The outline of the region in which a linear field on triangles is above a limit.

It is traced by marching triangles, as closed rings that have the region on their left.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.plan.mesh import signed_areas

# A ring keeps this share of an edge away from a node that is at the limit, and so from other rings.
_CLEARANCE = 1e-4

type Polygon = list[Array]
"""An anticlockwise ring of points, and then a clockwise one for each hole. Each ring is closed."""


def polygons_above(points: Array, triangles: Any, values: Array, limit: float) -> list[Polygon]:
    """The region above a limit, as polygons that are valid simple features, the largest first."""
    from matplotlib.path import Path

    rings = rings_above(points, triangles, values, limit)
    rings.sort(key=lambda ring: abs(ring_area(ring)))
    polygons = [[ring] for ring in rings if ring_area(ring) > 0]
    shells = [Path(polygon[0]) for polygon in polygons]
    for hole in (ring for ring in rings if ring_area(ring) < 0):
        # A hole may touch its shell, but only at a corner. The smallest shell around it is its own.
        on_hole = (hole[0] + hole[1]) / 2
        owner = next(k for k, shell in enumerate(shells) if shell.contains_point(on_hole))
        polygons[owner].append(hole)
    return polygons[::-1]


def rings_above(points: Array, triangles: Any, values: Array, limit: float) -> list[Array]:
    """The closed rings around the region above a limit. None of them touches itself."""
    is_above = values > limit
    triangles = triangles[is_above[triangles].any(axis=1)].astype(np.int64)
    is_clockwise = signed_areas(points, triangles) < 0
    triangles = np.where(is_clockwise[:, None], triangles[:, ::-1], triangles)
    # A place is a pair of nodes: an edge that is crossed, from its end above; or one node twice.
    places, segments = np.unique(_segments(triangles, is_above), return_inverse=True)
    near, far = np.divmod(places, len(points))
    drop = np.where(near == far, 1.0, values[near] - values[far])
    shares = np.clip((values[near] - limit) / drop, _CLEARANCE, 1 - _CLEARANCE)
    corners = points[near] + shares[:, None] * (points[far] - points[near])
    return [corners[ring] for ring in _rings(corners, segments.reshape(-1, 2))]


def ring_area(ring: Array) -> float:
    """The area within a closed ring, which is negative if that runs clockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def _segments(triangles: Any, is_above: Any) -> Any:
    """The start and the end of each piece of the outline: across the triangles that the limit
    crosses, and along the rim of the mesh."""
    count = len(is_above)
    starts, ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    leaves, enters = is_above[starts] & ~is_above[ends], ~is_above[starts] & is_above[ends]
    across = [(starts * count + ends)[leaves], (ends * count + starts)[enters]]

    # An edge is on the rim unless a neighbour runs along it the other way.
    edges, numbers = np.unique(
        np.minimum(starts, ends) * count + np.maximum(starts, ends), return_inverse=True
    )
    turns: Any = np.bincount(numbers, np.sign(ends - starts), len(edges)).astype(int)
    low, high = np.divmod(np.repeat(edges, abs(turns)), count)
    rim = np.where(np.repeat(turns, abs(turns)) > 0, [low, high], [high, low])
    start, end = rim[:, is_above[rim].any(axis=0)]
    along = [np.where(is_above[a], a, b) * count + a for a, b in ((start, end), (end, start))]
    return np.concatenate([across, along], axis=1).T


def _rings(corners: Array, segments: Any) -> Iterator[list[int]]:
    """Join segments into rings. Where two parts of the region meet in a point, the walk keeps to
    the part that it is on, and a ring ends wherever the walk meets itself."""
    following: dict[int, list[int]] = defaultdict(list)
    for start, end in segments.tolist():
        following[start].append(end)

    def left_turn(before: int, here: int, after: int) -> float:
        (a, b), (c, d) = corners[here] - corners[before], corners[after] - corners[here]
        return math.atan2(a * d - b * c, a * c + b * d)

    # A walk starts where there is no choice, if it can.
    for first in sorted(following, key=lambda corner: len(following[corner])):
        walk, positions, before = [first], {first: 0}, first
        while choices := following[here := walk[-1]]:
            if len(choices) > 1:
                choices.sort(key=lambda after: left_turn(before, here, after))
            after, before = choices.pop(), here
            if after in positions:
                ring = walk[positions[after] :]
                yield [*ring, after]
                for corner in ring[1:]:
                    del positions[corner]
                del walk[positions[after] + 1 :]
            else:
                positions[after] = len(walk)
                walk.append(after)
