"""What a volume of porous medium holds, and what of that decays. Species are vector entries."""

from __future__ import annotations

from collections.abc import Callable

from ufl import as_vector, conditional, elem_mult, gt, lt

from transport_fem.forms.terms import Expr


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


def stored(C: Expr, sorbed: Expr, water: Expr) -> Expr:
    """S = w C + the amount sorbed per total volume."""
    return water * C + sorbed


def decay(C: Expr, sorbed: Expr, water: Expr, in_water: Expr, on_solid: Expr) -> Expr:
    """What decays per total volume and time, at first order in the water and on the solid."""
    return elem_mult(in_water, water * C) + elem_mult(on_solid, sorbed)
