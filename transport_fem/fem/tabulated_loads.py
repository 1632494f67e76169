"""Boundary data that follow a table within a step, as multiples of loads assembled once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.boundary_fluxes import BoundaryAndSourceRates
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.solvers.binding import PlaceholderValues, number
from transport_fem.fem.timing.time_level import CachedAssembly, inside

# The load of so large a value loses nothing to the rounding of the other data.
_HUGE = 2.0**200


class BaseAndUnitLoads(NamedTuple):
    """The loads of a linear flux, with the tables' part apart."""

    load: Array
    rates: Array
    """The load and the rates as `BoundaryAndSourceRates.loads` has them, if all tables are 0."""
    units: Array
    """For each table, the load of the value 1 on the nodes of the boundary fluxes."""
    sums: Array


def tabulated_loads_of(
    equation: FormsWithValues, fluxes: BoundaryAndSourceRates
) -> TabulatedBoundaryLoads | None:
    """The loads of the tables, if the tables of boundaries that supply a linear flux are all that
    changes within a step, but for the pace."""
    unsteady_formulas = equation.specification.unsteady_formulas
    tables = [key for key, feed in equation.parameters.feeds.items() if feed.table]
    if (
        unsteady_formulas
        or equation.context.held
        or equation.exchanges
        or not (fluxes.linear and tables)
    ):
        return None
    return (
        TabulatedBoundaryLoads(equation, fluxes)
        if all(k.startswith("boundary.") for k in tables)
        else None
    )


class TabulatedBoundaryLoads:
    """The values of the boundaries that have rows, and the loads that they multiply."""

    def __init__(self, equation: FormsWithValues, fluxes: BoundaryAndSourceRates) -> None:
        self._fluxes, self._pace = fluxes, equation.timeline.pace
        sources = {
            k: f for k, f in equation.timeline.tabulated.items() if k.startswith("boundary.")
        }
        species = range(equation.context.specification.species_count)
        self._sources = [(source, k) for k in species for source in sources.values()]
        self.shape = len(species), len(sources)
        self._numbers: PlaceholderValues = {
            ("", key, k): number() for key in sources for k in species
        }
        self._firsts = [self._numbers["", key, 0].value for key in sources]
        self._supplies = [fluxes.assembler(form, self._numbers) for form in fluxes.supplied]
        is_of = [[key == f"boundary.{name}." for name in fluxes.openings.names] for key in sources]
        self.shares = np.array(is_of, dtype=float)
        """As (tables, openings): 1 where a table is that of an opening."""
        self.split = CachedAssembly(fluxes.time_level, fluxes.loaded, self._split, self._numbers)

    def serve(self, t0: float, t1: float) -> bool:
        """Whether, between two times, the loads are the tables' values times fixed unit loads."""
        paces = {self._pace(inside(t0, t1, end), 0) for end in (0, 1)} if self._pace else ()
        return len(paces) < 2 and not self._fluxes.spares

    def values(self, times: Sequence[float]) -> Array:
        """A row for each time, which is the flat form of `shape`: (species, tables)."""
        return np.array([[source(t, k) for source, k in self._sources] for t in times])

    def _split(self) -> BaseAndUnitLoads:
        supplies, openings = (
            np.array([supply() for supply in self._supplies]),
            self._fluxes.openings,
        )
        units = np.zeros((len(self._firsts), len(openings.nodes)))
        for unit, value in zip(units, self._firsts, strict=True):
            value[()] = _HUGE
            unit[:] = (self._supplies[0]() - supplies[0]).reshape(-1, openings.groups).sum(
                axis=1
            ) / _HUGE
            value[()] = 0.0
        return BaseAndUnitLoads(*self._fluxes.loads_with(supplies), units, units.sum(axis=1))
