"""The outlet and probe curves, sampled within the steps."""

from __future__ import annotations

from bisect import bisect_right
from typing import Any

import numpy as np

from transport_fem.arrays import Array
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.instant import Kept
from transport_fem.errors import InputError
from transport_fem.forms.transport import outlet_flow
from transport_fem.parallel import total
from transport_fem.results.probes import probe_points, probe_weights
from transport_fem.solvers.assembly import Vector

# The history that lets a longer run sample the past again has knots at least end / _KNOTS apart.
_KNOTS = 8192
# No more nodal values than this are interpolated at once.
_BATCH = 10**6


class Curves:
    """Values of the shape (samples, species, curves): the outlet first, and then each probe.

    Each rank sums over its own nodes, and the ranks are added up when the values are asked for.
    """

    def __init__(self, discrete: Discrete, times: Array | None, keep_history: bool) -> None:
        self._discrete, problem = discrete, discrete.problem
        if times is None:
            times = np.linspace(0.0, problem.time.end, problem.output.samples)
        self.times = np.asarray(times, dtype=float)
        if self.times.ndim != 1 or self.times[0] != 0 or (np.diff(self.times) <= 0).any():
            raise InputError("sample_times must start at 0 and rise.")
        self._due = self.times.tolist()
        self.points = probe_points(discrete)
        probes = probe_weights(discrete, self.points)
        outlet = discrete.nodes.on(discrete.layout.of_kind("inflow", "outflow"))
        self.nodes = np.unique(np.concatenate([outlet, *(nodes for nodes, _ in probes)]))
        """The nodes that the curves depend on."""
        self._weights = np.zeros((len(self.nodes), 1 + len(probes)))
        for k, (nodes, weights) in enumerate(probes, 1):
            self._weights[np.searchsorted(self.nodes, nodes), k] = weights

        self._instant = discrete.instant()
        at, space = discrete.terms(self._instant), discrete.nodes.space
        self._area = Vector(discrete.v * at.ds_outflow, space)()[self.nodes]
        form = outlet_flow(discrete.v, at)
        self._flow = Vector(form, space)
        self.has_outlet = False
        self._outlet = Kept(self._instant, [form], self._weigh_outlet)

        self._values = np.zeros((len(self.times), discrete.species, 1 + len(probes)))
        self._count = 0
        self._spacing = problem.time.end / _KNOTS if keep_history else np.inf
        self._history: list[tuple[float, Array]] = []
        self._record(np.zeros(1), discrete.initial[None][..., self.nodes], 1)

    def sample(self, t0: float, t1: float, between: Any) -> None:
        """Take the samples of a step. `between(fractions)` gives C at `nodes` within it."""
        due = bisect_right(self._due, t1 + 1e-12 * (t1 - t0))
        batch = max(_BATCH // max(self._discrete.nodes.count_overall, 1), 32)
        while self._count < due:
            times = self.times[self._count : min(due, self._count + batch)]
            self._record(times, between((times - t0) / (t1 - t0)), len(times))
        if t1 - (self._history[-1][0] if self._history else 0.0) >= self._spacing:
            pieces = int(min(4, max((t1 - t0) // self._spacing, 1)))
            fractions = np.arange(1, pieces + 1) / pieces
            self._record(t0 + fractions * (t1 - t0), between(fractions), 0)

    def values(self) -> tuple[Array, Array]:
        """The sample times so far, and the values at them over all ranks."""
        return self.times[: self._count], total(
            self._discrete.comm, self._values[: self._count].copy()
        )

    def state(self, t: float, C: Array) -> tuple[Array, Array]:
        """What a checkpoint keeps: all that is known of the curves up to the solution C at t."""
        self._record(np.array([t]), C[None][..., self.nodes], 0)
        times, values = self.values()
        history = total(self._discrete.comm, np.array([value for _, value in self._history]))
        times, first = np.unique([*times, *(t for t, _ in self._history)], return_index=True)
        apart = np.diff(times, prepend=-np.inf) > 1e-9 * times
        return times[apart], np.concatenate([values, history])[first[apart]]

    def restore(self, times: Array, values: Array) -> None:
        """Go on from a `state`, which may have had other sample times."""
        from scipy.interpolate import PchipInterpolator

        values = values * (self._discrete.comm.rank == 0)
        self._history = list(zip(times.tolist(), values, strict=True))
        self._count = bisect_right(self._due, times[-1] * (1 + 1e-9))
        if len(times) > 1:
            wanted = np.minimum(self.times[: self._count], times[-1])
            with np.errstate(all="ignore"):
                self._values[: self._count] = PchipInterpolator(times, values)(wanted)

    def _record(self, times: Array, C: Array, samples: int) -> None:
        """Keep the values at some times, as the next samples or else in the history."""
        if self._discrete.problem.unsteady_operator:
            values = np.array([row @ self._weights_at(t) for t, row in zip(times, C, strict=True)])
        else:
            values = C @ self._weights
        if samples:
            self._values[self._count : self._count + samples] = values
            self._count += samples
        else:
            self._history += zip(times.tolist(), values, strict=True)

    def _weights_at(self, t: float) -> Array:
        self._instant.set(t)
        self._outlet()
        return self._weights

    def _weigh_outlet(self) -> None:
        """The mean by flow; by area while nothing flows out."""
        for weights in (self._flow()[self.nodes], self._area):
            if (overall := total(self._discrete.comm, float(weights.sum()))) > 0:
                self._weights[:, 0], self.has_outlet = weights / overall, True
                return
