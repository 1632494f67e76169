"""Keeping a state of the default scheme within the physical bounds, with its budget."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_max, allreduce_sum
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.boundary_data import DirichletValues
from transport_fem.fem.boundary_fluxes import (
    BY_OPENING,
    DECAYED,
    INFLOW,
    OUTFLOW,
    REACTED,
    BoundaryAndSourceRates,
    add_held_to_budget,
)
from transport_fem.fem.mass import MassMatrix
from transport_fem.fem.solvers.rosenbrock import GAMMA
from transport_fem.kernels.library import library
from transport_fem.schemes.bounds.mass_redistribution import MassRedistribution, bound_record
from transport_fem.schemes.bounds.ranges import ConcentrationRanges

type Residual = Callable[[float, Array], Array]

SINK_WARNING = (
    "A sink asked for more than there was. It took only that, so the concentration stayed at 0 or "
    'above. To solve the equation as written, set space.stabilisation = "none".'
)


class BoundsCorrector:
    """Keeps C, the totals and the kinetic sites' amounts p within their bounds after each step.

    The `boundary_fluxes` tell what sinks take. A problem that can have no sinks gives None.
    """

    def __init__(
        self,
        nodes: NodalStages,
        ranges: ConcentrationRanges,
        boundary_fluxes: BoundaryAndSourceRates | None,
        mass: MassMatrix,
        redistribution: MassRedistribution,
        fixed: DirichletValues,
        tolerance: float,
        salts: list[int],
    ) -> None:
        self._ranges = ranges
        self._comm = redistribution.comm
        self._nodes, self._boundary_fluxes, self._mass = nodes, boundary_fluxes, mass
        self._weights = mass.weights
        self._redistribution, self._tolerance, self._salts = redistribution, tolerance, salts
        self._emptied: Array | float = 0.0
        self._throttled = self.sink_was_cut = False
        self.moved: Array | None = None
        """If an array is put here, it sums the mass that each node has been given or has lost."""
        self.hold(fixed)

    def hold(self, fixed: DirichletValues) -> None:
        """From now on, leave these nodes at their values. Collective."""
        self._fixed = fixed
        self._fixed_of = [fixed.nodes[held].astype(np.int64) for held in fixed.held]
        self.follow_mass()

    def follow_mass(self) -> None:
        """Take note that the mass matrix has been assembled. Collective."""
        self._volume = allreduce_sum(self._comm, float(self._weights[0].sum()))
        self._key, self._physical_bounds = b"", object()
        self._refresh()

    def clip(self, C: Array) -> Array:
        """Concentrations within the bounds. After `correct` this removes rounding only."""
        return np.minimum(np.maximum(C, self._low), self._high)

    def throttle_sinks(self, t: float, dt: float, residual: Residual) -> None:
        """For a step, hold each sink to what its node has and receives, so as to stop at 0."""
        if not (self._ranges.has_losses and self._boundary_fluxes):
            return
        self._refresh()
        self._boundary_fluxes.spare(None)
        sinks = np.add(*self._boundary_fluxes.sinks(t)) * (self._low == 0)
        sinks[self._fixed.entries] = 0.0
        C, available = self._nodes.z0[: len(sinks)], self._nodes.available(dt)
        supply = self._weights * available / dt
        emptying = (sinks > 0) & (residual(t, C) + supply < 0)
        # The mass matrix ties neighbours that empty together; without this they would see-saw.
        supply += self._mass(available * emptying) / dt
        supply -= self._mass(1.0 * emptying) * available / dt
        # Once empty, a node receives more by dispersion than it does now.
        overdrawn = -(residual(t, C * ~emptying) + supply) * emptying
        spared = np.clip(overdrawn, 0, sinks) / (sinks + 1e-300)
        self._boundary_fluxes.spare(spared)
        self._emptied = available * (spared > 0)
        self._throttled = bool((spared > 1e-6).any())

    def accept(self) -> None:
        """Take note that the step was kept."""
        if self._ranges.has_losses and not self.sink_was_cut:
            self.sink_was_cut = bool(allreduce_max(self._comm, self._throttled))

    def correct(self, mass_budget: Array, span: list[float], t0: float, t1: float) -> float:
        """Correct the state at the end of a step and its mass budget, in place.

        Returns the size of what could not be mended locally, as a fraction of the range `span`
        of the totals. It counts as an error of the step, and is NaN if the state is not finite.
        """
        self._refresh()
        nodes, redistribution = self._nodes, self._redistribution
        error, moved = 0.0, nodes.storage.reacts
        if self._ranges.has_losses and self._boundary_fluxes:
            error = self._refund_sinks(self._boundary_fluxes, mass_budget, np.array(span), t0, t1)
            moved = True
        for k, sign, side in self._sides:
            capacity = self._volume * span[k]
            if not (excess := redistribution(side, 1e-3 * self._tolerance * capacity)):
                continue
            far, left = excess
            if left > 0 and not self._charge_to_budget(mass_budget[k], sign * left):
                # Then that much stays for later steps to make up, and no shorter one would.
                redistribution.withhold(left)
                far -= left
            if self.moved is not None:
                self.moved[k] += abs(redistribution.change())
            redistribution.move(side)
            error = max(error, far / capacity)
            moved = True
        if moved:
            nodes.settle_flowing(GAMMA * (t1 - t0))
        if nodes.storage.kinetic:
            self._share_with_kinetic_sites(mass_budget)
        return error if math.isfinite(allreduce_sum(self._comm, self._clip_state())) else math.nan

    def _refresh(self) -> None:
        """Follow the physical bounds as the data widen them."""
        if (bounds := self._ranges.bounds()) is self._physical_bounds:
            return
        self._physical_bounds = bounds
        low, high = (bound[:, None] for bound in bounds)
        if (key := low.tobytes() + high.tobytes()) == self._key:
            return
        storage = self._nodes.storage
        self._key, self._amounts = key, []
        # A species that depends on others has the bounds 0 and infinity, or none.
        coupled = storage.coupled[:, None]
        self._low, self._high = np.where(coupled & (low < 0), -np.inf, low), high
        C, limits = self._nodes.C, (np.ravel(self._low), np.ravel(self._high))
        self._clip_state = library("algebra").bound("clip", *C.shape, *limits, C)
        for C in (self._low, self._high):
            known = np.isfinite(C) & ~coupled
            y = storage.equilibrium(np.where(known, C, storage.rest)).y
            parts = storage.at_once(y), storage.by_solid(y)
            self._amounts.append([np.where(known, part, C) for part in parts])
        self._sides = [side for k in range(len(low)) for side in self._sides_of(k)]

    def _sides_of(self, k: int) -> Iterator[tuple[int, int, Any]]:
        """A species' bounds that are finite, each after that species and its sign."""
        nodes, weights = self._nodes, self._weights[k]
        for sign, C, (s, p) in zip((1, -1), (self._low, self._high), self._amounts, strict=True):
            if not math.isfinite(C[k, 0]):
                continue
            room = {"values": nodes.y[k], "bound": s[k] + p[:, k].sum(axis=0), "per_value": weights}
            if k in self._salts:
                # What the solid holds of a salt is set by the other species.
                per_value = weights * nodes.storage.water[k]
                room = {"values": nodes.C[k], "bound": C[k], "per_value": per_value}
            yield (
                k,
                sign,
                bound_record(sign, nodes.y[k], nodes.y0[k], weights, self._fixed_of[k], **room),
            )

    def _share_with_kinetic_sites(self, mass_budget: Array) -> None:
        """Bring the kinetic sites within their bounds, by trading with the rest of their node, or
        at a Dirichlet node with the boundary."""
        nodes = self._nodes
        (least_s, least_p), (most_s, most_p) = self._amounts
        totals, by_solid = nodes.y[: len(nodes.C)], nodes.storage.by_solid
        p, given = by_solid(nodes.y), by_solid(nodes.z)
        p[:] = given
        # Each solid in turn takes what is left over, and then what the later ones gave up.
        for j in [*range(len(p)), *range(len(p) - 1)]:
            s = totals - p.sum(axis=0)
            p[j] = np.clip(p[j] + (s - np.clip(s, least_s, most_s)), least_p[j], most_p[j])
        fixed = self._fixed
        taken = (p - given).sum(axis=0)[:, fixed.nodes] * fixed.held
        totals[:, fixed.nodes] += taken
        add_held_to_budget(mass_budget, self._weights[:, fixed.nodes] * taken, fixed)
        nodes.settle_flowing(0.0)
        given[:] = p

    def _charge_to_budget(self, mass_budget: Array, added: float) -> bool:
        """Charge the mass `added` to an item of the budget, and say whether any is that large. With
        every node at a bound, the step must have misjudged one."""
        moved = allreduce_sum(self._comm, mass_budget.copy())
        for item, sign in ((OUTFLOW, -1), (DECAYED, -1), (INFLOW, 1), (REACTED, 1)):
            if abs(moved[item]) >= abs(added):
                charge = sign * added / self._comm.size
                mass_budget[item] += charge
                if item in BY_OPENING:
                    mass_budget[BY_OPENING[item]] += charge * (
                        moved[BY_OPENING[item]] / moved[item]
                    )
                return True
        return False

    def _refund_sinks(
        self, fluxes: BoundaryAndSourceRates, mass_budget: Array, span: Array, t0: float, t1: float
    ) -> float:
        """Give back to a node what a sink still took beyond its content."""
        s, middle = self._nodes.y[: len(span)], (t0 + t1) / 2
        lacking = self._weights * np.maximum(-s, 0) * (self._low == 0)
        lacking[self._fixed.entries] = 0.0
        returned, durations = np.zeros_like(s), []
        for rate in fluxes.sinks(middle):
            part = np.minimum(lacking - returned, (t1 - t0) * rate)
            durations.append(np.divide(part, rate, out=np.zeros_like(s), where=rate > 0))
            returned += part
        if returned.any():
            fluxes.refund(mass_budget, durations)
        returned /= self._weights
        s += returned
        depths = np.maximum(returned, self._emptied).max(axis=1, initial=0.0) / span
        # A node that empties within a step does so at the wrong pace, an error of second order.
        return float(allreduce_max(self._comm, depths.max())) ** 2
