"""The periods of a site: spans of time in which both the flow and the thickness stay as they are.

A saved step is one period, with the saturated thickness of its end. Where the water table moves far
within a transient step, that would misplace the solute of the water that drains or fills. Such a
step is cut into several periods, whose thicknesses follow the trapezoid rule between its two ends.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.modflow.flow_model import FlowModel, has_storage
from transport_fem.modflow.grid import ModflowGrid
from transport_fem.modflow.saved_steps import SavedStep

# The thickness of a cell changes by about this share from one period of a step to the next. The
# share is of its larger thickness in the step, plus a part of its full one.
_CHANGE, _OF_FULL = 0.1, 0.2
_MOST_CUTS, _SAMPLED_CELLS = 6, 4000


class Period(NamedTuple):
    """A span from `start`, in the model's unit of time, with the flows of a `step`."""

    start: float
    step: SavedStep
    earlier: SavedStep | None = None
    lag: float = 0.0
    """The share by which the thickness is still that of the `earlier` step."""

    def thickness(self, grid: ModflowGrid, cells: IntegerArray) -> Array:
        """The saturated thickness of some sorted cells."""
        thickness = grid.saturated(cells, self.step.heads(cells))
        if self.earlier and self.lag:
            thickness += self.lag * (grid.saturated(cells, self.earlier.heads(cells)) - thickness)
        return thickness


def periods_of(model: FlowModel, columns: IntegerArray) -> list[Period]:
    """The periods of some columns of a model."""
    grid = model.grid
    cells = grid.active_cells(columns)
    cells = cells[grid.is_convertible.flat[cells]]
    cells = cells[:: len(cells) // _SAMPLED_CELLS | 1]
    full = grid.top.flat[cells] - grid.bottom.flat[cells]
    periods = [Period(0.0, model.steps[0])]
    for step in model.steps[1:]:
        earlier, cuts = periods[-1].step, 0
        if len(cells) and has_storage(step):
            ends = np.array([grid.saturated(cells, each.heads(cells)) for each in (earlier, step)])
            change = (np.ptp(ends, axis=0) / (ends.max(axis=0) + _OF_FULL * full)).max()
            cuts = min(math.floor(change / _CHANGE + 0.5), _MOST_CUTS)
        periods.append(Period(earlier.end, step, earlier, float(cuts > 0)))
        for k in range(1, cuts + 1):
            start = earlier.end + (k - 0.5) / cuts * (step.end - earlier.end)
            periods.append(Period(start, step, earlier, 1 - k / cuts))
    return periods
