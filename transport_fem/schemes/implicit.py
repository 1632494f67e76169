"""Backward Euler and Crank-Nicolson on the stored amount, by Newton, Taylor or Picard iteration."""

from __future__ import annotations

from transport_fem.forms import implicit as forms
from transport_fem.forms.terms import Form, derivative
from transport_fem.schemes.galerkin import AT_BOTH_ENDS, AT_END, Galerkin


class Implicit(Galerkin):
    """A scheme whose matrix is written out:  (g dC, v) + theta dt (the linearised flux)."""

    def jacobian(self, residual: Form) -> Form:
        discrete, C = self.discrete, self.new.function
        dC, v, iteration = discrete.trial, discrete.v, discrete.problem.solver.nonlinear or "newton"
        flux = self.new.transport.linearised(iteration, C, dC, v, self.at_end)
        stored = derivative(self.S, C) * dC * v * discrete.dx_storage
        return stored + self.fluxes.weights[1.0] * self.dt * flux


class BackwardEuler(Implicit):
    equations = (forms.backward_euler,)
    fluxes = AT_END


class CrankNicolson(Implicit):
    equations = (forms.crank_nicolson,)
    fluxes = AT_BOTH_ENDS
