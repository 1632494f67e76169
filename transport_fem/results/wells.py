"""What the wells pump and inject: their weights on the nodes, their curves and their totals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.context.form_context import PUMPED, FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.solvers.assembly import Vector
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compiled
from transport_fem.results.peaks import top
from transport_fem.results.trace import Trace

if TYPE_CHECKING:
    from transport_fem.flow.periods import DarcyFlow


@cached_per_model
def _drawn(context: FormContext) -> CompiledForm:
    return compiled(context.spread(PUMPED) * context.v * context.dx_wells)


def well_weights(context: FormContext, flows: DarcyFlow) -> Iterator[tuple[Any, Array]]:
    """For each well, this rank's nodes that it draws on, and their shares of its flow."""
    for name, one in zip(flows.screens, np.eye(len(flows.screens)), strict=True):
        rates, nodes = (
            context.layout.cell_function(flows.in_cells(one)),
            context.data_nodes[f"well.{name}."],
        )
        yield nodes, Vector(_drawn(context).given({(PUMPED,): rates}), context.nodes.space)()[nodes]


def well_curves(flows: DarcyFlow, times: Array, pumped: Array) -> dict[str, Array]:
    """What each pumps or injects, as (times, species). `pumped` is (times, species, wells)."""
    injecting = flows.rates[flows.periods_at(times)][:, None] > 0
    curves = np.where(injecting, flows.concentrations(times), pumped)
    return {name: curves[:, :, k] for k, name in enumerate(flows.screens)}


def well_totals(
    flows: DarcyFlow, trace: Trace, names: tuple[str, ...], least: Array, volume_scale: float
) -> dict[str, dict[str, Any]]:
    """By well, the volumes and each species' masses, with the peak of what it has pumped.

    The wells are the last curves of the trace, and one below `least` has no peak.
    """
    (times, values), count = trace.knots, len(flows.screens)
    volumes = volume_scale * trace.durations()[:, None] * flows.rates[flows.periods_at(times)]
    inward, outward, totals = np.maximum(volumes, 0), np.maximum(-volumes, 0), {}
    injected = np.einsum("tw,tsw->ws", inward, flows.concentrations(times))
    pumped = np.einsum("tw,tsw->ws", outward, values[..., -count:])
    for k, well in enumerate(flows.screens):
        species = {}
        for j, name in enumerate(names):
            found = values[:, j, k - count].max(initial=0.0) > least[j]
            when, height = map(float, top(trace, j, k - count)) if found else (None, None)
            masses = {"injected": float(injected[k, j]), "pumped": float(pumped[k, j])}
            species[name] = masses | {"peak_time": when, "peak_height": height}
        totals[well] = {
            "injected": float(inward[:, k].sum()),
            "pumped": float(outward[:, k].sum()),
            "species": species,
        }
    return totals
