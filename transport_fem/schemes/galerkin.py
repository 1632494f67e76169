"""The driver of every scheme that is one weak form in the new concentration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import collective_errors
from transport_fem.fem.boundary_fluxes import ITEMS, BoundaryAndSourceRates, add_to_budget
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.placeholders import MaterialPlaceholders, PlaceholderTable
from transport_fem.fem.field import ConcentrationField
from transport_fem.fem.solvers.assembly import SparsityPattern, VectorAssembler, integral
from transport_fem.fem.solvers.binding import CompiledForm, number
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.solvers.linear import LinearSolver, suited_to
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.fem.solvers.nonlinear import NonlinearSolver
from transport_fem.fem.stored import stored_amount, storing
from transport_fem.fem.timing.time_level import inside
from transport_fem.forms import implicit
from transport_fem.forms.terms import Form
from transport_fem.models.schemes import declaration_of
from transport_fem.schemes.base import InterpolatingScheme
from transport_fem.schemes.bounds.sizes import ErrorReferenceSizes
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.schemes.step_forms import LEVELS, StepEquation, StepFormBuilder


@dataclass(frozen=True)
class FluxTimeQuadrature:
    """Where in a step a scheme applies its fluxes, which is where the budget measures them."""

    weights: dict[float, float]
    """The weight of each fraction of the step."""
    conserving_form: StepEquation
    """The form of the scheme that conserves mass with these fluxes."""


AT_END = FluxTimeQuadrature({1.0: 1.0}, implicit.backward_euler)
AT_MIDDLE = FluxTimeQuadrature({0.5: 1.0}, implicit.implicit_midpoint)
AT_BOTH_ENDS = FluxTimeQuadrature({0.0: 0.5, 1.0: 0.5}, implicit.crank_nicolson)


class Galerkin(InterpolatingScheme):
    """A scheme that is given as weak forms. It solves its `equations` in turn, and each sees the
    solution of the one before as `predicted`.

    Without a fixed step, the error is estimated by step doubling: each step is taken whole and
    in two halves.
    """

    equations: ClassVar[tuple[StepEquation, ...]]
    fluxes: ClassVar[FluxTimeQuadrature]

    def __init__(self, discrete: DiscreteProblem) -> None:
        super().__init__(discrete)
        equation, context = discrete.equation, discrete.context
        placeholders = PlaceholderTable("stored")
        self._time_levels = {fraction: equation.time_level() for fraction in LEVELS}
        self._old = ConcentrationField(equation, self._time_levels[0.0])
        self._new, self._predicted = (
            ConcentrationField(equation, self._time_levels[1.0]) for _ in range(2)
        )
        self._boundary_fluxes = BoundaryAndSourceRates(
            equation, discrete.convective, discrete.ranges.allow
        )
        self._fixed = discrete.fixed
        iteration = discrete.numerics.solver.nonlinear or "newton"
        stored = storing(discrete.parameters.materials, discrete.numerics.time.scheme, placeholders)
        forms = _compiled_forms(context, type(self), discrete.convective, stored, iteration)

        numbers = {**equation.numbers, **placeholders.numbers(context.layout), "dt": number()}
        numbers |= self._old.numbers("old") | self._new.numbers("new")
        numbers |= self._predicted.numbers("predicted")
        for fraction, level in LEVELS.items():
            numbers |= self._time_levels[fraction].numbers(level)
        self._dt = numbers["dt"].value
        self._mass = forms.mass.given(numbers)
        self._dirichlet_residual = VectorAssembler(
            forms.dirichlet_residual.given(numbers), context.nodes.space
        )
        self._matrix = BlockMatrix(forms.pattern)
        self._solves = [
            self._solver(residual.given(numbers), jacobian.given(numbers))
            for residual, jacobian in forms.solves
        ]
        self.solvers = [solver for solver, _ in self._solves]
        if not discrete.numerics.time.step:
            self._follow_sizes()

    @classmethod
    def jacobian(cls, step: StepFormBuilder, residual: Form) -> Form:
        """The matrix of the iteration, by default the derivative of the residual."""
        return step.derivative(residual)

    def impose(self, t: float) -> Array:
        mass_budget = np.zeros((1, len(ITEMS)))
        if self._fixed.present:
            before = self.mass()
            self.C[:, self._fixed.nodes] = self._fixed(t)
            add_to_budget(mass_budget, (self.mass() - before)[:, None] / self.discrete.comm.size)
        return mass_budget

    def attempt(self, t0: float, t1: float, limit: float) -> float:
        C, mass_budget = self._advance(self.C, t0, t1)
        if self.discrete.numerics.time.step:
            self.trial = C
            self._pending = [(0.0, self.C), (1.0, C)], mass_budget
            return 0.0
        C_middle, first_budget = self._advance(self.C, t0, (t0 + t1) / 2)
        C_end, second_budget = self._advance(C_middle, (t0 + t1) / 2, t1)
        self.trial = C_end
        self._pending = [(0.0, self.C), (0.5, C_middle), (1.0, C_end)], first_budget + second_budget
        assert self.sizes
        after, before, per_range = self._size_inputs
        after[:], before[:] = C_end, self.C
        per_range[:] = 1 / self.discrete.ranges.scale
        difference = self.discrete.nodes.root_mean_square((C_end - C) * per_range)
        return float(difference[0]) / (2**self.order - 1) / float(self.sizes()[0])

    def accept(self) -> Array:
        self.C = self.trial
        self.step_values, mass_budget = self._pending
        return mass_budget

    def mass(self) -> Array:
        self._new.set(self.C[0])
        return np.array([integral(self._mass)])

    def _follow_sizes(self) -> None:
        discrete, numerics = self.discrete, self.discrete.numerics
        self._size_inputs = np.zeros_like(self.C), np.zeros_like(self.C), np.zeros_like(self.C)
        noise = 100 * (numerics.solver.tolerance or 1e-10) / numerics.time.accuracy
        with collective_errors(discrete.comm):
            self.sizes = ErrorReferenceSizes(
                [self._size_inputs], discrete.ranges, noise, discrete.comm
            )

    def _advance(self, C_old: Array, t0: float, t1: float) -> tuple[Array, Array]:
        """The solution at t1 from that at t0, and the mass budget."""
        self._dt[()] = t1 - t0
        times = dict.fromkeys(self._time_levels, 0.0)
        if self.discrete.specification.unsteady_data:
            for fraction, time_level in self._time_levels.items():
                times[fraction] = inside(t0, t1, fraction)
                time_level.set(times[fraction])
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
            rates = rates + weight * (t1 - t0) * self._boundary_fluxes.rates(times[fraction], level)
        mass_budget = self._boundary_fluxes.mass_budget(rates)
        if self._fixed.present:
            self._new.set(C[0])
            add_to_budget(mass_budget, self._dirichlet_residual()[None, self._fixed.nodes])
        return C, mass_budget

    def _solver(
        self, form: CompiledForm, jacobian: CompiledForm
    ) -> tuple[Any, Callable[[Array], Array]]:
        """A solver for an equation, and the function that takes a guess to the solution."""
        discrete, new, matrix = self.discrete, self._new, self._matrix
        fixed = self._fixed.nodes
        vector = VectorAssembler(form, discrete.nodes.space)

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

        settings, ranges = discrete.numerics.solver, discrete.ranges
        if declaration_of(discrete.numerics.time.scheme).iterates_for(discrete.specification.kind):
            newton = settings.nonlinear in (None, "newton")
            by_differences = newton and discrete.numerics.space.face_mean == "tvd"
            snes = NonlinearSolver(
                matrix, settings, residual, linearise, differences=by_differences
            )
            return snes, lambda C: snes.solve(C, ranges.scale[0], ranges.magnitude[0]).copy()
        # The unknown is the change over a step, a small part of the solution.
        ksp = LinearSolver(matrix, settings, suited_to(matrix) | {"ksp_rtol": 1e-9})

        def solve(C: Array) -> Array:
            linearise(C[0])
            return C - ksp.solve(residual(C[0]))

        return ksp, solve


class _CompiledStepForms(NamedTuple):
    """The forms of a `Galerkin` scheme, which all runs of one model share."""

    solves: list[tuple[CompiledForm, CompiledForm]]
    """The residual and the matrix of each equation."""
    pattern: SparsityPattern
    mass: CompiledForm
    dirichlet_residual: CompiledForm
    """What the balance of mass lacks at the Dirichlet nodes."""


@cached_per_model
def _compiled_forms(
    context: FormContext,
    scheme: type[Galerkin],
    convective: bool,
    stored: MaterialPlaceholders | None,
    iteration: str,
) -> _CompiledStepForms:
    forms = StepFormBuilder(context, convective, stored_amount(context, stored), iteration)
    solves = []
    for equation in scheme.equations:
        galerkin, *streamline = forms.residual(equation)
        jacobian = sum(map(forms.derivative, streamline), scheme.jacobian(forms, galerkin))
        solves.append((compile_form(sum(streamline, galerkin)), compile_form(jacobian)))
    dirichlet_residual = 0
    if context.held:
        dirichlet_residual = sum(forms.residual(scheme.fluxes.conserving_form, near_dirichlet=True))
    mass = forms.S(forms.C) * forms.dx_storage
    return _CompiledStepForms(
        solves, SparsityPattern(solves[0][1]), compile_form(mass), compile_form(dirichlet_residual)
    )
