"""A computed flow that is steady in each of some periods, whether solved here or by MODFLOW."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.formula import parse
from transport_fem.base.species import each_species
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.timing.time_level import Source
from transport_fem.flow.feed import uniform_values
from transport_fem.forms.terms import Expr
from transport_fem.models.boundaries import BoundaryWithData
from transport_fem.models.parameters import Parameters


class StressPeriods:
    """The periods of a flow, and its wells. A subclass gives the flow of each period."""

    rates: Array
    """The inward flow rate of each well, as (periods, wells)."""
    well_nodes: Indices
    """The owned nodes that any well draws on, in order."""
    iterations: int | None = None
    """The iterations that the flow's solves have taken, if it was solved here."""

    def __init__(self, parameters: Parameters, context: FormContext) -> None:
        self.parameters, self.context, self.starts = parameters, context, parameters.periods
        self.well_names = tuple(parameters.wells)

    def period_at(self, t: float) -> int:
        """The period that holds from a time on."""
        return max(bisect_right(self.starts, t) - 1, 0)

    def periods_at(self, times: Array) -> Any:
        """The period of each sample, which may fall short of a period's start by rounding."""
        return np.searchsorted(self.starts, times * (1 + 1e-12), side="right") - 1

    def concentrations(self, times: Array) -> Array:
        """The concentrations that the wells would inject, as (times, species, wells)."""
        names, by_well = self.parameters.materials.species, []
        for well in self.parameters.wells.values():
            later = np.minimum(times * (1 + 1e-12), self.parameters.end * (1 - 1e-12))
            by_well.append(
                [
                    uniform_values(well.feed, k, later if well.steps else times)
                    for k in range(len(names))
                ]
            )
        return np.transpose(by_well)

    def well_weights(self, period: int) -> Array:
        """The share of each well's flow that it draws from each of the `well_nodes`, as (nodes,
        wells). Collective."""
        raise NotImplementedError

    def velocity(self, period: int) -> Expr:
        """Darcy's velocity in a period."""
        raise NotImplementedError

    def pressure(self, period: int) -> Any:
        """The pressure or the head in a period, as a function to be left as it is."""
        raise NotImplementedError

    def pressures(self, period: int) -> dict[str, float]:
        """The mean pressure on each boundary that is open at one."""
        return {}

    def dry_cells(self, period: int) -> Any:
        """Whether each cell, ghosts included, is dry in a period; None if none can be."""
        return None

    def wetness(self, period: int) -> Array | None:
        """For each owned node, 1 if it has water around it in a period, and less if it has hardly
        any. None if all always have. Collective."""
        return None

    def thickness_ratios(self, period: int) -> Array | None:
        """For each cell, ghosts included, its thickness in a period over that in the first. None
        if the thickness never changes."""
        return None

    def feed_value(self, feed: BoundaryWithData, species: int) -> Any:
        """A species' number or formula in a feed; 0 if it has none, or has rows."""
        return each_species(feed.value, self.parameters.materials.species, 0.0)[species]

    def feed_in_time(
        self, key: str, feed: BoundaryWithData, tabulated: Mapping[str, Source], species: int
    ) -> Callable[[float], float]:
        """The function of time that gives a species' value in a feed that is uniform in space."""
        if rows := tabulated.get(key):
            return lambda t: rows(t, species)
        if isinstance(value := self.feed_value(feed, species), str):
            return lambda t: float(parse(value)(t=np.float64(t)))
        return lambda _: float(value)
