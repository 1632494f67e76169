"""What the pumps of a flow sheet deliver in a cycle, and the flow that reaches each outlet."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from transport_fem.models.sheet import FlowSheet, RouteInNumbers
from transport_fem.process.schedule import PhaseSchedule
from transport_fem.process.stream import KNOTS, Stream, between


def supply_of(sheet: FlowSheet, schedule: PhaseSchedule) -> Stream:
    """The flow rate of all pumps that feed, and the mean of their feeds."""
    return _pumped(sheet, schedule, lambda route: route.outlet is not None)


def outlet_flow(sheet: FlowSheet, schedule: PhaseSchedule, outlet: str) -> Stream:
    """A stream with the flow rate of an outlet, and with what its routes feed."""
    return _pumped(sheet, schedule, lambda route: route.outlet == outlet)


def _pumped(
    sheet: FlowSheet, schedule: PhaseSchedule, counts: Callable[[RouteInNumbers], bool]
) -> Stream:
    pieces = []
    for routing, (phase, end) in zip(sheet.routings, schedule.feeds, strict=True):
        ends, rates, fluxes = np.zeros(2), np.zeros((len(KNOTS), 1)), np.zeros_like(phase.values)
        for route in filter(counts, routing.routes):
            rate = np.interp(KNOTS, (0, 1), route.flows)[:, None]
            first, last = np.array(route.feeds)
            ends, rates = ends + route.flows, rates + rate
            fluxes += rate * (first + np.outer(KNOTS, last - first))
        whole = phase._replace(q0=ends[0], q1=ends[1], values=fluxes / (rates + 1e-300))
        pieces += between([whole], phase.t0, end)
    return Stream.of(pieces)
