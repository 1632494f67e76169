"""Isotherms: the amount q sorbed per mass of solid, at concentrations C >= 0.

C, q and each parameter are vectors with an entry for each species.
"""

from __future__ import annotations

from ufl import as_vector, dot, elem_mult, elem_pow

from transport_fem.forms.terms import Expr


def linear(C: Expr, coefficient: Expr) -> Expr:
    """q_i = K_i C_i."""
    return elem_mult(coefficient, C)


def langmuir(C: Expr, capacity: Expr, affinity: Expr) -> Expr:
    """q_i = Q_i b_i C_i / (1 + sum_j b_j C_j)."""
    crowding = 1 + dot(affinity, C)
    return elem_mult(capacity, elem_mult(affinity, C)) / crowding


def freundlich(C: Expr, coefficient: Expr, exponent: Expr) -> Expr:
    """q_i = K_i C_i^n_i."""
    return elem_mult(coefficient, elem_pow(C, exponent))


def sips(C: Expr, capacity: Expr, affinity: Expr, exponent: Expr) -> Expr:
    """q_i = Q_i (b_i C_i)^n_i / (1 + (b_i C_i)^n_i)."""
    return _saturating(capacity, elem_pow(elem_mult(affinity, C), exponent))


def bi_langmuir(
    C: Expr, capacity: Expr, affinity: Expr, second_capacity: Expr, second_affinity: Expr
) -> Expr:
    """q_i = Q_i b_i C_i / (1 + b_i C_i), summed over two kinds of site."""
    first = _saturating(capacity, elem_mult(affinity, C))
    return first + _saturating(second_capacity, elem_mult(second_affinity, C))


def _saturating(capacity: Expr, load: Expr) -> Expr:
    return as_vector([Q * x / (1 + x) for Q, x in zip(capacity, load, strict=True)])
