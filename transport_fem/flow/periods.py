"""The flow of a whole run: steady in each period, with what its wells and its recharge do."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max, allreduce_sum
from transport_fem.fem.context.form_context import FLUX, INJECTED, PUMPED, RECHARGE, FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.raster_values import RasterCellValues
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.timing.time_level import Source, TimeDependentFunction
from transport_fem.flow.conditions import WELL, drives, named, superposition
from transport_fem.flow.darcy import SteadyDarcyFlow, UnbalancedFlowError, solve_darcy
from transport_fem.flow.stress_periods import StressPeriods
from transport_fem.forms.terms import Expr
from transport_fem.models.parameters import Parameters


class StressPeriodFlow(StressPeriods):
    """A Darcy flow in stress periods, each of which is a sum of some flows that were solved for.

    Rates are for a unit thickness, unless that varies. Making it is collective.
    """

    def __init__(
        self, parameters: Parameters, context: FormContext, maps: RasterCellValues
    ) -> None:
        super().__init__(parameters, context)
        periods = drives(parameters, context.layout)
        solved, self._amounts = superposition(periods)
        try:
            self._solved, self.screens, self.iterations = solve_darcy(
                parameters, context, maps, solved
            )
        except UnbalancedFlowError as fault:
            place, excess = fault.args
            start = self.starts[self._amounts.index({place: 1.0})]
            when = f" from t = {start:g}" if len(self.starts) > 1 else ""
            raise InputError(
                "The flows cannot balance: [flow] needs a boundary with a pressure, or flow rates "
                f"that add up to 0. Those of the wells, boundaries and recharge add up to "
                f"{parameters.volume_scale * excess:.6g}{when}, "
                "and the aquifer stores no water."
            ) from None
        self.rates = np.array([[drive[d] for d in named(drive, WELL)] for drive in periods])
        self.well_nodes = context.nodes_on("well")
        self.evaporates = any(map(self._evaporates, range(len(periods))))
        """Whether any water ever leaves without its solute."""

    def well_weights(self, period: int) -> Array:
        return self._well_weights

    @cached_property
    def _well_weights(self) -> Array:
        context, weights = self.context, np.zeros((len(self.well_nodes), len(self.screens)))
        for k, unit_rates in enumerate(np.eye(len(self.screens))):
            rates = context.layout.cell_function(self.in_cells(unit_rates))
            form = _pumped_flow_form(context).given({(PUMPED,): rates})
            weights[:, k] = VectorAssembler(form, context.nodes.space)()[self.well_nodes]
        return weights

    def pressures(self, period: int) -> dict[str, float]:
        means = self._sum(lambda flow: np.array([mean for _, mean in flow.means]), period)
        return dict(zip(dict(self._solved[0].means), means.tolist(), strict=True))

    def flux(self, period: int) -> Any:
        """The velocity times the context's `flux_density`, as a function to be left as it is."""
        return self._function("flux", period)

    def velocity(self, period: int) -> Expr:
        return self.flux(period) / self.context.flux_density

    def pressure(self, period: int) -> Any:
        return self._function("pressure", period)

    def injected(self, period: int) -> float:
        """The water that the wells bring in."""
        return float(np.maximum(self.rates[period], 0).sum())

    def recharged(self, period: int) -> float:
        """The water that falls on the top of a 2D aquifer. Collective."""
        if self._solved[0].recharge is None:
            return 0.0
        owned = self.context.layout.cell_space.dofmap.index_map.size_local
        return allreduce_sum(
            self.context.comm, float(np.maximum(self._sum(_recharge, period)[:owned], 0).sum())
        )

    def scale(self, factor: float) -> None:
        """Make all differences in pressure that many times as large, in a flow that they drive."""
        (flow,), level = self._solved, min(self.pressures(0).values())
        flux, pressure = flow.flux.copy(), flow.pressure.copy()
        flux.x.array[:] *= factor
        pressure.x.array[:] = level + factor * (pressure.x.array - level)
        means = tuple((name, level + factor * (mean - level)) for name, mean in flow.means)
        self._solved = [SteadyDarcyFlow(flux, pressure, None, None, means)]

    def functions(self, tabulated: Mapping[str, Source]) -> dict[tuple[Any, ...], Any]:
        """What fills the flow's placeholders. `tabulated` has the wells that have rows."""
        cells, signature = self.context.layout.cell_space, self.context.signature
        of_flux = partial(self._sum, lambda flow: flow.flux.x.array)
        functions: dict[tuple[Any, ...], Any] = {(FLUX,): self.flux(0)}
        if len(self.starts) > 1:
            functions[FLUX,] = TimeDependentFunction(
                self.context.flux_space, self.period_at, of_flux
            )
        if signature.recharge_value:
            functions[RECHARGE,] = TimeDependentFunction(
                cells, self.period_at, partial(self._sum, _recharge)
            )
        if self.screens:
            pumped = np.maximum(-self.rates, 0).tolist()
            functions[PUMPED,] = TimeDependentFunction(
                cells, lambda t: pumped[self.period_at(t)], self.in_cells
            )
            for k in range(self.context.specification.species_count):
                functions[INJECTED, k] = TimeDependentFunction(
                    cells, self._injected(tabulated, k), self.in_cells
                )
        return functions

    def _evaporates(self, period: int) -> bool:
        first, each = self._solved[0], (_recharge, lambda flow: flow.rain)
        least = (
            self._sum(part, period).min(initial=0.0) for part in each if part(first) is not None
        )
        return bool(allreduce_max(self.context.comm, min(least, default=0.0) < 0))

    def _injected(self, tabulated: Mapping[str, Source], species: int) -> Callable[[float], Any]:
        """The function of time that gives the mass per time of each well."""
        rates, wells = self.rates.tolist(), self.parameters.wells.items()
        values = [
            self.feed_in_time(f"well.{name}.", well.feed, tabulated, species)
            for name, well in wells
        ]

        def masses(t: float) -> list[float]:
            each = zip(rates[self.period_at(t)], values, strict=True)
            return [rate * value(t) if rate > 0 else 0.0 for rate, value in each]

        return masses

    def in_cells(self, of_wells: Any) -> Array:
        """An amount for each well, shared out among the cells as its flow is."""
        cells = self.context.layout.cell_space.dofmap.index_map
        by_cell = np.zeros(cells.size_local + cells.num_ghosts)
        for amount, (at_well, shares) in zip(of_wells, self.screens.values(), strict=True):
            by_cell[at_well] += amount * shares
        return by_cell

    def _sum(self, part: Callable[[SteadyDarcyFlow], Any], period: int) -> Any:
        return sum(amount * part(self._solved[k]) for k, amount in self._amounts[period].items())

    def _function(self, name: str, period: int) -> Any:
        first = getattr(self._solved[min(self._amounts[period])], name)
        if len(self._amounts[period]) == 1:
            return first
        function = fem.Function(first.function_space)
        function.x.array[:] = self._sum(lambda flow: getattr(flow, name).x.array, period)
        return function


def _recharge(flow: SteadyDarcyFlow) -> Any:
    return flow.recharge


@cached_per_model
def _pumped_flow_form(context: FormContext) -> CompiledForm:
    return compile_form(context.spread(PUMPED) * context.v * context.dx_wells)
