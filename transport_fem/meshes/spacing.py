"""Where the nodes of a grid lie along one axis."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.old_pickles import retired_classes

__getattr__ = retired_classes(__name__)

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
"""The names of the two ends of each axis."""
# Each piece between two breaks counts as at least the first share of the cells, unless the thin
# pieces would then count as more than the second share in all.
_LEAST_SHARE = 0.05
_MOST_FOR_THIN_PIECES = 0.5


class RefinementFocus(NamedTuple):
    """A place where a grid is finer. A `share` of the cells crowds around `at`, with sizes in
    proportion to `width` plus the distance from there."""

    at: float
    width: float
    share: float


@lru_cache(maxsize=4)
def axis_coordinates(
    cells: int,
    origin: float,
    size: float,
    grading: float,
    foci: Sequence[RefinementFocus] = (),
    breaks: Sequence[float] = (),
) -> Array:
    """The coordinates of the nodes, among which are the `breaks`. The array must not be changed."""
    if not (foci or breaks):
        return origin + size * (np.arange(cells + 1) / cells) ** grading

    spans = [_stretched(focus, np.array([origin, origin + size])).tolist() for focus in foci]

    def below(x: Array) -> Array:
        """The share of the cells below x."""
        share = (1 - sum(focus.share for focus in foci)) * ((x - origin) / size) ** (1 / grading)
        for focus, (first, last) in zip(foci, spans, strict=True):
            share += focus.share * (_stretched(focus, x) - first) / (last - first)
        return share

    ends = np.array([origin, *sorted(breaks), origin + size])
    shares = below(ends)
    counts = np.cumsum(
        np.maximum(np.diff(shares), min(_LEAST_SHARE, _MOST_FOR_THIN_PIECES / len(ends)))
    )
    # Each piece has two cells if there are enough, and its share of the others.
    places = np.arange(len(ends)) * min(cells // len(counts), 2)
    places += np.rint(np.append(0, counts) / counts[-1] * (cells - places[-1])).astype(int)
    wanted = np.interp(np.arange(cells + 1), places, shares)
    # Bisection finds the coordinate below which each wanted share lies.
    coordinates = np.full(cells + 1, origin)
    stride = size
    for _ in range(52):
        stride /= 2
        coordinates += stride * (below(coordinates + stride) <= wanted)
    coordinates[places] = ends
    return coordinates


def _stretched(focus: RefinementFocus, x: Array) -> Array:
    """The integral of 1 / (width + distance) from a focus to x."""
    return np.sign(x - focus.at) * np.log1p(abs(x - focus.at) / focus.width)
