"""When the outlet has gone some of the way from its start to the feed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transport_fem.base.arrays import Array

type Curve = tuple[Array, Array]
"""Times, and the outlet at them as (times, species)."""

NEARLY = 0.01
"""A load that ends within this share of a level of breakthrough has reached it."""


@dataclass(frozen=True, eq=False)
class Breakthrough:
    """What a run knows of that, beyond the curve that it shows."""

    feed: tuple[Array, Array]
    """The range in time of each species' flow-weighted mean feed."""
    samples: Curve
    history: Curve
    """The samples, and what is known between them."""
    chosen: bool = False
    """Whether an accuracy was asked for, which the samples must then not limit."""
    ended_by_until: bool = False
    """Whether the condition of the last phase has ended the run."""

    def time(self, shown: Curve, species: int, fraction: float) -> float | None:
        """The first time at which a species in a curve has gone `fraction` of the way."""
        low, high = (feed[species] for feed in self.feed)
        start = shown[1][0, species]
        feed = high if high - start >= start - low else low
        if not np.isfinite(high) or np.isclose(feed, start, rtol=1e-12, atol=0):
            return None
        sampled, known = (
            _reached(t, (outlet[:, species] - start) / (feed - start), fraction)
            for t, outlet in (shown, self.history)
        )
        if known is None and self._ends_at(species, start, feed, fraction):
            known = float(self.history[0][-1])
        # The history says nothing of a curve that the user has changed, say to other units.
        if known is None or not all(map(np.array_equal, shown, self.samples)):
            return sampled
        # The samples decide, unless a peak has passed between two of them.
        if sampled is None:
            return known
        passed = ((known < shown[0]) & (shown[0] < sampled)).any()
        return known if passed or self.chosen else sampled

    def _ends_at(self, species: int, start: float, feed: float, fraction: float) -> bool:
        """Whether an `until` has ended the run at that level, to within the error of a step."""
        way = (self.history[1][-1, species] - start) / (feed - start)
        return self.ended_by_until and bool(way >= (1 - NEARLY) * fraction)


def _reached(t: Array, way: Array, fraction: float) -> float | None:
    """The first time at which the line through some points is at `fraction`."""
    for i in np.flatnonzero(way >= fraction)[:1]:
        return float(np.interp(fraction, way[max(i - 1, 0) : i + 1], t[max(i - 1, 0) : i + 1]))
    return None
