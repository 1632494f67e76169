"""Continuing chemistry below 0:  q(-C) = -q(C)  for an isotherm q and a concentration C.

Chemistry is written for concentrations above 0, but a numerical solution may reach 0 or undershoot.
"""

from __future__ import annotations

from collections.abc import Callable

from ufl import as_vector, conditional, elem_mult, gt, lt, sqrt

from transport_fem.forms.terms import Expr

# Added to what a formula reads, so that a root has a finite slope at 0, and 0 / 0 is not met.
TRACE = 1e-100


def size(a: Expr) -> Expr:
    """|a|, with the slope 1 at 0."""
    return conditional(lt(a, 0), -a, a)


def limited_below(a: Expr, most: Expr) -> Expr:
    """a, but bent smoothly so as never to go below -most."""
    return conditional(lt(a, 0), a / sqrt(1 + (a / most) * (a / most)), a)


def continued(isotherm: Callable[[Expr], Expr], C: Expr, small: Expr) -> Expr:
    """An isotherm at any C: odd in each species, and linear below `small`, since its slope at 0
    may be infinite."""
    sizes, factors = [], []
    for own in C:
        sign = conditional(lt(own, 0), -1.0, 1.0)
        large = gt(abs(own), small)
        sizes.append(conditional(large, sign * own, small))
        factors.append(conditional(large, sign, own / small))
    return elem_mult(as_vector(factors), isotherm(as_vector(sizes)))


def near_zero(C: Expr, small: Expr, slopes: Expr) -> Expr:
    """slopes C below `small`, and 0 beyond."""
    return as_vector(
        [conditional(gt(abs(c), small), 0, k * c) for c, k in zip(C, slopes, strict=True)]
    )


def reflected(formula: Callable[[list[Expr]], Expr], x: list[Expr]) -> Expr:
    """2 f(max(x, 0)) - f(|x|). It is smooth at 0, and leaves a linear formula as it is."""
    above = formula([conditional(lt(a, 0), 0, a) + TRACE for a in x])
    return above + (above - formula([size(a) + TRACE for a in x]))
