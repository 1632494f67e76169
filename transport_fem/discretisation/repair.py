"""The flux correction after a step, which puts the stored amounts within their bounds.

What a node holds beyond a bound flows to those of its neighbours that have room. The small rest
goes to the nodes that changed in the step. No mass is made or lost.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.arrays import Array
from transport_fem.parallel import total
from transport_fem.solvers.assembly import Pattern

_PASSES = 4


class Repair:
    """Corrections on a pattern of neighbours. The `fixed` nodes take no part."""

    def __init__(self, pattern: Pattern, fixed: Any) -> None:
        self._pattern, self._fixed, self._comm = pattern, fixed, pattern.mesh.comm

    def __call__(self, room: Array, change: Array, small: float) -> tuple[Array, float, float]:
        """Correct the masses `room` by which each node is inside a bound, or outside if negative.

        `change` is the mass by which each node moved in the step, and an excess of `small` needs
        no neighbour. Returns the room gained, the mass that went further than to a neighbour, and
        the part of that for which no node had room.
        """
        room[self._fixed] = 0.0
        given, excess, room = room, np.maximum(-room, 0), np.maximum(room, 0)
        rest = total(self._comm, float(excess.sum()))
        for _ in range(_PASSES):
            if not rest > small:
                break
            self._pass_to_neighbours(excess, room)
            before, rest = rest, total(self._comm, float(excess.sum()))
            if rest > 0.9 * before:
                break
        far = rest
        for offered in (change, room):
            if not rest > 0:
                break
            offered = np.minimum(offered, room)
            available = total(self._comm, float(offered.sum()))
            if available > 0:
                room -= offered * min(rest / available, 1.0)
                rest = max(rest - available, 0.0)
        return room - given, far, rest

    def _pass_to_neighbours(self, excess: Array, room: Array) -> None:
        """Each node asks its neighbours for one fraction of their room; each grants what it has."""
        around = self._pattern.neighbour_sums(room)
        wanted = np.minimum(excess, around) / (around + 1e-300)
        asked = self._pattern.neighbour_sums(wanted)
        granted = room / np.maximum(asked, 1)
        excess -= wanted * self._pattern.neighbour_sums(granted)
        room -= asked * granted
        np.maximum(excess, 0, out=excess)
        np.maximum(room, 0, out=room)
