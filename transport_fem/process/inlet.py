"""The inlet of a column: what is pumped, and what reaches the column through any upstream parts."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from transport_fem.base.arrays import Array
from transport_fem.process.stream import TO_POWERS, Stream, StreamPiece, between, steady
from transport_fem.process.upstream import UpstreamTubing, delivered


class _FeedSegment(NamedTuple):
    """A `feed` that ends early keeps the slopes of the whole."""

    feed: StreamPiece
    end: float
    arriving: list[StreamPiece]
    """What reaches the column meanwhile."""
    before: UpstreamTubing | None
    """The upstream parts at its start."""


class ColumnInlet:
    """The feed as far ahead as it is known. It is the same on every rank.

    The velocity of the column is stated for the flow rate `nominal_flow_rate`.
    """

    def __init__(self, nominal_flow_rate: float) -> None:
        self._nominal_flow_rate = nominal_flow_rate

    def plan(
        self,
        feeds: Sequence[tuple[StreamPiece, float]],
        upstream: UpstreamTubing | None,
        past: Stream | None,
    ) -> None:
        """Pump some `feeds` in turn, each up to the time that goes with it, in place of any earlier
        plan. At their start the parts are `upstream`, and the pumps have delivered the `past`."""
        self._pumped: list[_FeedSegment] = []
        for feed, end in feeds:
            before = upstream
            if before:
                upstream, arriving = delivered(before, feed)
                if end < feed.t1:
                    upstream = before.interrupted(feed, arriving, end)
            else:
                arriving = [feed if feed.volume else self._during_hold(feed, feeds)]
            self._pumped.append(_FeedSegment(feed, end, between(arriving, feed.t0, end), before))
        self._final_upstream = upstream
        self._ends = [pumped.end for pumped in self._pumped]

        first = [self._pumped[0].feed]
        arriving = [piece for pumped in self._pumped for piece in pumped.arriving] or first
        self._starts = [piece.t0 for piece in arriving]
        self._cubics = [
            (piece.t0, piece.t1 - piece.t0, _powers(piece.values)) for piece in arriving
        ]
        self.seams = self._starts[1:]
        """The times at which the pieces that reach the column meet."""
        fed = [piece for feed, end, *_ in self._pumped for piece in between([feed], feed.t0, end)]
        planned = Stream.of(fed or first)
        self.supply = past.followed_by(planned) if past else planned
        """What the pumps deliver, from t = 0 on."""

    @property
    def has_upstream(self) -> bool:
        """Whether the feed passes upstream parts, as a stream that is handed in always does."""
        return self._final_upstream is not None

    def concentration(self, t: float, species: int) -> float:
        """One species' concentration as it enters the column."""
        start, length, columns = self._cubics[max(bisect_right(self._starts, t) - 1, 0)]
        x, (a, b, c, d) = (t - start) / length, columns[species]
        return max(a + x * (b + x * (c + x * d)), 0.0) if b or c or d else a

    def pace(self, t: float, _: int = 0) -> float:
        """The flow rate over the nominal one."""
        t0, t1, q0, q1, _values = self._pumped_at(t).feed
        return (q0 + (q1 - q0) * (t - t0) / (t1 - t0)) / self._nominal_flow_rate

    def flow_rates(self, t0: float, t1: float) -> tuple[float, float]:
        """The flow rates at the start and at the end of a step."""
        piece = self._pumped_at((t0 + t1) / 2).feed.between(t0, t1)
        return piece.q0, piece.q1

    def upstream_at(self, t: float) -> UpstreamTubing | None:
        """The upstream parts at a time within the plan."""
        if t >= self._ends[-1]:
            return self._final_upstream
        feed, _, arriving, before = self._pumped_at(t)
        return before.interrupted(feed, arriving, t) if before else None

    def _during_hold(
        self, hold: StreamPiece, feeds: Sequence[tuple[StreamPiece, float]]
    ) -> StreamPiece:
        """A hold feeds nothing, so its own values must not count among the data. The inlet keeps
        the values that were last fed, or else has the first that will be."""
        flowing = [feed for feed, _ in feeds if feed.volume] or [hold]
        if earlier := [feed for feed in flowing if feed.t0 < hold.t0]:
            return steady(*hold[:4], earlier[-1].at(earlier[-1].t1))
        return steady(*hold[:4], flowing[0].at(flowing[0].t0))

    def _pumped_at(self, t: float) -> _FeedSegment:
        return self._pumped[min(bisect_right(self._ends, t), len(self._ends) - 1)]


def _powers(values: Array) -> list[list[float]]:
    """For each species, the coefficients of its cubic. A constant one is so exactly."""
    powers = TO_POWERS @ (values - values[0])
    powers[0] += values[0]
    return powers.T.tolist()
