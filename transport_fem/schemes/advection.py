"""The theta method and Donea's Taylor-Galerkin schemes for pure advection.

Their forms are in `forms/advection.py` and `forms/implicit.py`. The steps are fixed, so the
matrices are assembled and factorised once, unless the velocity changes in time.
"""

from __future__ import annotations

import math
from typing import ClassVar

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.boundary_fluxes import add_to_budget, empty_budget
from transport_fem.fem.solvers import options
from transport_fem.fem.solvers.linear import LinearSolver, suited_to
from transport_fem.fem.timing.time_level import inside
from transport_fem.forms import advection, implicit
from transport_fem.models.schemes import StepForm
from transport_fem.models.settings import Solver
from transport_fem.schemes.base import InterpolatingDriver
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.schemes.linear_step import LinearStep
from transport_fem.schemes.stability import StableStepFinder
from transport_fem.schemes.table import drives


class AdvectionDriver(InterpolatingDriver):
    """Takes the fixed steps of one form that is linear, and chooses their length if need be."""

    equations: ClassVar[tuple[StepForm]]
    theta = 0.0
    """The weight of A u at the step's end. A velocity in t is taken at that fraction of the step,
    or at its middle if this is 0."""
    has_mass_matrix = False
    """Whether the matrix of a step is M alone, unless `theta` adds to it."""
    stabler_schemes = '"crank-nicolson"'
    """What a message offers in place of this scheme, if the step is too long for it."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        super().__init__(discrete)
        numerics = discrete.numerics
        self._step = step = LinearStep(discrete, self.equations[0], self.theta)
        self._previous: tuple[float, Array] | None = None
        """The length of the last step, and C at its start."""
        chosen = suited_to(step.left, constant=not discrete.specification.unsteady_operator)
        if numerics.space.lumped and self.has_mass_matrix and not self.theta:
            chosen = options.diagonal()
        # The limit belongs to the scheme, so its trial steps leave the user's settings aside.
        step.solver = LinearSolver(step.left, Solver(), chosen)
        self._choose_step()
        if numerics.solver != Solver():
            step.solver = LinearSolver(step.left, numerics.solver, chosen)
        self.solvers = [step.solver]
        step.prepare(0.0, min(numerics.time.step or self.own_step or 0.0, discrete.parameters.end))

    def limit(self, finder: StableStepFinder) -> float:
        """The longest stable step, or any stable one that is no shorter than `time.step`."""
        raise NotImplementedError

    def impose(self, t: float) -> Array:
        operators, mass_budget = self._step.operators, empty_budget(self.discrete.specification)
        operators.time_level.set(t)
        fixed = operators.fixed()
        jump = fixed(t) - self.C[:, fixed.nodes]
        self.C[:, fixed.nodes] += jump
        add_to_budget(mass_budget, operators.weights[fixed.nodes] * jump, fixed.shares)
        self._previous = None
        return mass_budget

    def attempt(self, t0: float, t1: float, limit: float) -> float:
        is_prepared = math.isclose(t1 - t0, self._step.dt, rel_tol=1e-9)
        if self.discrete.specification.unsteady_operator or not is_prepared:
            self._step.prepare(inside(t0, t1, self.theta or 0.5), t1 - t0)
        du, mass_budget = self._step.take(self.C, t0, t1)
        self.trial, self._pending = self.C + du, (mass_budget, t1 - t0)
        return 0.0

    def accept(self) -> Array:
        C, (mass_budget, dt) = self.trial, self._pending
        self.step_values = [(0.0, self.C), (1.0, C)]
        if self._previous and self.order > 2 and self._previous[0] > dt / 4:
            self.step_values.append((round(-self._previous[0] / dt, 9), self._previous[1]))
        self._previous = dt, self.C
        self.C = C
        return mass_budget

    def mass(self) -> Array:
        return allreduce_sum(self.discrete.comm, self.C @ self._step.operators.weights)

    def _choose_step(self) -> None:
        discrete, time = self.discrete, self.discrete.numerics.time
        if time.step and self.theta >= 0.5:
            return
        compressible = discrete.flow.diagnostics.compressible
        finder = StableStepFinder(discrete.equation, compressible, self._step)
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
class AdvectionThetaMethod(AdvectionDriver):
    """The theta method, which is Crank-Nicolson unless `time.theta` is given."""

    equations: ClassVar[tuple[StepForm]] = (advection.theta,)
    theta, has_mass_matrix = 0.5, True

    def __init__(self, discrete: DiscreteProblem) -> None:
        if discrete.numerics.time.theta is not None:
            self.theta = discrete.numerics.time.theta
        super().__init__(discrete)

    def limit(self, finder: StableStepFinder) -> float:
        """Below theta = 1/2 each step amplifies; the limit keeps that to 2 over the run."""
        growth = (1 - 2 * self.theta) * finder.eigenvalue * self.discrete.parameters.end / 2
        return math.log(2) / growth if growth > 0 else math.inf


@drives("backward-euler", "advection")
class AdvectionBackwardEuler(AdvectionThetaMethod):
    """The theta method with theta = 1."""

    theta = 1.0


@drives("implicit-midpoint", "advection")
class AdvectionImplicitMidpoint(AdvectionThetaMethod):
    """The implicit midpoint rule. It differs from Crank-Nicolson only in when it reads a source."""

    equations = (implicit.implicit_midpoint,)


@drives("tg2")
class TaylorGalerkin2(AdvectionDriver):
    """The Taylor-Galerkin scheme of order 2, which is Lax-Wendroff's."""

    equations = (advection.tg2,)
    has_mass_matrix = True
    stabler_schemes = '"tg3" or "crank-nicolson"'

    def limit(self, finder: StableStepFinder) -> float:
        return finder.explicit_limit(4.0, self.discrete.numerics.time.step)


@drives("tg3")
class TaylorGalerkin3(AdvectionDriver):
    """The Taylor-Galerkin scheme of order 3, whose third derivative changes the mass matrix."""

    equations = (advection.tg3,)

    def limit(self, finder: StableStepFinder) -> float:
        return finder.explicit_limit(12.0, self.discrete.numerics.time.step)
