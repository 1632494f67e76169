"""The flux correction after a step, which puts the stored amounts within their bounds.

What a node holds beyond a bound flows to those of its neighbours that have room. The small rest
goes to the nodes that changed in the step. No mass is made or lost.

Above degree 1 the ripples ahead of a front leave such a rest in every step. It goes first to the
nodes beside the largest excess, since taking it from a whole peak would move the front.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import largest, total
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.solvers.assembly import Pattern
from transport_fem.solvers.compiler import compiled
from transport_fem.solvers.matrix import transposed

_PASSES = 4
# On a line a node shares a sixth of each neighbour's volume, so this asks for all its room.
_MOST_ASKED = 6


@shared
def _overlaps(frame: Frame, pattern: Pattern) -> tuple[Any, Array]:
    """The volume that each two nodes share, to scale, and the sum of those at each node."""
    if frame.nodes.degree:
        overlaps = abs(pattern.assemble(compiled(frame.trial * frame.v * frame.dx)))
    else:
        overlaps = np.ones(len(pattern.columns))
    # Symmetric to the last bit, so that single precision loses no mass.
    overlaps += transposed(pattern, overlaps)
    overlaps /= largest(frame.comm, overlaps.max(initial=0.0))
    single = np.maximum(overlaps, 1e-30, out=overlaps).astype(np.float32)
    return single, pattern.neighbour_sums(np.ones(pattern.size), single)


class Repair:
    """Corrections on a pattern of neighbours.

    Neighbours trade in proportion to the volume that they share, which is the same from both.
    At degree 1, a solution that does not vary along an axis of a grid then stays so.
    """

    def __init__(self, frame: Frame, pattern: Pattern) -> None:
        self._pattern, self.comm = pattern, frame.comm
        self._overlaps, self._volumes = _overlaps(frame, pattern)
        self._ripples = frame.nodes.degree > 1

    def __call__(self, room: Array, change: Array, small: float) -> tuple[Array, float, float]:
        """Correct the masses `room` by which each node is inside a bound, or outside if negative.
        A node with no room either way takes no part.

        `change` is the mass by which each node moved in the step, and an excess of `small` needs
        no neighbour. Returns the room gained, the mass that went further than to a neighbour, and
        the part of that for which no node had room.
        """
        given, excess, room = room, np.maximum(-room, 0), np.maximum(room, 0)
        rest = total(self.comm, float(excess.sum()))
        offers = [change, room]
        if self._ripples and rest > 0:
            beside = self._pattern.neighbour_sums(excess, self._overlaps) / self._volumes
            offers.insert(0, change * (beside / largest(self.comm, beside.max(initial=1e-300))))
        for _ in range(_PASSES):
            if not rest > small:
                break
            self._pass_to_neighbours(excess, room)
            before, rest = rest, total(self.comm, float(excess.sum()))
            if rest > 0.9 * before:
                break
        far = rest
        for offered in offers:
            if not rest > 0:
                break
            offered = np.minimum(offered, room)
            available = total(self.comm, float(offered.sum()))
            if available > 0:
                room -= offered * min(rest / available, 1.0)
                rest = max(rest - available, 0.0)
        return room - given, far, rest

    def _pass_to_neighbours(self, excess: Array, room: Array) -> None:
        """Each node asks its neighbours for one multiple of the room in the volume that they
        share; each grants what it has."""
        sums, volumes = partial(self._pattern.neighbour_sums, weights=self._overlaps), self._volumes
        around = sums(room / volumes)
        wanted = np.minimum(excess, _MOST_ASKED * around) / (around + 1e-300)
        asked = sums(wanted) / volumes
        granted = room / np.maximum(asked, 1)
        excess -= wanted * sums(granted / volumes)
        room -= asked * granted
        np.maximum(excess, 0, out=excess)
        np.maximum(room, 0, out=room)
