"""MODFLOW's flows on one rank's cells of a site's mesh."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.modflow.cell_flows import Exchange
from transport_fem.modflow.layered_mesh import LayeredMesh

# The flows of as many periods are kept as have this many of MODFLOW's cells together.
_CACHED_CELLS = 1_000_000
_LARGE_IMBALANCE = 0.01
# As shares of a layer's typical thickness: what a dry cell or a pass-through cell keeps, so that
# every node has some mass; and the thickness below which a cell is nearly dry.
_DRY, _THIN = 1e-6, 1e-2


class Screen(NamedTuple):
    """A well's places among the reader's cells, and its rates into them as (periods, cells)."""

    cells: IntegerArray
    rates: Array


@dataclass
class FlowTotals:
    """The water of all of a mesh's cells, on whichever rank, in all periods."""

    screens: dict[str, Screen]
    inflows: dict[str, Array]
    """By the key of each exchange, all that it gives in each period."""
    fed: dict[str, set[int]]
    """By the same key, the reader's cells that it ever gives water."""
    evaporates: bool = False
    thickness_varies: bool = False
    imbalance: float = 0.0
    """The most that MODFLOW left out of balance, as a share of the water that enters."""


class MeshFlows:
    """The flows in some `cells` of a mesh. Each array that it gives has a row for each of them."""

    def __init__(self, mesh: LayeredMesh, cells: IntegerArray) -> None:
        self.mesh, self.reader, self.cells = mesh, mesh.reader, cells
        self.site = mesh.reader.site
        self.shares = mesh.shares(cells)
        """The matrix with the share of each of the reader's cells in each of ours."""
        self._faces = mesh.face_flows(cells)
        self._thicknesses, typical = mesh.thicknesses(cells)
        self._dry, self.thinnest = _DRY * typical, _THIN * typical
        """Below its `thinnest`, a cell hardly counts in the error of a step."""
        kept = max(_CACHED_CELLS // len(self.reader.cells), 2)
        self.of_period = lru_cache(kept)(self.reader.balanced)
        """The function that gives the balanced flows of the reader's cells in a period."""

    def on_cells(self, cells: IntegerArray) -> MeshFlows:
        """The flows in other cells of the same mesh."""
        return MeshFlows(self.mesh, cells)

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
        wet = self.site.grid.saturated(self.reader.cells, flows.heads)
        weights, sums = self.shares @ wet, self.shares @ (wet * flows.heads)
        return np.divide(sums, weights, out=np.full(len(sums), np.nan), where=weights > 0)

    def in_cells(self, exchanges: list[Exchange], sign: int = 1) -> Array:
        """The water that some exchanges give to each of the reader's cells; with the `sign` -1,
        the water that they take."""
        rates = np.zeros(len(self.reader.cells))
        for exchange in exchanges:
            np.add.at(rates, exchange.cells, np.maximum(sign * exchange.rates, 0))
        return rates

    def fed(self, key: str) -> Any:
        """Whether the exchanges with a key ever give water to a cell."""
        is_fed = np.zeros(len(self.reader.cells))
        is_fed[list(self.totals.fed.get(key, ()))] = 1.0
        return self.shares @ is_fed > 0

    def warnings(self) -> tuple[str, ...]:
        """Warnings of flows that MODFLOW has solved loosely, or saved only in part."""
        warnings = []
        if (imbalance := self.totals.imbalance) > _LARGE_IMBALANCE:
            warnings.append(
                f"MODFLOW's cells are out of balance by {100 * imbalance:.2g} % of the water that "
                "enters, and their outflows were scaled to match. Tighten its solver, and check "
                "that it saves all its flows."
            )
        if not self.site.model.saves_every_step:
            warnings.append(
                "The MODFLOW model saves only some steps of a transient period, and the flow of "
                "each stands for those before it. Use SAVE BUDGET ALL and SAVE HEAD ALL."
            )
        return tuple(warnings)

    @cached_property
    def totals(self) -> FlowTotals:
        """What one pass through all periods tells."""
        periods, screens = self.mesh.periods, {}
        for name, well in self.site.wells.items():
            cells = self.reader.places_of(well.cells)
            screens[name] = Screen(cells[cells >= 0], np.zeros((periods, (cells >= 0).sum())))
        totals = FlowTotals(screens, defaultdict(lambda: np.zeros(periods)), defaultdict(set))
        first = self.of_period(0).thickness
        # Backwards, so that the first periods are still at hand when a run starts.
        for period in reversed(range(periods)):
            flows = self.of_period(period)
            for exchange in flows.exchanges:
                cells, rates = exchange.cells, exchange.rates
                totals.inflows[exchange.key][period] += np.maximum(rates, 0).sum()
                totals.fed[exchange.key].update(cells[rates > 0].tolist())
                totals.evaporates |= bool(exchange.evaporates and (rates < 0).any())
                if screen := screens.get(exchange.well or ""):
                    np.add.at(screen.rates[period], np.searchsorted(screen.cells, cells), rates)
            totals.thickness_varies |= not np.array_equal(flows.thickness, first)
            totals.imbalance = max(totals.imbalance, flows.imbalance)
        return totals
