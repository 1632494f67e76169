"""Breakthrough at the outlet: when it comes, and the dynamic binding capacity up to then."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.process.stream import Stream
from transport_fem.results.dense_curves import DenseCurves
from transport_fem.results.peaks import crossing_time

type SampledOutlet = tuple[Array, Array]
"""Times, and the outlet at them as (times, species)."""

# A load that ends within this share of a level of breakthrough has reached it.
_NEARLY = 0.01
# The dynamic capacity is taken when the outlet reaches this share of the feed.
_CAPACITY_LEVEL = 0.1
# A load goes on while the feed is above this share of its greatest.
_FULL_FEED = 0.9


@dataclass(frozen=True, eq=False)
class BreakthroughFinder:
    """Finds when the outlet has gone some of the way from its first value to the feed."""

    feed_range: tuple[Array, Array]
    """The range in time of each species' flow-weighted mean feed."""
    samples: SampledOutlet
    history: SampledOutlet
    """The samples, and what the steps tell between them."""
    has_accuracy: bool
    """Whether an accuracy was asked for, which the samples must then not limit."""
    ended_by_until: bool
    """Whether the condition of the last phase has ended the run."""

    def time(self, shown: SampledOutlet, species: int, fraction: float) -> float | None:
        """The first time at which a species has gone `fraction` of the way.

        `shown` is the curve of the Result, which is `samples` unless the user has replaced it.
        """
        low, high = (feed[species] for feed in self.feed_range)
        start = shown[1][0, species]
        feed = high if high - start >= start - low else low
        if not np.isfinite(high) or np.isclose(feed, start, rtol=1e-12, atol=0):
            return None
        by_samples, by_history = (
            _first_time_at(t, (outlet[:, species] - start) / (feed - start), fraction)
            for t, outlet in (shown, self.history)
        )
        if by_history is None and self._ends_at(species, start, feed, fraction):
            by_history = float(self.history[0][-1])
        # The history says nothing of a curve that the user has changed, say to other units.
        if by_history is None or not all(map(np.array_equal, shown, self.samples)):
            return by_samples
        # The samples decide, unless a peak has passed between two of them.
        if by_samples is None:
            return by_history
        missed_peak = ((by_history < shown[0]) & (shown[0] < by_samples)).any()
        return by_history if missed_peak or self.has_accuracy else by_samples

    def _ends_at(self, species: int, start: float, feed: float, fraction: float) -> bool:
        """Whether an `until` has ended the run at that level, to within the error of a step."""
        progress = (self.history[1][-1, species] - start) / (feed - start)
        return self.ended_by_until and bool(progress >= (1 - _NEARLY) * fraction)


def _first_time_at(t: Array, progress: Array, fraction: float) -> float | None:
    """The first time at which the lines through some points reach `fraction`."""
    reached = np.flatnonzero(progress >= fraction)
    if not len(reached):
        return None
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.interp(fraction, progress[around], t[around]))


def eluted_mass(curves: DenseCurves, supply: Stream, t0: float, t1: float) -> Array:
    """The mass of each species that passes the outlet from t0 to t1."""
    return supply.carried(lambda times: curves(times)[..., 0], curves.edges, t0, t1)


def dynamic_capacities(
    curves: DenseCurves, supply: Stream | None, volume: float
) -> list[float | None]:
    """For each species, what is fed less what leaves until the outlet reaches a tenth of the feed,
    over a volume. None unless that happens while it is fed, to a column that was free of it."""
    capacities: list[float | None] = [None] * curves.values.shape[2]
    if not (supply and supply.flows.any() and len(curves.values) and volume):
        return capacities
    feeds = supply.values[supply.flows.any(axis=1)].max(axis=(0, 1))
    for k, feed in enumerate(feeds):
        if feed > 0 and (t := _end_of_loading(curves, supply, k, feed)) is not None:
            retained = supply.mass(t) - eluted_mass(curves, supply, 0.0, t)
            capacities[k] = float(retained[k] / volume)
    return capacities


def _end_of_loading(curves: DenseCurves, supply: Stream, species: int, feed: float) -> float | None:
    """When the outlet reaches a tenth of a species' full `feed`, if it does so under that feed.

    A load that an `until` ends at that level may stop short of it, by the error of a step.
    """
    times, values = curves.knots
    level = _CAPACITY_LEVEL * feed
    if values[0, species, 0] >= _CAPACITY_LEVEL * level:
        return None

    def is_loading(at: Array) -> Any:
        return supply(at)[:, species] > _FULL_FEED * feed

    first = np.inf
    if len(reached := np.flatnonzero(values[:, species, 0] >= level)):
        first = crossing_time(curves, species, level, *times[reached[0] - 1 : reached[0] + 1])
        if is_loading(np.array([first]))[0]:
            return first
    ends = np.minimum(supply.edges[1:], curves.edges[-1])
    ends = ends[ends <= first * (1 + 1e-9)]
    is_near = curves(ends)[:, species, 0] >= (1 - _NEARLY) * level
    ends = ends[is_near & is_loading(ends * (1 - 1e-9))]
    return float(ends[-1]) if len(ends) else None
