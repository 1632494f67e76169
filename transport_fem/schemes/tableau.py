"""How the forms of a scheme combine their stages, as a Butcher tableau would say.

That is read off the forms themselves, for constant states and with (1, z) in the place of B.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_constants

from transport_fem.base.errors import InputError
from transport_fem.base.programs import ScalarProgram, symbol
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.solvers.binding import PlaceholderConstant
from transport_fem.forms.terms import Expr, Measure
from transport_fem.models.schemes import StepForm
from transport_fem.schemes.step_forms import StepFormBuilder


class Stage(NamedTuple):
    """The place of one form in a step."""

    share: float
    """The form's factor in the sum of all the forms that has the storage term  C - C_old."""
    fraction: float
    """The fraction of the step that the form's solution stands for."""


class StepCoefficients(NamedTuple):
    """The tableau's numbers for a step of one length."""

    stages: list[Stage]
    weight: float
    """The sum of the weights of B, over the length of the step. A consistent scheme has 1."""


class Tableau:
    """The stages of some forms."""

    def __init__(self, context: FormContext, equations: Sequence[StepForm]) -> None:
        builder = StepFormBuilder(context, False, lambda C: C)
        self._forms = [_scalar_program(builder, form, k) for k, form in enumerate(equations)]
        self._numbers: list[list[float]] | None = None
        self._for_any_step: StepCoefficients | None = None
        """The coefficients for `_numbers`, unless the stages depend on the length of the step."""

    def counts(self, stage: int) -> bool:
        """Whether a stage's fluxes can reach the new value other than through a later B."""
        later = self._forms[stage + 1 :]
        return not later or any(("Input", stage) in program.steps for program, _ in later)

    def coefficients(self, dt: float) -> StepCoefficients:
        """Each form's stage and the total weight of B, in a step of some length."""
        numbers = [list(map(float, constants)) for _, constants in self._forms]
        if numbers != self._numbers:
            shorter, whole = self._evaluate(0.37 * dt, numbers), self._evaluate(dt, numbers)
            are_alike = np.allclose(whole.stages, shorter.stages, rtol=1e-13, atol=0)
            self._numbers, self._for_any_step = numbers, whole if are_alike else None
        return self._for_any_step or self._evaluate(dt, numbers)

    def _evaluate(self, dt: float, numbers: list[list[float]]) -> StepCoefficients:
        count = len(self._forms)
        of_stages, of_B = np.zeros((count, count)), np.zeros(count)
        for k, ((program, _), values) in enumerate(zip(self._forms, numbers, strict=True)):
            # Each stage alone is 1, then B alone, and then nothing.
            found = program.on_arrays([*np.eye(k + 2, k + 3), dt, *values])[0] + np.zeros(k + 3)
            of_stages[k, : k + 1], of_B[k] = found[:-2] - found[-1], found[-2] - found[-1]
        if not np.diag(of_stages).all():
            raise InputError(
                "time.scheme: a form has no storage term in its new value C. Give it one, such as "
                "(step.S(C) - step.S(step.C_old)) * v * step.dx."
            )
        shares = np.linalg.solve(of_stages.T, np.eye(count)[-1])
        weights = np.linalg.solve(of_stages, of_B / dt).round(12)
        fractions = [*weights[:-1].clip(0, 1).tolist(), 1.0]
        return StepCoefficients(list(map(Stage, shares.tolist(), fractions)), float(weights[-1]))


def _scalar_program(
    builder: StepFormBuilder, equation: StepForm, stage: int
) -> tuple[ScalarProgram, list[Expr]]:
    """A form's integrand for v = 1 and C_old = 0 as a program, and the user's constants in it.

    The program takes each stage's value up to the form's own, the factor of B, dt, and those
    constants.
    """
    make, dx = builder.context.make, Measure(builder.context.dx.plain)
    v, rate = make.placeholder(("tableau", "v")), make.placeholder(("tableau", "rate"))
    # These are functions, so that a form may differentiate by them.
    C_old, *stages = (builder.unknown(("tableau", k)) for k in range(stage + 2))
    levels = [replace(at, f=0.0, dx=dx) for at in builder.levels()]
    step = builder.step(stage, lambda _, at, C, z: rate * z.value * dx, levels, builder.S, dx)
    predicted = stages[-2] if stage else C_old
    step = replace(step, C_old=C_old, predicted=predicted, earlier=tuple(stages[:-1]), theta=0.5)
    form = expand_derivatives(builder.called(equation, v, step, stages[-1]))
    integrand = ufl.as_ufl(sum(part.integrand() for part in form.integrals_by_type("cell")))

    constants = _users_constants(integrand)
    inputs = [*stages, rate, builder.dt, *constants]
    symbols = list(map(symbol, range(len(inputs))))
    values = dict(zip(inputs, symbols, strict=True)) | {v: ufl.as_ufl(1.0)}
    try:
        program = ScalarProgram.of([_substituted(integrand, values, zero=C_old)], symbols)
    except TypeError:
        # A term that varies in space has no place in a tableau. The form then counts as a step.
        *_, C, of_B, dt = symbols[: stage + 3]
        program = ScalarProgram.of([C + dt * of_B], symbols)
    return program, constants


def _substituted(integrand: Expr, values: dict[Expr, Expr], zero: Expr) -> Expr:
    """An integrand with constant `values` for some terminals, and 0 for the function `zero`."""
    # UFL cannot take the gradient of a literal 0, so a constant stands in until gradients are gone.
    stand_in = symbol(len(values))
    without_gradients = expand_derivatives(ufl.replace(integrand, values | {zero: stand_in}))
    return ufl.replace(without_gradients, {stand_in: ufl.zero()})


def _users_constants(integrand: Expr) -> list[Expr]:
    """The scalar constants that the scheme's author has put in an integrand."""
    return [
        constant
        for constant in extract_constants(integrand)
        if not (constant.ufl_shape or isinstance(constant, PlaceholderConstant))
    ]
