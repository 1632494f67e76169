"""What the detector sees: the column's outflow after the downstream parts."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.process.line import Line
from transport_fem.process.programme import Programme
from transport_fem.process.stream import KNOTS, Piece, Stream
from transport_fem.schemes.bounds.ranges import Ranges

type Curve = Callable[[Array], Array]
"""Takes times to values of the shape (times, species)."""


class Downstream:
    """The parts after the column, the same on every rank. `volume_scale` is that of the problem."""

    def __init__(self, programme: Programme, ranges: Ranges, volume_scale: float) -> None:
        self._programme, self._ranges, self._volume_scale = programme, ranges, volume_scale
        self.line = self._filled()

    def passed(self, starts: Array, ends: Array, outflow: Curve, masses: Array) -> Stream:
        """What leaves the last part during some steps, in which the mesh has lost `masses`."""
        pieces = map(_carrying, self._pieces(starts, ends, outflow), self._volume_scale * masses)
        self.line, left = self.line.passed(list(pieces), self._ranges.magnitude)
        return Stream.of(left)

    def foreseen(self, t0: float, t1: float, outflow: Curve) -> Stream:
        """What would leave it during a step that is not yet kept."""
        pieces = self._pieces(np.array([t0]), np.array([t1]), outflow)
        return Stream.of(self.line.passed(pieces, self._ranges.magnitude)[1])

    def restore(self, state: Sequence[Array]) -> None:
        """Go on from a state of the `line`, once the programme has."""
        self.line = self._filled().restored(state)

    def _filled(self) -> Line:
        process = self._programme.process
        return Line.filled(process.downstream, process, self._programme.tolerance)

    def _pieces(self, starts: Array, ends: Array, outflow: Curve) -> list[Piece]:
        times = starts[:, None] + np.outer(ends - starts, KNOTS)
        values = outflow(times.ravel()).reshape(*times.shape, -1)
        return list(map(self._programme.flowing, starts.tolist(), ends.tolist(), values))


def _carrying(piece: Piece, mass: Array) -> Piece:
    """A step's curve and its measured flux differ by its error, and the flux is what counts."""
    own = piece.mass
    alike = abs(mass - own) < 0.5 * abs(own)
    factors = np.divide(mass, own, out=np.ones_like(own), where=alike)
    return piece._replace(values=factors * piece.values).holding(mass)
