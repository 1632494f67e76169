"""The matrices and loads of the theta and Taylor-Galerkin schemes."""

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
from transport_fem.fem.boundary_fluxes import Allow, note_sources
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.solvers.assembly import SparsityPattern
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.timing.time_level import CachedAssembly
from transport_fem.forms import advection as forms


class _AdvectionForms(NamedTuple):
    pattern: SparsityPattern
    matrices: list[CompiledForm]
    """M, A, K, A_out and K_out."""
    entering: dict[str, CompiledForm]
    """The mass matrix on each inflow boundary, weighted by the flow that enters."""
    loads: list[CompiledForm]
    """The loads read the velocity at the level "flow"."""


@cached_per_model
def _forms(context: FormContext) -> _AdvectionForms:
    at, u, v = context.terms(), context.trial, context.v
    test = context.test(at)
    matrices = [forms.M(u, test, at.dx), forms.A(u, test, at), forms.K(u, v, at)]
    matrices += [forms.leaving(w, v, at) for w in (u, ufl.dot(at.u, ufl.grad(u)))]
    entering = ufl.max_value(-ufl.dot(at.u, at.n), 0) * u * v
    inflows = sorted(name for name, kind in context.layout.kinds.items() if kind == "inflow")
    f, flow = at.f, context.terms("flow")
    loads = [f * context.test(flow) * at.dx, forms.carried(f, v, flow), forms.leaving(f, v, flow)]
    return _AdvectionForms(
        SparsityPattern(compile_form(forms.M(u, v, at.dx))),
        list(map(compile_form, matrices)),
        {name: compile_form(entering * context.data_measures[name]) for name in inflows},
        list(map(compile_form, loads)),
    )


@cached_per_model
def _streamline_stiffness(context: FormContext) -> CompiledForm:
    a = context.terms().u
    return compile_form(
        ufl.dot(a, ufl.grad(context.v)) * ufl.dot(a, ufl.grad(context.trial)) * context.dx
    )


class AdvectionOperators:
    """M, A and K as values on `pattern`, at the time of `time_level`.

    `A_out` and `K_out` are the parts that cross the boundary: the columns of A sum to those of
    A_out, and the columns of K to those of -K_out, where the velocity has no divergence.
    """

    def __init__(self, equation: FormsWithValues, data: list[BoundaryData], allow: Allow) -> None:
        numerics, context = equation.numerics, equation.context
        for name, boundary in equation.parameters.boundaries.items():
            if boundary.kind == "flux":
                raise InputError(
                    f'boundary.{name}: scheme "{numerics.time.scheme}" imposes values, not fluxes. '
                    'Use kind "inflow", or scheme "conservative".'
                )
        self._equation, self._data, self.time_level = equation, data, equation.time_level()
        self.pattern, (M, *others), entering, loads = _forms(context)
        self.M = self._matrix(M, self._lumped if numerics.space.lumped else np.copy)
        self.A, self.K, self.A_out, self.K_out = (self._matrix(form, np.copy) for form in others)
        self.weights = self.pattern.column_sums(self.M())
        self.boundary_nodes = context.surface_nodes()
        self._entering = {
            name: self._matrix(form, lambda values: values[self.pattern.diagonal])
            for name, form in entering.items()
        }
        self.fixed = CachedAssembly(self.time_level, others, self._inflow_nodes)

        self._source_level, flow = equation.time_level(), self.time_level.numbers("flow")
        vectors = [equation.nodal(form, self._source_level, flow) for form in loads]

        def assemble() -> Array:
            values = np.array([vector() for vector in vectors])
            note_sources(context.comm, values[:1], allow)
            return values

        steady = not equation.specification.unsteady_operator
        self._loads = CachedAssembly(self._source_level, loads, assemble) if steady else assemble

    def loads(self, t: float) -> Array:
        """At a time: the source's load, its Taylor term, and what of that crosses the boundary."""
        self._source_level.set(t)
        return self._loads()

    def streamline_stiffness(self) -> Array:
        """(a . grad v, a . grad u), the symmetric part of K."""
        return self.pattern.assemble(self._stiffness)

    @cached_property
    def _stiffness(self) -> CompiledForm:
        return self._equation.filled(_streamline_stiffness(self._equation.context), self.time_level)

    def _matrix(self, form: CompiledForm, then: Callable[[Array], Array]) -> CachedAssembly[Array]:
        filled = self._equation.filled(form, self.time_level)
        return CachedAssembly(self.time_level, [form], lambda: then(self.pattern.assemble(filled)))

    def _lumped(self, values: Array) -> Array:
        lumped = np.zeros_like(values)
        lumped[self.pattern.diagonal] = self.pattern.reduce_rows(np.add, values)
        return lumped

    def _inflow_nodes(self) -> DirichletValues:
        """The nodes of `value` boundaries, and those of `inflow` boundaries where fluid enters."""
        comm, masks = self._equation.context.comm, []
        most = allreduce_max(comm, abs(self.A()).max(initial=0.0))
        for part in self._data:
            if part.name in self._entering:
                masks.append(self._entering[part.name]()[part.nodes] > 1e-10 * most)
            else:
                masks.append(np.ones(len(part.nodes), dtype=bool))
        return DirichletValues(self._data, comm, 1, masks)
