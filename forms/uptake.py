"""Uptake laws: dq/dt, for the amount q that the kinetic sites hold per mass of solid.

`equilibrium` is what they would hold at the concentrations C. Each argument is a vector with an
entry for each species.
"""

from __future__ import annotations

from ufl import elem_mult

from transport_fem.forms.terms import Expr


def linear(C: Expr, q: Expr, equilibrium: Expr, rate: Expr) -> Expr:
    """The linear driving force: dq_i/dt = k_i (q*_i - q_i)."""
    return elem_mult(rate, equilibrium - q)
