"""A tube without dispersion: what enters it leaves one volume later."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.process.stream import KNOTS, StreamPiece, steady

# Less than this fraction of the volume is rounding.
_SLIVER = 1e-12
_MOST_HALVINGS = 24
_CHECKED = np.array([0.01, 0.5, 0.99])


@dataclass(frozen=True)
class PlugFlowTube:
    """A plug flow. `held` has the pieces that have entered it, the next to leave first."""

    held: tuple[StreamPiece, ...]
    volume: float
    tolerance: float

    @classmethod
    def filled(cls, volume: float, C: Array, tolerance: float) -> PlugFlowTube:
        """A tube with the same concentrations throughout."""
        return cls((steady(0.0, 1.0, volume, volume, C),), volume, tolerance)

    @property
    def content(self) -> Array:
        """The mass of each species."""
        return np.sum([piece.mass for piece in self.held], axis=0)

    @property
    def leaving(self) -> Array:
        """The concentrations at the exit."""
        first = self.held[0]
        return first.values[0] if first.t0 == first.t1 else first.at(first.t0)

    def passed(self, piece: StreamPiece, least: Array) -> tuple[PlugFlowTube, list[StreamPiece]]:
        """The tube after a piece has entered, and what has left. Errors are relative to the
        concentrations, or to `least` if those are lower."""
        if not piece.volume:
            return self, [steady(*piece[:4], self.held[0].at(self.held[0].t0))]
        held, left, t, gone = [*self.held, piece], list[StreamPiece](), piece.t0, 0.0
        sliver = _SLIVER * (self.volume + piece.volume)
        while t < piece.t1:
            first, wanted = held[0], piece.volume - gone
            cut = float(first.time_at(wanted))
            if first.volume > wanted + sliver and cut < first.t1:
                first, held[0] = first.between(first.t0, cut), first.between(cut, first.t1)
            elif len(held) > 1:
                del held[0]
            gone += first.volume
            last = gone >= piece.volume - sliver or first.t0 == first.t1
            end = piece.t1 if last else float(piece.time_at(gone))
            if end > t:
                left += self._carried(first, piece.between(t, end), least)
                t = end
        return replace(self, held=tuple(held)), left

    def state(self) -> Array:
        """What a checkpoint keeps."""
        return np.array([[*piece[:4], *piece.values.ravel()] for piece in self.held])

    def restored(self, state: Array) -> PlugFlowTube:
        """The tube in that state."""
        pieces = (
            StreamPiece._make([*row[:4].tolist(), row[4:].reshape(len(KNOTS), -1)]) for row in state
        )
        return replace(self, held=tuple(pieces))

    def _carried(
        self, old: StreamPiece, new: StreamPiece, least: Array, depth: int = 0
    ) -> Iterator[StreamPiece]:
        """What entered as `old`, in the time and at the flow rate of `new`."""
        if old.t0 == old.t1:
            yield steady(*new[:4], old.values[0])
            return
        if old.q0 == old.q1 and new.q0 == new.q1:
            yield new._replace(values=old.values)
            return

        def exact(times: Array) -> Array:
            return old.at(old.time_at(new.volume_at(times)))

        fitted = new._replace(values=exact(new.times)).with_mass(old.mass)
        checked, middle = new.t0 + (new.t1 - new.t0) * _CHECKED, (new.t0 + new.t1) / 2
        allowed = self.tolerance * np.maximum(abs(old.values).max(axis=0), least)
        cut = float(old.time_at(new.volume_at(middle)))
        halves = depth < _MOST_HALVINGS and old.t0 < cut < old.t1 and new.t0 < middle < new.t1
        if not halves or (abs(fitted.at(checked) - exact(checked)) <= allowed).all():
            yield fitted
            return
        for then, now in (((old.t0, cut), (new.t0, middle)), ((cut, old.t1), (middle, new.t1))):
            yield from self._carried(old.between(*then), new.between(*now), least, depth + 1)
