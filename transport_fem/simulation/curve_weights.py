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
from transport_fem.flow.periods import StressPeriodFlow
from transport_fem.forms.transport import outlet_flow
from transport_fem.simulation.probes import probe_points, probe_weights
from transport_fem.simulation.wells import well_weights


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
        darcy: StressPeriodFlow | None,
    ) -> None:
        context, parameters = equation.context, equation.parameters
        self._comm, self._unsteady = context.comm, equation.specification.unsteady_operator
        points = probe_points(tuple(map(tuple, probes)), context.layout.dimension)
        self.points = np.array(points, dtype=float).reshape(-1, context.layout.dimension)
        """The coordinates of the probes."""
        self.places = ["the outlet", *(f"probe {k + 1}" for k in range(len(points)))]
        """Each curve, as a message names it."""
        self.places += [f"well {name}" for name in parameters.wells]
        observers = list(probe_weights(context, points))
        if darcy:
            observers += well_weights(context, darcy)
        outlet = context.nodes_on("inflow", "outflow")
        self.nodes = distinct(np.concatenate([outlet, *(nodes for nodes, _ in observers)]))
        """The nodes that the curves depend on."""
        self._weights = np.zeros((len(self.nodes), 1 + len(observers)))
        for k, (nodes, weights) in enumerate(observers, 1):
            self._weights[np.searchsorted(self.nodes, nodes), k] = weights

        form, area = _outlet(context)
        self._time_level = equation.time_level(has_flow_schedule=False)
        self._flow, self._area = equation.nodal(form, self._time_level), area[self.nodes]
        self.has_outlet = False
        self._outlet = CachedAssembly(self._time_level, [form], self._weigh_outlet)
        if not self._unsteady:
            # The weights stay as they are, and the nodes of an inlet have none.
            counted = self._weights.any(axis=1)
            self.nodes, self._weights = self.nodes[counted], self._weights[counted]
        self._darcy = darcy if parameters.wells or len(parameters.periods) > 1 else None
        self._by_period = []
        if self._darcy:
            self._by_period = [self._in_period(self._darcy, start) for start in parameters.periods]

    def __call__(self, times: Array, C: Array) -> Array:
        """The curves as (times, species, curves), from C at `nodes` as (times, species, nodes)."""
        if self._darcy:
            periods = self._darcy.periods_at(times)
            values = np.zeros((*C.shape[:2], len(self.places)))
            for k in distinct(periods):
                outlet, shown = self._by_period[k]
                self._weights[:, 0] = outlet
                values[periods == k] = (C[periods == k] @ self._weights) * shown
            return values
        if self._unsteady:
            return np.array([row @ self._weights_at(t) for t, row in zip(times, C, strict=True)])
        return C @ self._weights

    def weights(self, t: float) -> Array:
        """The weights at a time, as (nodes, curves). Collective."""
        if self._darcy:
            outlet, shown = self._by_period[self._darcy.period_at(t)]
            self._weights[:, 0] = outlet
            return self._weights * shown
        return (self._weights_at(t) if self._unsteady else self._weights).copy()

    def of_probes_and_wells(self, t: float, C: Array) -> Array:
        """The curves but the outlet, as (species, curves), from C at all of this rank's nodes."""
        curves = C[:, self.nodes] @ self._weights[:, 1:]
        return curves * self._by_period[self._darcy.period_at(t)][1][1:] if self._darcy else curves

    def _in_period(self, darcy: StressPeriodFlow, start: float) -> tuple[Array, Array]:
        """The outlet's weights, and 1 for each curve but those of the wells that inject."""
        rates = darcy.rates[darcy.period_at(start)]
        shown = np.append(np.ones(1 + len(self.points)), rates <= 0)
        return self._weights_at(start)[:, 0].copy(), shown

    def _weights_at(self, t: float) -> Array:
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
