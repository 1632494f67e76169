"""Keeping a state of the default scheme within the physical bounds, with its budget."""

from __future__ import annotations

import math

import numpy as np

from transport_fem.arrays import Array
from transport_fem.discretisation.balance import Balance
from transport_fem.discretisation.crossings import DECAYED, INFLOW, OUTFLOW, SOURCE, book
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.reactions import Reactions
from transport_fem.discretisation.repair import Repair
from transport_fem.parallel import largest, total

SINK_WARNING = (
    "A sink asked for more than there was. It took only that, so the concentration stayed at 0 or "
    'above. To solve the equation as written, set space.stabilisation = "none".'
)


class Bounds:
    """The bounds on C, on the stored amount s and on the kinetic sites' p."""

    def __init__(
        self, discrete: Discrete, balance: Balance, reactions: Reactions, weights: Array
    ) -> None:
        self._discrete, self._crossings = discrete, balance.crossings
        self._reactions, self._weights = reactions, weights
        self._repair = Repair(balance.pattern, discrete.fixed.nodes)
        self._volume = total(discrete.comm, float(weights[0].sum()))
        self._key = b""
        self.sink_was_cut = False

    def refresh(self) -> None:
        """Follow the physical bounds as the data widen them."""
        low, high = (bound[:, None] for bound in self._discrete.ranges.bounds())
        if (key := low.tobytes() + high.tobytes()) == self._key:
            return
        self._key, self.low, self.high = key, low, high
        storage, reactions = self._reactions.storage, self._reactions
        self._amounts = []
        for C in (low, high):
            finite = np.where(np.isfinite(C), C, 0.0)
            parts = [storage.stored(finite)]
            if reactions.rate is not None:
                parts.append(reactions.kinetic_capacity(finite))
            self._amounts.append([np.where(np.isfinite(C), part, C) for part in parts])

    def clip(self, C: Array) -> Array:
        """Concentrations within the bounds. After `correct` this removes rounding only."""
        return np.minimum(np.maximum(C, self.low), self.high)

    def correct(
        self, y: Array, before: Array, exchange: Array, span: Array, step: tuple[float, float]
    ) -> float:
        """Correct the state `y` of a step and its exchange, in place.

        Returns the size of what could not be mended locally, as a fraction of the range `span`
        of the stored amounts. It counts as an error of the step.
        """
        low, high = self._amounts
        if len(y) > 1:
            # The kinetic sites settle with the rest of their own node, or with the boundary.
            fixed, surplus = self._discrete.fixed.nodes, y[1] - np.clip(y[1], low[1], high[1])
            y[1] -= surplus
            book(exchange, -(self._weights * surplus)[:, fixed])
            surplus[:, fixed] = 0.0
            y[0] += surplus
        error = self._cut_sinks(y[0], before[0], exchange, span, step)
        tolerance = self._discrete.problem.time.accuracy
        for k, (s, weights) in enumerate(zip(y[0], self._weights, strict=True)):
            change, capacity = weights * abs(s - before[0, k]), self._volume * span[k]
            for sign, C, bound in ((1.0, self.low, low[0]), (-1.0, self.high, high[0])):
                if not math.isfinite(C[k, 0]):
                    continue
                signed, small = sign * weights, 1e-3 * tolerance * capacity
                gained, far, left = self._repair(signed * (s - bound[k]), change, small)
                s += gained / signed
                error = max(error, far / capacity)
                if left > 0:
                    self._charge(exchange[k], sign * left)
        return error

    def _charge(self, exchange: Array, added: float) -> None:
        """With every node at a bound, the step has misjudged an exchange by the mass `added`."""
        moved = abs(total(self._discrete.comm, exchange))
        for item, sign in ((OUTFLOW, -1), (DECAYED, -1), (INFLOW, 1)):
            if moved[item] >= abs(added):
                exchange[item] += sign * added / self._discrete.comm.size
                return

    def _cut_sinks(
        self, s: Array, before: Array, exchange: Array, span: Array, step: tuple[float, float]
    ) -> float:
        """Give back to an emptied node what a sink took beyond its content."""
        ranges = self._discrete.ranges
        if not ranges.has_losses:
            return 0.0
        t0, t1 = step
        lacking = self._weights * np.maximum(-s, 0) * (self.low == 0)
        lacking[:, self._discrete.fixed.nodes] = 0.0
        returned = np.zeros_like(s)
        for item, sign, rate in zip(
            (SOURCE, OUTFLOW), (1, -1), self._crossings.sinks((t0 + t1) / 2), strict=True
        ):
            part = np.minimum(lacking - returned, (t1 - t0) * rate)
            exchange[:, item] += sign * part.sum(axis=1)
            returned += part
        returned /= self._weights
        s += returned
        depth, content = largest(
            self._discrete.comm,
            [part.max(axis=1, initial=0.0) / span for part in (returned, before)],
        )
        self.sink_was_cut |= bool(depth.max() > 1e-9)
        # Within the step the overdrawn nodes drew on their neighbours, an error of second order.
        return float((depth**2 * (content > 1e-9)).max())
