"""What the wells pump and inject: their curves and their totals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.results.dense_curves import DenseCurves
from transport_fem.results.peaks import highest_point

if TYPE_CHECKING:
    from transport_fem.flow.stress_periods import StressPeriods


def well_curves(flow: StressPeriods, times: Array, pumped: Array) -> dict[str, Array]:
    """By well, what it pumps or injects, as (times, species). `pumped` has a last axis of wells."""
    if not flow.well_names:
        return {}
    injecting = flow.rates[flow.periods_at(times)][:, None] > 0
    curves = np.where(injecting, flow.concentrations(times), pumped)
    return {name: curves[:, :, k] for k, name in enumerate(flow.well_names)}


def well_totals(
    flow: StressPeriods,
    curves: DenseCurves,
    names: tuple[str, ...],
    floor: Array,
    volume_scale: float,
) -> dict[str, dict[str, Any]]:
    """By well, the volumes and each species' masses, with the peak of what it has pumped.

    The wells' curves are the last ones, and a curve below `floor` has no peak.
    """
    times, values = curves.knots
    count = len(flow.well_names)
    volumes = volume_scale * curves.durations()[:, None] * flow.rates[flow.periods_at(times)]
    inward, outward = np.maximum(volumes, 0), np.maximum(-volumes, 0)
    injected = np.einsum("tw,tsw->ws", inward, flow.concentrations(times))
    pumped = np.einsum("tw,tsw->ws", outward, values[..., -count:])
    totals = {}
    for k, well in enumerate(flow.well_names):
        species = {}
        for j, name in enumerate(names):
            peak_time = height = None
            if values[:, j, k - count].max(initial=0.0) > floor[j]:
                peak_time, height = map(float, highest_point(curves, j, k - count))
            masses = {"injected": float(injected[k, j]), "pumped": float(pumped[k, j])}
            species[name] = masses | {"peak_time": peak_time, "peak_height": height}
        totals[well] = {
            "injected": float(inward[:, k].sum()),
            "pumped": float(outward[:, k].sum()),
            "species": species,
        }
    return totals
