"""Where the lines of a grid lie along one axis."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
"""The names of the two ends of each axis."""
# Between them, the pieces that are too thin to get this share of the cells get at most `_THIN`.
_LEAST_SHARE, _THIN = 0.05, 0.5


class Focus(NamedTuple):
    """A `share` of the cells crowds around `at`, with sizes in proportion to `width` plus the
    distance from there."""

    at: float
    width: float
    share: float


@lru_cache(maxsize=4)
def lines(
    cells: int,
    origin: float,
    size: float,
    grading: float,
    foci: Sequence[Focus] = (),
    breaks: Sequence[float] = (),
) -> Array:
    """The coordinates of the lines, among which are the `breaks`. The array must not be changed."""
    if not (foci or breaks):
        return origin + size * (np.arange(cells + 1) / cells) ** grading

    spans = [_pull(focus, np.array([origin, origin + size])).tolist() for focus in foci]

    def below(x: Array) -> Array:
        """The share of the cells below x."""
        share = (1 - sum(focus.share for focus in foci)) * ((x - origin) / size) ** (1 / grading)
        for focus, (first, last) in zip(foci, spans, strict=True):
            share += focus.share * (_pull(focus, x) - first) / (last - first)
        return share

    ends = np.array([origin, *sorted(breaks), origin + size])
    shares = below(ends)
    counts = np.cumsum(np.maximum(np.diff(shares), min(_LEAST_SHARE, _THIN / len(ends))))
    # Each piece has two cells if there are enough, and its share of the others.
    places = np.arange(len(ends)) * min(cells // len(counts), 2)
    places += np.rint(np.append(0, counts) / counts[-1] * (cells - places[-1])).astype(int)
    wanted = np.interp(np.arange(cells + 1), places, shares)
    found, stride = np.full(cells + 1, origin), size
    for _ in range(52):
        stride /= 2
        found += stride * (below(found + stride) <= wanted)
    found[places] = ends
    return found


def _pull(focus: Focus, x: Array) -> Array:
    return np.sign(x - focus.at) * np.log1p(abs(x - focus.at) / focus.width)
