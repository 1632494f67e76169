"""What drives a Darcy flow: the pressure or the flow rate on each open boundary."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.base.parallel import total
from transport_fem.discretisation.frames.layout import Layout
from transport_fem.models.boundaries import Boundary


def conditions(
    boundaries: Mapping[str, Boundary], layout: Layout
) -> tuple[dict[str, Any], dict[str, float]]:
    """The pressures and the flow rates. An outflow with neither is at pressure 0."""
    given, rates = {}, {}
    for name, boundary in boundaries.items():
        if not total(layout.comm, len(layout.facets[name])):
            continue
        if boundary.kind != "wall" and not total(
            layout.comm, len(np.intersect1d(layout.facets[name], layout.exterior))
        ):
            raise InputError(f"boundary.{name} lies on the axis, where nothing flows. Remove it.")
        if boundary.flow_rate is not None:
            rates[name] = boundary.flow_rate
        elif boundary.pressure is not None or boundary.kind == "outflow":
            given[name] = 0.0 if boundary.pressure is None else boundary.pressure
        elif boundary.kind == "inflow":
            raise InputError(f"boundary.{name} is an inflow. Give it a pressure or a flow_rate.")
    if not given:
        largest = max(map(abs, rates.values()), default=0.0)
        if not rates or not math.isclose(sum(rates.values()), 0, abs_tol=1e-9 * largest):
            raise InputError(
                "[flow] needs a boundary with a pressure, or flow rates that add up to 0."
            )
        given[rates.popitem()[0]] = 0.0
    return given, rates
