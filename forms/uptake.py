"""Uptake laws:  dq/dt = law(C, q, q*, k).

q is the amount that the kinetic sites hold per mass of solid, and q* the `equilibrium` that they
would hold at the concentrations C. k is the `rate`. Each species is an entry of a vector.
"""

from __future__ import annotations

from ufl import elem_mult

from transport_fem.forms.terms import Expr


def linear(C: Expr, q: Expr, equilibrium: Expr, rate: Expr) -> Expr:
    """The linear driving force: dq_i/dt = k_i (q*_i - q_i)."""
    return elem_mult(rate, equilibrium - q)
