"""Where the nodes of a grid lie along one axis."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transport_fem.base.arrays import Array, Indices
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


@lru_cache(maxsize=16)
def axis_coordinates(
    cells: int,
    origin: float,
    size: float,
    grading: float,
    foci: Sequence[RefinementFocus] = (),
    breaks: Sequence[float] = (),
    widths: Sequence[float] = (),
) -> Array:
    """The coordinates of the nodes, among which are the `breaks`. The array must not be changed."""
    if widths:
        return _coordinates_of_widths(cells, origin, size, widths, breaks)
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


def unit_coordinates(widths: Sequence[float] | Array) -> Array:
    """The nodes from 0 to 1 of cells with some relative widths."""
    return np.append(0, np.cumsum(widths)) / np.sum(widths)


def _coordinates_of_widths(
    cells: int, origin: float, size: float, widths: Sequence[float], breaks: Sequence[float]
) -> Array:
    """The coordinates of the nodes of cells with some relative `widths`.

    The nearest node moves to each of the `breaks`. With another number of `cells` than of widths,
    each piece between two breaks is cut anew, into cells that grow as its own do.
    """
    ends = np.array([origin, *sorted(breaks), origin + size])
    lines = origin + size * unit_coordinates(widths)
    nearest = np.searchsorted((lines[1:] + lines[:-1]) / 2, ends)
    pieces = [np.array(widths[a : max(b, a + 1)] or widths[-1:]) for a, b in pairwise(nearest)]
    counts = _apportioned(cells, np.array([len(piece) for piece in pieces]))
    parts = [
        first + (last - first) * _recut(piece, count)[:-1]
        for (first, last), piece, count in zip(pairwise(ends), pieces, counts, strict=True)
    ]
    return np.concatenate([*parts, ends[-1:]])


def _apportioned(cells: int, shares: Indices) -> Indices:
    """Whole numbers in proportion to some shares, by Adams' method, so that none is 0."""
    counts = np.maximum(shares * max(cells - len(shares), 0) // shares.sum(), 1)
    for _ in range(cells - counts.sum()):
        counts[np.argmin(counts / shares)] += 1
    return counts


def _recut(widths: Array, cells: int) -> Array:
    """The nodes from 0 to 1 of some number of cells that grow as cells of these `widths` do."""
    lines = unit_coordinates(widths)
    growth = np.gradient(np.log(widths)) if len(widths) > 1 else np.zeros(1)
    cell, rest = np.divmod(np.arange(cells) * len(widths), cells)
    return np.append(geometric_nodes(lines, growth, cell, rest / cells), 1.0)


def geometric_nodes(lines: Array, growth: Array, cell: NDArray[np.integer], share: Array) -> Array:
    """The nodes after some `share` of the parts of each `cell` between some lines. From one face of
    a cell to the other, its parts grow by the factor exp(growth)."""
    rate = np.where(abs(growth[cell]) < 1e-9, 1e-9, growth[cell])
    return lines[cell] + np.diff(lines)[cell] * np.expm1(rate * share) / np.expm1(rate)


def _stretched(focus: RefinementFocus, x: Array) -> Array:
    """The integral of 1 / (width + distance) from a focus to x."""
    return np.sign(x - focus.at) * np.log1p(abs(x - focus.at) / focus.width)
