"""Moving the lines of one axis so that each cell makes the same error, after de Boor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.meshes.spacing import geometric_nodes

# A cell is at most about this many times as wide as its neighbour.
_GROWTH = 3.2
# The wanted width at the near face of a cell that grows as fast as it may, over the cell's width.
_AT_FACE = math.log(_GROWTH) / (_GROWTH - 1)
# The error of a cell at a singular point falls with about this power of its width.
_SINGULAR_ORDER = 1.5
# An indicator is trusted only so far: in one round a cell is cut into at most this many parts.
_MOST_PARTS = 8.0
# A cell beside a break is singular if it errs over the first number times as much as its neighbour.
# That excess is weighted by the second, and the cell is cut into at most the third number of parts.
_EAGER, _SPARING = (1.3, 10, 32), (3, 1, 16)
_THINNEST = 1e-8
# Where within each cell the wanted width is sampled. They crowd at both faces.
_FRACTIONS = (1 - np.cos(np.linspace(0, np.pi, 13)[:-1])) / 2


class LineLimits(NamedTuple):
    """How far the lines of an axis may change in one round."""

    growth: float
    """About the most cells, over the present ones."""
    merging: float
    """The most by which a cell grows."""
    lines_are_cheap: bool
    """Whether a line adds one cell and not a whole row. Any singular point may then have some."""


@dataclass(frozen=True)
class AxisErrors:
    """The `errors` that the cells between some `lines` make, which fall with some `order` of their
    widths. The `breaks` are lines that stay, where the solution may be singular."""

    lines: Array
    errors: Array
    order: float
    breaks: tuple[float, ...]
    add_up: bool = True
    """Whether the errors add up, as in a curve. Otherwise the largest counts, as in a field."""
    at_wells: Array | None = None
    """The part of each cell's error that is due to a well at its face."""

    @property
    def total(self) -> float:
        """The error of all cells together."""
        return float(self.errors.sum() if self.add_up else self.errors.max())

    def even_lines_for(self, total: float, growth: float) -> Array:
        """Even lines, of which only the number counts: that which gives a `total` error if the
        spacing stays. There are at most `growth` times as many as now, and no fewer."""
        factor = min(max((self.total / total) ** (1 / self.order), 1), growth)
        return np.linspace(self.lines[0], self.lines[-1], math.ceil(factor * len(self.errors)) + 1)

    def lines_for(
        self, total: float, limits: LineLimits, widest: tuple[Array, Array], stretch: float = 1.0
    ) -> Array:
        """The fewest lines that give a `total` error, as far as the `limits` let them, with cells
        `stretch` times as wide. `widest` has the widest cells allowed at some places."""
        roots, widths = self._roots(), np.diff(self.lines)
        on_one_cell = roots.sum() ** (self.order + self.add_up)
        total = max(total, on_one_cell / (limits.growth * len(widths)) ** self.order)
        parts = roots * ((roots.sum() if self.add_up else 1) / total) ** (1 / self.order)
        parts = np.clip(parts, 1 / limits.merging, _MOST_PARTS)
        x = _within_cells(self.lines)
        wanted = np.interp(x, self.lines[:-1] + widths / 2, stretch * widths / parts)
        allowed = total / parts.sum() if self.add_up else total
        contrast, weight, most = _EAGER if limits.lines_are_cheap else _SPARING
        for cell, neighbour, line in self._beside_breaks():
            # What the neighbour cannot account for is put down to the point, and so is a well's.
            singular = self.errors[cell] - contrast * self.errors[neighbour]
            if self.at_wells is not None:
                singular = max(singular, self.at_wells[cell])
            if (excess := weight * singular / allowed) > 1:
                cuts, place = min(excess ** (1 / _SINGULAR_ORDER), most), line * len(_FRACTIONS)
                wanted[place] = min(wanted[place], widths[cell] / cuts * _AT_FACE)
        return lines_of_widths(x, wanted, widest, self.breaks)

    def _roots(self) -> Array:
        return self.errors ** (1 / (self.order + self.add_up))

    def _beside_breaks(self) -> list[tuple[int, int, int]]:
        """Each cell that touches a break or an end, the next cell away from it, and that line."""
        count = len(self.errors)
        lines = [0, *np.searchsorted(self.lines, self.breaks).tolist(), count]
        after = [(line, line + 1, line) for line in lines if line + 1 < count]
        return after + [(line - 1, line - 2, line) for line in lines if line >= 2]


def _within_cells(lines: Array) -> Array:
    """The lines, and places between them."""
    return np.append(lines[:-1, None] + np.diff(lines)[:, None] * _FRACTIONS, lines[-1])


def lines_of_widths(
    x: Array, wanted: Array, widest: tuple[Array, Array], breaks: Sequence[float]
) -> Array:
    """Lines from the first to the last x whose cells are at most as wide as is `wanted` at each x
    and as `widest` allows. They include the `breaks`, with at least two cells between each two."""
    fixed = np.array([x[0], *breaks, x[-1]])
    places = np.union1d(np.union1d(x, widest[0]), _within_cells(fixed))
    wanted = np.minimum(np.interp(places, x, wanted), np.interp(places, *widest))
    ends = np.searchsorted(places, fixed)
    for first, last in pairwise(ends):
        piece = wanted[first : last + 1]
        np.minimum(piece, (places[last] - places[first]) / 2, out=piece)
    wanted = np.maximum(wanted, _THINNEST * (x[-1] - x[0]))
    rise = math.log(_GROWTH) * (places - places[0])
    wanted = np.minimum.accumulate(wanted - rise) + rise
    wanted = np.minimum.accumulate((wanted + rise)[::-1])[::-1] - rise
    # The integral of 1 / wanted, which is linear between the places.
    growth = np.diff(np.log(wanted))
    growth[abs(growth) < 1e-9] = 1e-9
    below = np.append(0, np.cumsum(np.diff(places) / wanted[:-1] * growth / np.expm1(growth)))
    lines = [places[:1]]
    for first, last in pairwise(ends):
        cells = max(math.ceil(below[last] - below[first] - 0.25), 2)
        inner = np.linspace(below[first], below[last], cells + 1)[1:-1]
        k = np.searchsorted(below, inner, side="right") - 1
        share = (inner - below[k]) / np.diff(below)[k]
        lines += [geometric_nodes(places, growth, k, share), places[last : last + 1]]
    return np.concatenate(lines)
