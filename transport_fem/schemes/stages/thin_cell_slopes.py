"""The slopes P = dC/dy in the thin and dry cells of a site, under a nonlinear isotherm.

A node with hardly any water follows its neighbours at once. If the slope at the start of a step is
far below that in a stage, its stages are explicit, and blow up. So it takes the greatest slope that
there can be, which is that of no sorption at all. An empty node with kinetics takes that slope too:
under an isotherm that starts vertically its own is 0, but only until the first trace arrives.
"""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.stages import NodalStages
from transport_fem.schemes.bounds.ranges import ConcentrationRanges

# A node is empty below this share of its species' scale.
_EMPTY = 1e-12


def steepen(ranges: ConcentrationRanges, wetness: Array, nodes: NodalStages, slopes: Array) -> None:
    """Put those slopes in the place of the nodes' own. A node is dry if its wetness is below 1."""
    is_dry, water = wetness < 1, np.broadcast_to(nodes.storage.water, nodes.C.shape)
    is_empty = (abs(nodes.C) < _EMPTY * ranges.scale[:, None]) & bool(nodes.storage.kinetic)
    for (a, b), values in zip(nodes.couplings, slopes, strict=True):
        if a != b:
            values[is_dry] = 0.0
        else:
            np.divide(1, water[a], out=values, where=is_dry | is_empty[a])
