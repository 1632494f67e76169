"""A grid of rectangles for a 2D site, fine along the plume and finer at wells and lenses."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BarycentricInterpolator

from .sites import Box, Point, Site


class GradedGrid:
    """Cells with lines at the wells and at the edges of zones and lenses.

    A refinement cuts every cell of the coarsest grid into that many along each axis. Arrays over
    the cells are indexed by x and then by y.
    """

    def __init__(self, site: Site, refinement: int) -> None:
        self.lines = [_lines(site, axis, refinement) for axis in (0, 1)]
        self.centres = [(lines[1:] + lines[:-1]) / 2 for lines in self.lines]
        self.widths = np.meshgrid(*map(np.diff, self.lines), indexing="ij")
        self.volumes = site.thickness * self.widths[0] * self.widths[1]

    def inside(self, box: Box) -> np.ndarray:
        """Whether each cell lies in a box."""
        limits = zip(box.lower, self.centres, box.upper, strict=True)
        return np.outer(*((low < x) & (x < high) for low, x, high in limits))

    def shares(self, well: Point) -> np.ndarray:
        """A quarter for each of the four cells that meet at a well."""
        i, j = (abs(lines - x).argmin() for lines, x in zip(self.lines, well, strict=True))
        shares = np.zeros(self.volumes.shape)
        shares[i - 1 : i + 1, j - 1 : j + 1] = 0.25
        return shares

    def interpolation(self, point: Point) -> np.ndarray:
        """The weights of the cells in a bicubic interpolation at a point."""
        weights = [np.zeros(len(centres)) for centres in self.centres]
        for of_axis, centres, x in zip(weights, self.centres, point, strict=True):
            near = np.searchsorted(centres, x) + np.arange(-2, 2)
            of_axis[near] = BarycentricInterpolator(centres[near], np.eye(4))(x)
        return np.outer(*weights)


def _lines(site: Site, axis: int, refinement: int) -> np.ndarray:
    wells = [well.at for well in site.wells]
    zones = [corner for zone in site.zones for corner in (zone.box.lower, zone.box.upper)]
    lenses = [corner for lens in site.lenses for corner in (lens.box.lower, lens.box.upper)]
    parts = np.array([*wells, *zones, *lenses, *site.probes])
    extent = np.hypot(*np.ptp(parts, axis=0))
    spread = math.sqrt(2 * site.dispersivity[1] * extent)
    core_width = min(extent / 16, spread / 2.5)

    ends = site.domain.lower[axis], site.domain.upper[axis]
    x = np.linspace(*ends, 200_001)
    beyond = np.maximum(parts[:, axis].min() - x, x - parts[:, axis].max()) - 2 * spread
    density = 1 / (core_width + 0.35 * np.maximum(beyond, 0.0))
    for point in (*wells, *lenses):
        near_point = 1 / (core_width / 6 + 0.6 * abs(x - point[axis]))
        density = np.maximum(density, near_point)
    count = cumulative_trapezoid(density, x, initial=0.0)

    fixed = sorted({*ends, *(point[axis] for point in (*wells, *zones, *lenses))})
    pieces = [
        np.linspace(first, last, 1 + refinement * math.ceil(last - first))[1:]
        for first, last in pairwise(np.interp(fixed, x, count))
    ]
    return np.interp(np.concatenate([[0.0], *pieces]), count, x)
