"""The mass budget of a step, measured from the fluxes that the scheme's own forms apply.

Each form is called again, with one part of B at a time: what the boundary supplies, what flows out,
and the source. S is then the identity, so that a weight such as v / g becomes v. The forms of a
scheme are added up in the proportions in which their storage terms come to  C - C_old.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_constants

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.programs import ScalarProgram, symbol
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.solvers.binding import PlaceholderConstant
from transport_fem.forms.terms import Expr, Form, Measure, brought
from transport_fem.models.schemes import StepForm
from transport_fem.schemes.step_forms import SpatialPart, StepFormBuilder

SHARE = "share"
"""The key of the factor with which a form counts in the budget."""


class BudgetParts[T](NamedTuple):
    """The masses of a step at each node."""

    supplied: T
    """What the boundary data, the wells and the recharge bring."""
    outflow: T
    source: T
    gain: T
    """What a source in C adds, or the divergence of the velocity in the advection model."""
    lacking: T
    """What the balance of mass lacks. At a Dirichlet node, that has come through the boundary."""


_PARTS: BudgetParts[SpatialPart | None] = BudgetParts(
    lambda transport, at, C, z: transport.supply(z.value, at) + brought(z.value, at.recharge),
    lambda transport, at, C, z: transport.outflow(C, z.value, at),
    lambda transport, at, C, z: at.f * z.value * at.dx,
    lambda transport, at, C, z: transport.gain(C, z.value, at),
    None,
)


def budget_form(
    builder: StepFormBuilder, equations: Sequence[StepForm], stage: int, tests: BudgetParts[Expr]
) -> Form:
    """The sum of the parts of one stage's budget, each with its own test function."""
    share = builder.context.make.placeholder(SHARE)
    equation, (*parts, _) = equations[stage], _PARTS
    form = sum(
        applied(builder, equation, stage, part, test, share, own_fluxes=part is _PARTS.outflow)
        for part, test in zip(parts, tests, strict=False)
        if part
    )
    context = builder.context
    keys = context.data_nodes if context.specification.kind == "advection" else context.held
    if not keys:
        return form
    dx, dx_storage = _around_nodes(context, keys, context.dx, builder.dx_storage)
    for part, test in builder.tests(tests.lacking):
        step = builder.step(stage, part, builder.levels(dx), _linear_amount(builder), dx_storage)
        form += share * builder.called(equation, test, step)
        if stage == len(equations) - 1 and not builder.is_system:
            C, C_old = builder.C, builder.C_old
            form += ((builder.S(C) - C) - (builder.S(C_old) - C_old)) * test * dx_storage
    return form


def outflow_form(builder: StepFormBuilder, equation: StepForm) -> Form:
    """What leaves at each node in the step of a scheme that is one form, times the `SHARE`."""
    share = builder.context.make.placeholder(SHARE)
    assert _PARTS.outflow
    return applied(builder, equation, 0, _PARTS.outflow, builder.test, share, own_fluxes=True)


def applied(
    builder: StepFormBuilder,
    equation: StepForm,
    stage: int,
    part: SpatialPart,
    v: Expr,
    share: Expr,
    own_fluxes: bool,
) -> Form:
    """`share` times a part of B, as a form applies it. With `own_fluxes`, any terms that the form
    itself has on the boundary count too."""

    def marked(*arguments: Expr) -> Form:
        form = part(*arguments)
        return 0 if form == 0 else share * form

    step = builder.step(
        stage, marked, builder.levels(), _linear_amount(builder), builder.dx_storage
    )
    integrals = []
    for integral in builder.called(equation, v, step).integrals():
        if any(constant is share for constant in extract_constants(integral.integrand())):
            integrals.append(integral)
        elif own_fluxes and integral.integral_type() == "exterior_facet":
            integrals.append(share * integral)
    return ufl.Form(integrals)


class StorageCoefficients:
    """The factors of the new value and of each earlier stage's in the storage terms of the forms.

    They are read off the forms for constant states, with no flux.
    """

    def __init__(self, context: FormContext, equations: Sequence[StepForm]) -> None:
        builder = StepFormBuilder(context, False, lambda C: C)
        self._forms = [_storage_program(builder, form, k) for k, form in enumerate(equations)]
        self._last: tuple[object, Array] = None, np.empty(0)

    def counts(self, stage: int) -> bool:
        """Whether a stage's fluxes can reach the new value other than through a later B."""
        later = self._forms[stage + 1 :]
        return not later or any(("Input", stage) in program.steps for program, _ in later)

    def shares(self, dt: float) -> Array:
        """The factor with which each form counts in the budget of a step."""
        numbers = [[dt, *map(float, constants)] for _, constants in self._forms]
        if (last := self._last)[0] == numbers:
            return last[1]
        count = len(self._forms)
        factors = np.zeros((count, count))
        for k, ((program, _), values) in enumerate(zip(self._forms, numbers, strict=True)):
            (stored,) = program.on_arrays([*np.eye(k + 1, k + 2), *values])
            factors[: k + 1, k] = (stored + np.zeros(k + 2))[:-1] - np.ravel(stored)[-1]
        if not np.diag(factors).all():
            raise InputError(
                "time.scheme: a form has no storage term in its new value C. Give it one, such as "
                "(step.S(C) - step.S(step.C_old)) * v * step.dx."
            )
        self._last = numbers, np.linalg.solve(factors, np.eye(count)[-1])
        return self._last[1]


def _storage_program(
    builder: StepFormBuilder, equation: StepForm, stage: int
) -> tuple[ScalarProgram, list[Expr]]:
    """A program that takes each earlier stage's value, the new one, dt and some of the user's
    constants to a form's storage term; and those constants."""
    make, plain_dx = builder.context.make, Measure(builder.context.dx.plain)
    C_old, v, *stages = (make.number() for _ in range(stage + 3))
    levels = [replace(at, f=0.0, dx=plain_dx) for at in builder.levels()]
    step = builder.step(stage, lambda *_: 0, levels, builder.S, plain_dx)
    predicted = stages[-2] if stage else C_old
    step = replace(step, C_old=C_old, predicted=predicted, earlier=tuple(stages[:-1]), theta=0.5)
    form = expand_derivatives(builder.called(equation, v, step, stages[-1]))
    stored = ufl.as_ufl(sum(integral.integrand() for integral in form.integrals_by_type("cell")))
    own = {C_old, v, *stages}
    constants = [
        constant
        for constant in extract_constants(stored)
        if not (constant in own or constant.ufl_shape or isinstance(constant, PlaceholderConstant))
    ]
    inputs = [*stages, builder.dt, *constants]
    symbols = list(map(symbol, range(len(inputs))))
    values = dict(zip(inputs, symbols, strict=True)) | {C_old: ufl.zero(), v: ufl.as_ufl(1.0)}
    try:
        return ScalarProgram.of([ufl.replace(stored, values)], symbols), constants
    except TypeError:
        # A storage term that varies in space conserves no mass of the model's in any proportion.
        return ScalarProgram.of([symbols[stage]], symbols), constants


def _linear_amount(builder: StepFormBuilder) -> Expr:
    """An S that is linear in the unknowns."""
    return builder.S if builder.is_system else lambda C: C


def _around_nodes(context: FormContext, keys: Iterable[str], *measures: Measure) -> list[Measure]:
    """The measures, on only the cells that touch a node of some feeds on any rank."""
    nodes, marked = context.nodes, np.zeros(context.nodes.count)
    for key in keys:
        marked[context.data_nodes[key]] = 1.0
    touching = nodes.in_cells(nodes.with_ghosts(marked[None])).any(axis=(1, 2))
    data = [(1, np.flatnonzero(touching).astype(np.int32))]
    return [replace(dx, plain=dx.plain(1, subdomain_data=data)) for dx in measures]
