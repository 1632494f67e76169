"""One run's phases in time: the flow rate, what reaches the inlet, and when each phase ends."""

from __future__ import annotations

from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.process import Process, Stage
from transport_fem.models.settings import Time
from transport_fem.process.inlet import Upstream, delivered, up_to, upstream_of
from transport_fem.process.stream import KNOTS, TO_POWERS, Piece, Stream, steady


class Span(NamedTuple):
    """A phase as it runs. A `feed` that is cut short keeps the slopes of the whole."""

    feed: Piece
    end: float
    inlet: list[Piece]
    before: Upstream | None
    """The upstream parts at its start."""


class Programme:
    """The same on every rank. It is planned anew whenever an `until` ends a phase early.

    If `end` is given and lies beyond the phases, the last flow rate and feed go on until then.
    """

    def __init__(self, process: Process, end: float | None, tolerance: float) -> None:
        self.process, self._given_end = process, end
        self.tolerance = min(max(tolerance, 1e-9), 1e-3)
        """That of the mixers and tubes."""
        self._fastest = process.fastest
        self._cuts: dict[int, float] = {}
        """When each phase that was ended early did so."""
        self._plan()

    def feed(self, t: float, species: int) -> float:
        """One species' concentration at the inlet."""
        start, length, columns = self._cubics[max(bisect_right(self._starts, t) - 1, 0)]
        x, (a, b, c, d) = (t - start) / length, columns[species]
        return max(a + x * (b + x * (c + x * d)), 0.0) if b or c or d else a

    def pace(self, t: float, _: int = 0) -> float:
        """The flow rate over the one that the velocity is stated for."""
        t0, t1, q0, q1, _values = self._span_at(t).feed
        return (q0 + (q1 - q0) * (t - t0) / (t1 - t0)) / self._fastest

    def flowing(self, t0: float, t1: float, values: Array) -> Piece:
        """Some concentrations during a step, as a piece with its flow rates."""
        return self._span_at((t0 + t1) / 2).feed.between(t0, t1)._replace(values=values)

    def watched(self, t: float) -> Stage | None:
        """The phase that runs just after a time, if it has an `until`."""
        k, stages = self._waiting(), self.process.stages
        has_begun = k < len(stages) and self._spans[k].feed.t0 <= t * (1 + 1e-12)
        return stages[k] if has_begun else None

    def cut(self, t: float) -> None:
        """End the `watched` phase, whose condition has come true."""
        self._cuts[self._waiting()] = t
        self._plan()

    def let_run_out(self, t: float) -> None:
        """Take note that the run has come this far with no condition met."""
        while (k := self._waiting()) < len(self.process.stages) and self._ends[k] <= t * (
            1 + 1e-12
        ):
            self._cuts[k] = np.inf

    def upstream_content(self, t: float) -> Array | float:
        """The mass of each species in the upstream parts."""
        feed, _, inlet, before = self._span_at(t)
        return before.interrupted(feed, inlet, min(t, feed.t1)).content if before else 0.0

    def phases(self, t: float) -> list[dict[str, Any]]:
        """The name, start and end of each, as far as they have come by a time."""
        return [
            {"name": stage.name, "start": None, "end": None}
            | ({"start": span.feed.t0, "end": min(span.end, t)} if span.feed.t0 <= t else {})
            for stage, span in zip(self.process.stages, self._spans, strict=False)
        ]

    def watched_phases(self) -> list[tuple[Stage, float, float, bool]]:
        """Each finished phase with an `until`, its start, its end, and whether its time ran out."""
        return [
            (self.process.stages[k], self._spans[k].feed.t0, self._spans[k].end, t == np.inf)
            for k, t in self._cuts.items()
        ]

    def ends_by_until(self, t: float) -> bool:
        """Whether a phase's condition has ended it at a time."""
        return t in self._cuts.values()

    def state(self) -> list[float]:
        """What a checkpoint keeps."""
        return [self.tolerance, *(number for pair in self._cuts.items() for number in pair)]

    def restore(self, state: Array) -> None:
        """Go on from a `state`. The parts keep its tolerance, and so their past."""
        self.tolerance, *cuts = state.tolist()
        self._cuts = dict(zip(map(int, cuts[::2]), cuts[1::2], strict=True))
        self._plan()

    def _waiting(self) -> int:
        """The first phase whose end is open."""
        stages = self.process.stages
        waiting = (k for k, stage in enumerate(stages) if stage.until and k not in self._cuts)
        return next(waiting, len(stages))

    def _span_at(self, t: float) -> Span:
        return self._spans[min(bisect_right(self._ends, t), len(self._ends) - 1)]

    def _plan(self) -> None:
        process, t = self.process, 0.0
        parts = upstream_of(process, self.tolerance) if process.upstream else None
        self._spans: list[Span] = []
        while len(self._spans) < len(process.stages) or t < (self._given_end or 0) * (1 - 1e-12):
            feed = self._following(t)
            t = min(feed.t1, self._cuts.get(len(self._spans), np.inf))
            after, inlet = delivered(parts, feed) if parts else (None, [self._without_parts(feed)])
            if parts and t < feed.t1:
                after = parts.interrupted(feed, inlet, t)
            self._spans.append(Span(feed, t, up_to(inlet, t), parts))
            parts = after
        self.end = self._given_end or t
        self._ends = [span.end for span in self._spans]
        inlet = [piece for span in self._spans for piece in span.inlet] or [self._spans[0].feed]
        self._starts = [piece.t0 for piece in inlet]
        self._cubics = [(piece.t0, piece.t1 - piece.t0, _powers(piece.values)) for piece in inlet]
        self.jumps = [one for one in self._ends if one > 0]
        self.seams = [one for one in self._starts[1:] if one < self.end]
        """Where the pieces of the inlet meet."""
        fed = [piece for span in self._spans for piece in up_to([span.feed], span.end)]
        self.stream = Stream.of(fed or [self._spans[0].feed])
        """What the pumps deliver."""

    def _following(self, t: float) -> Piece:
        """The feed of the phase that starts at a time."""
        k, stages = len(self._spans), self.process.stages
        if k < len(stages):
            return _fed(stages[k], t)
        # The lengths do not depend on the end, so that a longer run has the same past.
        flow = stages[-1].flows[1]
        return steady(t, t + (t or self.process.end), flow, flow, stages[-1].feeds[1])

    def _without_parts(self, feed: Piece) -> Piece:
        """A hold feeds nothing, so its own values must not count among the data."""
        feeds = self.process.feeds()
        return (
            feed
            if feed.volume
            else steady(*feed[:4], feeds[min(len(self._spans), len(feeds) - 1)][0])
        )


def _fed(stage: Stage, t: float) -> Piece:
    first, last = np.array(stage.feeds)
    return Piece(t, t + stage.duration, *stage.flows, first + np.outer(KNOTS, last - first))


def _powers(values: Array) -> list[list[float]]:
    """For each species, the coefficients of its cubic. One that is constant is so exactly."""
    powers = TO_POWERS @ (values - values[0])
    powers[0] += values[0]
    return powers.T.tolist()


def programme_of(process: Process | None, time: Time) -> Programme | None:
    """The programme of a problem's phases, if it has any."""
    if not process:
        return None
    return Programme(process, None if time.follows_phases else time.end, time.accuracy)
