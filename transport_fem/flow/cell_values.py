"""A computed flow at the centres of the cells, in plain arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.solvers.compiler import interpolate
from transport_fem.meshes.section import cells_on_section

if TYPE_CHECKING:
    from transport_fem.flow.stress_periods import StressPeriods


class FlowAtCells(NamedTuple):
    """The pressure and the Darcy velocity at the centres of the owned cells, a row for each."""

    centres: Array
    pressure: Array
    velocity: Array
    shown: Any
    """Whether a picture shows the cell."""


def cell_pressures(context: FormContext, flow: StressPeriods, period: int) -> Array:
    """The pressure in a stress period, at the centres of the owned cells."""
    pressure = fem.Function(context.layout.cell_space)
    pressure.interpolate(flow.pressure(period))
    return pressure.x.array[: context.layout.cell_space.dofmap.index_map.size_local].copy()


def flow_at_cells(context: FormContext, flow: StressPeriods, period: int) -> FlowAtCells:
    """The flow in a stress period, at the centres of the owned cells. Collective."""
    layout = context.layout
    pressure = cell_pressures(context, flow, period)
    owned = len(pressure)
    velocity = fem.Function(layout.cell_vectors)
    interpolate(velocity, flow.velocity(period))
    centres = layout.centres()[:owned, : layout.dimension]
    vectors = velocity.x.array.reshape(-1, layout.dimension)[:owned].copy()
    return FlowAtCells(centres, pressure, vectors, cells_on_section(context.mesh))
