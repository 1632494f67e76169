"""The scales and the material that a seed draws, and places and times in terms of them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .sites import Box, Point, Schedule, Site, Well

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def rounded(value: float) -> float:
    """A number with four digits, as a user would type it."""
    return float(f"{value:.4g}")


class Setting:
    """The random part of an aquifer that all kinds share.

    The methods take lengths over `length`, the distance from the source to the farthest watched
    point, and times over `travel_time`, in which the regional flow carries the solute that far.
    The source lies around x = y = 0, and the roof of a 3D aquifer at z = 0.
    """

    def __init__(self, seed: int, dimension: int, largest_peclet: float) -> None:
        self.random, self.dimension = np.random.default_rng([15, seed]), dimension
        self.length = rounded(self.between(0.5, 2000))
        self.travel_time = self.length / self.between(3e-3, 3) * self.between(0.1, 100)
        self.concentration = self.between(1e-3, 1e3)
        # Multiples of the golden ratio spread the Peclet numbers evenly over each half.
        self.peclet = 6 * (largest_peclet / 6) ** (seed * GOLDEN_RATIO % 1)
        self.transverse_ratio, self.vertical_ratio = self.between(0.1, 0.3), self.between(0.1, 0.2)
        self.porosity = rounded(self.uniform(0.1, 0.4))
        self.retardation = rounded(self.between(1.3, 8)) if seed % 20 % 2 else 1.0
        self.decay = self.between(0.2, 1.5) if seed % 20 % 3 == 1 else 0.0
        self.angle = self.uniform(0, 2 * math.pi)
        self.depth = self.between(0.03, 0.3)
        if dimension == 3:
            self.depth = self.between(3, 7) * self.vertical_spread

    def uniform(self, low: float, high: float) -> float:
        """A random number."""
        return float(self.random.uniform(low, high))

    def between(self, low: float, high: float) -> float:
        """A random number whose logarithm is uniform."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def either_sign(self, low: float, high: float) -> float:
        """A random number of a size between two limits, and of either sign."""
        return math.copysign(self.uniform(low, high), self.uniform(-1, 1))

    def align_flow(self) -> None:
        """Turn the regional flow to the nearest axis."""
        self.angle = round(self.angle / (math.pi / 2)) * math.pi / 2

    @property
    def direction(self) -> np.ndarray:
        """The unit vector along the regional flow."""
        return np.round([math.cos(self.angle), math.sin(self.angle)], 12)

    @property
    def flux(self) -> float:
        """The size of the regional Darcy velocity."""
        return self.porosity * self.retardation * self.length / self.travel_time

    @property
    def spread(self) -> float:
        """The standard deviation of a plume across the flow, at the farthest watched point."""
        return math.sqrt(2 * self.transverse_ratio / self.peclet)

    @property
    def vertical_spread(self) -> float:
        """The standard deviation of a plume in height, at the farthest watched point."""
        return math.sqrt(2 * self.vertical_ratio / self.peclet)

    @property
    def passage(self) -> float:
        """The time by which most of a pulse has passed the farthest watched point."""
        return 1.2 + 3 * math.sqrt(2 / self.peclet)

    def height(self, depth: float) -> float:
        """The z at a depth below the roof."""
        return rounded(0.0 - depth * self.length)

    def point(self, along: float, across: float, depth: float | None = None) -> Point:
        """The point at some distances along the flow and to the left of it."""
        cosine, sine = self.direction
        x, y = along * cosine - across * sine, along * sine + across * cosine
        horizontal = rounded(x * self.length), rounded(y * self.length)
        return horizontal if depth is None else (*horizontal, self.height(depth))

    def box(self, centre: Point, smallest: float, largest: float) -> Box:
        """A rectangle around a point, whose two sides have random lengths between two limits."""
        half = np.array([self.between(smallest, largest) for _ in "xy"]) * self.length / 2
        return Box(tuple(map(rounded, centre - half)), tuple(map(rounded, centre + half)))

    def feed(self, *rows: tuple[float, float]) -> Schedule:
        """A schedule of concentrations."""
        return self._schedule(rows, self.concentration)

    def rates(self, *rows: tuple[float, float]) -> Schedule:
        """A schedule of flow rates, each given as the width of regional flow that it equals."""
        return self._schedule(rows, self.flux * self.depth * self.length**2)

    def leak(self, name: str, at: Point, *feed: tuple[float, float], height: float = 0.0) -> Well:
        """A well with next to no water, over the whole depth or over some `height` of it."""
        width = 1e-3 * self.transverse_ratio / self.peclet * (height or self.depth) / self.depth
        strong_feed = self._schedule(feed, 1e4 * self.concentration)
        return Well(name, at, self.rates((0.0, width)), strong_feed)

    def site(self, duration: float, room: float = 0.0, **parts: Any) -> Site:
        """The site with some wells, zones, lenses and probes, and with sides far from its plume."""
        ratios = (1.0, self.transverse_ratio, self.vertical_ratio)[: self.dimension]
        site = Site(
            domain=Box((), ()),
            thickness=rounded(self.depth * self.length),
            porosity=self.porosity,
            conductivity=rounded(self.flux / self.between(1e-3, 2e-2)),
            regional_flux=tuple(rounded(part) for part in self.flux * self.direction),
            dispersivity=tuple(rounded(ratio * self.length / self.peclet) for ratio in ratios),
            end=rounded(duration * self.travel_time),
            retardation=self.retardation,
            decay=rounded(self.decay / self.travel_time),
            closed_axes=(2,) if self.dimension == 3 else (),
            **parts,
        )
        return replace(site, domain=self._domain(site, duration, room))

    def _domain(self, site: Site, duration: float, room: float) -> Box:
        """A box around all parts and four standard deviations of their plume, with more `room`."""
        corners = [corner for zone in site.zones for corner in (zone.box.lower, zone.box.upper)]
        sources = [point[:2] for point in (*corners, *(w.at for w in site.wells if w.feed))]
        ages = np.linspace(0, duration, 200)[:, None]
        ratios = self.transverse_ratio + (1 - self.transverse_ratio) * self.direction**2
        drift, reach = ages * self.direction, 4 * np.sqrt(2 * ratios * ages / self.peclet)
        lower = np.min(sources, axis=0) / self.length + (drift - reach).min(axis=0)
        upper = np.max(sources, axis=0) / self.length + (drift + reach).max(axis=0)
        widest = 3.0 if self.dimension == 2 else 0.6
        lower -= [room + self.between(0.1, widest) for _ in "xy"]
        upper += [room + self.between(0.1, widest) for _ in "xy"]
        lower, upper = (tuple(map(rounded, corner * self.length)) for corner in (lower, upper))
        if self.dimension == 3:
            return Box((*lower, -site.thickness), (*upper, 0.0))
        return Box(lower, upper)

    def _schedule(self, rows: tuple[tuple[float, float], ...], unit: float) -> Schedule:
        return tuple((rounded(t * self.travel_time), rounded(value * unit)) for t, value in rows)
