"""The description of a site, which the product and the independent solvers both start from."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

type Point = tuple[float, ...]
type Schedule = tuple[tuple[float, float], ...]
"""Rows of a time and a value. Each holds until the next, and the value is 0 before the first."""


def value_at(schedule: Schedule, t: float | np.ndarray) -> np.ndarray:
    """The value of a schedule at some times."""
    starts = [start for start, _ in schedule]
    values = np.array([0.0, *(value for _, value in schedule)])
    return values[np.searchsorted(starts, t, side="right")]


@dataclass(frozen=True)
class Box:
    """A rectangle or a box with its edges along the axes."""

    lower: Point
    upper: Point


@dataclass(frozen=True)
class Well:
    """A well with no radius. A negative rate pumps."""

    name: str
    at: Point
    rates: Schedule
    feed: Schedule = ()
    screen: tuple[float, float] | None = None

    @property
    def pumps(self) -> bool:
        """Whether the well pumps at any time."""
        return any(rate < 0 for _, rate in self.rates)


@dataclass(frozen=True)
class Zone:
    """A box that starts with a concentration, or releases a mass per total volume and time."""

    box: Box
    initial: float = 0.0
    source: float = 0.0


@dataclass(frozen=True)
class Lens:
    """A box with a conductivity of its own."""

    box: Box
    conductivity: float


@dataclass(frozen=True)
class Site:
    """A confined aquifer with linear sorption, in any consistent units.

    The head on the open sides is that of the regional flow alone, and clean water enters there.
    """

    domain: Box
    thickness: float
    porosity: float
    conductivity: float
    regional_flux: tuple[float, float]
    """The Darcy velocity along x and y, without wells and lenses."""
    dispersivity: Point
    """The longitudinal and the transverse one, and in 3D the vertical one."""
    end: float
    retardation: float = 1.0
    decay: float = 0.0
    """The rate at which the dissolved and the sorbed amount both decay."""
    recharge: float = 0.0
    closed_axes: tuple[int, ...] = ()
    """The axes whose two ends are walls."""
    wells: tuple[Well, ...] = ()
    zones: tuple[Zone, ...] = ()
    lenses: tuple[Lens, ...] = ()
    probes: tuple[Point, ...] = ()

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.domain.lower)

    @property
    def capacity(self) -> float:
        """The dissolved and sorbed mass per total volume, at a concentration of 1."""
        return self.porosity * self.retardation

    @property
    def pumping_wells(self) -> list[Well]:
        """The wells that have a curve."""
        return [well for well in self.wells if well.pumps]

    @property
    def curve_names(self) -> list[str]:
        """The numbers of the probes from 1, and then the names of the pumping wells."""
        numbers = [str(number) for number in range(1, len(self.probes) + 1)]
        return numbers + [well.name for well in self.pumping_wells]

    @property
    def periods(self) -> list[tuple[float, float]]:
        """The start and the end of each span in which no rate and no feed changes."""
        changes = {t for well in self.wells for t, _ in (*well.rates, *well.feed) if t < self.end}
        return list(pairwise(sorted({0.0, self.end, *changes})))
