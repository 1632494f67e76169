"""Following the curves and the outflow of a run from step to step."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.boundary_fluxes import OUTFLOW
from transport_fem.process.rig import Rig
from transport_fem.process.stream import KNOTS, Stream, StreamPiece
from transport_fem.results.curves import CurveHistory, LocalCurveSamples
from transport_fem.results.dense_curves import DenseCurves, knots_within
from transport_fem.schemes.base import Driver
from transport_fem.simulation.curve_weights import ObservationOperator

# Steps wait to be sampled together, up to this many of them or of their nodal values.
_BATCH_STEPS, _BATCH_VALUES = 256, 100_000


class _StepBatch(NamedTuple):
    """Some steps in a row, with the cubic of each at the nodes that the curves depend on."""

    starts: Array
    ends: Array
    cubics: Array


class CurveObserver:
    """Records the curves of a scheme's steps, as (samples, species, curves). Every call is
    collective.

    The mesh's outflow goes to the downstream parts of any `rig`, and the outlet curve is what
    leaves those. Curves that are `resampled` later keep what they need for that.
    """

    def __init__(
        self,
        scheme: Driver,
        weights: ObservationOperator,
        rig: Rig | None,
        times: Array,
        resampled: bool,
    ) -> None:
        self._scheme, self._weights, self._rig = scheme, weights, rig
        self._comm = scheme.discrete.comm
        self.points, self.places = weights.points, weights.places
        self._to_concentrations = scheme.reader(weights.nodes)
        self._has_downstream = bool(rig and rig.process.downstream)
        self._samples_from_trace = self._has_downstream or bool(rig and rig.process.switches)
        """Whether the steps alone do not tell the samples."""
        self._resampled = resampled and not self._samples_from_trace
        self._batch = max(_BATCH_VALUES // (allreduce_sum(self._comm, len(weights.nodes)) + 1), 1)
        self._outflow: list[StreamPiece] | None = None
        self.start(times)

    @property
    def has_outlet(self) -> bool:
        """Whether any fluid can leave the mesh."""
        return self._weights.has_outlet

    @property
    def times(self) -> Array:
        """The sample times."""
        return self._samples.times

    def start(self, times: Array) -> None:
        """Begin at t = 0, with the scheme and the rig as they are now."""
        (first,) = self._weights(times[:1], self._scheme.C[None][..., self._weights.nodes])
        if self._rig and self._has_downstream:
            first[:, 0] = self._rig.downstream.parts[-1].leaving * (self._comm.rank == 0)
        self._samples = LocalCurveSamples(times, first, self._comm)
        self._trace = DenseCurves.of(lambda _: first[None][:0], np.zeros(1))
        self._waiting: list[tuple[float, float, Array]] = []
        self._waiting_masses: list[Array] = []
        self._past: list[_StepBatch] = []

    def add_step(self, t0: float, t1: float, mass_budget: Array) -> None:
        """Take note of the step that the scheme has accepted, and of this rank's `mass_budget`."""
        if self._has_downstream or self._outflow is not None:
            self._waiting_masses.append(mass_budget[:, OUTFLOW].copy())
        self._waiting.append((t0, t1, self._scheme.polynomial(self._weights.nodes)))
        if len(self._waiting) >= min(self._batch, _BATCH_STEPS):
            self.catch_up()

    def catch_up(self) -> None:
        """Record the steps that wait."""
        if not self._waiting:
            return
        steps = _StepBatch(*map(np.array, zip(*self._waiting, strict=True)))
        self._waiting = []
        if self._resampled:
            self._past.append(steps)
        leaving = self._discharge(steps) if self._waiting_masses else None
        if leaving and self._has_downstream:
            ends, knots = leaving.edges[1:], knots_within(leaving.edges[:-1], leaving.edges[1:])
            values = allreduce_sum(self._comm, self._within(steps, knots.ravel()))
            values[..., 0] = leaving(knots.ravel())
            values = self._scheme.clip(values)
        else:
            ends, knots = steps.ends, knots_within(steps.starts, steps.ends)
            values = allreduce_sum(self._comm, self._within(steps, knots.ravel()))
        self._trace = self._trace.longer(ends, values.reshape(*knots.shape, *values.shape[1:]))
        curves = self._from_trace if self._samples_from_trace else partial(self._within, steps)
        self._samples.take(ends[-1], curves)

    def collect_outflow(self) -> None:
        """From now on, keep what leaves the mesh and any downstream parts."""
        self.catch_up()
        self._outflow = []

    def collected_outflow(self) -> Stream | None:
        """What has left since `collect_outflow`, with exactly the mass that the budget has lost."""
        self.catch_up()
        pieces, self._outflow = self._outflow, None
        return Stream.of(pieces) if pieces else None

    def foreseen(self, t0: float, t1: float) -> Callable[[Array], Array]:
        """The outlet as (times, species), within a step that is attempted and not yet accepted."""
        cubic = self._scheme.polynomial(self._weights.nodes)
        step = _StepBatch(np.array([t0]), np.array([t1]), cubic[None])
        if not (self._rig and self._has_downstream):
            return partial(self._leaving_mesh, step)
        self.catch_up()
        magnitude = self._scheme.discrete.ranges.magnitude
        leaving = Stream.of(self._rig.downstream.passed(self._pieces(step), magnitude)[1])
        return lambda times: self._scheme.clip(leaving(times)[..., None])[..., 0]

    def resample(self, times: Array) -> None:
        """Take other samples of the steps so far, as if they had been asked for at once."""
        self.catch_up()
        assert self._samples_from_trace or self._resampled or not self._trace.edges[-1]
        self._samples = LocalCurveSamples(times, self._samples.first, self._comm)
        if self._samples_from_trace:
            self._samples.take(self._trace.edges[-1], self._from_trace)
        for steps in self._past:
            self._samples.take(steps.ends[-1], partial(self._within, steps))

    def trace(self) -> DenseCurves:
        """The curves so far, between the samples too."""
        self.catch_up()
        return self._trace

    def values(self) -> tuple[Array, Array]:
        """The sample times so far, and the values at them."""
        self.catch_up()
        return self._samples.taken()

    def history(self, t: float) -> CurveHistory:
        """All that is known of the curves up to the time t, which the scheme has reached."""
        times, values = self.values()
        knots, between = self._trace.knots
        if self._has_downstream and t:
            last = self._scheme.clip(self._trace(np.array([t])))
        else:
            at_nodes = self._scheme.C[None][..., self._weights.nodes]
            last = allreduce_sum(self._comm, self._weights(np.array([t]), at_nodes))
        times, first = np.unique(np.concatenate([times, knots, [t]]), return_index=True)
        apart = np.diff(times, prepend=-np.inf) > 1e-9 * times
        values = np.concatenate([values, between, last])[first[apart]]
        return CurveHistory(times[apart], values, self._trace)

    def restore(self, history: CurveHistory) -> None:
        """Go on from a `history`."""
        self._trace = self._samples.restore(history) or self._trace

    def _discharge(self, steps: _StepBatch) -> Stream:
        """What leaves the mesh and then any downstream parts, during some steps."""
        discrete = self._scheme.discrete
        masses = allreduce_sum(self._comm, np.array(self._waiting_masses))
        self._waiting_masses = []
        scaled = zip(self._pieces(steps), discrete.parameters.volume_scale * masses, strict=True)
        pieces = [piece.scaled_to_mass(mass) for piece, mass in scaled]
        if self._rig and self._has_downstream:
            pieces = self._rig.discharge(pieces, discrete.ranges.magnitude)
        if self._outflow is not None:
            self._outflow += pieces
        return Stream.of(pieces)

    def _pieces(self, steps: _StepBatch) -> list[StreamPiece]:
        """The outflow of the mesh in each of some steps."""
        times = steps.starts[:, None] + np.outer(steps.ends - steps.starts, KNOTS)
        values = self._leaving_mesh(steps, times.ravel()).reshape(*times.shape, -1)
        rows = zip(steps.starts.tolist(), steps.ends.tolist(), values, strict=True)
        return [
            StreamPiece(t0, t1, *self._flow_rates(t0, t1), at_knots) for t0, t1, at_knots in rows
        ]

    def _flow_rates(self, t0: float, t1: float) -> tuple[float, float]:
        if self._rig and self._rig.process.has_flow_schedule:
            return self._rig.inlet.flow_rates(t0, t1)
        discrete = self._scheme.discrete
        steady = discrete.flow.diagnostics.flow_rate * discrete.parameters.volume_scale
        return steady, steady

    def _from_trace(self, times: Array) -> Array:
        return self._scheme.clip(self._trace(times)) * (self._comm.rank == 0)

    def _leaving_mesh(self, steps: _StepBatch, times: Array) -> Array:
        """The concentrations that leave the mesh, as (times, species)."""
        return allreduce_sum(self._comm, self._within(steps, times)[..., 0])

    def _within(self, steps: _StepBatch, times: Array) -> Array:
        """This rank's share of the curves at some times within the steps."""
        starts, ends, cubics = steps
        values = [self._samples.first[None][:0]]
        for first in range(0, len(times), self._batch):
            part = times[first : first + self._batch]
            k = np.minimum(np.searchsorted(ends, part * (1 - 1e-14)), len(ends) - 1)
            x = ((part - starts[k]) / (ends - starts)[k])[:, None, None]
            a, b, c, d = cubics.take(k, axis=0).swapaxes(0, 1)
            with np.errstate(all="ignore"):
                C = self._to_concentrations(a + x * (b + x * (c + x * d)))
            values.append(self._weights(part, C))
        return np.concatenate(values)
