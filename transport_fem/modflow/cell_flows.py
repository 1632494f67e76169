"""MODFLOW's flows in some columns, period by period, mended so that each cell balances."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.base.errors import InputError
from transport_fem.modflow.flow_model import is_storage
from transport_fem.modflow.saved_steps import PackageFlows, SavedStep
from transport_fem.modflow.site import WINDOW, Site

_EVAPORATION = ("EVT", "EVTA", "UZF-GWET")
# A list that is this many times as long as the columns are many is not searched in each period.
_LONG_LIST = 4
# If more than this share of the water that enters is out of balance, such a list may have changed.
_SUSPECT_IMBALANCE = 1e-4


class Exchange(NamedTuple):
    """The water that one boundary or well gives to some cells, or takes from them."""

    boundary: str | None
    """The name of a package, or WINDOW; None for the site's columns that are left out."""
    well: str | None
    cells: IntegerArray
    """Places among the cells that are read, which may repeat."""
    rates: Array
    """The rates into the aquifer."""
    evaporates: bool = False

    @property
    def key(self) -> str:
        """What stands before "value" in the key of the concentration that it brings in."""
        return f"well.{self.well}." if self.well else f"boundary.{self.boundary}."


@dataclass(frozen=True)
class CellFlows:
    """The water of some cells in one period."""

    heads: Array
    thickness: Array
    """The saturated thickness."""
    flows: Array
    """For each pair of neighbours, the flow from the first to the second."""
    exchanges: list[Exchange]
    released: Array
    """The water that storage releases."""
    imbalance: float = 0.0
    """What MODFLOW left out of balance, as a share of the water that enters the cells."""


class CellFlowReader:
    """Reads the flows of the active `cells` in some sorted columns of a site, and no others."""

    def __init__(self, site: Site, columns: IntegerArray) -> None:
        self.site, self.columns, grid = site, columns, site.grid
        self.cells = grid.active_cells(columns)
        self.layers, of_cells = np.divmod(self.cells, grid.columns)
        self.column_places = np.searchsorted(columns, of_cells)
        """For each cell, the place of its column among the `columns`."""
        own, entries = grid.connections(self.cells)
        neighbours = grid.connected[entries]
        others = self.places_of(neighbours)
        once, outward = others > own, others < 0
        self.pairs = own[once], others[once]
        """The places of each two neighbours. Of two in one column, the upper is the first."""
        self._pair_entries = entries[once]
        in_site = site.holds_column[neighbours % grid.columns]
        rims = {WINDOW: outward & ~in_site, None: outward & in_site}
        self._rims = {name: (own[rim], entries[rim]) for name, rim in rims.items() if rim.any()}
        self.beyond = own[rims[None]]
        """The cells beside a column of the site that is left out."""
        self._has_column = np.zeros(grid.columns, dtype=bool)
        self._has_column[columns] = True
        self._found: dict[tuple[str, str], tuple[int, IntegerArray, IntegerArray]] = {}
        """For each long list, its length, and the places and columns of our entries in it."""

    def places_of(self, cells: Any) -> IntegerArray:
        """The places of some cells among those that are read, or -1."""
        places = np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)
        return np.where(self.cells[places] == cells, places, -1)

    def thickness(self, period: int) -> Array:
        """The saturated thickness of each cell."""
        return self.site.periods[period].thickness(self.site.grid, self.cells)

    def flows(self, period: int) -> Array:
        """The flow between each two neighbours, as MODFLOW has saved it."""
        return -self._step(period).face_flows.mapped()[self._pair_entries] / self.site.time_factor

    def as_saved(self, period: int) -> CellFlows:
        """All the flows of a period, as MODFLOW has saved them."""
        if not self.site.model.is_unchanged(only_results=True):
            raise InputError("flow.modflow: the model has changed meanwhile. Load the case again.")
        had_found = bool(self._found)
        flows = self._read(period)
        if had_found and flows.imbalance > _SUSPECT_IMBALANCE:
            self._found.clear()
            return self._read(period)
        return flows

    def balanced(self, period: int) -> CellFlows:
        """The flows of a period, with all that leaves each cell scaled to what enters it.

        That keeps every flow's direction, and hands MODFLOW's errors on to the sinks. Any water
        that enters a cell with no way out is stored there.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        saved, count = self.as_saved(period), len(self.cells)
        upstream, downstream = np.where(saved.flows > 0, self.pairs, self.pairs[::-1])
        sizes, (given, taken) = abs(saved.flows), self._given_and_taken(saved)
        leaving = taken + np.bincount(upstream, sizes, count)
        # In the order of falling heads the matrix is triangular, unless water flows in a loop.
        order = np.argsort(-saved.heads, kind="stable")
        rank = np.argsort(order)
        shares = sparse.csc_array(
            (sizes / np.maximum(leaving[upstream], 1e-300), (rank[downstream], rank[upstream])),
            (count, count),
        )
        matrix = (1 + 1e-14) * sparse.eye_array(count, format="csc") - shares
        entering = splu(matrix, "NATURAL", 0.0).solve(given[order])[rank]
        factors = np.divide(entering, leaving, out=np.zeros(count), where=leaving > 0)

        def scaled(rates: Array, cells: Any) -> Array:
            return np.where(rates < 0, factors[cells] * rates, rates)

        return replace(
            saved,
            flows=saved.flows * factors[upstream],
            exchanges=[e._replace(rates=scaled(e.rates, e.cells)) for e in saved.exchanges],
            released=scaled(saved.released, slice(None)) - entering * (leaving == 0),
        )

    def _step(self, period: int) -> SavedStep:
        return self.site.periods[period].step

    def _read(self, period: int) -> CellFlows:
        step, count, factor = self._step(period), len(self.cells), self.site.time_factor
        faces, heads = step.face_flows.mapped(), step.heads(self.cells)
        exchanges = [
            Exchange(name, None, cells, faces[entries] / factor)
            for name, (cells, entries) in self._rims.items()
        ]
        released = np.zeros(count)
        for record in step.storage:
            released += record.mapped()[self.cells] / factor
        for flows in step.packages:
            for exchange in self._exchanges(step, flows):
                if is_storage(flows.term):
                    released += np.bincount(exchange.cells, exchange.rates, count)
                else:
                    exchanges.append(exchange)
        saved = CellFlows(heads, self.thickness(period), self.flows(period), exchanges, released)
        given, taken = self._given_and_taken(saved)
        first, second = (np.bincount(cells, saved.flows, count) for cells in self.pairs)
        errors = abs(given - taken - first + second).sum()
        return replace(saved, imbalance=float(errors / max(given.sum(), taken.sum(), 1e-300)))

    def _given_and_taken(self, flows: CellFlows) -> tuple[Array, Array]:
        """The water that each cell is given, and that it loses, other than by its neighbours."""
        count = len(self.cells)
        cells = np.concatenate([np.arange(count), *(each.cells for each in flows.exchanges)])
        rates = np.concatenate([flows.released, *(each.rates for each in flows.exchanges)])
        given, taken = (np.bincount(cells, np.maximum(sign * rates, 0)) for sign in (1, -1))
        return given, taken

    def _exchanges(self, step: SavedStep, flows: PackageFlows) -> list[Exchange]:
        """A term of the budget in our cells, with an Exchange of its own for each named well."""
        entries = self._our_entries(flows)
        cells = self.places_of(entries["cell"] - 1)
        entries, cells = entries[cells >= 0], cells[cells >= 0]
        rates = entries["rate"] / self.site.time_factor
        if not (names := self.site.well_names(step, flows)):
            return [Exchange(flows.package, None, cells, rates, flows.term in _EVAPORATION)]
        wells = np.array(names)[entries["number"] - 1]
        return [
            Exchange(flows.package, name or None, cells[wells == name], rates[wells == name])
            for name in dict.fromkeys(wells.tolist())
        ]

    def _our_entries(self, flows: PackageFlows) -> Any:
        """The entries of a list that lie in our columns. Those of a long list, such as the
        recharge of a whole model, are first looked for where they were before."""
        entries, key, columns = flows.record.mapped(), flows[:2], self.site.grid.columns
        if key in self._found:
            length, places, expected = self._found[key]
            ours = entries[places] if length == len(entries) else None
            if ours is not None and np.array_equal((ours["cell"] - 1) % columns, expected):
                return ours
        of_entries = (entries["cell"] - 1) % columns
        places = np.flatnonzero(self._has_column[of_entries])
        if len(entries) > _LONG_LIST * len(self.columns) and len(places):
            self._found[key] = len(entries), places, of_entries[places]
        return entries[places]
