"""The driver of every scheme that is given as weak forms in the new concentration."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.checks import listed
from transport_fem.base.parallel import collective_errors
from transport_fem.chemistry.equations import ChemistryStructure
from transport_fem.fem.advection import AdvectionOperators
from transport_fem.fem.boundary_data import DirichletValues
from transport_fem.fem.boundary_fluxes import (
    OPENING_OUTFLOWS,
    OUTFLOW,
    SOURCE,
    add_to_budget,
    empty_budget,
    note_sources,
)
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.placeholders import PlaceholderTable
from transport_fem.fem.field import ConcentrationField
from transport_fem.fem.openings import openings_of
from transport_fem.fem.solvers.assembly import SparsityPattern, VectorAssembler, integral
from transport_fem.fem.solvers.binding import CompiledForm, number
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.fem.stored import StoragePlaceholders, stored_amount, storing, water_alone
from transport_fem.fem.timing.time_level import inside
from transport_fem.forms.terms import Expr, Form
from transport_fem.models.schemes import Scheme, StepForm
from transport_fem.schemes.base import InterpolatingDriver
from transport_fem.schemes.bounds.sizes import ErrorReferenceSizes
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.schemes.sorbed_unknowns import (
    SorbedUnknowns,
    has_sorbed_unknowns,
    sorbed_equations,
)
from transport_fem.schemes.step_budget import SHARE, BudgetParts, budget_form
from transport_fem.schemes.step_forms import LEVELS, StepFormBuilder
from transport_fem.schemes.step_solver import StepFormSolver
from transport_fem.schemes.tableau import Tableau

AT_END = AT_MIDDLE = AT_BOTH_ENDS = None
"""A driver that was written for an earlier version sets its `fluxes` to one of these. Nothing reads
that, since the budget is taken from the forms."""

_UNSCALED = np.ones((1, 1))


class Galerkin(InterpolatingDriver):
    """Solves the weak forms of a scheme in turn. Each sees the solutions of those before it.

    Without a fixed step, the error is estimated by step doubling: each step is taken whole and
    in two halves.
    """

    equations: Sequence[StepForm]

    def __init__(self, discrete: DiscreteProblem) -> None:
        super().__init__(discrete)
        equation, materials = discrete.equation, discrete.parameters.materials
        self._sorbed = SorbedUnknowns(discrete) if has_sorbed_unknowns(materials) else None
        if self._sorbed:
            self.nodes = self._sorbed.nodes
            self.C = self.nodes.z0[:1]
        self._openings = openings_of(discrete.context)
        self._advection = None
        if discrete.specification.kind == "advection":
            self._advection = AdvectionOperators(equation, discrete.data)
        self._time_levels = {fraction: equation.time_level() for fraction in LEVELS}
        self._weight = 1.0
        """The sum of the weights of B in the last step, over the length of that step."""
        self._set_up_forms()
        if not discrete.numerics.time.step:
            self._follow_sizes()

    @classmethod
    def jacobian(cls, step: StepFormBuilder, residual: Form) -> Form:
        """The matrix of the iteration, by default the derivative of the residual."""
        return ufl.derivative(residual, step.C, step.trial)

    def impose(self, t: float) -> Array:
        discrete, fixed = self.discrete, self._fixed_at(t)
        mass_budget = empty_budget(discrete.specification)
        if not fixed.present:
            return mass_budget
        # The boundaries take their values in turn, each by its share, to tell their masses apart.
        start, end, masses = self.C[:, fixed.nodes], fixed(t), [self.mass()]
        for done in fixed.shares.cumsum(axis=1).T:
            self.C[:, fixed.nodes] = np.where(done > 1 - 1e-9, end, start + done * (end - start))
            if self._sorbed:
                self._sorbed.follow_concentration(fixed.nodes)
            masses.append(self.mass())
        entering = np.diff(masses, axis=0).T / discrete.comm.size
        add_to_budget(mass_budget, entering, np.eye(entering.shape[1]))
        return mass_budget

    def attempt(self, t0: float, t1: float, limit: float) -> float:
        start = self._unknowns()
        whole, mass_budget = self._advance(start, t0, t1)
        if self.discrete.numerics.time.step:
            self.trial, self._pending = whole[:1], ({0.0: start, 1.0: whole}, mass_budget)
            return 0.0
        middle, first_budget = self._advance(start, t0, (t0 + t1) / 2)
        end, second_budget = self._advance(middle, (t0 + t1) / 2, t1)
        self.trial = end[:1]
        self._pending = {0.0: start, 0.5: middle, 1.0: end}, first_budget + second_budget
        assert self.sizes
        after, before, per_range = self._size_inputs
        after[:], before[:] = self.trial, self.C
        per_range[:] = 1 / self.discrete.ranges.scale
        differences = self.discrete.nodes.root_mean_square((end - whole) * per_range)
        error = differences[0] / self.sizes()[0]
        if self._sorbed:
            error = max(error, differences[-1] / self._sorbed.sizes(end)[-1, 0])
        return float(error) / (2**self.order - 1)

    def accept(self) -> Array:
        unknowns, mass_budget = self._pending
        self.step_values = [(fraction, values[:1]) for fraction, values in unknowns.items()]
        if self._sorbed:
            self._sorbed.keep(unknowns[1.0])
        else:
            self.C = self.trial
        return mass_budget

    def mass(self) -> Array:
        self._stages[-1].set(self._unknowns())
        return np.array([integral(self._mass)])

    def warnings(self) -> list[str]:
        if abs(self._weight - 1) < 1e-6:
            return []
        return [
            f"The weights of B in time.scheme add up to {self._weight:.3g} dt, and not to dt. "
            "Unless terms of your own make up the rest, the scheme solves another equation. The "
            "mass budget counts only what it applies through B."
        ]

    def _unknowns(self) -> Array:
        return self._sorbed.values() if self._sorbed else self.C

    def _fixed_at(self, t: float) -> DirichletValues:
        """The nodes that are held. In the advection model, those are where the fluid enters."""
        if not self._advection:
            return self.discrete.fixed
        self._advection.time_level.set(t)
        return self._advection.fixed()

    def _set_up_forms(self) -> None:
        discrete, sorbed, placeholders = self.discrete, self._sorbed, PlaceholderTable("stored")
        equation, context, materials = (
            discrete.equation,
            discrete.context,
            discrete.parameters.materials,
        )
        scheme, law = discrete.numerics.time.scheme, discrete.chemistry.storage_law
        if sorbed:
            stored = water_alone(materials, placeholders)
        else:
            stored = storing(materials, scheme, placeholders, law)
        # A user's form may give something else each time that it is called.
        compiled = _compile_forms if isinstance(scheme, Scheme) else _compiled_forms
        forms = compiled(
            context,
            type(self),
            tuple(self.equations),
            discrete.convective,
            stored,
            sorbed.storage.structure if sorbed else None,
            discrete.numerics.solver.nonlinear or "newton",
        )

        space, at_end = sorbed.space if sorbed else None, self._time_levels[1.0]
        self._old = ConcentrationField(equation, self._time_levels[0.0], space)
        self._stages = [ConcentrationField(equation, at_end, space) for _ in self.equations]
        numbers = {**equation.numbers, **placeholders.numbers(context.layout)}
        numbers |= {"dt": number(), "theta": number(0.5), **self._old.numbers("old")}
        numbers |= sorbed.numbers() if sorbed else {}
        for fraction, level in LEVELS.items():
            numbers |= self._time_levels[fraction].numbers(level)
        for k, stage in enumerate(self._stages):
            numbers |= stage.numbers(("stage", k))
        self._dt, self._tableau = numbers["dt"].value, forms.tableau

        rows = len(self._unknowns())
        matrix = BlockMatrix(forms.pattern, rows, list(product(range(rows), range(rows))))
        self._solves, self._budgets = [], []
        for stage, (residual, jacobian, budget) in zip(self._stages, forms.stages, strict=True):
            given = numbers | stage.numbers("new") | {SHARE: number()}
            pair = residual.given(given), jacobian.given(given)
            self._solves.append(StepFormSolver(discrete, *pair, matrix, stage))
            assemble = VectorAssembler(budget.given(given), _budget_space(context))
            self._budgets.append((given[SHARE].value, assemble))
        self._mass = forms.mass.given(given)
        self.solvers = [solve.solver for solve in self._solves]

    def _follow_sizes(self) -> None:
        discrete, numerics = self.discrete, self.discrete.numerics
        self._size_inputs = np.zeros_like(self.C), np.zeros_like(self.C), np.zeros_like(self.C)
        noise = 100 * (numerics.solver.tolerance or 1e-10) / numerics.time.accuracy
        with collective_errors(discrete.comm):
            self.sizes = ErrorReferenceSizes(
                [self._size_inputs], discrete.ranges, noise, discrete.comm
            )

    def _advance(self, start: Array, t0: float, t1: float) -> tuple[Array, Array]:
        """The unknowns at t1 from those at t0, and the mass budget."""
        self._dt[()] = t1 - t0
        if self.discrete.specification.unsteady_data:
            for fraction, time_level in self._time_levels.items():
                time_level.set(inside(t0, t1, fraction))
        self._old.set(start)
        sizes = self._sorbed.sizes(start) if self._sorbed else _UNSCALED
        per_node = BudgetParts.size(self._openings.groups)
        unknowns, masses = start, np.zeros(per_node * start.shape[1])
        stages, self._weight = self._tableau.coefficients(t1 - t0)
        for stage, field, solve, (share, assemble) in zip(
            stages, self._stages, self._solves, self._budgets, strict=True
        ):
            guess, t = unknowns.copy(), inside(t0, t1, stage.fraction)
            if (fixed := self._fixed_at(t)).present:
                guess[:1, fixed.nodes] = fixed(t)
            unknowns = solve(guess, fixed.nodes, sizes)
            field.set(unknowns)
            share[()] = stage.share
            masses += assemble()
        return unknowns, self._mass_budget(masses.reshape(-1, per_node).T, fixed)

    def _mass_budget(self, masses: Array, fixed: DirichletValues) -> Array:
        """The budget of a step, from a row of nodal masses for each of the `BudgetParts`."""
        discrete, openings = self.discrete, self._openings
        mass_budget, nodal = empty_budget(discrete.specification), BudgetParts.of(masses.copy())
        if discrete.comm.size > 1 or nodal.source.any():
            note_sources(discrete.comm, nodal.source[None], discrete.ranges.allow)
        mass_budget[0, SOURCE] = nodal.source.sum() + nodal.gain.sum()
        self._add_by_group(mass_budget, nodal.supplied)
        if discrete.specification.kind == "sorption":
            # An undershoot that leaves is no inflow.
            mass_budget[0, OUTFLOW] += nodal.outflow.sum()
            leaving = nodal.outflow.T[openings.nodes].ravel()
            mass_budget[0, OPENING_OUTFLOWS] += leaving.dot(openings.shares)
            if len(fixed.nodes):
                add_to_budget(mass_budget, nodal.lacking[None, fixed.nodes], fixed.shares)
        else:
            entering, held = -nodal.outflow, fixed.shares.dot(openings.in_group).T
            entering[:, fixed.nodes] += held * nodal.lacking[fixed.nodes]
            self._add_by_group(mass_budget, entering)
        return mass_budget

    def _add_by_group(self, mass_budget: Array, entering: Array) -> None:
        """Add masses of the shape (groups, nodes) to a budget. This changes them."""
        nodes = self._openings.nodes
        add_to_budget(mass_budget, entering.T[nodes].reshape(1, -1), self._openings.shares)
        entering[:, nodes] = 0.0
        if entering.any():
            add_to_budget(mass_budget, entering.reshape(1, -1))


class UsersScheme(Galerkin):
    """The driver of a `Scheme`."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        scheme = discrete.numerics.time.scheme
        assert isinstance(scheme, Scheme)
        self.equations = listed(scheme.form)
        super().__init__(discrete)


class _CompiledStepForms(NamedTuple):
    """The forms of a `Galerkin` scheme, which all runs of one model share."""

    stages: list[tuple[CompiledForm, CompiledForm, CompiledForm]]
    """The residual, the matrix and the budget of each equation."""
    tableau: Tableau
    pattern: SparsityPattern
    mass: CompiledForm


def _budget_space(context: FormContext) -> Any:
    return context.nodes.vector_space(BudgetParts.size(openings_of(context).groups))


def _compile_forms(
    context: FormContext,
    driver: type[Galerkin],
    equations: tuple[StepForm, ...],
    convective: bool,
    stored: StoragePlaceholders,
    chemistry: ChemistryStructure | None,
    iteration: str,
) -> _CompiledStepForms:
    """With a `chemistry`, the sorbed amounts are unknowns, and `stored` is that of the water."""
    of_C, space = stored_amount(context, stored), None
    if chemistry:
        space = context.nodes.vector_space(chemistry.rows + sum(chemistry.hidden) + 1)

    def S(unknowns: Expr) -> Expr:
        return of_C(unknowns[0]) + unknowns[len(unknowns) - 1] if chemistry else of_C(unknowns)

    builder = StepFormBuilder(context, convective, S, iteration, space=space)
    tableau = Tableau(context, equations)
    tests = BudgetParts.of(list(ufl.TestFunction(_budget_space(context))))
    stages = []
    for k, equation in enumerate(equations):
        galerkin, *others = builder.residual(equation, k)
        if chemistry:
            others.append(sorbed_equations(builder, chemistry, equation, k))
        written = (Galerkin if chemistry else driver).jacobian(builder, galerkin)
        jacobian = sum((Galerkin.jacobian(builder, form) for form in others), written)
        budget = budget_form(builder, equations, k, tests) if tableau.counts(k) else 0
        stages.append(tuple(map(compile_form, (sum(others, galerkin), jacobian, budget))))
    mass = compile_form(S(builder.C) * builder.dx_storage)
    widest = max((jacobian for _, jacobian, _ in stages), key=lambda form: form.couples_cells)
    return _CompiledStepForms(stages, tableau, SparsityPattern(widest), mass)  # type: ignore[arg-type]


_compiled_forms = cached_per_model(_compile_forms)
