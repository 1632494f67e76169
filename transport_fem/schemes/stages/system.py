"""The linear system of a stage:  (M / h + K P) x = R(t, C) + M forcing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from transport_fem.base.arrays import Array
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.boundary_data import FixedValues
from transport_fem.fem.mass import Mass
from transport_fem.fem.ramps import Ramps
from transport_fem.fem.solvers.rosenbrock import SLOPES
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.kernels.library import Bound, in_turn, library
from transport_fem.models.settings import Solver
from transport_fem.schemes.bounds.across_layers import AcrossLayers
from transport_fem.schemes.bounds.limiter import Limiter
from transport_fem.schemes.stages.dirichlet_rows import DirichletRows
from transport_fem.schemes.stages.loads import AffineLoads, SampledLoads
from transport_fem.schemes.stages.matrix import StageMatrix
from transport_fem.schemes.stages.tables import drift


class StageSystem:
    """The transport between the nodes. At a fixed node, x takes C to its given value instead.

    `timed` says whether any data change within a step, and `ramps` are those if they are tables.
    """

    def __init__(
        self,
        nodes: NodalStages,
        balance: TransportOperator,
        mass: Mass,
        fixed: FixedValues,
        limiter: Limiter | None,
        across: AcrossLayers | None,
        timed: bool,
        ramps: Ramps | None,
    ) -> None:
        self._nodes, self._balance, self._fixed = nodes, balance, fixed
        self._limiter, self._across, self._timed = limiter, across, timed
        self._holding = DirichletRows(nodes, fixed)
        self._matrix = StageMatrix(balance.K, mass, nodes, limiter, self._holding)
        self._R = R = nodes.solution
        affine = ramps or (balance.linear and not timed)
        self._affine = AffineLoads(nodes, balance, ramps) if affine else None
        self._sampled = SampledLoads(nodes, balance, self.residual, fixed.nodes, timed)
        self._loads: AffineLoads | SampledLoads = self._sampled
        """Those that serve this step."""
        self._compiled: Callable[[int], None] | None = None
        """All that `_solve` does with affine loads, if each part of that is compiled."""
        if mass.matrix:
            self._add_forcing = mass.matrix.adding(nodes.forcing, 1.0, R, R)
        else:
            bound = library("algebra").bound
            self._add_forcing = bound(
                "add_diagonal_product", R.size, mass.weights, nodes.forcing, R
            )

    def choose_solver(self, settings: Solver, points: Array, rough: float | None) -> Any:
        """Make the solver, for nodes at these `points`, and return it. See `StageMatrix.solver`."""
        solver = self._matrix.solver(settings, points, self._R, rough)
        if self._affine and not (self._limiter or self._fixed.present):
            calls = [*self._affine.calls, self._add_forcing, self._matrix.solve]
            if all(isinstance(call, Bound) for call in calls):
                self._compiled = in_turn(calls, "stage")
        return solver

    def linearise(self, t: float, C: Array, span: Array) -> None:
        """Take K at the start of a step. `span` is the range of each species' total."""
        self._t, self._span = t, span
        self._balance.linearise(t, C)
        if self._across:
            self._across.refresh()

    def factorise(self, t0: float, t1: float, h: float) -> Callable[..., None]:
        """Prepare the stages of a step, once the system and the nodes are linearised. Gives the
        call that sets the nodes' `solution` for a stage."""
        self._h = h
        self._matrix.factorise(h, self._span)
        affine = self._affine if self._affine and self._affine.serve(t0, t1) else None
        self._loads = affine or self._sampled
        self._loads.prepare(t0, t1)
        if self._fixed.present and self._timed:
            self._drift_of_held = drift(*map(self._held, self._sampled.nudged))
        elif self._fixed.present:
            self._given = self._fixed(self._t)
        return self._compiled if affine and self._compiled else self._solve

    def _solve(self, i: int, *_: float) -> None:
        R, C = self._R, self._nodes.C
        self._loads.put(i)
        if self._limiter:
            self._limiter.subtract_diffusion(C, R)
        if self._across and i:
            self._across.restrain(C - self._nodes.z0[: len(C)], self._nodes.foreseen(), R)
        if self._loads is self._sampled:
            self._sampled.count(i)
        self._add_forcing()
        if self._fixed.present and self._timed:
            load = self._held(self._sampled.times[i])
            self._holding.put(load + SLOPES[i] * self._drift_of_held, R)
        elif self._fixed.present:
            self._holding.put(self._holding.load(self._given, self._h), R)
        self._matrix.solve()

    def residual(self, t: float, C: Array) -> Array:
        """R(t, C), with the limiter's diffusion."""
        R = self._balance.residual(t, C)
        if self._limiter:
            self._limiter.subtract_diffusion(C, R)
        return R

    def mean_rates(self) -> Array:
        """The rates of `Crossings` over the step, with the method's own weights on its stages."""
        return self._loads.mean_rates()

    def mean_where_fixed(self) -> Array:
        """R at the fixed nodes over the step, likewise."""
        nodes = self._nodes
        if self._loads is self._affine:
            return self.residual(self._t, nodes.mean)[:, self._fixed.nodes]
        change = -self._balance.matrix(self._t)(nodes.mean_change)
        if self._limiter:
            self._limiter.subtract_diffusion(nodes.mean_change, change)
        return self._sampled.mean_where_fixed(change)

    def _held(self, t: float) -> Array:
        return self._holding.load(self._fixed(t), self._h)
