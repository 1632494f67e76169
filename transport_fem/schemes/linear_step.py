"""A step form of the advection model as matrices, which serve as long as the step stays the same.

The form F(u, u_old) is affine. With du = u - u_old, the step is

    left du = load - right u_old,

where left = dF/du, right = dF/du + dF/du_old, and load = -F(0, 0). UFL takes these derivatives.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.advection import AdvectionOperators
from transport_fem.fem.boundary_fluxes import (
    INFLOW,
    OUTFLOW,
    SOURCE,
    budget_columns,
    empty_budget,
    note_sources,
)
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.field import ConcentrationField
from transport_fem.fem.openings import openings_of
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm, number
from transport_fem.fem.solvers.compiler import compile_form, derivative_of
from transport_fem.fem.solvers.linear import LinearSolver
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.fem.timing.time_level import inside
from transport_fem.models.schemes import StepForm
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.schemes.step_budget import SHARE, outflow_form
from transport_fem.schemes.step_forms import FLOW_LEVEL, LEVELS, StepFormBuilder

_WITH_OLD = "with the old value"


class _AffineForm(NamedTuple):
    """A form at u = u_old = 0, and its matrix: `left`, or with 1 for _WITH_OLD, `right`."""

    at_zero: CompiledForm
    matrix: CompiledForm


@cached_per_model
def _forms(context: FormContext, equation: StepForm, compressible: bool) -> list[_AffineForm]:
    """The residual, and what of it leaves through each group of openings."""
    builder = StepFormBuilder(context, compressible, lambda u: u, assembled_once=True)
    du, with_old = builder.trial, context.make.placeholder(_WITH_OLD)
    openings, outflow = openings_of(context), outflow_form(builder, equation)
    outflows = [openings.part(outflow, group) for group in range(openings.groups)]
    return [
        _AffineForm(
            compile_form(form),
            compile_form(
                derivative_of(form, builder.C, du)
                + with_old * derivative_of(form, builder.C_old, du)
            ),
        )
        for form in (sum(builder.residual(equation)), *outflows)
    ]


class LinearStep:
    """The matrices, the load and the mass budget of a step. Set `solver` before the first."""

    solver: LinearSolver

    def __init__(self, discrete: DiscreteProblem, equation: StepForm, theta: float) -> None:
        self._discrete, context, values = discrete, discrete.context, discrete.equation
        self.operators = operators = AdvectionOperators(values, discrete.data)
        self._openings = openings_of(context)
        self.left, self._right = BlockMatrix(operators.pattern), BlockMatrix(operators.pattern)
        self._time_levels = {fraction: values.time_level() for fraction in LEVELS}
        zero = ConcentrationField(values, operators.time_level)
        numbers = {**values.numbers, **zero.numbers("old"), **zero.numbers("new")}
        numbers |= {"dt": number(), "theta": number(theta), SHARE: number(1.0), _WITH_OLD: number()}
        numbers |= operators.time_level.numbers(FLOW_LEVEL)
        in_time: dict[Any, Any] = {}
        for fraction, level in LEVELS.items():
            in_time |= self._time_levels[fraction].numbers(level)
        forms = _forms(context, equation, discrete.convective)
        self._matrices = [form.matrix.given(numbers, in_time) for form in forms]
        self._vectors = [
            VectorAssembler(form.at_zero.given(numbers, in_time), context.nodes.space)
            for form in forms
        ]
        self._has_unsteady_source = any(map(forms[0].at_zero.reads, in_time))
        self._dt, self._with_old = numbers["dt"].value, numbers[_WITH_OLD].value
        self.dt = 0.0
        """The length of the step that is prepared."""

    def prepare(self, t: float, dt: float) -> None:
        """Assemble the matrices and the budget's weights, for a step dt and the velocity at t."""
        operators, pattern = self.operators, self.operators.pattern
        operators.time_level.set(t)
        self.dt = self._dt[()] = dt
        self.fixed = operators.fixed()
        (left, *left_out), (right, *right_out) = self._assembled(0.0), self._assembled(1.0)
        M = operators.M()
        left += M - operators.consistent_M()

        self._share_out_rows(np.array([pattern.reduce_rows(np.add, out) for out in right_out]))
        compressible, weights = self._discrete.flow.diagnostics.compressible, []
        for whole, outflows, stored in ((left, left_out, M), (right, right_out, 0.0)):
            sums = self._weights_of_crossings(whole, np.array(outflows))
            if compressible:
                sums[SOURCE] = pattern.column_sums(sum(outflows) - (whole - stored))
            weights.append(sums)
        near = np.flatnonzero(weights[0].any(axis=0) | weights[1].any(axis=0))
        self._budget_weights = near, weights[0].T[near], weights[1].T[near]
        self._load: tuple[Array, Array] | None = None

        self.left.values[0] = left
        self.left.fix_rows(self.fixed.nodes)
        self.left.changed()
        self._right.set(right)

    def increment(self, u: Array, load: Any = 0.0, at_inflow: Any = 0.0) -> Array:
        """The change du over the prepared step."""
        right = load - self._right(u)
        right.put(self.fixed.nodes, at_inflow)
        return self.solver.solve(right)

    def take(self, u: Array, t0: float, t1: float) -> tuple[Array, Array]:
        """The change du over the prepared step, with the data of these times, and its budget."""
        if self._load is None or self._has_unsteady_source:
            self._load = self._load_of(t0, t1)
        (load, source_budget), nodes = self._load, self.fixed.nodes
        du = self.increment(u, load, self.fixed(inside(t0, t1, 1))[0] - u.take(nodes))
        # Each item of the budget is a sum of rows of the equation that was solved.
        near, on_du, on_u = self._budget_weights
        return du, source_budget + du.take(near).dot(on_du) + u.take(near).dot(on_u)

    def _share_out_rows(self, outflows: Array) -> None:
        """Find where in the budget the mass that leaves each node of the surface belongs, given
        the `outflows` of u = 1 as (groups, nodes)."""
        openings, fixed = self._openings, self.fixed
        self._rows = rows = self._discrete.context.surface_nodes()
        self._held = np.zeros((openings.groups, len(rows)))
        """As (groups, rows): each group's share of the Dirichlet nodes."""
        self._held[:, np.searchsorted(rows, fixed.nodes)] = (fixed.shares @ openings.in_group).T
        by_row = np.zeros((len(rows), openings.groups, len(openings.names)))
        places = np.searchsorted(rows, openings.nodes)
        by_row[places] = openings.shares.reshape(len(places), *by_row.shape[1:])
        shares = by_row.swapaxes(0, 1).reshape(self._held.size, len(openings.names))
        entering = ((self._held > 0) & (outflows[:, rows] <= 0)).reshape(-1, 1)
        columns = np.where(
            entering, -budget_columns(INFLOW, shares), budget_columns(OUTFLOW, shares)
        )
        self._as_budget = columns.reshape(*self._held.shape, columns.shape[1])
        """As (groups, rows, columns): what takes the masses that leave to the budget."""

    def _weights_of_crossings(self, whole: Array, outflows: Array) -> Array:
        """As (columns, nodes): the weights in the budget of what the matrices of a step multiply,
        from the `whole` matrix and its `outflows` through each group."""
        pattern = self.operators.pattern
        entries, lengths = pattern.entries(self._rows), pattern.lengths[self._rows]
        # At a Dirichlet node, what its own equation lacks has come through the boundary too.
        leaving = outflows[:, entries] - self._held.repeat(lengths, axis=1) * whole[entries]
        by_column = np.einsum("ge,gec->ce", leaving, self._as_budget.repeat(lengths, axis=1))
        values, sums = np.zeros_like(whole), []
        for column in by_column:
            values[entries] = column
            sums.append(pattern.column_sums(values))
        return np.array(sums)

    def _assembled(self, with_old: float) -> list[Array]:
        self._with_old[()], pattern = with_old, self.operators.pattern
        return [pattern.assemble(form).copy() for form in self._matrices]

    def _load_of(self, t0: float, t1: float) -> tuple[Array, Array]:
        """The source's load over a step, and its part of the budget."""
        for fraction, time_level in self._time_levels.items():
            time_level.set(inside(t0, t1, fraction))
        residual, *outflows = (vector().copy() for vector in self._vectors)
        load, leaving = -residual, np.array(outflows)
        source, mass_budget = load + leaving.sum(axis=0), empty_budget(self._discrete.specification)
        note_sources(self._discrete.comm, source[None], self._discrete.ranges.allow)
        mass_budget[0, SOURCE] = source.sum()
        crossing = leaving[:, self._rows] + self._held * load[self._rows]
        return load[None], mass_budget + np.tensordot(crossing, self._as_budget)
