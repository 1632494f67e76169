"""A computed flow at the centres of the cells, in plain arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.results.cut import on_the_cut
from transport_fem.solvers.compiler import interpolate

if TYPE_CHECKING:
    from transport_fem.flow.periods import Flows


class FlowField(NamedTuple):
    """A row for each owned cell."""

    centres: Array
    pressure: Array
    velocity: Array
    shown: Any
    """Whether a picture shows the cell."""


def cell_pressures(frame: Frame, flows: Flows, period: int) -> Array:
    """At the centres of the owned cells."""
    pressure = fem.Function(frame.layout.cell_space)
    pressure.interpolate(flows.pressure(period))
    return pressure.x.array[: frame.layout.cell_space.dofmap.index_map.size_local].copy()


def flow_field(frame: Frame, flows: Flows, period: int) -> FlowField:
    """Collective."""
    layout, pressure = frame.layout, cell_pressures(frame, flows, period)
    velocity, owned = fem.Function(layout.cell_vectors), slice(len(pressure))
    interpolate(velocity, flows.flux(period) / frame.radial)
    centres, vectors = (
        layout.centres()[owned, : layout.dimension],
        velocity.x.array.reshape(-1, layout.dimension),
    )
    return FlowField(centres, pressure, vectors[owned].copy(), on_the_cut(frame.mesh))
