"""What drives a Darcy flow in each period: pressures, flow rates, recharge and wells."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.models.parameters import Parameters
from transport_fem.models.schedule import divided_schedule, scheduled_value

PRESSURE, RATE, RAIN, RECHARGE, WELL = "pressure", "flow_rate", "rain", "recharge", "well"
"""The first three are on a boundary, and the fourth is on the top of a material."""


class FlowForcing(NamedTuple):
    """A pressure, flow rate, recharge or well that drives the flow, which is linear in it."""

    kind: str
    place: Any
    """The name of a boundary or a well, or the number of a material."""
    key: str


type Drive = dict[FlowForcing, Any]
"""The value of each driver. Flow rates are for a body of unit thickness, unless that varies."""


def drives(parameters: Parameters, layout: BoundariesAndRegions) -> list[Drive]:
    """The drive of each period. An outflow with nothing else is at pressure 0."""
    given = _on_boundaries(parameters, layout)
    for name, well in parameters.wells.items():
        rates = divided_schedule(well.flow_rate, parameters.thickness)
        given[FlowForcing(WELL, name, f"well.{name}.flow_rate")] = rates
    for k, ground in enumerate(parameters.materials.grounds):
        if ground.recharge is not None:
            key = parameters.materials.key_of(k, "recharge", "flow")
            if layout.dimension != 2 or layout.domain.axisymmetric:
                raise InputError(
                    f"{key} falls on a flat 2D aquifer, seen from above. On any other mesh, give "
                    'the boundary at the top the kind "inflow" and a recharge.'
                )
            given[FlowForcing(RECHARGE, k, key)] = ground.recharge
    if not any(driver.kind != RECHARGE or value for driver, value in given.items()):
        raise InputError("[flow] needs a boundary with a pressure, or flow rates that add up to 0.")
    # A row within rounding after a period's start counts from that start.
    times = (t * (1 + 1e-12) for t in parameters.periods)
    return [{driver: scheduled_value(value, t) for driver, value in given.items()} for t in times]


def _on_boundaries(parameters: Parameters, layout: BoundariesAndRegions) -> Drive:
    given: Drive = {}
    for name, boundary in parameters.boundaries.items():
        key, facets = f"boundary.{name}", layout.facets[name]
        if not allreduce_sum(layout.comm, len(facets)):
            continue
        off_axis = allreduce_sum(layout.comm, len(np.intersect1d(facets, layout.exterior)))
        if boundary.kind != "wall" and not off_axis:
            raise InputError(f"{key} lies on the axis, where nothing flows. Remove it.")
        if boundary.flow_rate is not None:
            rates = divided_schedule(boundary.flow_rate, parameters.thickness)
            given[FlowForcing(RATE, name, f"{key}.flow_rate")] = rates
        elif (rain := getattr(boundary, "recharge", None)) is not None:
            given[FlowForcing(RAIN, name, f"{key}.recharge")] = rain
        elif boundary.pressure is not None or boundary.kind == "outflow":
            pressure = 0.0 if boundary.pressure is None else boundary.pressure
            given[FlowForcing(PRESSURE, name, f"{key}.pressure")] = pressure
        elif boundary.kind == "inflow":
            raise InputError(
                f"{key} is an inflow. Give it a pressure or a flow_rate, or a recharge."
            )
    return given


def named(drive: Drive, *kinds: str) -> list[FlowForcing]:
    """The drivers of some kinds."""
    return [driver for driver in drive if driver.kind in kinds]


def superposition(periods: list[Drive]) -> tuple[list[Drive], list[dict[int, float]]]:
    """The fewest drives to solve for, and how much of each every period has.

    These are the periods that differ; or else what never changes, and each other driver alone.
    """
    distinct: list[Drive] = []
    for drive in periods:
        if not any(_same(drive, other) for other in distinct):
            distinct.append(drive)
    first, nothing = periods[0], dict.fromkeys(periods[0], 0.0)
    changing = [d for d in first if not all(_equal(first[d], drive[d]) for drive in periods)]
    parts = [dict(_as_multiple(driver, drive[driver]) for driver in changing) for drive in periods]
    alone = list(dict.fromkeys(key for part in parts for key in part))
    # Without a pressure, no driver alone can be balanced.
    if len(distinct) <= 1 + len(alone) or not named(first, PRESSURE):
        return distinct, [{k: 1.0 for k, d in enumerate(distinct) if _same(d, p)} for p in periods]
    solved = [first | dict.fromkeys(changing, 0.0), *(nothing | {d: value} for d, value in alone)]
    amounts = ({1 + alone.index(key): x for key, x in part.items() if x} for part in parts)
    return solved, [{0: 1.0} | amount for amount in amounts]


def _as_multiple(driver: FlowForcing, value: Any) -> tuple[tuple[FlowForcing, Any], float]:
    """A number is so many times 1, and anything else is once itself."""
    return ((driver, 1.0), value) if isinstance(value, float) else ((driver, value), 1.0)


def _equal(a: Any, b: Any) -> bool:
    return a is b or (isinstance(a, float | str) and type(a) is type(b) and a == b)


def _same(a: Drive, b: Drive) -> bool:
    return all(map(_equal, a.values(), b.values()))
