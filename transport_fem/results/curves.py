"""The curves of the outlet, the probes and the wells, sampled within the steps."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array, distinct
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.boundary_fluxes import OUTFLOW
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import Equation
from transport_fem.fem.solvers.assembly import Vector
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compiled
from transport_fem.fem.timing.time_level import CachedAssembly
from transport_fem.forms.transport import outlet_flow
from transport_fem.models.settings import Output
from transport_fem.results.probes import probe_points, probe_weights
from transport_fem.results.trace import Trace, knots_within
from transport_fem.results.wells import well_weights

if TYPE_CHECKING:
    from transport_fem.flow.periods import DarcyFlow
    from transport_fem.results.outlet import Curve, Downstream

# Steps wait to be sampled together, up to this many of them or of their nodal values.
_BATCH_STEPS, _BATCH_VALUES = 256, 100_000

type Steps = tuple[Array, ...]
"""The starts, the ends and the cubics of some steps."""
type Polynomial = Callable[[Any], Array]
"""Gives the coefficients of a step's cubic at some nodes."""


@cached_per_model
def _outlet(context: FormContext) -> tuple[CompiledForm, Array]:
    """The flow that leaves at each node, and the area of the outflow boundaries there."""
    area = Vector(context.v * context.ds_outflow, context.nodes.space)()
    return compiled(outlet_flow(context.v, context.terms())), area


def _sample_times(given: Any) -> Array:
    """A copy of the user's own times."""
    with suppress(TypeError, ValueError):
        times = np.array(given, dtype=float)
        if times.ndim == 1 and times.size and times[0] == 0 and (np.diff(times) >= 0).all():
            return times
    raise InputError("sample_times must start at 0 and rise.")


class Curves:
    """Values of the shape (samples, species, curves): the outlet, each probe, and each well.

    A well's curve is what it pumps, or would if it is idle, and is 0 while it injects.

    Each rank sums over its own nodes; for the trace, the ranks are added up for a batch of steps at
    once. The outlet is what leaves the `downstream` parts, if there are any.
    """

    def __init__(
        self,
        equation: Equation,
        output: Output,
        times: Array | None,
        keep_steps: bool,
        downstream: Downstream | None,
        flows: DarcyFlow | None,
    ) -> None:
        context = equation.context
        self._comm, self._unsteady = context.comm, equation.specification.unsteady_operator
        self.even = times is None
        """Whether the samples are the problem's own."""
        times = (
            np.linspace(0.0, equation.parameters.end, output.samples)
            if times is None
            else _sample_times(times)
        )
        self.downstream = downstream
        self._traced = bool(
            downstream or (equation.parameters.process and equation.parameters.process.switches)
        )
        """Whether the samples are read from the trace, since the steps alone do not tell them."""
        points = probe_points(output.probes, context.layout.dimension)
        self.points = np.array(points, dtype=float).reshape(-1, context.layout.dimension)
        probes, outlet = probe_weights(context, points), context.nodes_on("inflow", "outflow")
        self.places = ["the outlet", *(f"probe {k}" for k, _ in enumerate(probes, 1))]
        """Each curve, as a message has it."""
        self.places += [f"well {name}" for name in equation.parameters.wells]
        self._flows = (
            flows if equation.parameters.wells or len(equation.parameters.periods) > 1 else None
        )
        if flows:
            probes = [*probes, *well_weights(context, flows)]
        self.nodes = distinct(np.concatenate([outlet, *(nodes for nodes, _ in probes)]))
        """The nodes that the curves depend on."""
        self._weights = np.zeros((len(self.nodes), 1 + len(probes)))
        for k, (nodes, weights) in enumerate(probes, 1):
            self._weights[np.searchsorted(self.nodes, nodes), k] = weights

        self._time_level, (form, area) = (
            equation.time_level(has_flow_schedule=False),
            _outlet(context),
        )
        self._flow, self._area = equation.nodal(form, self._time_level), area[self.nodes]
        self.has_outlet = False
        self._outlet = CachedAssembly(self._time_level, [form], self._weigh_outlet)
        if not self._unsteady:
            # The weights stay as they are, and the nodes of an inlet have none.
            counted = self._weights.any(axis=1)
            self.nodes, self._weights = self.nodes[counted], self._weights[counted]
        self._by_period = list(
            map(self._of_period, equation.parameters.periods if self._flows else ())
        )

        self._set_times(times, (context.specification.species_count, 1 + len(probes)))
        self._trace = Trace.of(lambda times: self._values[: len(times)], np.zeros(1))
        self._kept: list[Steps] | None = [] if keep_steps and not self._traced else None
        self._steps: list[tuple[float, float, Array]] = []
        self._lost: list[Array] = []
        self._batch = max(_BATCH_VALUES // (allreduce_sum(self._comm, len(self.nodes)) + 1), 1)
        self.reader: Callable[[Array], Array] = lambda C: C
        """Takes the values of a step's polynomial to concentrations."""
        self.clip: Callable[[Array], Array] = lambda C: C
        """Takes values of the shape (..., species, curves) into the bounds, if there are any."""

    def start(self, C: Array) -> None:
        """Take the first sample."""
        self._values[:1] = self._observed(self.times[:1], C[None][..., self.nodes])

    def add_step(self, t0: float, t1: float, polynomial: Polynomial, mass_budget: Array) -> None:
        """Take note of a step, and of this rank's `mass_budget` in it."""
        if self.downstream:
            self._lost.append(mass_budget[:, OUTFLOW].copy())
        self._steps.append((t0, t1, polynomial(self.nodes)))
        if len(self._steps) >= min(self._batch, _BATCH_STEPS):
            self.catch_up()

    def catch_up(self) -> None:
        """Sample the steps that wait. Collective."""
        if not self._steps:
            return
        starts, ends, _ = steps = tuple(map(np.array, zip(*self._steps, strict=True)))
        self._steps = []
        if self._kept is not None:
            self._kept.append(steps)
        if self.downstream:
            lost, self._lost = allreduce_sum(self._comm, np.array(self._lost)), []
            left = self.downstream.passed(starts, ends, partial(self._outflow, steps), lost)
            starts, ends = left.edges[:-1], left.edges[1:]
        knots = knots_within(starts, ends)
        values = allreduce_sum(self._comm, self._within(steps, knots.ravel()))
        if self.downstream:
            values[..., 0] = left(knots.ravel())
            values = self.clip(values)
        self._trace = self._trace.longer(ends, values.reshape(*knots.shape, *values.shape[1:]))
        self._sample(ends[-1], self._from_trace if self._traced else partial(self._within, steps))

    def foreseen(self, t0: float, t1: float, polynomial: Polynomial) -> Curve:
        """The outlet within a step that is not yet kept. Collective, and so is each call of it."""
        outflow = partial(
            self._outflow, tuple(map(np.array, ([t0], [t1], [polynomial(self.nodes)])))
        )
        if not self.downstream:
            return outflow
        self.catch_up()
        left = self.downstream.foreseen(t0, t1, outflow)
        return lambda times: self.clip(left(times)[..., None])[..., 0]

    def resample(self, times: Array) -> None:
        """Take other samples of the steps so far, as if they had been asked for at once."""
        assert self._traced or self._kept is not None
        self.catch_up()
        first = self._values[0]
        self._set_times(times, first.shape)
        self._values[0] = first
        if self._traced:
            self._sample(self._trace.edges[-1], self._from_trace)
        for steps in self._kept or ():
            self._sample(steps[1][-1], partial(self._within, steps))

    def trace(self) -> Trace:
        """The curves so far, between the samples too."""
        self.catch_up()
        return self._trace

    def values(self) -> tuple[Array, Array]:
        """The sample times so far, and the values at them over all ranks."""
        self.catch_up()
        return self.times[: self._count], allreduce_sum(
            self._comm, self._values[: self._count].copy()
        )

    def state(self, t: float, C: Array) -> tuple[Array, Array]:
        """All that is known of the curves up to the solution C at t, between the samples too."""
        times, values = self.values()
        knots, between = self._trace.knots
        last = allreduce_sum(self._comm, self._observed(np.array([t]), C[None][..., self.nodes]))
        if self.downstream and t:
            last = self.clip(self._trace(np.array([t])))
        times, first = np.unique(np.concatenate([times, knots, [t]]), return_index=True)
        apart = np.diff(times, prepend=-np.inf) > 1e-9 * times
        return times[apart], np.concatenate([values, between, last])[first[apart]]

    def restore(self, times: Array, values: Array, trace: Trace | None) -> None:
        """Go on from a `state`, which may have had other sample times, and may lack its trace."""
        from scipy.interpolate import PchipInterpolator

        self._count = int(np.searchsorted(self.times, times[-1] * (1 + 2e-9), side="right"))
        if len(times) < 2:
            return
        wanted = np.minimum(self.times[: self._count], times[-1])
        with np.errstate(all="ignore"):
            curves = PchipInterpolator(times, values)
            self._trace, past = trace or Trace.of(curves, times), curves(wanted)
        # Samples that were taken before stay as they were, and no new one leaves their range.
        new = ~np.isin(wanted, times)
        past[new] = np.clip(self._trace(wanted[new]), values.min(axis=0), values.max(axis=0))
        self._values[: self._count] = past * (self._comm.rank == 0)

    def _set_times(self, times: Array, shape: tuple[int, ...]) -> None:
        self.times, self._values, self._count = times, np.zeros((len(times), *shape)), 1
        # A step that ends within rounding of a sample's time takes that sample.
        self._due = (times * (1 - 1e-14)).tolist()

    def _sample(self, end: float, values: Callable[[Array], Array]) -> None:
        due = max(bisect_right(self._due, end), self._count)
        self._values[self._count : due] = values(self.times[self._count : due])
        self._count = due

    def _from_trace(self, times: Array) -> Array:
        return self.clip(self._trace(times)) * (self._comm.rank == 0)

    def _outflow(self, steps: Steps, times: Array) -> Array:
        """What leaves the mesh, as (times, species)."""
        return allreduce_sum(self._comm, self._within(steps, times)[..., 0])

    def _within(self, steps: Steps, times: Array) -> Array:
        """This rank's part of the values at some times within the steps."""
        (starts, ends, cubics), values = steps, [self._values[:0]]
        for first in range(0, len(times), self._batch):
            part = times[first : first + self._batch]
            k = np.minimum(np.searchsorted(ends, part * (1 - 1e-14)), len(ends) - 1)
            x = ((part - starts[k]) / (ends - starts)[k])[:, None, None]
            a, b, c, d = cubics.take(k, axis=0).swapaxes(0, 1)
            with np.errstate(all="ignore"):
                C = self.reader(a + x * (b + x * (c + x * d)))
            values.append(self._observed(part, C))
        return np.concatenate(values)

    def _observed(self, times: Array, C: Array) -> Array:
        """The curves' values from C at `nodes`, at some times."""
        if self._flows:
            periods, values = (
                self._flows.periods_at(times),
                np.zeros((*C.shape[:2], len(self.places))),
            )
            for k in distinct(periods):
                outlet, shown = self._by_period[k]
                self._weights[:, 0] = outlet
                values[periods == k] = (C[periods == k] @ self._weights) * shown
            return values
        if self._unsteady:
            return np.array([row @ self._weights_at(t) for t, row in zip(times, C, strict=True)])
        return C @ self._weights

    def _of_period(self, start: float) -> tuple[Array, Array]:
        """The outlet's weights, and 1 for each curve but those of the wells that inject."""
        assert self._flows
        rates = self._flows.rates[self._flows.period_at(start)]
        shown = np.append(np.ones(1 + len(self.points)), rates <= 0)
        return self._weights_at(start)[:, 0].copy(), shown

    def _weights_at(self, t: float) -> Array:
        self._time_level.set(t)
        self._outlet()
        return self._weights

    def _weigh_outlet(self) -> None:
        """The mean by flow; by area while nothing flows out."""
        self._weights[:, 0] = 0.0
        for weights in (self._flow()[self.nodes], self._area):
            if (overall := allreduce_sum(self._comm, float(weights.sum()))) > 0:
                self._weights[:, 0], self.has_outlet = weights / overall, True
                return
