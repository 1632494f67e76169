"""The figures of a run's curves and their caveats, which are computed when first read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from transport_fem.base.arrays import Array
from transport_fem.process.stream import Stream
from transport_fem.results.breakthrough import BreakthroughFinder, dynamic_capacities
from transport_fem.results.budget import Budget
from transport_fem.results.caveats import Caveats, outlet_caveats, well_caveats, yield_caveats
from transport_fem.results.dense_curves import DenseCurves
from transport_fem.results.elution import ElutionConditions, SpeciesRole
from transport_fem.results.peaks import Figures, outlet_figures


@dataclass(frozen=True, eq=False)
class CurveAnalysis:
    """The figures of the outlet curve, and the caveats on those and on the wells' peaks.

    They cost a sixth as much as the whole run of a small column, and many runs never read them.
    Computing them takes no mesh and no communication.
    """

    curves: DenseCurves
    has_outlet: bool
    budgets: Mapping[str, Budget]
    breakthrough: BreakthroughFinder
    supply: Stream | None
    """The flow rate and the feed; None unless the flow is steady or set by phases."""
    feed_timing: Stream
    """A stream that tells when each species is fed, and when phases change the flow."""
    has_unsteady_flow: bool
    """Whether the flow changes in a way that `feed_timing` does not show."""
    roles: list[SpeciesRole]
    floor: Array
    """For each species, the height below which a curve counts as empty."""
    ceiling: Array
    """For each species, the height that no peak can exceed."""
    column_length: float | None
    bed_volume: float
    fraction_names: Sequence[str]
    well_names: Sequence[str]
    outlet_names: Sequence[str] = ()
    """The names of a flow sheet's outlets."""
    is_cyclic: bool = False

    @cached_property
    def figures(self) -> Figures:
        """By species, the moments, peak shape, recovery and dynamic capacity at the outlet."""
        if not self.has_outlet:
            return {}
        capacities = dynamic_capacities(self.curves, self.supply, self.bed_volume)
        figures: Figures = {}
        for k, (name, budget) in enumerate(self.budgets.items()):
            injected_at = self._elution.start_of_plates(k)
            figures[name] = outlet_figures(
                self.curves, k, self.floor[k], self.ceiling[k], self.column_length, injected_at
            )
            recovery = budget.outflow / budget.inflow if budget.inflow > 0 else None
            figures[name] |= {"recovery": recovery, "dbc10": capacities[k]}
        return figures

    @cached_property
    def caveats(self) -> Caveats:
        """Why some figures are not printed, by their dotted names in the summary."""
        pools = [f"fractions.{name}" for name in self.fraction_names]
        pools += [f"outlets.{name}" for name in self.outlet_names]
        caveats = yield_caveats(pools, self.roles, self.budgets, self.is_cyclic) if pools else {}
        if self.has_outlet:
            caveats |= outlet_caveats(
                self.curves, self._elution, self.figures, self.budgets, self.breakthrough
            )
        return caveats | well_caveats(self.curves, self.well_names, list(self.budgets))

    @cached_property
    def _elution(self) -> ElutionConditions:
        return ElutionConditions(self.curves, self.feed_timing, self.roles, self.has_unsteady_flow)
