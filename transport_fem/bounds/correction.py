"""Keeping a state of the default scheme within the physical bounds, with its budget."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import largest, total
from transport_fem.bounds.repair import Repair
from transport_fem.discretisation.crossings import DECAYED, INFLOW, OUTFLOW, SOURCE, book
from transport_fem.schemes.discrete import Discrete
from transport_fem.schemes.stages.system import StageSystem

type Residual = Callable[[float, Array], Array]

SINK_WARNING = (
    "A sink asked for more than there was. It took only that, so the concentration stayed at 0 or "
    'above. To solve the equation as written, set space.stabilisation = "none".'
)


class Bounds:
    """The bounds on C, on the stored amount s and on the kinetic sites' p."""

    def __init__(self, discrete: Discrete, system: StageSystem, repair: Repair) -> None:
        self._discrete, self._crossings, self._repair = discrete, system.balance.crossings, repair
        self._reactions, self._weights = system.reactions, system.mass.weights
        self._volume = total(discrete.comm, float(self._weights[0].sum()))
        self._key = b""
        self._emptied: Array | float = 0.0
        self._throttled = self.sink_was_cut = False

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

    def throttle_sinks(self, t: float, dt: float, s: Array, C: Array, residual: Residual) -> None:
        """For a step, hold each sink to what its node has and receives, so as to stop at 0."""
        if not self._discrete.ranges.has_losses:
            return
        self._crossings.spare(None)
        sinks = np.add(*self._crossings.sinks(t)) * (self.low == 0)
        sinks[:, self._discrete.fixed.nodes] = 0.0
        supply = self._weights * s / dt
        emptying = (sinks > 0) & (residual(t, C) + supply < 0)
        # Once empty, a node receives more by dispersion than it does now.
        overdrawn = -(residual(t, C * ~emptying) + supply) * emptying
        spared = np.clip(overdrawn, 0, sinks) / (sinks + 1e-300)
        self._crossings.spare(spared)
        self._emptied = s * (spared > 0)
        self._throttled = bool((spared > 1e-6).any())

    def accept(self) -> None:
        """Take note that the step was kept."""
        if self._discrete.ranges.has_losses and not self.sink_was_cut:
            self.sink_was_cut = bool(largest(self._discrete.comm, self._throttled))

    def correct(
        self, y: Array, before: Array, exchange: Array, span: Array, step: tuple[float, float]
    ) -> float:
        """Correct the state `y` of a step and its exchange, in place.

        Returns the size of what could not be mended locally, as a fraction of the range `span`
        of the stored amounts. It counts as an error of the step.
        """
        low, high = self._amounts
        stored, earlier, error = y.sum(axis=0), before.sum(axis=0), 0.0
        given = stored.copy()
        if self._discrete.ranges.has_losses:
            error = self._refund_sinks(stored, exchange, span, step)
        tolerance = self._discrete.problem.time.accuracy
        for k, (amounts, weights) in enumerate(zip(stored, self._weights, strict=True)):
            change, capacity = weights * abs(amounts - earlier[k]), self._volume * span[k]
            for sign, C, bound in ((1.0, self.low, low), (-1.0, self.high, high)):
                if not math.isfinite(C[k, 0]):
                    continue
                signed, small = sign * weights, 1e-3 * tolerance * capacity
                room = signed * (amounts - sum(part[k] for part in bound))
                gained, far, left = self._repair(room, change, small)
                amounts += gained / signed
                error = max(error, far / capacity)
                if left > 0:
                    self._charge(exchange[k], sign * left)
        y[0] += stored - given
        if len(y) > 1:
            # The kinetic sites settle with the rest of their own node, or with the boundary.
            fixed, beyond = self._discrete.fixed.nodes, y[0] - np.clip(y[0], low[0], high[0])
            released = y[1] - np.clip(y[1] + beyond, low[1], high[1])
            y[1] -= released
            book(exchange, -(self._weights * released)[:, fixed])
            released[:, fixed] = 0.0
            y[0] += released
        return error

    def _charge(self, exchange: Array, added: float) -> None:
        """With every node at a bound, the step has misjudged an exchange by the mass `added`."""
        moved = abs(total(self._discrete.comm, exchange))
        for item, sign in ((OUTFLOW, -1), (DECAYED, -1), (INFLOW, 1)):
            if moved[item] >= abs(added):
                exchange[item] += sign * added / self._discrete.comm.size
                return

    def _refund_sinks(
        self, s: Array, exchange: Array, span: Array, step: tuple[float, float]
    ) -> float:
        """Give back to a node what a sink still took beyond its content."""
        t0, t1 = step
        lacking = self._weights * np.maximum(-s, 0) * (self.low == 0)
        lacking[:, self._discrete.fixed.nodes] = 0.0
        returned = np.zeros_like(s)
        sinks = self._crossings.sinks((t0 + t1) / 2)
        for item, sign, rate in zip((SOURCE, OUTFLOW), (1, -1), sinks, strict=True):
            part = np.minimum(lacking - returned, (t1 - t0) * rate)
            exchange[:, item] += sign * part.sum(axis=1)
            returned += part
        returned /= self._weights
        s += returned
        depths = np.maximum(returned, self._emptied).max(axis=1, initial=0.0) / span
        # A node that empties within a step does so at the wrong pace, an error of second order.
        return float(largest(self._discrete.comm, depths.max())) ** 2
