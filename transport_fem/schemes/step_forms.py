"""Calling a scheme's form: the `Step` that it is given, and the forms that come of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import ufl
from ufl.algorithms import extract_arguments

from transport_fem.base.errors import InputError
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.field import unknown
from transport_fem.fem.solvers.binding import PlaceholderFunction
from transport_fem.forms.advection import AdvectionTransport
from transport_fem.forms.streamline import strong
from transport_fem.forms.terms import (
    Expr,
    Form,
    Measure,
    Step,
    Terms,
    Transport,
    Weight,
    plain,
    weak,
)
from transport_fem.models.schemes import StepForm

type SpatialPart = Callable[[Transport, Terms, Expr, Weight], Form]
"""B(C; z) or a part of it, for a model's transport and its terms at one time."""

LEVELS = {0.0: "start", 0.5: "middle", 1.0: "end"}
"""The name of the time level at each fraction of a step."""
FLOW_LEVEL = "flow"
"""The name of the time level of a velocity that is frozen over the step."""
_FOR_FORMS = (
    "Write it as form(C, v, step), in UFL. The step has C_old, predicted, dt, dx, S, g, B_old, "
    "B_mid and B_new, and its dt is a symbol, which has no value in Python."
)
_FOR_SYSTEMS = (
    "With kinetics or an implicit isotherm, C holds the sorbed amounts too, so use it only in "
    "step.S and the step's B."
)


class StepFormBuilder:
    """Builds a step's forms, with placeholders for the `LEVELS`, for "dt" and "theta", and for the
    unknowns "old", "new" and ("stage", k).

    `S` is the stored amount. In a `space` of several values at each node, the concentration is the
    first. `iteration` is `solver.nonlinear`. For a step that is `assembled_once`, the velocity is
    frozen, and any lumping is left to the matrices.
    """

    def __init__(
        self,
        context: FormContext,
        convective: bool,
        S: Callable[[Expr], Expr],
        iteration: str = "newton",
        *,
        space: Any = None,
        assembled_once: bool = False,
    ) -> None:
        self.context, self.S, self.iteration = context, S, iteration
        self.space = space or context.nodes.space
        self.is_system = space is not None
        self.C, self.C_old = self.unknown("new"), self.unknown("old")
        self.test, self.trial = ufl.TestFunction(self.space), ufl.TrialFunction(self.space)
        self.dt, self.theta = map(context.make.placeholder, ("dt", "theta"))
        self.dx_storage = context.dx if assembled_once else _storage_measure(context)
        self.transports = _transports(context, convective)
        """The model's transport at each of the `LEVELS`."""
        self._has_frozen_velocity = assembled_once

    def unknown(self, name: Any) -> Expr:
        """The placeholder of the solution that has a name."""
        return PlaceholderFunction(self.space, (name, "C"))

    def concentration(self, unknowns: Expr) -> Expr:
        """C among the unknowns, or its test function among theirs."""
        return unknowns[0] if self.is_system else unknowns

    def levels(self, dx: Measure | None = None) -> list[Terms]:
        """The terms at each of the `LEVELS`."""
        levels = [self.context.terms(level, dx=dx) for level in LEVELS.values()]
        if not self._has_frozen_velocity:
            return levels
        return [replace(at, u=self.context.terms(FLOW_LEVEL).u) for at in levels]

    def step(
        self,
        stage: int,
        part: SpatialPart,
        levels: list[Terms],
        S: Callable[[Expr], Expr],
        dx_storage: Measure,
    ) -> Step:
        """What the form of a `stage` is given, with a `part` for B."""

        def B(transport: Transport, at: Terms, C: Expr, z: Weight | Expr) -> Form:
            return part(transport, at, self.concentration(C), as_weight(z))

        Bs = [partial(B, *pair) for pair in zip(self.transports, levels, strict=True)]
        earlier = tuple(self.unknown(("stage", k)) for k in range(stage))
        return Step(
            C_old=self.C_old,
            predicted=earlier[-1] if earlier else self.C_old,
            dt=self.dt,
            dx=dx_storage,
            S=S,
            B_old=Bs[0],
            B_mid=Bs[1],
            B_new=Bs[2],
            at_old=levels[0],
            at_mid=levels[1],
            at_new=levels[2],
            theta=self.theta,
            earlier=earlier,
        )

    def residual(self, equation: StepForm, stage: int = 0) -> list[Form]:
        """The Galerkin form of an equation and then, with SUPG, its streamline form."""
        levels, v = self.levels(), self.concentration(self.test)
        return [
            self.called(equation, test, self.step(stage, part, levels, self.S, self.dx_storage))
            for part, test in self.tests(v)
        ]

    def tests(self, v: Expr) -> list[tuple[SpatialPart, Expr]]:
        """B and a test function for Galerkin's form, and then with SUPG for the streamline form."""
        if self.context.signature.stabilisation != "supg":
            return [(weak, v)]
        at, C_old = self.levels()[1], self.concentration(self.C_old)
        speed = self.transports[1].speed(C_old, at)
        return [(weak, v), (strong, self.context.streamline_test(speed, at.D(C_old), v))]

    def called(self, equation: StepForm, v: Expr, step: Step, C: Expr = None) -> Form:
        """What a scheme's form gives for the new value, or for another C."""
        name = getattr(equation, "__name__", "the form")
        try:
            form = equation(self.C if C is None else C, v, step)
        except InputError:
            raise
        except Exception as error:
            cure = _FOR_SYSTEMS if self.is_system else _FOR_FORMS
            raise InputError(f"time.scheme: {name} fails: {error!r}. {cure}") from error
        if not isinstance(form, ufl.Form):
            raise InputError(
                f"time.scheme: {name} gives {type(form).__name__}, and no form. Return the "
                "residual of the step, with each term of your own multiplied by step.dx."
            )
        form = ufl.Form([term for term in form.integrals() if term.integrand() != ufl.zero()])
        if any(extract_arguments(term) != extract_arguments(v) for term in form.integrals()):
            raise InputError(
                f"time.scheme: {name} has a term without the test function v. Multiply each term "
                "by v, and give v to B as its weight."
            )
        return form


def as_weight(z: Weight | Expr) -> Weight:
    """The weight that a form gives to B, which may be a bare test function."""
    return z if isinstance(z, Weight) else plain(z)


def _transports(context: FormContext, convective: bool) -> list[Any]:
    if context.specification.kind == "advection":
        return [AdvectionTransport(compressible=convective)] * len(LEVELS)
    old, new = (unknown(context, convective, name)[1] for name in ("old", "new"))
    if not context.signature.space.finite_volume:
        return [new] * len(LEVELS)
    return [old, replace(new, grad_D=(old.grad_D + new.grad_D) / 2), new]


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
    return Measure(ufl.Measure("dx", context.mesh, metadata=metadata), context.dx.density)
