"""The schemes that difference the stored amount, by Newton, Taylor or Picard iteration.

Their forms are in `forms/implicit.py`.
"""

from __future__ import annotations

from typing import ClassVar

from transport_fem.forms import implicit as forms
from transport_fem.forms.terms import Form, derivative
from transport_fem.schemes.galerkin import Galerkin
from transport_fem.schemes.step_forms import StepFormBuilder
from transport_fem.schemes.table import drives

_MODELS = "sorption", "diffusion", "burgers", "conservation"


class ImplicitThetaScheme(Galerkin):
    """A scheme whose matrix is written out:  (g dC, v) + theta dt (the linearised flux)."""

    theta: ClassVar[float]

    @classmethod
    def jacobian(cls, step: StepFormBuilder, residual: Form) -> Form:
        transport, at = step.transports[-1], step.levels()[-1]
        flux = transport.linearised(step.iteration, step.C, step.trial, step.test, at)
        return _storage_matrix(step) + cls.theta * step.dt * flux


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
        transport, at, m = step.transports[1], step.levels()[1], (step.C + step.C_old) / 2
        flux = transport.linearised(step.iteration, m, step.trial, step.test, at)
        return _storage_matrix(step) + step.dt / 2 * flux


def _storage_matrix(step: StepFormBuilder) -> Form:
    """(g(C) dC, v)."""
    return derivative(step.S, step.C) * step.trial * step.test * step.dx_storage
