"""A stream of fluid in pieces of time: in each, the flow rate is linear and the species cubic."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from transport_fem.base.arrays import Array, distinct

_X, _W = legendre.leggauss(4)
KNOTS, WEIGHTS = (_X + 1) / 2, _W / 2
"""Gauss's rule in the fraction of a piece. It is exact for a flow rate times two cubics."""
TO_POWERS = np.linalg.inv(np.vander(KNOTS, increasing=True))


def basis(x: Any) -> Array:
    """What each knot's value weighs at some fractions of a piece."""
    return np.asarray(x)[..., None] ** np.arange(len(KNOTS)) @ TO_POWERS


def _passed(q0: Any, q1: Any, x: Any) -> Any:
    """The volume up to a fraction of a piece, over its duration."""
    return x * (q0 + x * (q1 - q0) / 2)


def _fraction(q0: Any, q1: Any, passed: Any) -> Any:
    """The inverse of `_passed`, in a form that serves where either flow rate is 0."""
    return 2 * passed / (q0 + np.sqrt(np.maximum(q0**2 + 2 * (q1 - q0) * passed, 0)) + 1e-300)


class StreamPiece(NamedTuple):
    """From t0 to t1, with the flow rates at both, and `values` as (knots, species)."""

    t0: float
    t1: float
    q0: float
    q1: float
    values: Array

    @property
    def times(self) -> Array:
        """The times of the knots."""
        return self.t0 + (self.t1 - self.t0) * KNOTS

    @property
    def volumes(self) -> Array:
        """What each knot weighs in an integral over the volume."""
        return (self.t1 - self.t0) * WEIGHTS * (self.q0 + (self.q1 - self.q0) * KNOTS)

    @property
    def volume(self) -> float:
        """The volume that passes."""
        return (self.t1 - self.t0) * (self.q0 + self.q1) / 2

    @property
    def mass(self) -> Array:
        """The mass of each species that passes."""
        return self.volumes @ self.values

    def at(self, t: Any) -> Array:
        """The concentrations at some times."""
        # So a concentration that is constant comes out exactly.
        first = self.values[0]
        return first + basis((t - self.t0) / (self.t1 - self.t0)) @ (self.values - first)

    def volume_at(self, t: Any) -> Any:
        """The volume that has passed since t0."""
        return (self.t1 - self.t0) * _passed(self.q0, self.q1, (t - self.t0) / (self.t1 - self.t0))

    def time_at(self, volume: Any) -> Any:
        """The time at which a volume has passed."""
        length = self.t1 - self.t0
        return self.t0 + length * np.minimum(_fraction(self.q0, self.q1, volume / length), 1.0)

    def between(self, t0: float, t1: float) -> StreamPiece:
        """The piece over a part of its time."""
        if (t0, t1) == (self.t0, self.t1):
            return self
        slope = (self.q1 - self.q0) / (self.t1 - self.t0)
        q0, q1 = (max(self.q0 + slope * (t - self.t0), 0.0) for t in (t0, t1))
        return StreamPiece(t0, t1, q0, q1, self.at(t0 + (t1 - t0) * KNOTS))

    def with_mass(self, mass: Array) -> StreamPiece:
        """The piece with its concentrations raised or lowered to carry a mass."""
        if not (volume := self.volume):
            return self
        return self._replace(values=self.values + (mass - self.mass) / volume)

    def scaled_to_mass(self, mass: Array) -> StreamPiece:
        """The piece with a mass that is close to its own, by a factor, which keeps its shape. A
        step's curve and its measured flux differ by its error, and the flux is what counts."""
        alike = abs(mass - self.mass) < 0.5 * abs(self.mass)
        factors = np.divide(mass, self.mass, out=np.ones_like(mass), where=alike)
        return self._replace(values=factors * self.values).with_mass(mass)


def between(pieces: Sequence[StreamPiece], t0: float, t1: float) -> list[StreamPiece]:
    """The pieces from t0 to t1, with the first and the last cut short."""
    return [
        piece.between(max(piece.t0, t0), min(piece.t1, t1))
        for piece in pieces
        if max(piece.t0, t0) < min(piece.t1, t1)
    ]


def steady(t0: float, t1: float, q0: float, q1: float, values: Any) -> StreamPiece:
    """A piece whose concentrations do not change."""
    return StreamPiece(t0, t1, q0, q1, np.tile(np.asarray(values, dtype=float), (len(KNOTS), 1)))


class Stream:
    """A flow rate and concentrations in time, which pass from one part of a process to the next.

    Its pieces lie between rising `edges`, with `flows` as (pieces, 2) and `values` as (pieces,
    knots, species). At an edge the later piece holds, and beyond the ends the nearest.
    """

    def __init__(self, edges: Array, flows: Array, values: Array) -> None:
        self.edges, self.flows, self.values = edges, flows, values
        self._lengths = np.diff(edges)
        self._volumes = np.append(0.0, np.cumsum(self._lengths * flows.mean(axis=1)))

    @classmethod
    def of(cls, pieces: Sequence[StreamPiece]) -> Stream:
        """The stream of pieces that follow each other."""
        edges = np.array([pieces[0].t0, *(piece.t1 for piece in pieces)])
        flows = np.array([(piece.q0, piece.q1) for piece in pieces])
        return cls(edges, flows, np.array([piece.values for piece in pieces]))

    @classmethod
    def steady(cls, t0: float, t1: float, flow_rate: float, concentrations: Any) -> Stream:
        """A stream with one flow rate, and one concentration for each species."""
        return cls.of([steady(t0, t1, flow_rate, flow_rate, np.atleast_1d(concentrations))])

    @property
    def start(self) -> float:
        """The time at which the stream begins."""
        return float(self.edges[0])

    @property
    def end(self) -> float:
        """The time at which the stream ends."""
        return float(self.edges[-1])

    def pieces(self) -> list[StreamPiece]:
        """The pieces, in order."""
        rows = zip(pairwise(self.edges.tolist()), self.flows.tolist(), self.values, strict=True)
        return [StreamPiece(t0, t1, q0, q1, values) for (t0, t1), (q0, q1), values in rows]

    def until(self, t: float) -> Stream:
        """The stream up to a time after its start."""
        k = int(self.edges[1:-1].searchsorted(t))
        (last,) = Stream(
            self.edges[k : k + 2], self.flows[k : k + 1], self.values[k : k + 1]
        ).pieces()
        before = Stream(self.edges[: k + 1], self.flows[:k], self.values[:k])
        return before.followed_by(Stream.of([last.between(last.t0, min(t, last.t1))]))

    def followed_by(self, later: Stream) -> Stream:
        """This stream, and then one that starts at its end."""
        return Stream(
            np.concatenate([self.edges, later.edges[1:]]),
            np.concatenate([self.flows, later.flows]),
            np.concatenate([self.values, later.values]),
        )

    def repeated(self) -> Stream:
        """This stream, and then once more from its end on."""
        later = self.edges + (self.end - self.start)
        return self.followed_by(Stream(later, self.flows, self.values))

    def scaled(self, factor: float) -> Stream:
        """The stream at `factor` times its flow rate."""
        return Stream(self.edges, factor * self.flows, self.values)

    def __call__(self, times: Array) -> Array:
        """The concentrations, as (times, species)."""
        k, x = self._places(times)
        # So a concentration that is constant comes out exactly.
        first = self.values[k, 0]
        return first + np.einsum("tk,tks->ts", basis(x), self.values[k] - first[:, None])

    def flow_rate(self, times: Any) -> Any:
        """The flow rate at some times."""
        k, x = self._places(times)
        return self.flows[k, 0] + x * (self.flows[k, 1] - self.flows[k, 0])

    def volume(self, times: Any) -> Any:
        """The volume that has passed by some times."""
        k, x = self._places(times)
        return self._volumes[k] + self._lengths[k] * _passed(self.flows[k, 0], self.flows[k, 1], x)

    def time_at(self, volumes: Any) -> Any:
        """The times at which some volumes have first passed; the end, if they never do."""
        k = np.clip(np.searchsorted(self._volumes, volumes) - 1, 0, len(self.flows) - 1)
        passed = np.maximum(volumes - self._volumes[k], 0) / self._lengths[k]
        x = _fraction(self.flows[k, 0], self.flows[k, 1], passed)
        return self.edges[k] + self._lengths[k] * np.minimum(x, 1)

    def carried(self, curves: Any, edges: Array, t0: float, t1: float) -> Array:
        """The masses that this flow carries from t0 to t1, at the concentrations `curves(times)`,
        which are polynomials between some `edges`."""
        cuts = distinct(np.clip(np.concatenate([self.edges, edges, [t0, t1]]), t0, t1))
        lengths = (cuts[1:] - cuts[:-1])[:, None]
        times = (cuts[:-1, None] + lengths * KNOTS).ravel()
        return ((lengths * WEIGHTS).ravel() * self.flow_rate(times)) @ curves(times)

    def mass(self, t: float) -> Array:
        """The mass of each species that the stream has carried by a time."""
        return self.carried(self, self.edges, self.start, t)

    def _places(self, times: Any) -> tuple[Any, Any]:
        k = self.edges[1:-1].searchsorted(times, side="right")
        return k, np.minimum(np.maximum((times - self.edges[k]) / self._lengths[k], 0), 1)
