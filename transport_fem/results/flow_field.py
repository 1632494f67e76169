"""A computed flow at the centres of the cells, in plain arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.solvers.compiler import interpolate
from transport_fem.results.cut import on_the_cut

if TYPE_CHECKING:
    from transport_fem.flow.periods import DarcyFlow


class FlowAtCells(NamedTuple):
    """A row for each owned cell."""

    centres: Array
    pressure: Array
    velocity: Array
    shown: Any
    """Whether a picture shows the cell."""


def cell_pressures(context: FormContext, flows: DarcyFlow, period: int) -> Array:
    """At the centres of the owned cells."""
    pressure = fem.Function(context.layout.cell_space)
    pressure.interpolate(flows.pressure(period))
    return pressure.x.array[: context.layout.cell_space.dofmap.index_map.size_local].copy()


def flow_field(context: FormContext, flows: DarcyFlow, period: int) -> FlowAtCells:
    """Collective."""
    layout, pressure = context.layout, cell_pressures(context, flows, period)
    velocity, owned = fem.Function(layout.cell_vectors), slice(len(pressure))
    interpolate(velocity, flows.flux(period) / context.radial)
    centres, vectors = (
        layout.centres()[owned, : layout.dimension],
        velocity.x.array.reshape(-1, layout.dimension),
    )
    return FlowAtCells(centres, pressure, vectors[owned].copy(), on_the_cut(context.mesh))
