"""What the parts of a flow sheet exchange in a step within which flows, feeds or delays change.

Flow rates are linear in the step, and what leaves a pump or a delay is a cubic. Masses are summed
with the Rosenbrock method's own weights, so each is exactly what the stages have applied.
"""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.solvers.rosenbrock import SLOPES, TIMES, WEIGHTS
from transport_fem.process.connections import PhaseConnections
from transport_fem.process.delay import PlugFlowTube
from transport_fem.process.delay_lines import DelayStep, delay_step
from transport_fem.process.stream import KNOTS, TO_POWERS, StreamPiece

# What the powers 0 to 4 of the fraction of a step count for in each stage.
_POWERS = np.vander(TIMES, 5, increasing=True) + np.outer(SLOPES, np.arange(5) == 1)
# What each knot of a cubic counts for in each stage: alone, and times the fraction of the step.
_IN_STAGES = np.array([_POWERS[:, :-1], _POWERS[:, 1:]]) @ TO_POWERS
_IN_STEP = np.array(WEIGHTS) @ _IN_STAGES


class StepExchange:
    """The streams of one attempt at a step from t0 to t1, which covers the fractions `in_phase` of
    its phase. The parts with nodes start with the concentrations `at_exits`.

    `owed` is what the `delays` have yet to give. Errors are relative to `scale`.
    """

    moved: Array
    """The mass that has reached each target, as (species, targets)."""
    owed_after: Array

    def __init__(
        self,
        connections: PhaseConnections,
        span: tuple[float, float],
        in_phase: tuple[float, float],
        at_exits: Array,
        delays: tuple[PlugFlowTube, ...],
        owed: Array,
        scale: Array,
        tolerance: float,
    ) -> None:
        self._connections, self._span, self._delays, self._owed = connections, span, delays, owed
        self._scale, self._tolerance, self._count = scale, tolerance, at_exits.shape[1]
        first, last = map(connections.flows_at, in_phase)
        self._flows = np.array([first, last - first])
        self._at_knots = in_phase[0] + (in_phase[1] - in_phase[0]) * KNOTS
        guess = np.column_stack([at_exits, *(tube.leaving for tube in delays)])
        self._sources = np.concatenate(
            [np.tile(guess, (len(KNOTS), 1, 1)), connections.feeds_at(self._at_knots)], axis=-1
        )
        """What leaves each source, as (knots, species, sources)."""
        self.steps: dict[int, DelayStep] = {}
        """What each delay does, by its number among the sources."""
        for k in connections.delay_order if connections.read_early else ():
            self._sources[..., k] = self._passed(k, None).leaving

    @property
    def delayed(self) -> Array:
        """What leaves the delays, as (powers of the step's fraction, species, delays)."""
        return np.tensordot(TO_POWERS, self._sources[..., self._connections.delays], 1)

    def stage_loads(self) -> Array:
        """What the pumps and the delays bring to the elements, as (stages, species, elements)."""
        known = self._sources[..., self._count :]
        flows = self._flows[:, : self._count, self._count :]
        return np.einsum("mik,ksj,mpj->isp", _IN_STAGES, known, flows)

    def settle(self, means: Array, at_knots: Array | None) -> float:
        """Take what has left the parts with nodes, and pass it on to the delays and the outlets.

        `means` has the mean over the step, and then that of the product with the step's fraction.
        Gives the most by which a delay has given something else than the step has used.
        """
        connections, sources, mismatch = self._connections, self._sources, 0.0
        if at_knots is not None:
            sources[..., : self._count] = at_knots
        averages = np.tensordot(_IN_STEP, sources, 1)
        averages[..., : self._count] = means
        for k in connections.delay_order:
            leaving = self._passed(k, self._masses(averages, k)).leaving
            if k in connections.read_early:
                mismatch = max(mismatch, (abs(leaving - sources[..., k]) / self._scale).max())
            else:
                sources[..., k], averages[..., k] = leaving, _IN_STEP @ leaving
        self.moved = self._masses(averages, slice(None))
        self.owed_after, dt = self._owed.copy(), self._span[1] - self._span[0]
        for k, step in self.steps.items():
            given = dt * self._flows[:, k].sum(axis=1) @ averages[..., k]
            self.owed_after[k - self._count] += step.left - given
        return mismatch

    def use_what_was_given(self) -> None:
        """Prepare to take the step again, with what the delays have given in the last attempt."""
        for k, step in self.steps.items():
            self._sources[..., k] = step.leaving

    def _masses(self, averages: Array, targets: int | slice) -> Array:
        (mean, moment), (first, change) = averages, self._flows[:, targets]
        return (self._span[1] - self._span[0]) * (mean @ first.T + moment @ change.T)

    def _passed(self, k: int, mass: Array | None) -> DelayStep:
        """Pass through a delay what the sources now bring to it, scaled to any `mass`."""
        rate, change = self._flows[:, k].sum(axis=1).tolist()
        values = self._connections.mixed(slice(k, k + 1), self._sources, self._at_knots)[..., 0]
        entering = StreamPiece(*self._span, rate, max(rate + change, 0.0), values)
        if mass is not None:
            entering = entering.scaled_to_mass(mass)
        j = k - self._count
        self.steps[k] = delay_step(
            self._delays[j], entering, self._owed[j], self._scale, self._tolerance
        )
        return self.steps[k]
