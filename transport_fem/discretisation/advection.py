"""The matrices and loads of the theta and Taylor-Galerkin schemes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import largest
from transport_fem.discretisation.boundary_data import FixedValues
from transport_fem.discretisation.crossings import note_sources
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.instant import Kept
from transport_fem.forms import advection as forms
from transport_fem.solvers.assembly import Pattern, Vector
from transport_fem.solvers.compiler import compiled


class AdvectionOperators:
    """M, A and K as values on `pattern`, at the time of `instant`.

    `A_out` and `K_out` are the parts that cross the boundary: the columns of A sum to those of
    A_out, and the columns of K to those of -K_out, where the velocity has no divergence.
    """

    def __init__(self, discrete: Discrete) -> None:
        problem, u, v = discrete.problem, discrete.trial, discrete.v
        for name, boundary in problem.boundaries.items():
            if boundary.kind == "flux":
                raise InputError(
                    f'boundary.{name}: scheme "{problem.time.scheme}" imposes values, not fluxes. '
                    'Use kind "inflow", or scheme "conservative".'
                )
        self._discrete, self.instant = discrete, discrete.instant()
        at = self._at = discrete.terms(self.instant)
        test = v
        if problem.stabilisation == "supg":
            test = v + discrete.streamline_test(at.u, at.D(None))
        self.pattern = Pattern(compiled(forms.M(u, v, at.dx)))
        discrete.check_lumping()
        self.M = self._matrix(
            forms.M(u, test, at.dx), self._lumped if problem.space.lumped else None
        )
        self.A, self.K = self._matrix(forms.A(u, test, at)), self._matrix(forms.K(u, v, at))
        self.A_out = self._matrix(forms.leaving(u, v, at))
        self.K_out = self._matrix(forms.leaving(ufl.dot(at.u, ufl.grad(u)), v, at))
        self.weights = self.pattern.column_sums(self.M())
        self.boundary_nodes = discrete.nodes.on(discrete.layout.surface)

        entering = ufl.max_value(-ufl.dot(at.u, at.n), 0) * u * v
        names = sorted(name for name, b in problem.prescribed.items() if b.kind == "inflow")
        self._entering = {
            name: self._matrix(
                entering * discrete.boundary_measure(name), lambda m: m[self.pattern.diagonal]
            )
            for name in names
        }
        self.fixed = Kept(self.instant, [entering * at.ds], self._inflow_nodes)

        self._source_instant = discrete.instant()
        f = discrete.terms(self._source_instant).f
        loads = [f * test * at.dx, forms.carried(f, v, at), forms.leaving(f, v, at)]
        vectors = [Vector(form, discrete.nodes.space) for form in loads]

        def assemble() -> Array:
            values = np.array([vector() for vector in vectors])
            note_sources(discrete, values[:1])
            return values

        self._loads = (
            Kept(self._source_instant, loads, assemble)
            if not problem.unsteady_operator
            else assemble
        )

    def loads(self, t: float) -> Array:
        """At a time: the source's load, its Taylor term, and what of that crosses the boundary."""
        self._source_instant.set(t)
        return self._loads()

    def streamline_stiffness(self) -> Array:
        """(a . grad v, a . grad u), the symmetric part of K."""
        a, u, v = self._at.u, self._discrete.trial, self._discrete.v
        form = ufl.dot(a, ufl.grad(v)) * ufl.dot(a, ufl.grad(u)) * self._at.dx
        return self.pattern.assemble(compiled(form))

    def _matrix(self, form: Any, then: Callable[[Array], Array] | None = None) -> Kept[Array]:
        ready = compiled(form)
        return Kept(self.instant, [form], lambda: (then or np.copy)(self.pattern.assemble(ready)))

    def _lumped(self, values: Array) -> Array:
        lumped = np.zeros_like(values)
        lumped[self.pattern.diagonal] = self.pattern.reduce_rows(np.add, values)
        return lumped

    def _inflow_nodes(self) -> FixedValues:
        """The nodes of `value` boundaries, and those of `inflow` boundaries where fluid enters."""
        discrete, masks = self._discrete, []
        most = largest(discrete.comm, abs(self.A()).max(initial=0.0))
        for part in discrete.data:
            if part.name in self._entering:
                masks.append(self._entering[part.name]()[part.nodes] > 1e-10 * most)
            else:
                masks.append(np.ones(len(part.nodes), dtype=bool))
        return FixedValues(discrete.data, discrete.nodes, 1, masks)
