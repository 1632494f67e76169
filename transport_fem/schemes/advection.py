"""The theta method and Donea's Taylor-Galerkin schemes for pure advection.

    (M + theta dt A + implicit dt^2 K) du = -(dt A + explicit dt^2 K) u + the source's load

gives the change du of a step. M is the mass matrix, A that of advection, and K that of the second
derivative along the streamlines. Their forms are in `forms/advection.py`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.advection import AdvectionOperators
from transport_fem.fem.boundary_fluxes import ITEMS, SOURCE, add_to_budget
from transport_fem.fem.solvers import options
from transport_fem.fem.solvers.linear import LinearSolver, suited_to
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.fem.timing.time_level import inside
from transport_fem.models.settings import Solver
from transport_fem.schemes.base import InterpolatingScheme
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.schemes.stability import StableStepFinder
from transport_fem.schemes.table import drives


class AdvectionScheme(InterpolatingScheme):
    """A scheme for pure advection, set by the weights `theta`, `implicit` and `explicit`."""

    theta, implicit, explicit = 0.0, 0.0, 0.0
    stabler_schemes = '"crank-nicolson"'
    """What a message offers in place of this scheme, if the step is too long for it."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        super().__init__(discrete)
        self._operators = operators = AdvectionOperators(
            discrete.equation, discrete.data, discrete.ranges.allow
        )
        self._left, self._right = BlockMatrix(operators.pattern), BlockMatrix(operators.pattern)
        diagonal = discrete.numerics.space.lumped and not (self.theta or self.implicit)
        petsc_options = suited_to(self._left, constant=not discrete.specification.unsteady_operator)
        petsc_options = options.diagonal() if diagonal else petsc_options
        self._dt = 0.0
        self._forcing: tuple[Array, Array, Array] | None = None
        self._previous: tuple[float, Array] | None = None
        """The length of the last step, and C at its start."""
        # The limit belongs to the scheme, so its trial steps leave the user's settings aside.
        self._solver = LinearSolver(self._left, Solver(), petsc_options)
        self._choose_step()
        if discrete.numerics.solver != Solver():
            self._solver = LinearSolver(self._left, discrete.numerics.solver, petsc_options)
        self.solvers = [self._solver]
        self.prepare(
            0.0, min(discrete.numerics.time.step or self.own_step or 0.0, discrete.parameters.end)
        )

    def limit(self, finder: StableStepFinder) -> float:
        """The longest stable step, or any stable one that is no shorter than `time.step`."""
        raise NotImplementedError

    def source(self, t0: float, t1: float) -> tuple[Array, Array]:
        """The source's load over a step, and the part of it that the flow carries out."""
        raise NotImplementedError

    def impose(self, t: float) -> Array:
        self._operators.time_level.set(t)
        fixed, mass_budget = self._operators.fixed(), np.zeros((1, len(ITEMS)))
        jump = fixed(t) - self.C[:, fixed.nodes]
        self.C[:, fixed.nodes] += jump
        add_to_budget(mass_budget, self._operators.weights[fixed.nodes] * jump)
        self._previous = None
        return mass_budget

    def attempt(self, t0: float, t1: float, limit: float) -> float:
        if self.discrete.specification.unsteady_operator or not math.isclose(
            t1 - t0, self._dt, rel_tol=1e-9
        ):
            self.prepare(inside(t0, t1, self.theta or 0.5), t1 - t0)
        if self._forcing is None or self.discrete.specification.unsteady_data:
            self._forcing = self._forcing_of(t0, t1)
        load, inflow_values, source_budget = self._forcing
        du = self.increment(self.C, load, inflow_values - self.C.take(self._fixed.nodes))
        # Each item of the budget is a sum of rows of the equation that was solved.
        near, on_du, on_u = self._budget_weights
        mass_budget = source_budget + du.take(near).dot(on_du) + self.C.take(near).dot(on_u)
        self.trial = self.C + du
        self._pending = mass_budget, t1 - t0
        return 0.0

    def _forcing_of(self, t0: float, t1: float) -> tuple[Array, Array, Array]:
        """A step's source load, its inflow values, and the source's part of the budget."""
        load, carried_out = self.source(t0, t1)
        mass_budget = np.zeros((1, len(ITEMS)))
        mass_budget[0, SOURCE] = load.sum() + carried_out.sum()
        leaving = carried_out[self._boundary]
        leaving[self._fixed_on_boundary] += load[self._fixed.nodes]
        mass_budget[0, :2] = self._inflow_outflow_signs @ leaving
        return load[None], self._fixed(inside(t0, t1, 1))[0], mass_budget

    def accept(self) -> Array:
        C, (mass_budget, dt) = self.trial, self._pending
        self.step_values = [(0.0, self.C), (1.0, C)]
        if self._previous and self.order > 2 and self._previous[0] > dt / 4:
            self.step_values.append((round(-self._previous[0] / dt, 9), self._previous[1]))
        self._previous = dt, self.C
        self.C = C
        return mass_budget

    def mass(self) -> Array:
        return allreduce_sum(self.discrete.comm, self.C @ self._operators.weights)

    def prepare(self, t: float, dt: float) -> None:
        """Form the two matrices and the budget's weights, for a step dt and the velocity at t."""
        operators, pattern = self._operators, self._operators.pattern
        operators.time_level.set(t)
        self._dt, self._forcing = dt, None
        self._fixed = operators.fixed()
        M, A, K = operators.M(), operators.A(), operators.K()
        A_out, K_out = operators.A_out(), operators.K_out()
        weights = [(self.theta * dt, self.implicit * dt**2), (dt, self.explicit * dt**2)]
        left, right = (a * A + k * K for a, k in weights)
        is_fixed = np.zeros(pattern.size, dtype=bool)
        is_fixed[self._fixed.nodes] = True
        entering = is_fixed & (pattern.reduce_rows(np.add, A_out) <= 0)
        budget_weights = []
        on_du_and_u: list[Array | float] = [M, 0.0]
        for (a, k), moving, stored in zip(weights, (left, right), on_du_and_u, strict=True):
            boundary_flux = a * A_out - k * K_out
            # At a Dirichlet node, what its own equation lacks has come through the boundary too.
            net = boundary_flux - pattern.by_row(is_fixed) * (moving + stored)
            by_divergence = (boundary_flux - moving) * self.discrete.flow.diagnostics.compressible
            parts = [
                -net * pattern.by_row(entering),
                net * pattern.by_row(~entering),
                by_divergence,
            ]
            sums = [pattern.column_sums(part) for part in parts]
            budget_weights.append(np.pad(sums, ((0, len(ITEMS) - len(sums)), (0, 0))))
        near = np.flatnonzero(budget_weights[0].any(axis=0) | budget_weights[1].any(axis=0))
        self._budget_weights = near, budget_weights[0].T[near], budget_weights[1].T[near]
        self._boundary = np.union1d(operators.boundary_nodes, self._fixed.nodes)
        self._fixed_on_boundary = np.searchsorted(self._boundary, self._fixed.nodes)
        self._inflow_outflow_signs = np.array([-1.0 * entering, ~entering])[:, self._boundary]
        self._left.values[0] = M + left
        self._left.fix_rows(self._fixed.nodes)
        self._left.changed()
        self._right.set(right)

    def increment(self, u: Array, load: Any = 0.0, at_inflow: Any = 0.0) -> Array:
        """The change du over the prepared step."""
        right = load - self._right(u)
        right.put(self._fixed.nodes, at_inflow)
        return self._solver.solve(right)

    def _choose_step(self) -> None:
        time = self.discrete.numerics.time
        if time.step and self.theta >= 0.5:
            return
        finder = StableStepFinder(
            self.discrete.equation,
            self.discrete.flow.diagnostics.compressible,
            self._operators,
            self,
        )
        limit = self.limit(finder)
        if not time.step:
            step = min(0.9 * limit, finder.crossing_time / (2 if self.theta else 1), time.end / 100)
            self.own_step = time.end / math.ceil(time.end / step)
        elif min(time.step, time.end) > limit:
            raise InputError(
                f"time.step = {time.step:g} is unstable for {time.scheme} on this mesh. "
                f"The limit is {_rounded_down(limit):g}; use a smaller step, or scheme "
                f"{self.stabler_schemes}."
            )


def _rounded_down(step: float) -> float:
    """A step rounded down to three digits, so that it can be used as it is printed."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 2)
    return math.floor(step / unit) * unit


@drives("theta")
@drives("crank-nicolson", "advection")
class AdvectionThetaMethod(AdvectionScheme):
    """The theta method, which is Crank-Nicolson unless `time.theta` is given."""

    theta = 0.5

    def __init__(self, discrete: DiscreteProblem) -> None:
        if discrete.numerics.time.theta is not None:
            self.theta = discrete.numerics.time.theta
        super().__init__(discrete)

    def limit(self, finder: StableStepFinder) -> float:
        """Below theta = 1/2 each step amplifies; the limit keeps that to 2 over the run."""
        growth = (1 - 2 * self.theta) * finder.eigenvalue * self.discrete.parameters.end / 2
        return math.log(2) / growth if growth > 0 else math.inf

    def source(self, t0: float, t1: float) -> tuple[Array, Array]:
        old, new = (self._operators.loads(inside(t0, t1, end))[0] for end in (0, 1))
        return self._dt * (old + self.theta * (new - old)), np.zeros_like(new)


@drives("backward-euler", "advection")
class AdvectionBackwardEuler(AdvectionThetaMethod):
    """The theta method with theta = 1."""

    theta = 1.0


@drives("tg2")
class TaylorGalerkin2(AdvectionScheme):
    """The Taylor-Galerkin scheme of order 2, which is Lax-Wendroff's."""

    explicit = 1 / 2
    stabler_schemes = '"tg3" or "crank-nicolson"'

    def limit(self, finder: StableStepFinder) -> float:
        bound = 2 / (self.explicit - 2 * self.implicit)
        return finder.explicit_limit(bound, self.discrete.numerics.time.step)

    def source(self, t0: float, t1: float) -> tuple[Array, Array]:
        """Simpson's rule for the source, and for what the flow does to it within the step."""
        old, mid, new = (self._operators.loads(inside(t0, t1, at)) for at in (0, 0.5, 1))
        carried, leaving = self._dt**2 / 6 * (old[1:] + 2 * mid[1:])
        return self._dt / 6 * (old[0] + 4 * mid[0] + new[0]) + carried, leaving


@drives("tg3")
class TaylorGalerkin3(TaylorGalerkin2):
    """The Taylor-Galerkin scheme of order 3, whose third derivative changes the mass matrix."""

    implicit = 1 / 6
    stabler_schemes = '"crank-nicolson"'
