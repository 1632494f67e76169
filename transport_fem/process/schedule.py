"""The phases of one run in time: what each feeds, and when it ends."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.models.process import PhaseInNumbers, ProcessSchedule
from transport_fem.process.stream import KNOTS, StreamPiece, steady


class PhaseSchedule:
    """The times of the phases, which are planned anew whenever an `until` ends one early.

    If an `end` is given and lies beyond the phases, the last flow rate and feed go on until then.
    """

    def __init__(
        self, process: ProcessSchedule, end: float | None, cuts: Mapping[int, float]
    ) -> None:
        self._process, self._given_end = process, end
        self.cuts = dict(cuts)
        """By its place, when the `until` of each phase ended it; infinity if its time ran out."""
        self._plan()

    def watched(self, t: float) -> PhaseInNumbers | None:
        """The phase that runs just after a time, if it has an `until`."""
        k, stages = self._first_open(), self._process.stages
        has_begun = k < len(stages) and self.feeds[k][0].t0 <= t * (1 + 1e-12)
        return stages[k] if has_begun else None

    def cut(self, t: float) -> None:
        """End the `watched` phase, whose condition has come true."""
        self.cuts[self._first_open()] = t
        self._plan()
        if not self.end:
            raise InputError(
                "Every phase's until holds from the start, so there is nothing to run."
            )

    def let_run_out(self, t: float) -> None:
        """Take note that the run has come this far with no condition met."""
        while (k := self._first_open()) < len(self._process.stages):
            if self.feeds[k][1] > t * (1 + 1e-12):
                return
            self.cuts[k] = math.inf

    def phases(self, t: float) -> list[dict[str, Any]]:
        """The name, start and end of each phase, as far as they have come by a time."""
        return [
            {"name": stage.name, "start": None, "end": None}
            | ({"start": feed.t0, "end": min(end, t)} if feed.t0 <= t else {})
            for stage, (feed, end) in zip(self._process.stages, self.feeds, strict=False)
        ]

    def watched_phases(self) -> list[tuple[PhaseInNumbers, float, float, bool]]:
        """Each finished phase with an `until`, its start, its end, and whether its time ran out."""
        return [
            (self._process.stages[k], self.feeds[k][0].t0, self.feeds[k][1], t == math.inf)
            for k, t in self.cuts.items()
            if self._process.stages[k].until
        ]

    def ends_by_until(self, t: float) -> bool:
        """Whether a phase's condition has ended it at a time."""
        return t in self.cuts.values()

    def _first_open(self) -> int:
        """The place of the first phase whose end is not yet known."""
        stages = self._process.stages
        waiting = (k for k, stage in enumerate(stages) if stage.until and k not in self.cuts)
        return next(waiting, len(stages))

    def _plan(self) -> None:
        t, count = 0.0, len(self._process.stages)
        self.feeds: list[tuple[StreamPiece, float]] = []
        """The feed of each phase over its whole duration, and the time at which the phase ends."""
        while len(self.feeds) < count or t < (self._given_end or 0) * (1 - 1e-12):
            feed = self._feed_from(t, len(self.feeds))
            t = min(feed.t1, self.cuts.get(len(self.feeds), math.inf))
            self.feeds.append((feed, t))
        self.end = self._given_end or t

    def _feed_from(self, t: float, k: int) -> StreamPiece:
        """The feed of phase k, which starts at t."""
        stages = self._process.stages
        if k >= len(stages):
            # The lengths do not depend on the end, so that a longer run has the same past.
            flow = stages[-1].flows[1]
            return steady(t, t + (t or self._process.end), flow, flow, stages[-1].feeds[1])
        first, last = np.array(stages[k].feeds)
        values = first + np.outer(KNOTS, last - first)
        return StreamPiece(t, t + stages[k].duration, *stages[k].flows, values)
