"""The mixers and tubes before the column, and what the column gets from them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.process import ProcessSchedule
from transport_fem.process.line import TubingLine
from transport_fem.process.stream import KNOTS, StreamPiece, basis, between

_DENSE = basis(np.linspace(0, 1, 33))
_QUADRATICS = np.vander(KNOTS, 3)


@dataclass(frozen=True, eq=False)
class UpstreamTubing:
    """The parts before the column, and the mass that they have `given` to it.

    What is given keeps within the range `low` to `high`. So for a moment it may lag behind what has
    left the parts, and the difference counts as their content.
    """

    line: TubingLine
    given: Array
    low: Array
    high: Array
    magnitude: Array
    """The size of each species, which errors are relative to."""
    tolerance: float

    @property
    def content(self) -> Array:
        """The mass of each species."""
        return self.line.content + self.line.left - self.given

    def widened(self, low: Array | float, high: Array | float, size: Array) -> UpstreamTubing:
        """The parts for feeds from `low` to `high` too, which have about some `size`."""
        low, high = np.minimum(self.low, low), np.maximum(self.high, high)
        return replace(self, low=low, high=high, magnitude=np.maximum(self.magnitude, size))

    def passed(self, feed: StreamPiece) -> tuple[UpstreamTubing, list[StreamPiece]]:
        """The parts after a piece has been fed, and what the column gets meanwhile."""
        line, left = self.line.passed([feed], self.magnitude)
        due, given, pieces = self.line.left, self.given, []
        for piece in (part for whole in left for part in self._integrable(whole)):
            due = due + piece.mass
            pieces.append(self._bounded(piece.with_mass(due - given)))
            given = given + pieces[-1].mass
        return replace(self, line=line, given=given), pieces

    def interrupted(self, feed: StreamPiece, pieces: list[StreamPiece], t: float) -> UpstreamTubing:
        """The parts at a time within a feed, of which the column has got these `pieces`."""
        if t <= feed.t0:
            return self
        line, _ = self.line.passed([feed.between(feed.t0, t)], self.magnitude)
        given = self.given + sum(piece.mass for piece in between(pieces, feed.t0, t))
        return replace(self, line=line, given=given)

    def _integrable(self, piece: StreamPiece, depth: int = 0) -> Iterator[StreamPiece]:
        """A step takes in a cubic flux exactly, so under a ramp the species must be quadratics."""
        if piece.q0 == piece.q1:
            yield piece
            return
        roots = np.sqrt(piece.volumes / piece.volume)[:, None]
        values = _QUADRATICS @ np.linalg.lstsq(roots * _QUADRATICS, roots * piece.values)[0]
        allowed = self.tolerance * np.maximum(abs(values).max(axis=0), 1e-3 * self.magnitude)
        if depth > 8 or (abs(values - piece.values) <= allowed).all():
            yield piece._replace(values=values)
            return
        middle = (piece.t0 + piece.t1) / 2
        for half in (piece.between(piece.t0, middle), piece.between(middle, piece.t1)):
            yield from self._integrable(half, depth + 1)

    def _bounded(self, piece: StreamPiece) -> StreamPiece:
        """The piece, flattened about its mean where it would leave the range."""
        mean = piece.mass / piece.volume if piece.volume else piece.values.mean(axis=0)
        swing, mean = piece.values - mean, np.clip(mean, self.low, self.high)
        dense = _DENSE @ swing
        # Between the dense points a cubic may go a little further.
        slack = abs(np.diff(dense, 2, axis=0)).max(axis=0) / 7 + 1e-300
        with np.errstate(over="ignore"):
            above = (self.high - mean) / (np.maximum(dense.max(axis=0), 0) + slack)
            below = (mean - self.low) / (np.maximum(-dense.min(axis=0), 0) + slack)
        return piece._replace(values=mean + np.minimum(np.minimum(above, below), 1) * swing)


@lru_cache(maxsize=32)
def filled_upstream(process: ProcessSchedule, tolerance: float) -> UpstreamTubing:
    """The parts at the start. Runs with one process share them, and so what `delivered` finds."""
    values = [feed for pair in process.feeds() for feed in pair]
    if process.initial:
        values.append(process.initial)
    low, high = np.min(values, axis=0), np.max(values, axis=0)
    line = TubingLine.filled(process.upstream, process, tolerance)
    return UpstreamTubing(line, line.left, low, high, high, tolerance)


def delivered(parts: UpstreamTubing, feed: StreamPiece) -> tuple[UpstreamTubing, list[StreamPiece]]:
    """`parts.passed(feed)`, kept for the many runs of a fit."""
    return _delivered(parts, feed[:4], feed.values.tobytes())


@lru_cache(maxsize=128)
def _delivered(
    parts: UpstreamTubing, span: tuple[float, ...], values: bytes
) -> tuple[UpstreamTubing, list[StreamPiece]]:
    return parts.passed(StreamPiece._make([*span, np.frombuffer(values).reshape(len(KNOTS), -1)]))
