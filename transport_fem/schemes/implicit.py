"""The schemes that difference the stored amount, by Newton, Taylor or Picard iteration.

Their forms are in `forms/implicit.py`.
"""

from __future__ import annotations

from typing import ClassVar

from transport_fem.forms import implicit as forms
from transport_fem.forms.terms import Expr, Form, derivative
from transport_fem.schemes.galerkin import Galerkin
from transport_fem.schemes.step_forms import StepFormBuilder
from transport_fem.schemes.table import drives

_MODELS = "sorption", "diffusion", "burgers", "conservation"
_MIDDLE, _END = 1, 2
"""Indices among the time levels of a step."""


class ImplicitThetaScheme(Galerkin):
    """A scheme whose matrix is written out:  (g dC, v) + theta dt (the linearised flux)."""

    theta: ClassVar[float]

    @classmethod
    def jacobian(cls, step: StepFormBuilder, residual: Form) -> Form:
        return _iteration_matrix(step, _END, step.C, cls.theta)


@drives("backward-euler", *_MODELS)
class BackwardEuler(ImplicitThetaScheme):
    """Backward Euler on the stored amount."""

    equations = (forms.backward_euler,)
    theta = 1.0


@drives("crank-nicolson", *_MODELS)
class CrankNicolson(ImplicitThetaScheme):
    """Crank-Nicolson on the stored amount."""

    equations = (forms.crank_nicolson,)
    theta = 0.5


@drives("implicit-midpoint", *_MODELS)
class ImplicitMidpoint(Galerkin):
    """The implicit midpoint rule on the stored amount."""

    equations = (forms.implicit_midpoint,)

    @classmethod
    def jacobian(cls, step: StepFormBuilder, residual: Form) -> Form:
        if step.iteration == "newton":
            return super().jacobian(step, residual)
        return _iteration_matrix(step, _MIDDLE, (step.C + step.C_old) / 2, 0.5)


def _iteration_matrix(step: StepFormBuilder, level: int, state: Expr, theta: float) -> Form:
    """(g(C) dC, v) + theta dt (the flux at a time level, linearised about a state)."""
    transport, at = step.transports[level], step.levels()[level]
    flux = transport.linearised(step.iteration, state, step.trial, step.test, at)
    storage = derivative(step.S, step.C) * step.trial * step.test * step.dx_storage
    return storage + theta * step.dt * flux
