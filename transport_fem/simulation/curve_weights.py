"""The nodal weights that give the curves of the outlet, the probes and the wells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from transport_fem.base.arrays import Array, distinct
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.timing.time_level import CachedAssembly
from transport_fem.flow.stress_periods import StressPeriods
from transport_fem.forms.transport import outlet_flow
from transport_fem.models.settings import probe_points
from transport_fem.simulation.probes import probe_weights


@cached_per_model
def _outlet(context: FormContext) -> tuple[CompiledForm, Array]:
    """The flow that leaves at each node, and the area of the outflow boundaries there."""
    area = VectorAssembler(context.v * context.ds_outflow, context.nodes.space)()
    return compile_form(outlet_flow(context.v, context.terms())), area


class ObservationOperator:
    """Takes nodal values to the curves: the outlet, then each probe, then each well.

    A well's curve is what it pumps, or would if it is idle, and is 0 while it injects. Each rank
    sums over its own nodes, so its values are only its share of the curves.
    """

    def __init__(
        self,
        equation: FormsWithValues,
        probes: Sequence[Sequence[float]],
        darcy: StressPeriods | None,
    ) -> None:
        context, parameters = equation.context, equation.parameters
        self._comm, self._unsteady = context.comm, equation.specification.unsteady_operator
        points = probe_points(tuple(map(tuple, probes)), context.layout.dimension)
        self.points = np.array(points, dtype=float).reshape(-1, context.layout.dimension)
        """The coordinates of the probes."""
        self.places = ["the outlet", *(f"probe {k + 1}" for k in range(len(points)))]
        """Each curve, as a message names it."""
        self.places += [f"well {name}" for name in parameters.wells]
        observers = probe_weights(context, points)
        outlet = context.nodes_on("inflow", "outflow")
        at_wells = darcy.well_nodes if darcy else outlet[:0]
        self.nodes = distinct(
            np.concatenate([outlet, at_wells, *(nodes for nodes, _ in observers)])
        )
        """The nodes that the curves depend on."""
        self._weights = np.zeros((len(self.nodes), len(self.places)))
        for k, (nodes, weights) in enumerate(observers, 1):
            self._weights[np.searchsorted(self.nodes, nodes), k] = weights

        self._of_wells = np.searchsorted(self.nodes, at_wells), slice(1 + len(points), None)
        if darcy:
            self._weights[self._of_wells] = darcy.well_weights(0)

        form, area = _outlet(context)
        self._is_open = bool(context.specification.boundaries)
        self._time_level = equation.time_level(has_flow_schedule=False)
        self._flow, self._area = equation.nodal(form, self._time_level), area[self.nodes]
        self.has_outlet = False
        self._outlet = CachedAssembly(self._time_level, [form], self._weigh_outlet)
        if not self._unsteady:
            # The weights stay as they are, and the nodes of an inlet have none.
            counted = self._weights.any(axis=1)
            self.nodes, self._weights = self.nodes[counted], self._weights[counted]
        self._darcy = darcy if parameters.wells or len(parameters.periods) > 1 else None
        self._outlets = []
        """The outlet's weights in each period."""
        if self._darcy:
            self._outlets = [self._weights_at(start)[:, 0].copy() for start in parameters.periods]
        self._last: tuple[int, Array] = -1, self._weights

    def __call__(self, times: Array, C: Array) -> Array:
        """The curves as (times, species, curves), from C at `nodes` as (times, species, nodes)."""
        if self._darcy:
            periods = self._darcy.periods_at(times)
            values = np.zeros((*C.shape[:2], len(self.places)))
            for k in distinct(periods):
                values[periods == k] = C[periods == k] @ self._in_period(self._darcy, k)
            return values
        if self._unsteady:
            return np.array([row @ self._weights_at(t) for t, row in zip(times, C, strict=True)])
        return C @ self._weights

    def weights(self, t: float) -> Array:
        """The weights at a time, as (nodes, curves). Collective."""
        if self._darcy:
            return self._in_period(self._darcy, self._darcy.period_at(t))
        return (self._weights_at(t) if self._unsteady else self._weights).copy()

    def of_probes_and_wells(self, t: float, C: Array) -> Array:
        """The curves but the outlet, as (species, curves), from C at all of this rank's nodes."""
        return C[:, self.nodes] @ (self.weights(t) if self._darcy else self._weights)[:, 1:]

    def _in_period(self, darcy: StressPeriods, period: int) -> Array:
        """The weights in a period, which are 0 for the wells that inject."""
        if period != self._last[0]:
            weights = self._weights.copy()
            weights[:, 0] = self._outlets[period]
            if period:
                weights[self._of_wells] = darcy.well_weights(period)
            weights[:, 1 + len(self.points) :] *= darcy.rates[period] <= 0
            self._last = period, weights
        return self._last[1]

    def _weights_at(self, t: float) -> Array:
        if self._is_open:
            self._time_level.set(t)
            self._outlet()
        return self._weights

    def _weigh_outlet(self) -> None:
        """The outlet is the mean by flow, and by area while nothing flows out."""
        self._weights[:, 0] = 0.0
        for weights in (self._flow()[self.nodes], self._area):
            if (overall := allreduce_sum(self._comm, float(weights.sum()))) > 0:
                self._weights[:, 0], self.has_outlet = weights / overall, True
                return
