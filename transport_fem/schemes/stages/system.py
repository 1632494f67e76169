"""The linear system of a stage:  (M / h + K P) x = R(t, C) + M forcing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.bounds.across_layers import AcrossLayers
from transport_fem.bounds.limiter import Limiter
from transport_fem.chemistry.stages import NodalStages
from transport_fem.discretisation.balance import Balance
from transport_fem.discretisation.boundary_data import FixedValues
from transport_fem.discretisation.mass import Mass
from transport_fem.discretisation.ramps import Ramps
from transport_fem.discretisation.timing.instant import inside
from transport_fem.kernels.library import Bound, in_turn, library
from transport_fem.models.settings import Solver
from transport_fem.schemes.stages.holding import Holding
from transport_fem.schemes.stages.matrix import StageMatrix
from transport_fem.schemes.stages.tables import NUDGE, Tables, drift
from transport_fem.solvers.rosenbrock import END, MEAN_SLOPE, SLOPES, TIMES, WEIGHTS


class StageSystem:
    """The transport between the nodes. At a fixed node, x takes C to its given value instead.

    `timed` says whether any data change within a step, and `ramps` are those if they are tables.
    """

    def __init__(
        self,
        nodes: NodalStages,
        balance: Balance,
        mass: Mass,
        fixed: FixedValues,
        limiter: Limiter | None,
        across: AcrossLayers | None,
        timed: bool,
        ramps: Ramps | None,
    ) -> None:
        self._nodes, self._balance, self._fixed = nodes, balance, fixed
        self._limiter, self._across, self._timed = limiter, across, timed
        self._affine = self._steady = balance.linear and not timed
        """Whether R is a load less K C, with one K: in this step, and with one load in all."""
        self._holding = Holding(nodes, fixed)
        self._matrix = StageMatrix(balance.K, mass, nodes, limiter, self._holding)
        self._R = R = nodes.solution
        self._load = np.zeros_like(R) if self._steady or ramps else R
        self._loads: Any = None
        self._compiled: Callable[[int], None] | None = None
        """All that `_solve` does while R is affine, if each part of that is compiled."""
        self._load_less_KC = balance.K.adding(nodes.C, -1.0, self._load, R)
        self._tables = ramps and Tables(ramps, balance.crossings.nodes, R)
        if self._steady or ramps:
            self._of_data, self._mean_rates = np.zeros((2, *balance.crossings.loads()[1].shape))
            self._version = -1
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
        if self._load is not self._R and not (self._limiter or self._fixed.present):
            loads = [self._load_less_KC, *([self._tables.add] if self._tables else [])]
            calls: list[Any] = [*loads, self._add_forcing, self._matrix.solve]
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
        tables = self._tables if self._tables and self._tables.serve(t0, t1) else None
        self._affine = self._steady or bool(tables)
        if self._affine:
            if self._version != self._balance.version:
                self._version = self._balance.version
                self._measure = self._balance.crossings.steady_rates(
                    self._nodes.mean, self._of_data, self._mean_rates
                )
            loads = tables.split() if tables else self._balance.crossings.loads()
            if loads is not self._loads:
                self._loads, self._load[:], self._of_data[:] = loads, *loads[:2]
        else:
            self._rates = self._lacking = 0.0
        if tables:
            self._of_data[:] = tables.follow(t0, t1)
        elif self._timed:
            self._times = [inside(t0, t1, fraction) for fraction in TIMES]
            self._drifts = self._time_derivatives(t1 - t0)
        else:
            self._times = [self._t] * END
            self._given: Any = self._fixed(self._t) if self._fixed.present else None
        return self._compiled if self._affine and self._compiled else self._solve

    def _solve(self, i: int, *_: float) -> None:
        R, C, fixed = self._R, self._nodes.C, self._fixed
        if self._affine:
            self._load_less_KC()
            if self._tables:
                self._tables.add(i)
        else:
            R[:] = self._balance.residual(self._times[i], C)
        if self._limiter:
            self._limiter.subtract_diffusion(C, R)
        if self._across and i:
            self._across.restrain(C - self._nodes.z0[: len(C)], self._nodes.foreseen(), R)
        if not self._affine:
            self._rates += WEIGHTS[i] * self._balance.crossings.rates(self._times[i], C)
            self._lacking += WEIGHTS[i] * R[:, fixed.nodes]
            if self._timed:
                R += SLOPES[i] * self._drifts[0]
        self._add_forcing()
        if fixed.present and self._timed:
            self._holding.put(self._held(self._times[i]) + SLOPES[i] * self._drifts[2], R)
        elif fixed.present:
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
        if self._affine:
            self._measure()
            return self._mean_rates
        nodes, crossings = self._nodes, self._balance.crossings
        C = nodes.z0[: len(nodes.C)]
        rates = self._rates + crossings.change(self._t, C, nodes.mean_change)
        return rates + MEAN_SLOPE * self._drifts[1] if self._timed else rates

    def mean_where_fixed(self) -> Array:
        """R at the fixed nodes over the step, likewise."""
        nodes, fixed = self._nodes, self._fixed.nodes
        if self._affine:
            return self.residual(self._t, nodes.mean)[:, fixed]
        change = -self._balance.matrix(self._t)(nodes.mean_change)
        if self._limiter:
            self._limiter.subtract_diffusion(nodes.mean_change, change)
        if self._timed:
            change += MEAN_SLOPE * self._drifts[0]
        return self._lacking + change[:, fixed]

    def _held(self, t: float) -> Any:
        return self._holding.load(self._fixed(t), self._h) if self._fixed.present else 0.0

    def _time_derivatives(self, dt: float) -> list[Any]:
        """dt times the time derivatives of R, of the rates and of the fixed nodes' x."""
        C, rates = self._nodes.C, self._balance.crossings.rates
        times = (self._t + k * NUDGE * dt for k in range(3))
        samples = [(self.residual(t, C), rates(t, C), self._held(t)) for t in times]
        return [drift(*each) for each in zip(*samples, strict=True)]
