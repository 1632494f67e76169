"""What the wells pump and inject: their weights on the nodes, their curves and their totals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.discretisation.frames.frame import PUMPED, Frame
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.results.peaks import top
from transport_fem.results.trace import Trace
from transport_fem.solvers.assembly import Vector
from transport_fem.solvers.binding import Compiled
from transport_fem.solvers.compiler import compiled

if TYPE_CHECKING:
    from transport_fem.flow.periods import Flows


@shared
def _drawn(frame: Frame) -> Compiled:
    return compiled(frame.spread(PUMPED) * frame.v * frame.dx_wells)


def well_weights(frame: Frame, flows: Flows) -> Iterator[tuple[Any, Array]]:
    """For each well, this rank's nodes that it draws on, and their shares of its flow."""
    for name, one in zip(flows.screens, np.eye(len(flows.screens)), strict=True):
        rates, nodes = (
            frame.layout.cell_function(flows.in_cells(one)),
            frame.data_nodes[f"well.{name}."],
        )
        yield nodes, Vector(_drawn(frame).given({(PUMPED,): rates}), frame.nodes.space)()[nodes]


def well_curves(flows: Flows, times: Array, pumped: Array) -> dict[str, Array]:
    """What each pumps or injects, as (times, species). `pumped` is (times, species, wells)."""
    injecting = flows.rates[flows.periods_at(times)][:, None] > 0
    curves = np.where(injecting, flows.concentrations(times), pumped)
    return {name: curves[:, :, k] for k, name in enumerate(flows.screens)}


def well_totals(
    flows: Flows, trace: Trace, names: tuple[str, ...], least: Array, body: float
) -> dict[str, dict[str, Any]]:
    """By well, the volumes and each species' masses, with the peak of what it has pumped.

    The wells are the last curves of the trace, and one below `least` has no peak.
    """
    (times, values), count = trace.knots, len(flows.screens)
    volumes = body * trace.durations()[:, None] * flows.rates[flows.periods_at(times)]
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
