"""For the advection model: the nodes at which the fluid enters, and the operators that tell the
limit of an explicit step."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max
from transport_fem.fem.boundary_data import BoundaryData, DirichletValues
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.solvers.assembly import SparsityPattern
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.timing.time_level import CachedAssembly
from transport_fem.forms import advection as forms
from transport_fem.forms.transport import expansion


class _AdvectionForms(NamedTuple):
    pattern: SparsityPattern
    M: CompiledForm
    A: CompiledForm
    entering: dict[str, CompiledForm]
    """The mass matrix on each inflow boundary, weighted by the flow that enters."""


@cached_per_model
def _forms(context: FormContext) -> _AdvectionForms:
    at, u, v = context.terms(), context.trial, context.v
    entering = ufl.max_value(-ufl.dot(at.u, at.n), 0) * u * v
    inflows = sorted(name for name, kind in context.layout.kinds.items() if kind == "inflow")
    M = compile_form(forms.M(u, context.test(at), at.dx))
    return _AdvectionForms(
        SparsityPattern(M),
        M,
        compile_form(forms.A(u, v, at)),
        {name: compile_form(entering * context.data_measures[name]) for name in inflows},
    )


@cached_per_model
def _stability_forms(context: FormContext) -> tuple[CompiledForm, CompiledForm]:
    at, u, v = context.terms(), context.trial, context.v
    stiffness = ufl.dot(at.u, ufl.grad(v)) * ufl.dot(at.u, ufl.grad(u)) * context.dx
    return compile_form(stiffness), compile_form(expansion(v, at))


class AdvectionOperators:
    """The mass matrix and the nodes that are `fixed`, at the time of `time_level`.

    Matrices are values on `pattern`. `M` is lumped if `space.lumped` says so.
    """

    def __init__(self, equation: FormsWithValues, data: list[BoundaryData]) -> None:
        numerics, context = equation.numerics, equation.context
        for name, boundary in equation.parameters.boundaries.items():
            if boundary.kind == "flux":
                raise InputError(
                    f'boundary.{name}: scheme "{numerics.time.scheme}" imposes values, not fluxes. '
                    'Use kind "inflow", or scheme "conservative".'
                )
        self._equation, self._data, self.time_level = equation, data, equation.time_level()
        self.pattern, M, A, entering = _forms(context)
        self.consistent_M = self._matrix(M, np.copy)
        self.M = self._matrix(M, self._lumped) if numerics.space.lumped else self.consistent_M
        self.weights = self.pattern.column_sums(self.M())
        """The volume of each node."""
        self._largest_entry = self._matrix(A, lambda values: float(abs(values).max(initial=0.0)))
        self._entering = {
            name: self._matrix(form, lambda values: values[self.pattern.diagonal])
            for name, form in entering.items()
        }
        self.fixed = CachedAssembly(self.time_level, [A], self._inflow_nodes)

    def streamline_stiffness(self) -> Array:
        """(a . grad v, a . grad u), the symmetric part of K."""
        return self.pattern.assemble(self._stiffness)

    def expansion(self) -> Array:
        """(div a, v)."""
        equation = self._equation
        return equation.nodal(_stability_forms(equation.context)[1], self.time_level)()

    @cached_property
    def _stiffness(self) -> CompiledForm:
        return self._equation.filled(_stability_forms(self._equation.context)[0], self.time_level)

    def _matrix[T](self, form: CompiledForm, then: Callable[[Array], T]) -> CachedAssembly[T]:
        filled = self._equation.filled(form, self.time_level)
        return CachedAssembly(self.time_level, [form], lambda: then(self.pattern.assemble(filled)))

    def _lumped(self, values: Array) -> Array:
        lumped = np.zeros_like(values)
        lumped[self.pattern.diagonal] = self.pattern.reduce_rows(np.add, values)
        return lumped

    def _inflow_nodes(self) -> DirichletValues:
        """The nodes of `value` boundaries, and those of `inflow` boundaries where fluid enters."""
        comm, masks = self._equation.context.comm, []
        most = allreduce_max(comm, self._largest_entry())
        for part in self._data:
            if part.name in self._entering:
                masks.append(self._entering[part.name]()[part.nodes] > 1e-10 * most)
            else:
                masks.append(np.ones(len(part.nodes), dtype=bool))
        return DirichletValues(self._data, comm, 1, masks, self._equation.specification.openings)
