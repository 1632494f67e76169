"""The linear system of a stage:  (M / h + K P) x = R(t, C) + M forcing.

M is the mass matrix, R the transport's residual and K = -dR/dC. h is gamma times the step.
`chemistry/stages.py` says what P, x and the forcing are.
"""

from __future__ import annotations

from collections.abc import Callable

from transport_fem.base.arrays import Array
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.boundary_data import DirichletValues
from transport_fem.fem.mass import MassMatrix
from transport_fem.fem.solvers.banded import BandedSolver
from transport_fem.fem.solvers.linear import LinearSolver
from transport_fem.fem.solvers.rosenbrock import SLOPES
from transport_fem.fem.tabulated_loads import TabulatedBoundaryLoads
from transport_fem.fem.timing.drift import drift
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.kernels.library import CompiledCall, in_turn, library
from transport_fem.models.settings import Solver
from transport_fem.schemes.bounds.cross_layer_damping import ThinCellDispersionDamping
from transport_fem.schemes.bounds.limiter import FluxLimiter
from transport_fem.schemes.stages.dirichlet_rows import DirichletRows
from transport_fem.schemes.stages.matrix import StageMatrix
from transport_fem.schemes.stages.residuals import AffineResidual, GeneralResidual


class StageSystem:
    """The transport between the nodes in a stage. At a Dirichlet node, x takes C to its value.

    `timed` says whether any data change within a step, and `ramps` holds any that are tables.
    """

    def __init__(
        self,
        nodes: NodalStages,
        operator: TransportOperator,
        mass: MassMatrix,
        fixed: DirichletValues,
        limiter: FluxLimiter | None,
        damping: ThinCellDispersionDamping | None,
        timed: bool,
        ramps: TabulatedBoundaryLoads | None,
    ) -> None:
        self._nodes, self._operator, self._fixed = nodes, operator, fixed
        self._limiter, self._damping, self._timed = limiter, damping, timed
        self._dirichlet = DirichletRows(nodes, fixed)
        self._matrix = StageMatrix(operator.K, mass, nodes, limiter, self._dirichlet)
        self._R = R = nodes.solution
        affine = ramps or (operator.linear and not timed)
        self._affine = AffineResidual(nodes, operator, ramps) if affine else None
        self._general = GeneralResidual(nodes, operator, self.residual, fixed.nodes, timed)
        self._residual: AffineResidual | GeneralResidual = self._general
        """The form of R that serves this step."""
        self._compiled: Callable[[int], None] | None = None
        """All that `_solve` does with an affine R, if each part of that is compiled."""
        if mass.matrix:
            self._add_forcing = mass.matrix.adding(nodes.forcing, 1.0, R, R)
        else:
            bound = library("algebra").bound
            self._add_forcing = bound(
                "add_diagonal_product", R.size, mass.weights, nodes.forcing, R
            )

    def hold(self, fixed: DirichletValues, damping: ThinCellDispersionDamping | None) -> None:
        """From now on, hold these nodes and use this damping. Some nodes were held at first."""
        self._fixed, self._damping = fixed, damping
        self._dirichlet.hold(fixed)
        self._general.fixed = fixed.nodes

    def choose_solver(
        self, settings: Solver, points: Array, rough: float | None, kept: bool, layered: bool
    ) -> BandedSolver | LinearSolver:
        """Make the solver, for nodes at these `points`, and return it. See `StageMatrix.solver`."""
        solver = self._matrix.solver(settings, points, self._R, rough, kept, layered)
        if self._affine and not (self._limiter or self._fixed.present):
            calls = [*self._affine.calls, self._add_forcing, self._matrix.solve]
            if all(isinstance(call, CompiledCall) for call in calls):
                self._compiled = in_turn(calls, "stage")
        return solver

    def linearise(self, t: float, C: Array, span: Array) -> None:
        """Take K at the start of a step. `span` is the range of each species' total."""
        self._t, self._span = t, span
        self._operator.linearise(t, C)
        if self._damping:
            self._damping.refresh()

    def factorise(self, t0: float, t1: float, h: float) -> Callable[..., None]:
        """Prepare the stages of a step, once the system and the nodes are linearised. Gives the
        call that sets the nodes' `solution` for a stage."""
        self._h = h
        self._matrix.factorise(h, self._span)
        affine = self._affine if self._affine and self._affine.serve(t0, t1) else None
        self._residual = affine or self._general
        self._residual.prepare(t0, t1)
        if self._fixed.present and self._timed:
            self._drift_of_dirichlet = drift(*map(self._dirichlet_load, self._general.drift_times))
        elif self._fixed.present:
            self._dirichlet_values = self._fixed(self._t)
        return self._compiled if affine and self._compiled else self._solve

    def _solve(self, i: int, *_: float) -> None:
        R, C = self._R, self._nodes.C
        self._residual.put(i)
        if self._limiter:
            self._limiter.subtract_diffusion(C, R)
        if self._damping and i:
            self._damping.restrain(C - self._nodes.z0[: len(C)], self._nodes.foreseen(), R)
        if self._residual is self._general:
            self._general.count(i)
        self._add_forcing()
        if self._fixed.present and self._timed:
            load = self._dirichlet_load(self._general.times[i])
            self._dirichlet.put(load + SLOPES[i] * self._drift_of_dirichlet, R)
        elif self._fixed.present:
            self._dirichlet.put(self._dirichlet.load(self._dirichlet_values, self._h), R)
        self._matrix.solve()

    def residual(self, t: float, C: Array) -> Array:
        """R(t, C), with the limiter's diffusion."""
        R = self._operator.residual(t, C)
        if self._limiter:
            self._limiter.subtract_diffusion(C, R)
        return R

    def mean_rates(self) -> Array:
        """The mean boundary fluxes over the step, with the method's own weights on its stages."""
        return self._residual.mean_rates()

    def mean_at_fixed_nodes(self) -> Array:
        """The mean of R at the Dirichlet nodes over the step, with the method's own weights."""
        nodes = self._nodes
        if self._residual is self._affine:
            return self.residual(self._t, nodes.mean)[:, self._fixed.nodes]
        change = -self._operator.matrix(self._t)(nodes.mean_change)
        if self._limiter:
            self._limiter.subtract_diffusion(nodes.mean_change, change)
        return self._general.mean_at_fixed_nodes(change)

    def _dirichlet_load(self, t: float) -> Array:
        return self._dirichlet.load(self._fixed(t), self._h)
