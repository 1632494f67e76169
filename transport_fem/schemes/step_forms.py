"""The forms of a scheme that is written as weak forms in the new concentration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl

from transport_fem.base.errors import InputError
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.field import unknown
from transport_fem.forms.streamline import strong
from transport_fem.forms.terms import Expr, Form, Measure, Step, weak

type StepEquation = Callable[[Expr, Expr, Step], Form]

LEVELS = {0.0: "start", 0.5: "middle", 1.0: "end"}
"""The name of the time level at each fraction of a step."""


class StepFormBuilder:
    """Builds a step's forms, with placeholders for the `LEVELS`, for "dt", and for the unknowns
    "old", "new" and "predicted". `S` is the stored amount, and `iteration` is `solver.nonlinear`.
    """

    def __init__(
        self, context: FormContext, convective: bool, S: Callable[[Expr], Expr], iteration: str
    ) -> None:
        self.context, self.S, self.iteration = context, S, iteration
        self._old, self._old_transport = unknown(context, convective, "old")
        self.C, self.transport = unknown(context, convective, "new")
        self._predicted, _ = unknown(context, convective, "predicted")
        self.dt = context.make.placeholder("dt")
        self.dx_storage = _storage_measure(context)

    def residual(self, equation: StepEquation, near_dirichlet: bool = False) -> list[Form]:
        """The Galerkin form of an equation and then, with SUPG, its streamline form.

        With `near_dirichlet`, they are taken over only the cells that touch a Dirichlet node.
        """
        context, C, C_old = self.context, self.C, self._old
        dx, dx_storage = context.dx, self.dx_storage
        if near_dirichlet:
            dx, dx_storage = _around_dirichlet_nodes(context, dx, dx_storage)
        levels = [context.terms(level, dx=dx) for level in LEVELS.values()]
        transports = [self._old_transport, self.transport, self.transport]

        def form(B: Any, test: Expr) -> Form:
            Bs = [partial(B, *pair) for pair in zip(transports, levels, strict=True)]
            return equation(C, test, Step(C_old, self._predicted, self.dt, dx_storage, self.S, *Bs))

        forms = [form(weak, context.v)]
        if context.signature.stabilisation == "supg":
            speed = self.transport.speed(C_old, levels[1])
            forms.append(form(strong, context.streamline_test(speed, levels[1].D(C_old))))
        return forms

    def derivative(self, residual: Form) -> Form:
        """The derivative of a residual with respect to the new concentration."""
        return ufl.derivative(residual, self.C, self.context.trial)


def _storage_measure(context: FormContext) -> Measure:
    """The measure of the storage term: quadrature at the nodes if the mass is lumped."""
    if not context.signature.space.lumped:
        return context.dx
    if context.layout.domain.axisymmetric:
        raise InputError(
            "space.lumped leaves the nodes on the axis without mass in this scheme. "
            'Remove it, or use scheme "conservative".'
        )
    rule = "vertex" if context.layout.cell in ("triangle", "tetrahedron") else "GLL"
    metadata = {"quadrature_rule": rule, "quadrature_degree": 2 * context.nodes.degree - 1}
    return Measure(ufl.Measure("dx", context.mesh, metadata=metadata))


def _around_dirichlet_nodes(context: FormContext, *measures: Measure) -> list[Measure]:
    """The measures, on only the cells that touch a Dirichlet node of any rank."""
    nodes, marked = context.nodes, np.zeros(context.nodes.count)
    for key in context.held:
        marked[context.data_nodes[key]] = 1.0
    touching = nodes.in_cells(nodes.with_ghosts(marked[None])).any(axis=(1, 2))
    data = [(1, np.flatnonzero(touching).astype(np.int32))]
    return [replace(dx, plain=dx.plain(1, subdomain_data=data)) for dx in measures]
