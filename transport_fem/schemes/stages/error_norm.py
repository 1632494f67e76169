"""The size of a step's error in the default scheme, relative to the size of each species."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import (
    Comm,
    allreduce_max,
    allreduce_sum,
    allreduce_sum_calls,
    collective_errors,
)
from transport_fem.chemistry.medium import PorousMediumChemistry
from transport_fem.chemistry.shells import NodalStagesWithShells
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.boundary_fluxes import BoundaryAndSourceRates
from transport_fem.kernels.library import in_turn, library
from transport_fem.schemes.bounds.ranges import ConcentrationRanges
from transport_fem.schemes.bounds.sizes import ErrorReferenceSizes

# The errors of many steps add up in a curve, and a mean over all nodes would hide them.
_CURVE_WEIGHT = 10.0
_ROUNDING = 1e-12
# The largest total is followed to about one part in this many.
_LEVELS = 16


class StepErrorNorm:
    """The norm of a step's error: the largest root mean square over the totals and the unknowns,
    or the weighted error in the mean of C over the `outlet`, if that is given and is larger.

    The totals' error is `estimate`, and the unknowns' is their change after the last stage. Errors
    in the amounts of stagnant water count too, each shell by its weight. Each error is relative to
    its range, and if the steps are `adaptive`, to the `ErrorReferenceSizes` within that range.
    A node counts by any `wetness`. One in dry cells follows its neighbours at once, which no step
    could resolve, and holds no mass.
    """

    span: Array
    """The range of each species' total, at the node where it is widest."""

    def __init__(
        self,
        nodes: NodalStages,
        medium: PorousMediumChemistry,
        estimate: Array,
        ranges: ConcentrationRanges,
        tolerance: float,
        adaptive: bool,
        outlet: BoundaryAndSourceRates | None,
        comm: Comm,
        wetness: Array | None = None,
    ) -> None:
        self._nodes, self._medium, self._ranges, self._tolerance = nodes, medium, ranges, tolerance
        self._outlet, self._comm = outlet, comm
        self._scale = np.empty(0)
        self._follows_totals = bool(medium.user_sorbed.any())
        self._most: list[float] = []
        rows, count = nodes.y0.shape
        species = len(nodes.C)
        exchanges = nodes.exchanges if isinstance(nodes, NodalStagesWithShells) else []
        self._per_shell = [np.zeros_like(exchange.points.y0) for exchange in exchanges]
        ends = np.cumsum([species, rows, *(1 + len(per) for per in self._per_shell)]).tolist()
        self._per_unknown, self.per_total = np.zeros((rows, count)), np.zeros((species, count))
        self.per_C = self._per_unknown[:species]
        """The reciprocal of the range of C at each node, as `per_total` is of the totals'."""
        self._wetness = wetness
        self._weighted = [self.per_total, self._per_unknown]
        """The weights of the totals' errors and of the unknowns', times each node's wetness."""
        if wetness is not None:
            self._weighted = [per.copy() for per in self._weighted]
        self._sums = np.zeros(ends[-1] + 2 * (species + 1))
        parts = (self._sums[a:b] for a, b in pairwise([0, *ends, None]))
        of_totals, of_unknowns, *of_shells, at_outlet = parts
        species_of = [row % species for row in [*range(species), *range(rows)]]
        species_of += [row % species for per in self._per_shell for row in [0, *range(len(per))]]
        with collective_errors(comm):
            bound = library("norms").bound
        change = nodes.z, nodes.last
        calls: list[Any] = [
            bound("squares", species, count, estimate, None, self._weighted[0], of_totals),
            bound("squares", rows, count, *change, self._weighted[1], of_unknowns),
        ]
        for exchange, per, sums in zip(exchanges, self._per_shell, of_shells, strict=True):
            error, C = exchange.method.increments[-1, 0], exchange.points.C
            calls.append(bound("squares", *per.shape, error, None, per, sums[1:]))
            # This is 0, unless a shell has no solution.
            calls.append(bound("squares", 1, C.size, C, C, C, sums[:1]))
        if outlet:
            self._weights = self._flow = np.zeros(len(outlet.nodes))
            chosen = len(outlet.nodes), outlet.nodes.astype(np.int64), self._flow
            pairs = change, (nodes.z, np.zeros_like(nodes.C))
            for pair, sums in zip(pairs, at_outlet.reshape(2, -1), strict=True):
                calls.append(bound("differences_at", species, count, *pair, *chosen, sums))

        (after, sum_after), (before, sum_before) = map(nodes.totalling, (True, False))
        self._totals, self._sum_totals = before, in_turn(sum_before)
        if adaptive:
            calls += sum_after + sum_before
        self._add_up = in_turn([*calls, *allreduce_sum_calls(comm, self._sums)])
        measures = [(nodes.C, nodes.z0[:species], self.per_C), (after, before, self.per_total)]
        self.sizes = (
            ErrorReferenceSizes(measures, ranges, _ROUNDING / tolerance, comm) if adaptive else None
        )
        self.size = self.sizes.values if self.sizes else np.ones(species)
        """Each species' size in the last step, as a fraction of its range."""
        self._per_curve, leaving = np.zeros((2, species))
        squares = len(species_of), np.array(species_of, dtype=np.int64), species, self._sums
        self._norm = bound(
            "norm", *squares, allreduce_sum(comm, count), self.size, self._per_curve, leaving
        )
        peaks = self.sizes.peaks if self.sizes else leaving
        self.accept: Callable[[], None] = bound("raise_to", species, leaving, peaks)
        """The call that takes note that the last step was kept."""

    def refresh(self) -> None:
        """Follow the range of the solution."""
        most = self._most_held() if self._follows_totals else []
        if self._ranges.scale is not self._scale:
            self._scale = self._ranges.scale
            self._ranges_by_node = self._from_isotherms()
        elif most == self._most:
            return
        (span, scale), self._most = self._ranges_by_node, most
        if most:
            span = np.maximum(span, np.array(most)[:, None])
        self.per_C[:], self.per_total[:] = 1 / scale, 1 / span
        self._nodes.storage.by_solid(self._per_unknown)[:] = self.per_total
        if self._wetness is not None:
            for weighted, per in zip(
                self._weighted, (self.per_total, self._per_unknown), strict=True
            ):
                weighted[:] = per * self._wetness
        for zones, per in zip(self._medium.stagnant, self._per_shell, strict=True):
            weights = np.sqrt(zones.weights[zones.kind]) * zones.volume[:, None]
            at_points = zones.spread(self._weighted[0]) * weights.T.ravel()
            per[:] = np.concatenate([at_points] * (len(per) // len(at_points)))
        sizes = np.array([span, scale]).max(axis=-1, initial=0.0)
        self.span, scales = allreduce_max(self._comm, sizes)
        self._per_curve[:] = _CURVE_WEIGHT / scales

    def follow_wetness(self) -> None:
        """Take note that the wetness has new values."""
        self._scale = np.empty(0)

    def _most_held(self) -> list[float]:
        """The largest total of each species of which no isotherm tells how much the solid may hold.
        It is rounded so that it seldom changes, and in multiples of the species' scale so that the
        units do not matter."""
        self._sum_totals()
        most = allreduce_max(self._comm, self._totals.max(axis=1, initial=0.0))
        scale = self._ranges.scale
        mantissas, exponents = np.frexp(most * self._medium.user_sorbed / scale)
        return (scale * np.ldexp(np.rint(_LEVELS * mantissas) / _LEVELS, exponents)).tolist()

    def _from_isotherms(self) -> tuple[Array, Array]:
        """The range of each species' total, and that of its C."""
        ranges, totals, water = self._ranges, self._medium.totals, self._medium.flowing.water
        # An undershoot of a species that shares sites can stand for any amount.
        low = np.where(self._medium.unbounded, np.maximum(ranges.low, 0), ranges.low)[:, None]
        size = ranges.magnitude[:, None]
        # No error can be held below the rounding of the total.
        rounding = 1e-14 * abs(totals(size)[0]) / self._tolerance
        # Nor below what fine cells make of the rounding in a species that is all but constant.
        level = min(1e-11 / self._tolerance, 1e-4) * size
        scale = np.maximum(np.maximum(ranges.scale[:, None], level), rounding / water)
        most = allreduce_max(self._comm, scale.max(axis=1, keepdims=True, initial=0.0))
        bottom, *tops = totals(np.concatenate([low, low + np.eye(len(low)) * most], axis=1))
        spans = np.array([top[k] for k, top in enumerate(tops)]) - bottom
        return np.maximum(spans, water * scale), scale

    def of_curves(self, curves: Callable[[Array], Array]) -> float:
        """The last step's largest error in some `curves` of the nodal values. Collective."""
        C = self._nodes.C
        errors = abs(allreduce_sum(self._comm, curves(C - self._nodes.last[: len(C)]))).max(axis=1)
        return float((errors * self._per_curve / self.size).max())

    def __call__(self) -> float:
        """The norm of the last step's error. It is not finite if the error is not."""
        if self._outlet and (weights := self._outlet.outlet_weights()) is not self._weights:
            self._weights = self._flow[:] = weights
        self._add_up()
        if self.sizes:
            self.sizes()
        return self._norm()
