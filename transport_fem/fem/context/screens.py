"""The cells that each well draws on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.errors import InputError, located
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.meshes.line_cells import cells_on_line

# The flat faces that stand for warped ones leave gaps of up to this much of a screen.
_GAPS = 2e-3


class WellScreenCells(NamedTuple):
    """This rank's owned cells at a well, and the share of its length that each holds."""

    cells: Indices
    shares: Array


def screen_of(
    layout: BoundariesAndRegions, name: str, at: tuple[float, ...], screen: Any
) -> WellScreenCells:
    """The cells of a well. Refuses a well that does not suit the mesh, or leaves it. Collective."""
    with located(f"well.{name}"):
        start, end = _ends(layout, at, screen)
        cells, shares, covered = cells_on_line(layout.mesh, start, end)
        if covered < 1 - _GAPS:
            low, high = (", ".join(f"{x:.10g}" for x in corner) for corner in layout.box)
            place = f".at = {list(at)}" + (f" with screen = {list(screen)}" if screen else "")
            raise InputError(
                f"{place} is {'partly ' * (covered > 0)}outside the mesh, whose bounding box runs "
                f"from ({low}) to ({high}). Move it inside."
            )
    return WellScreenCells(cells, shares)


def _ends(layout: BoundariesAndRegions, at: tuple[float, ...], screen: Any) -> tuple[Array, Array]:
    dimension = layout.dimension
    if layout.domain.axisymmetric:
        raise InputError(
            " cannot be in an axisymmetric mesh. Start the mesh at the well's radius, and give "
            "that boundary a flow_rate."
        )
    if screen and dimension < 3:
        raise InputError(
            f".screen has no meaning in {dimension}D, where a well is a point. Remove it."
        )
    if len(at) not in ((2, 3) if screen else (dimension,)):
        cure = (
            "[x, y] and screen = [z0, z1], or [x, y, z]" if dimension == 3 else "one for each axis"
        )
        raise InputError(
            f".at has {len(at)} coordinate(s), but the mesh is {dimension}D. Give {cure}."
        )
    start, end = ([*at[:2], z] for z in sorted(screen)) if screen else (at, at)
    return np.array(start), np.array(end)
