"""The steps that a run has taken, in a form that a run of slightly different numbers can repeat.

Error control makes a solution a rough function of its parameters, since the steps change with
them. Two runs that take the same steps differ smoothly, so their difference gives a derivative.
This is Bock's internal numerical differentiation.
"""

from __future__ import annotations

from bisect import bisect_left
from typing import NamedTuple

# Two stretches correspond only if their lengths differ by less than this fraction.
_LENGTH_TOLERANCE = 0.25


class StepsBetweenStops(NamedTuple):
    """The steps from one time that a run must land on, such as a jump in the data, to the next."""

    start: float
    stop: float
    shares: tuple[float, ...]
    """The end of each step as a fraction of the stretch. If an event has cut the stretch short,
    the last step is the one that found the event, and the way to the event is the next stretch."""


class StepSequence(NamedTuple):
    """The adaptive steps of a run, stretch by stretch. It is the same on every rank."""

    stretches: tuple[StepsBetweenStops, ...] = ()

    def step_ends(self, start: float, stop: float) -> list[float]:
        """The ends of the steps from `start` to `stop`, placed as in the nearest recorded stretch
        of about that length. There are none if no stretch corresponds."""
        length = stop - start
        place = bisect_left(self.stretches, start, key=lambda stretch: stretch.start)
        similar = [
            stretch
            for stretch in self.stretches[max(place - 2, 0) : place + 2]
            if abs(stretch.stop - stretch.start - length) < _LENGTH_TOLERANCE * length
        ]
        if not similar:
            return []
        nearest = min(similar, key=lambda stretch: abs(stretch.start - start))
        return [stop if share == 1 else start + share * length for share in nearest.shares]
