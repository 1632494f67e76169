"""Backward Euler and Crank-Nicolson on the stored amount, by Newton, Taylor or Picard iteration."""

from __future__ import annotations

from transport_fem.forms import implicit as forms
from transport_fem.forms.terms import Form, derivative
from transport_fem.schemes.galerkin import AT_BOTH_ENDS, AT_END, Galerkin
from transport_fem.schemes.step_forms import LEVELS, StepFormBuilder
from transport_fem.schemes.table import drives


class ImplicitThetaScheme(Galerkin):
    """A scheme whose matrix is written out:  (g dC, v) + theta dt (the linearised flux)."""

    @classmethod
    def jacobian(cls, step: StepFormBuilder, residual: Form) -> Form:
        C, dC, v = step.C, step.context.trial, step.context.v
        at_end = step.context.terms(LEVELS[1.0])
        flux = step.transport.linearised(step.iteration, C, dC, v, at_end)
        stored = derivative(step.S, C) * dC * v * step.dx_storage
        return stored + cls.fluxes.weights[1.0] * step.dt * flux


@drives("backward-euler", "sorption", "diffusion", "burgers")
class BackwardEuler(ImplicitThetaScheme):
    """Backward Euler on the stored amount."""

    equations = (forms.backward_euler,)
    fluxes = AT_END


@drives("crank-nicolson", "diffusion", "burgers")
class CrankNicolson(ImplicitThetaScheme):
    """Crank-Nicolson on the stored amount."""

    equations = (forms.crank_nicolson,)
    fluxes = AT_BOTH_ENDS
