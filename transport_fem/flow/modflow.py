"""The flow of a MODFLOW model in each period, as the functions that the forms read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from dolfinx import fem

from transport_fem.base.arrays import Array, scattered_points
from transport_fem.base.formula import parse
from transport_fem.base.parallel import collective_errors
from transport_fem.fem.boundary_fluxes import OPENING_OUTFLOWS, OUTFLOW, STORAGE, empty_budget
from transport_fem.fem.context.form_context import FLUX, INJECTED, PUMPED, THICKNESS, FormContext
from transport_fem.fem.context.points import evaluate
from transport_fem.fem.mass import nodal_sums
from transport_fem.fem.timing.time_level import Source, TimeDependentFunction
from transport_fem.flow.cell_weights import face_flow_dofs, nodal_shares
from transport_fem.flow.stress_periods import StressPeriods
from transport_fem.forms.layers import thickness_density
from transport_fem.forms.terms import Expr
from transport_fem.models.parameters import Parameters
from transport_fem.modflow.mesh_flows import MeshFlows

# A feed that jumps within a cell counts by its mean over this many points.
_SAMPLES = 32

type FeedState = tuple[Any, ...]
"""A period, and for each feed its value, or the time if it varies in space."""


class ModflowPeriods(StressPeriods):
    """MODFLOW's flows on the cells of a site. Every package is a source or a sink of its cells,
    and the water that storage releases has the concentration that is there. Collective."""

    def __init__(
        self, parameters: Parameters, context: FormContext, tabulated: Mapping[str, Source]
    ) -> None:
        super().__init__(parameters, context)
        self.flows: MeshFlows = context.layout.domain.flows
        self._shares, totals, periods = nodal_shares(context), self.flows.totals, len(self.starts)
        self._screens = [totals.screens[name] for name in self.well_names]
        self.rates = np.array([screen.rates[:periods].sum(axis=1) for screen in self._screens]).T
        self.rates = self.rates.reshape(periods, len(self._screens))
        cells = np.concatenate([[], *(screen.cells for screen in self._screens)]).astype(int)
        self.well_nodes = np.flatnonzero(self._shares[:, cells].sum(axis=1)).astype(np.int32)
        self._well_shares = self._shares[self.well_nodes].tocsc()
        self._owned = context.layout.cell_space.dofmap.index_map.size_local
        self._dry_cells = lru_cache(1)(self.flows.is_dry)
        self._feeds = [
            _FeedValues(self, tabulated, k) for k in range(context.specification.species_count)
        ]

    def functions(self) -> dict[tuple[Any, ...], Any]:
        """What fills the flow's placeholders."""
        cells, in_period = self.context.layout.cell_space, self.period_at
        functions: dict[tuple[Any, ...], Any] = {
            (FLUX,): TimeDependentFunction(self.context.flux_space, in_period, self._flux),
            (THICKNESS,): TimeDependentFunction(cells, in_period, self.flows.thickness),
            (PUMPED,): TimeDependentFunction(cells, in_period, self._drawn),
        }
        for k, feeds in enumerate(self._feeds):
            functions[INJECTED, k] = TimeDependentFunction(cells, feeds.state, feeds.in_cells)
        return functions

    def outflow_matrix(self, t: float) -> Array:
        """The matrix that takes C at the owned nodes to the rates of a budget: those of the water
        that leaves, and of the water that storage takes or releases."""
        flows, specification = self.flows.of_period(self.period_at(t)), self.context.specification
        columns = np.zeros((len(flows.released), empty_budget(specification).shape[1]))
        columns[:, STORAGE] = flows.released
        for exchange in flows.exchanges:
            if not exchange.evaporates:
                rates = np.maximum(-exchange.rates, 0)
                np.add.at(columns[:, OUTFLOW], exchange.cells, rates)
                if exchange.boundary:
                    opening = specification.openings.index(exchange.boundary)
                    np.add.at(columns[:, OPENING_OUTFLOWS][:, opening], exchange.cells, rates)
        return np.ascontiguousarray(self._shares @ columns)

    def inflows(self, t: float) -> Array:
        """The mass rates that enter this rank's cells, as (species, openings)."""
        openings = self.context.specification.openings
        rates = np.zeros((len(self._feeds), len(openings)))
        for k, feeds in enumerate(self._feeds):
            for name, masses in feeds.by_boundary(feeds.state(t)).items():
                rates[k, openings.index(name)] = masses[: self._owned].sum()
        return rates

    def well_weights(self, period: int) -> Array:
        weights = np.zeros((len(self.well_nodes), len(self._screens)))
        for k, screen in enumerate(self._screens):
            pumped = np.maximum(-screen.rates[period], 0)
            if not pumped.any():
                # An idle well reads the mean of its cells.
                pumped = self.flows.of_period(period).thickness[screen.cells] + 1e-300
            weights[:, k] = self._well_shares[:, screen.cells] @ (pumped / pumped.sum())
        return weights

    def velocity(self, period: int) -> Expr:
        flux = fem.Function(self.context.flux_space)
        flux.x.array[:] = self._flux(period)
        thickness = self.context.layout.cell_function(self.flows.thickness(period))
        return flux / thickness_density(thickness, self.context.mesh)

    def pressure(self, period: int) -> Any:
        return self.context.layout.cell_function(self.flows.heads(period))

    def dry_cells(self, period: int) -> Any:
        return self._dry_cells(period)

    def wetness(self, period: int) -> Array:
        areas = 1 / np.asarray(self.context.layout.domain.thickness)
        shares = self.flows.thickness(period) / self.flows.thinnest
        wet, whole = (nodal_sums(self.context, weights) for weights in (shares * areas, areas))
        return np.minimum(wet / whole, 1.0)

    def thickness_ratios(self, period: int) -> Array | None:
        if not self.flows.totals.thickness_varies:
            return None
        return self.flows.thickness(period) / np.asarray(self.context.layout.domain.thickness)

    def _flux(self, period: int) -> Array:
        return (self.flows.face_flows(period) @ face_flow_dofs(self.context)).ravel()

    def _drawn(self, period: int) -> Array:
        """The water that takes the solute of its cell along. What storage releases counts as less
        of that."""
        flows = self.flows.of_period(period)
        carrying = [exchange for exchange in flows.exchanges if not exchange.evaporates]
        return self.flows.shares @ (self.flows.in_cells(carrying, sign=-1) - flows.released)


class _FeedValues:
    """The mass of one species that the packages and wells of a flow bring into each cell."""

    def __init__(self, flow: ModflowPeriods, tabulated: Mapping[str, Source], species: int) -> None:
        self._flow, self._flows, self._comm = flow, flow.flows, flow.context.comm
        self._values: dict[str, Callable[[float], float]] = {}
        self._formulas: dict[str, str] = {}
        """The feeds that vary in space."""
        for key, feed in flow.parameters.feeds.items():
            value = flow.feed_value(feed, species)
            if key.startswith("region.") or (value == 0 and not feed.rows):
                continue
            if isinstance(value, str) and (variables := parse(value).variables) - {"t"}:
                self._formulas[key] = value
                self._values[key] = float if "t" in variables else lambda _: 0.0
            else:
                self._values[key] = flow.feed_in_time(key, feed, tabulated, species)
        self._points: dict[str, tuple[Any, Array]] = {}
        self._last: tuple[FeedState, dict[str, Array]] = (), {}

    def state(self, t: float) -> FeedState:
        """All that decides the masses at a time."""
        return self._flow.period_at(t), *(value(t) for value in self._values.values())

    def in_cells(self, state: FeedState) -> Array:
        """The mass rate into each cell."""
        return sum(self.by_boundary(state).values(), np.zeros(len(self._flows.cells)))

    def by_boundary(self, state: FeedState) -> dict[str, Array]:
        """For each boundary that brings any, the mass rate into each cell."""
        if state != self._last[0]:
            self._last = (
                state,
                self._masses(state[0], dict(zip(self._values, state[1:], strict=True))),
            )
        return self._last[1]

    def _masses(self, period: int, values: dict[str, float]) -> dict[str, Array]:
        flows, masses = self._flows, dict[str, Array]()
        uniform: dict[str, Array] = {}
        for exchange in flows.of_period(period).exchanges:
            if not exchange.boundary or (key := exchange.key) not in values:
                continue
            if key in self._formulas:
                rates = (flows.shares @ flows.in_cells([exchange])) * self._means(key, values[key])
                masses[exchange.boundary] = masses.get(exchange.boundary, 0.0) + rates
            else:
                rates = uniform.setdefault(exchange.boundary, np.zeros(len(flows.reader.cells)))
                np.add.at(rates, exchange.cells, values[key] * np.maximum(exchange.rates, 0))
        for name, rates in uniform.items():
            masses[name] = masses.get(name, 0.0) + flows.shares @ rates
        return masses

    def _means(self, key: str, t: float) -> Array:
        """The mean of a feed's formula in each cell that it ever feeds; 0 in the others."""
        formula = self._formulas[key]
        if key not in self._points:
            cells = np.flatnonzero(self._flows.fed(key))
            jumps = any(stair.variables - {"t"} for stair in parse(formula).stairs())
            places = scattered_points(_SAMPLES if jumps else 1)
            points = self._flows.mesh.points_in(self._flows.cells[cells], places)
            self._points[key] = cells, points[..., : self._flows.site.dimension]
        (cells, points), means = self._points[key], np.zeros(len(self._flows.cells))
        with collective_errors(self._comm):
            values = evaluate(f"{key}value", formula, points.reshape(-1, points.shape[-1]), t=t)
        means[cells] = values.reshape(points.shape[:2]).mean(axis=1)
        return means
