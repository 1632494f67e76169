"""Isotherms:  q = q(C),  the amount sorbed per mass of solid at the concentrations C >= 0.

C, q and each parameter are vectors with an entry for each species that sorbs. Q is a capacity, b an
affinity, K a coefficient and n an exponent. An isotherm that is not explicit has further unknowns,
`free` or `found`, and may read `held`: the q that the solid has now, which under kinetics is not
that of equilibrium.
"""

from __future__ import annotations

from typing import NamedTuple

from ufl import as_vector, conditional, dot, elem_mult, elem_pow, exp, gt, ln, max_value

from transport_fem.forms.continuation import limited_below, size
from transport_fem.forms.terms import Expr


class Sites(NamedTuple):
    """What an implicit isotherm gives for trial unknowns: q, and the residuals of its equations."""

    q: Expr
    balance: Expr
    pace: Expr | None = None
    """Under mass action, dq/dt = rate pace (q - held)."""
    salt: Expr | None = None
    """The q of the species that the others exchange with."""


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


def sips(
    C: Expr, capacity: Expr, affinity: Expr, exponent: Expr, competitive: bool = False
) -> Expr:
    """q_i = Q_i (b_i C_i)^n_i / (1 + (b_i C_i)^n_i)."""
    return _saturating(capacity, elem_pow(elem_mult(affinity, C), exponent), competitive)


def bi_langmuir(
    C: Expr,
    capacity: Expr,
    affinity: Expr,
    second_capacity: Expr,
    second_affinity: Expr,
    competitive: bool = False,
) -> Expr:
    """q_i = Q_i b_i C_i / (1 + b_i C_i), summed over two kinds of site."""
    first = _saturating(capacity, elem_mult(affinity, C), competitive)
    return first + _saturating(second_capacity, elem_mult(second_affinity, C), competitive)


def formula(C: Expr, q: Expr) -> Expr:
    """The user's own formulas."""
    return q


def implicit(found: Expr, residual: Expr) -> Sites:
    """The q at which the user's own formulas vanish."""
    return Sites(found, residual)


def langmuir_sites(C: Expr, held: Expr, free: Expr, capacity: Expr, affinity: Expr) -> Sites:
    """q_i = Q_i b_i C_i free, where free = 1 - sum_j q_j / Q_j."""
    taken = sum(conditional(gt(Q, 0), size(q) / Q, 0) for q, Q in zip(held, capacity, strict=True))
    return Sites(free * elem_mult(capacity, elem_mult(affinity, C)), as_vector([1 - taken - free]))


def steric_mass_action(
    C: Expr,
    held: Expr,
    free: Expr,
    salt: Expr,
    least_salt: Expr,
    ionic_capacity: Expr,
    affinity: Expr,
    charge: Expr,
    shielding: Expr,
    unit_ratio: Expr | None = None,
) -> Sites:
    """q_i = K_i C_i free^v_i, where free = (L - sum_j (v_j + s_j) q_j) / C_salt.

    v is the charge, s the shielding and L the ionic capacity.
    The sum is in the salt's unit, so each q_j in it is multiplied by any `unit_ratio`.
    """
    salt = max_value(salt, least_salt)
    if unit_ratio is not None:
        held = elem_mult(unit_ratio, held)
    # An undershoot of q counts only up to a limit, beyond which the root would be lost.
    limits = (
        0.3 * ionic_capacity / (1 + v * (v + s)) for v, s in zip(charge, shielding, strict=True)
    )
    held = as_vector([limited_below(q, most) for q, most in zip(held, limits, strict=True)])
    return Sites(
        q=elem_mult(elem_mult(affinity, C), _powers(max_value(free, 1e-30), charge)),
        balance=as_vector([ionic_capacity - dot(charge + shielding, held) - free * salt]),
        pace=_powers(salt, charge),
        salt=ionic_capacity - dot(charge, held),
    )


def _powers(base: Expr, exponents: Expr) -> Expr:
    """With one logarithm for all."""
    return as_vector([exp(n * ln(base)) for n in exponents])


def _saturating(capacity: Expr, load: Expr, competitive: bool) -> Expr:
    rivals = [sum(load)] * len(load) if competitive else load
    return as_vector([Q * x / (1 + r) for Q, x, r in zip(capacity, load, rivals, strict=True)])
