"""Mixers and tubes in a row."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.process import ExtraColumnVolume, ProcessSchedule
from transport_fem.models.settings import Time
from transport_fem.process.delay import PlugFlowTube
from transport_fem.process.stream import StreamPiece
from transport_fem.process.vessel import MixerOrDispersiveTube, MixerOrTubeMatrices

# A tube with less dispersion is a delay and then a shorter tube, with the same mean and variance.
_MOST_PECLET = 1e4
# A species is followed down to this fraction of its largest value.
_LEAST = 1e-3


@dataclass(frozen=True)
class TubingLine:
    """Mixers and tubes with their contents. Passing a stream through them gives a new value."""

    parts: tuple[PlugFlowTube | MixerOrDispersiveTube, ...]
    left: Array
    """The mass of each species that has left the last part."""

    @classmethod
    def filled(
        cls, holdups: Sequence[ExtraColumnVolume], process: ProcessSchedule, tolerance: float
    ) -> TubingLine:
        """The line at the start of a process."""
        C = np.array(process.initial or np.zeros(len(process.stages[0].feeds[0])))
        parts = (
            part
            for holdup in holdups
            for part in filled_vessels(holdup, C, process.fastest, tolerance)
        )
        return cls(tuple(parts), 0 * C)

    @property
    def content(self) -> Array:
        """The mass of each species in the line."""
        return sum((part.content for part in self.parts), np.zeros_like(self.left))

    def passed(
        self, pieces: Sequence[StreamPiece], largest: Array
    ) -> tuple[TubingLine, list[StreamPiece]]:
        """The line after some pieces have entered, and what has left, in the same or in shorter
        pieces. `largest` is the size of each species."""
        parts, pieces = [], list(pieces)
        for part in self.parts:
            entering, pieces = pieces, []
            for piece in entering:
                part, left = part.passed(piece, _LEAST * largest)
                pieces += left
            parts.append(part)
        return TubingLine(tuple(parts), self.left + sum(piece.mass for piece in pieces)), pieces

    def state(self) -> list[Array]:
        """What a checkpoint keeps."""
        return [self.left, *(part.state() for part in self.parts)]

    def restored(self, state: Sequence[Array]) -> TubingLine:
        """The line in that state."""
        parts = (part.restored(rows) for part, rows in zip(self.parts, state[1:], strict=True))
        return TubingLine(tuple(parts), state[0])


def vessel_tolerance(time: Time) -> float:
    """The relative error of the mixers and tubes in a run with these settings."""
    return min(max(time.accuracy, 1e-9), 1e-3)


def filled_vessels(
    holdup: ExtraColumnVolume, C: Array, flow: float, tolerance: float
) -> Iterator[PlugFlowTube | MixerOrDispersiveTube]:
    """A mixer or a tube that holds C, as the vessels that stand for it at a usual `flow`."""
    volume, spreading = holdup
    peclet = flow * volume / spreading if spreading else math.inf
    share = min(math.sqrt(_MOST_PECLET / peclet), 1.0) if peclet else 1.0
    if share < 1:
        yield PlugFlowTube.filled(volume * (1 - share * (share > 1e-4)), C, tolerance)
    if peclet < 1e-6:
        yield MixerOrDispersiveTube.filled(MixerOrTubeMatrices.of_mixer(volume), C, tolerance)
    elif share > 1e-4:
        tube = MixerOrTubeMatrices.of_tube(
            volume * share, spreading / share, peclet * share**2, tolerance
        )
        yield MixerOrDispersiveTube.filled(tube, C, tolerance)
