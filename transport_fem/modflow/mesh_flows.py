"""MODFLOW's flows on one rank's cells of a site's mesh."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.meshes.cells import IntegerArray
from transport_fem.modflow.cell_flows import CellFlows, Exchange
from transport_fem.modflow.layered_mesh import LayeredMesh

# The flows of as many periods are kept as have this many of MODFLOW's cells together.
_CACHED_CELLS = 1_000_000

type Opening = tuple[str | None, str | None]
"""A boundary and a well, as an `Exchange` has them."""


class FlowTotals(NamedTuple):
    """The water of all of a mesh's cells, on whichever rank, over all periods."""

    inflows: dict[Opening, Array]
    outflows: dict[Opening, Array]
    """With `inflows`, the rates in each period."""
    fed: dict[Opening, Any]
    """Whether each of the reader's cells is ever given water."""
    evaporates: bool
    imbalance: float
    """The most that MODFLOW left out of balance, as a share of the water that enters."""


class MeshFlows:
    """The flows in some `cells` of a mesh. Each array that it gives has a row for each of them."""

    def __init__(self, mesh: LayeredMesh, cells: IntegerArray) -> None:
        self.mesh, self.reader, self.cells = mesh, mesh.reader, cells
        self.site = mesh.reader.site
        self.shares = mesh.shares(cells)
        """The matrix with the share of each of the reader's cells in each of ours."""
        self._faces = mesh.face_flows(cells)
        self._thicknesses, self._dry = mesh.thicknesses(cells)
        kept = max(_CACHED_CELLS // len(self.reader.cells), 2)
        self.of_period = lru_cache(kept)(self.reader.balanced)
        """The function that gives the balanced flows of the reader's cells in a period."""

    def face_flows(self, period: int) -> Array:
        """The flows along each axis, through the low face and through the high one."""
        return (self._faces @ self.of_period(period).flows).reshape(-1, 2 * self.site.dimension)

    def thickness(self, period: int) -> Array:
        """The saturated thickness, which is never quite 0."""
        return np.maximum(self._thicknesses @ self.of_period(period).thickness, self._dry)

    def is_dry(self, period: int) -> Any:
        """Whether a cell holds no water."""
        return self.thickness(period) <= self._dry

    def heads(self, period: int) -> Array:
        """The head, which is not a number in a dry cell."""
        flows = self.of_period(period)
        weights = self.shares @ flows.thickness
        sums = self.shares @ (flows.thickness * flows.heads)
        return np.divide(sums, weights, out=np.full(len(sums), np.nan), where=weights > 0)

    def given(self, exchanges: list[Exchange], sign: int = 1) -> Array:
        """The water that some exchanges give to each cell; with the `sign` -1, that they take."""
        return self.shares @ self.in_cells(exchanges, sign)

    def in_cells(self, exchanges: list[Exchange], sign: int = 1) -> Array:
        """As `given`, but for each of the reader's cells."""
        rates = np.zeros(len(self.reader.cells))
        for exchange in exchanges:
            np.add.at(rates, exchange.cells, np.maximum(sign * exchange.rates, 0))
        return rates

    @cached_property
    def totals(self) -> FlowTotals:
        """The sums of each period's flows."""
        periods, count = self.mesh.periods, len(self.reader.cells)
        totals = FlowTotals({}, {}, {}, False, 0.0)
        for period in reversed(range(periods)):
            flows: CellFlows = self.of_period(period)
            for boundary, well, cells, rates, evaporates in flows.exchanges:
                for sums, sign in ((totals.inflows, 1), (totals.outflows, -1)):
                    by_period = sums.setdefault((boundary, well), np.zeros(periods))
                    by_period[period] += np.maximum(sign * rates, 0).sum()
                if (rates > 0).any():
                    is_fed = totals.fed.setdefault((boundary, well), np.zeros(count, dtype=bool))
                    is_fed[cells[rates > 0]] = True
                if evaporates and (rates < 0).any():
                    totals = totals._replace(evaporates=True)
            totals = totals._replace(imbalance=max(totals.imbalance, flows.imbalance))
        return totals
