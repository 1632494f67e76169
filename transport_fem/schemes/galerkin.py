"""The driver of every scheme that is one weak form in the new concentration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import total
from transport_fem.discretisation.crossings import ITEMS, Crossings, book
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.field import Field
from transport_fem.discretisation.instant import inside
from transport_fem.forms import implicit
from transport_fem.forms.streamline import strong
from transport_fem.forms.terms import Expr, Form, Measure, Step, weak
from transport_fem.schemes.base import InterpolatingScheme
from transport_fem.schemes.support import iterates
from transport_fem.solvers.assembly import Pattern, Vector, integral
from transport_fem.solvers.compiler import compiled
from transport_fem.solvers.linear import LinearSolver, suited_to
from transport_fem.solvers.matrix import Matrix
from transport_fem.solvers.nonlinear import NonlinearSolver

type Equation = Callable[[Expr, Expr, Step], Form]


@dataclass(frozen=True)
class Fluxes:
    """Where in a step a scheme applies its fluxes, which is where the budget measures them."""

    weights: dict[float, float]
    """The weight of each fraction of the step."""
    balance: Equation
    """The scheme that conserves mass with these fluxes."""


AT_END = Fluxes({1.0: 1.0}, implicit.backward_euler)
AT_MIDDLE = Fluxes({0.5: 1.0}, implicit.implicit_midpoint)
AT_BOTH_ENDS = Fluxes({0.0: 0.5, 1.0: 0.5}, implicit.crank_nicolson)


class Galerkin(InterpolatingScheme):
    """Solves `equations` in turn; each sees the solution of the one before as `predicted`.

    Without a fixed step, the error is estimated by taking each step whole and in two halves.
    """

    equations: ClassVar[tuple[Equation, ...]]
    fluxes: ClassVar[Fluxes]

    def __init__(self, discrete: Discrete) -> None:
        super().__init__(discrete)
        self._instants = {fraction: discrete.instant() for fraction in (0.0, 0.5, 1.0)}
        self.at_end = discrete.terms(self._instants[1.0])
        self._old = Field(discrete, discrete.terms(self._instants[0.0]))
        self.new, self._predicted = Field(discrete, self.at_end), Field(discrete, self.at_end)
        self.dt, self.S = discrete.make.number(), discrete.coefficients.storage()
        self._dt_value = self.dt.value
        self._crossings, self._fixed = Crossings(discrete), discrete.fixed
        self._mass = compiled(self.S(self.new.function) * discrete.dx_storage)

        self._matrix: Any = None
        self._solves = [self._solver(equation) for equation in self.equations]
        self.solvers = [solver for solver, _ in self._solves]
        if self._fixed.present:
            near = discrete.around(self._fixed.nodes, discrete.dx, discrete.dx_storage)
            parts = self._residual(self.fluxes.balance, *near)
            self._reaction = Vector(sum(parts), discrete.nodes.space)

    def jacobian(self, residual: Form) -> Form:
        """The matrix of the iteration, by default the derivative of the residual."""
        return ufl.derivative(residual, self.new.function, self.discrete.trial)

    def impose(self, t: float) -> Array:
        exchange = np.zeros((1, len(ITEMS)))
        if self._fixed.present:
            before = self.mass()
            self.C[:, self._fixed.nodes] = self._fixed(t)
            book(exchange, (self.mass() - before)[:, None] / self.discrete.comm.size)
        return exchange

    def attempt(self, t0: float, t1: float, limit: float) -> float:
        C, exchange = self._advance(self.C, t0, t1)
        if self.discrete.problem.time.step:
            self._trial = [(0.0, self.C), (1.0, C)], exchange
            return 0.0 * total(self.discrete.comm, C[0].dot(C[0]))  # not finite if C is not
        half, first = self._advance(self.C, t0, (t0 + t1) / 2)
        whole, second = self._advance(half, (t0 + t1) / 2, t1)
        self._trial = [(0.0, self.C), (0.5, half), (1.0, whole)], first + second
        difference = self.discrete.norm((whole - C) / self.discrete.ranges.scale)
        return float(difference[0]) / (2**self.order - 1)

    def accept(self) -> Array:
        self.known, exchange = self._trial
        self.C = self.known[-1][1]
        return exchange

    def mass(self) -> Array:
        self.new.set(self.C[0])
        return np.array([integral(self._mass)])

    def _advance(self, C_old: Array, t0: float, t1: float) -> tuple[Array, Array]:
        """The solution at t1 from that at t0, and the exchange."""
        self._dt_value[()] = t1 - t0
        times = dict.fromkeys(self._instants, 0.0)
        if self.discrete.problem.unsteady_data:
            for fraction, instant in self._instants.items():
                times[fraction] = inside(t0, t1, fraction)
                instant.set(times[fraction])
        self._old.set(C_old[0])
        C = C_old.copy()
        if self._fixed.present:
            C[:, self._fixed.nodes] = self._fixed(times[1.0])
        for k, (_, solve) in enumerate(self._solves):
            if k:
                self._predicted.set(C[0])
            C = solve(C)

        rates: Any = 0.0
        for fraction, weight in self.fluxes.weights.items():
            level = C if fraction == 1 else C_old + fraction * (C - C_old)
            rates = rates + weight * (t1 - t0) * self._crossings.rates(times[fraction], level)
        exchange = self._crossings.exchange(rates)
        if self._fixed.present:
            self.new.set(C[0])
            book(exchange, self._reaction()[None, self._fixed.nodes])
        return C, exchange

    def _residual(self, equation: Equation, dx: Measure, dx_storage: Measure) -> list[Form]:
        """The Galerkin form of an equation and then, with SUPG, its streamline form."""
        discrete, C, C_old = self.discrete, self.new.function, self._old.function
        levels = [discrete.terms(instant, dx=dx) for instant in self._instants.values()]
        transports = [self._old.transport, self.new.transport, self.new.transport]

        def form(B: Any, test: Expr) -> Form:
            Bs = [partial(B, *pair) for pair in zip(transports, levels, strict=True)]
            step = Step(C_old, self._predicted.function, self.dt, dx_storage, self.S, *Bs)
            return equation(C, test, step)

        forms = [form(weak, discrete.v)]
        if discrete.problem.stabilisation == "supg":
            speed = self.new.transport.speed(C_old, levels[1])
            forms.append(form(strong, discrete.streamline_test(speed, levels[1].D(C_old))))
        return forms

    def _solver(self, equation: Equation) -> tuple[Any, Callable[[Array], Array]]:
        """A solver for an equation, and the function that takes a guess to the solution."""
        discrete, new, fixed = self.discrete, self.new, self._fixed.nodes
        galerkin, *streamline = self._residual(equation, discrete.dx, discrete.dx_storage)
        vector = Vector(sum(streamline, galerkin), discrete.nodes.space)
        derivatives = [Galerkin.jacobian(self, form) for form in streamline]
        jacobian = compiled(sum(derivatives, self.jacobian(galerkin)))
        matrix = self._matrix = self._matrix or Matrix(Pattern(jacobian))

        def residual(C: Array) -> Array:
            new.set(C)
            values = vector()
            values.put(fixed, 0.0)
            return values

        def linearise(C: Array) -> None:
            new.set(C)
            matrix.values[0] = matrix.pattern.assemble(jacobian)
            matrix.fix_rows(fixed)
            matrix.changed()

        settings, ranges = discrete.problem.solver, discrete.ranges
        if iterates(discrete.problem):
            newton = settings.nonlinear in (None, "newton")
            wide = newton and discrete.problem.space.face_mean == "tvd"
            snes = NonlinearSolver(matrix, settings, residual, linearise, differences=wide)
            return snes, lambda C: snes.solve(C, ranges.scale[0], ranges.magnitude[0]).copy()
        # The unknown is the change over a step, a small part of the solution.
        ksp = LinearSolver(matrix, settings, suited_to(matrix) | {"ksp_rtol": 1e-9})

        def solve(C: Array) -> Array:
            linearise(C[0])
            return C - ksp.solve(residual(C[0]))

        return ksp, solve
