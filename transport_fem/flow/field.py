"""The flow field of a run: the water's flux and sources in time, prescribed, from Darcy's law, or
read from MODFLOW."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.equation import CellExchanges, FormsWithValues
from transport_fem.fem.mass import nodal_volumes
from transport_fem.fem.raster_values import RasterCellValues
from transport_fem.fem.velocity_diagnostics import (
    InflowAndVelocityDiagnostics,
    diagnose_velocity,
    inflows,
)
from transport_fem.flow.periods import StressPeriodFlow
from transport_fem.flow.stress_periods import StressPeriods


@dataclass(frozen=True, eq=False)
class FlowField:
    """All that transport reads of the flow. Rates are those on the mesh."""

    diagnostics: InflowAndVelocityDiagnostics
    functions: Mapping[tuple[Any, ...], Any] = field(default_factory=dict)
    """The flux and the sources of water, for the forms' placeholders. A prescribed velocity has
    none, since it stands in the forms itself."""
    inflows: tuple[float, ...] = ()
    """All the water that enters in each period. Empty for a steady flow with no sources."""
    dilutions: Mapping[str, float] = field(default_factory=dict)
    """By the key of its feed, the greatest share of a well or of the recharge in those inflows."""
    evaporates: bool = False
    """Whether any water ever leaves without its solute."""
    darcy: StressPeriods | None = None
    """The pressures and the wells' rates, if the flow is Darcy's: solved here, or by MODFLOW."""
    exchanges: CellExchanges | None = None
    """The budget of the boundaries that are sources and sinks in cells."""

    def dry_cells(self, t: float) -> Any:
        """Whether each of this rank's cells is dry at a time, as an array that starts with the
        owned cells; None if none is. Maps and areas leave dry cells out."""
        return self.darcy.dry_cells(self.darcy.period_at(t)) if self.darcy else None


def prescribed_flow(equation: FormsWithValues) -> FlowField:
    """The flow of a velocity that the model gives. Collective."""
    return FlowField(diagnose_velocity(equation))


def darcy_flow(equation: FormsWithValues, maps: RasterCellValues) -> FlowField:
    """Solve for the flow that the pressures, flow rates, wells and recharge drive. Collective."""
    parameters, tabulated = equation.parameters, equation.timeline.tabulated
    darcy = StressPeriodFlow(parameters, equation.context, maps)
    functions = darcy.functions(tabulated)
    equation = equation.with_functions(functions)
    diagnostics = diagnose_velocity(equation)
    flow = FlowField(diagnostics, functions, evaporates=darcy.evaporates, darcy=darcy)
    if parameters.process and parameters.process.has_flow_schedule:
        # The boundaries have only shared out the flow, and the phases set its rate.
        if not diagnostics.flow_rate > 0:
            raise InputError("No fluid enters for the phases to pump. Check the pressures.")
        rate = parameters.process.fastest / parameters.volume_scale
        darcy.scale(rate / diagnostics.flow_rate)
        diagnostics = replace(diagnostics, flow_rate=rate)
        return replace(flow, diagnostics=diagnostics, functions=darcy.functions(tabulated))
    if equation.specification.adds_water or len(parameters.periods) > 1:
        entering = _inflows_by_period(equation, darcy)
        return replace(
            flow,
            diagnostics=replace(diagnostics, flow_rate=max(entering)),
            inflows=entering,
            dilutions=_dilutions(equation, darcy, entering),
        )
    return flow


def modflow_flow(equation: FormsWithValues) -> FlowField:
    """The flow that a MODFLOW model has saved. Collective."""
    from transport_fem.flow.modflow import ModflowPeriods

    parameters, context = equation.parameters, equation.context
    periods = ModflowPeriods(parameters, context, equation.timeline.tabulated)
    totals, count = periods.flows.totals, len(periods.starts)
    rates = {key: by_period[:count] for key, by_period in totals.inflows.items()}
    entering = sum(rates.values(), np.zeros(count))
    volume = allreduce_sum(context.comm, float(nodal_volumes(context).sum()))
    return FlowField(
        InflowAndVelocityDiagnostics(volume, entering.max(), warnings=periods.flows.warnings()),
        periods.functions(),
        inflows=tuple(entering.tolist()),
        dilutions=_greatest_shares(rates, entering),
        evaporates=totals.evaporates,
        darcy=periods,
        exchanges=periods,
    )


def _inflows_by_period(equation: FormsWithValues, darcy: StressPeriodFlow) -> tuple[float, ...]:
    """The water that enters through the boundaries, the wells and the recharge together."""
    through_boundaries, comm = inflows(equation), equation.context.comm
    return tuple(
        allreduce_sum(comm, sum(through_boundaries(t).values()))
        + darcy.injected(period)
        + darcy.recharged(period)
        for period, t in enumerate(darcy.starts)
    )


def _dilutions(
    equation: FormsWithValues, darcy: StressPeriodFlow, entering: tuple[float, ...]
) -> dict[str, float]:
    """A leak's own concentration may be far above any in the aquifer, and must not set the scale of
    the errors. Its share of all the water that enters says by how much."""
    rates = {f"well.{name}.": darcy.rates[:, k] for k, name in enumerate(darcy.screens)}
    if keys := equation.parameters.materials.recharged():
        recharge = np.array([darcy.recharged(period) for period in range(len(entering))])
        rates |= dict.fromkeys(keys, recharge)
    return _greatest_shares(rates, entering)


def _greatest_shares(rates: Mapping[str, Array], entering: Any) -> dict[str, float]:
    return {
        key: float(np.clip((rate / np.maximum(entering, 1e-300)).max(), 1e-12, 1.0))
        for key, rate in rates.items()
    }
