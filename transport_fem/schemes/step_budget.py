"""The mass budget of a step, measured from the fluxes that the scheme's own forms apply.

Each form is called again, with one part of B at a time: what the boundary supplies, what flows out,
and the source. S is then the identity, so that a weight such as v / g becomes v. The forms of a
scheme are added up in the proportions that `tableau.py` finds.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_constants

from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.openings import openings_of
from transport_fem.forms.terms import Expr, Form, Measure, Terms, Transport, Weight, brought
from transport_fem.models.schemes import StepForm
from transport_fem.schemes.step_forms import SpatialPart, StepFormBuilder

SHARE = "share"
"""The key of the factor with which a form counts in the budget."""


class BudgetParts[T](NamedTuple):
    """The masses of a step at each node. The first two have a value for each group of openings."""

    supplied: T
    """What the boundary data, the wells and the recharge bring."""
    outflow: T
    source: T
    gain: T
    """What a source in C adds, or the divergence of the velocity in the advection model."""
    lacking: T
    """What the balance of mass lacks. At a Dirichlet node, that has come through the boundary."""

    @staticmethod
    def size(groups: int) -> int:
        """The number of values at a node."""
        return 2 * groups + 3

    @classmethod
    def of(cls, values: Any) -> BudgetParts[Any]:
        """The parts of a sequence that has `size` entries."""
        groups = (len(values) - 3) // 2
        return cls(values[:groups], values[groups:-3], *values[-3:])


def _supplied(transport: Transport, at: Terms, C: Expr, z: Weight) -> Form:
    return transport.supply(z.value, at) + brought(z.value, at.recharge)


def _outflow(transport: Transport, at: Terms, C: Expr, z: Weight) -> Form:
    return transport.outflow(C, z.value, at)


def _source(transport: Transport, at: Terms, C: Expr, z: Weight) -> Form:
    return at.f * z.value * at.dx


def _gain(transport: Transport, at: Terms, C: Expr, z: Weight) -> Form:
    return transport.gain(C, z.value, at)


def budget_form(
    builder: StepFormBuilder, equations: Sequence[StepForm], stage: int, tests: BudgetParts[Expr]
) -> Form:
    """The sum of the parts of one stage's budget, each with its own test function."""
    share = builder.context.make.placeholder(SHARE)
    equation = equations[stage]
    applied = partial(_applied, builder, equation, stage, share)
    split = openings_of(builder.context).split
    form = (
        split(partial(applied, _supplied), tests.supplied)
        + split(partial(applied, _outflow, own_fluxes=True), tests.outflow)
        + applied(_source, tests.source)
        + applied(_gain, tests.gain)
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
    return _applied(builder, equation, 0, share, _outflow, builder.test, own_fluxes=True)


def _applied(
    builder: StepFormBuilder,
    equation: StepForm,
    stage: int,
    share: Expr,
    part: SpatialPart,
    v: Expr,
    own_fluxes: bool = False,
) -> Form:
    """`share` times a part of B, as a form applies it. With `own_fluxes`, any terms that the form
    itself has on the boundary count too."""

    def marked(transport: Transport, at: Terms, C: Expr, z: Weight) -> Form:
        form = part(transport, at, C, z)
        # B is always a form, which a scheme may differentiate. This one is left out below.
        return z.value * at.dx if form == 0 else share * form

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
