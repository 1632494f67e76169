"""The flux correction after a step, which puts the stored amounts within their bounds.

What a node holds beyond a bound flows to those of its neighbours that have room. The small rest
goes to the nodes that changed in the step. No mass is made or lost.

Above degree 1 the ripples ahead of a front leave such a rest in every step. It goes first to the
nodes beside the largest excess, since taking it from a whole peak would move the front.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.parallel import allreduce_max, allreduce_sum
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.solvers.assembly import SparsityPattern
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.solvers.matrix import transposed
from transport_fem.fem.solvers.pattern import CsrPattern
from transport_fem.kernels.library import library

_PASSES = 4
# On a line a node shares a sixth of each neighbour's volume, so this asks for all its room.
_MOST_ASKED = 6.0
_BESIDE, _CHANGED, _ANYWHERE = range(3)


@cached_per_model
def nodal_overlaps(context: FormContext, pattern: SparsityPattern) -> Any:
    """For each entry of a pattern, the volume that its two nodes share, to scale."""
    if context.nodes.degree:
        overlaps = abs(pattern.assemble(compile_form(context.trial * context.v * context.dx)))
    else:
        overlaps = np.ones(len(pattern.columns))
    # Symmetric to the last bit, so that single precision loses no mass.
    overlaps += transposed(pattern, overlaps)
    overlaps /= allreduce_max(context.comm, overlaps.max(initial=0.0))
    return np.maximum(overlaps, 1e-30, out=overlaps).astype(np.float32)


def bound_record(
    sign: int, amounts: Array, earlier: Array, weights: Array, held: Any, **room: Array
) -> Any:
    """One species' lower bound, or with the `sign` -1 its upper one, for a MassRedistribution.

    The mass by which a node is inside it is  sign per_value (values - bound),  all three named in
    `room`. The Dirichlet nodes, `held`, take no part.
    """
    arrays = {"amounts": amounts, "earlier": earlier, "weights": weights, **room}
    sizes = {"stride": int(len(room["bound"]) > 1), "held_count": len(held)}
    return library("neighbours").record("side_t", sign=sign, held=held, **arrays, **sizes)


class MassRedistribution:
    """Moves the mass that lies beyond a bound to nodes that have room.

    Neighbours trade in proportion to the volume that they share, which `overlaps` has alike from
    both. At degree 1, a solution that does not vary along an axis of a grid then stays so.

    The nodes of a flow sheet lie in parts, each from one of `part_starts` to the next. Mass leaves
    its part only if that has no room at all.
    """

    def __init__(
        self, pattern: CsrPattern, overlaps: Any, degree: int, part_starts: Indices | None = None
    ) -> None:
        self._pattern, self.comm = pattern, pattern.comm
        volumes = np.empty(pattern.size)
        pattern.bound("weighted_sums", overlaps, np.ones(pattern.width), volumes)()
        self._receivers = [_CHANGED, _ANYWHERE]
        """The nodes that take what no neighbour has room for, in the order in which they do."""
        if degree > 1:
            self._receivers.insert(0, _BESIDE)
        names = "given", "room", "change", "beside", "excess", "spare", "wanted"
        self._arrays = dict(zip(names, np.zeros((len(names), pattern.width)), strict=True))
        record = library("neighbours").record(
            "repair_t", overlaps=overlaps, volumes=volumes, **self._arrays
        )
        self._measure, self._locate, self._give, self._receive, self.move = (
            pattern.bound(name, record) for name in ("measure", "locate", "give", "receive", "move")
        )
        """`move(side)` changes the amounts by the room that the nodes have gained."""
        self._give_within_parts = None
        if part_starts is not None:
            parts = len(part_starts) - 1, part_starts.astype(np.int64), self._receivers[0]
            self._give_within_parts = pattern.bound("give_within_parts", record, *parts)
        self._rounds = [
            (pattern.bound("offer", record), self._arrays["spare"]),
            (pattern.bound("ask", record, _MOST_ASKED), self._arrays["wanted"]),
            (pattern.bound("grant", record), self._arrays["spare"]),
        ]

    def __call__(self, side: Any, small: float) -> tuple[float, float] | None:
        """Find what to `move` at a `side`, which is a `bound_record`. An excess of `small` needs no
        neighbour.

        Returns the mass that went further than to a neighbour, and the part of that for which no
        node had room; or None if no node is outside.
        """
        comm, scale = self.comm, 1.0
        if not (rest := allreduce_sum(comm, self._measure(side))) > 0:
            return None
        if _BESIDE in self._receivers:
            self._pattern.fetch(self._arrays["excess"])
            scale = allreduce_max(comm, self._locate())
        for _ in range(_PASSES):
            if not rest > small:
                break
            before, rest = rest, self._pass_to_neighbours()
            if rest > 0.9 * before:
                break
        far = rest
        if self._give_within_parts:
            rest = self._give_within_parts()
        for receivers in self._receivers:
            if not rest > 0:
                break
            if (available := allreduce_sum(comm, self._give(receivers, scale, 0.0))) > 0:
                self._give(receivers, scale, min(rest / available, 1.0))
                rest = max(rest - available, 0.0)
        return far, rest

    def change(self) -> Array:
        """The mass that `move` gives to each node, or takes from it."""
        given, room = (self._arrays[name][: self._pattern.size] for name in ("given", "room"))
        return room - given

    def withhold(self, mass: float) -> None:
        """Leave so much of the excess where it was."""
        room, gained = self._arrays["room"][: self._pattern.size], np.maximum(self.change(), 0)
        room -= gained * (mass / allreduce_sum(self.comm, float(gained.sum())))

    def _pass_to_neighbours(self) -> float:
        """Each node asks its neighbours for one multiple of the room in the volume that they
        share; each grants what it has. Gives the excess that is left."""
        for call, to_share in self._rounds:
            call()
            self._pattern.fetch(to_share)
        return allreduce_sum(self.comm, self._receive())
