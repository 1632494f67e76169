"""The delays of a flow sheet within one step of the whole.

The other parts take in one cubic in time for each step, so what leaves a delay is projected onto
such a cubic. Where a step passes more than a delay holds, what leaves it depends on the step
itself. The mass by which the cubic then misses is owed, counts as the delay's content, and is made
up in later steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.process.delay import PlugFlowTube
from transport_fem.process.stream import KNOTS, WEIGHTS, StreamPiece, basis

# A piece that is shorter than this share of a step is rounding.
_SLIVER = 1e-9
# A species is followed down to this fraction of its range.
_LEAST = 1e-3
_ENDS = basis(np.array([0.0, 1.0]))


class DelayStep(NamedTuple):
    """What one delay does in a step."""

    tube: PlugFlowTube
    """The delay at the end of the step."""
    left: Array
    """The mass of each species that has left it."""
    leaving: Array
    """The cubic that stands for what has left, as (knots, species)."""
    error: float
    """How far that cubic is off, relative to the species' ranges."""
    jump: float | None
    """The time of a jump in what has left, if that is the cause of the error."""


def delay_step(
    tube: PlugFlowTube, entering: StreamPiece, owed: Array, scale: Array, tolerance: float
) -> DelayStep:
    """Pass a piece through a delay. Of the mass that is `owed`, the cubic makes up as much as
    changes it by the `tolerance`."""
    tube, pieces = tube.passed(entering, _LEAST * scale)
    t0, length = entering.t0, entering.t1 - entering.t0
    left = sum((piece.mass for piece in pieces), 0 * owed)
    pieces = [piece for piece in pieces if piece.t1 - piece.t0 > _SLIVER * length]
    values, error, jump = pieces[0].values, 0.0, None
    if len(pieces) > 1:
        edges = (np.array([(piece.t0, piece.t1) for piece in pieces]) - t0) / length
        widths, by_piece = np.diff(edges), np.array([piece.values for piece in pieces])
        weights = basis(edges[:, :1] + widths * KNOTS)
        values = np.einsum("pk,pkj,pks->js", widths * WEIGHTS, weights, by_piece) / WEIGHTS[:, None]
        error = float((abs(weights @ values - by_piece) / scale).max())
        starts, ends = (_ENDS @ by_piece).swapaxes(0, 1)
        leaps = (abs(starts[1:] - ends[:-1]) / scale).max(axis=1)
        if leaps.max() > error / 2:
            jump = pieces[int((leaps > leaps.max() / 2).argmax())].t1
    most = tolerance * scale * entering.volume
    mass = left + np.clip(owed, -most, most)
    return DelayStep(
        tube, left, entering._replace(values=values).with_mass(mass).values, error, jump
    )
