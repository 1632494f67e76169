"""The functions of the formula language, such as  exp, erfc, floor  and  where,  in UFL."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import ufl

from transport_fem.forms.terms import Expr

_LARGE = 1.5 * 2.0**52


def operations(number: Callable[[float], Expr]) -> dict[str, Callable[..., Any]]:
    """A callable for each function, comparison and connective. `number` makes each number."""
    floor = partial(_floor, number)
    return _PLAIN | {"number": number, "floor": floor, "mod": lambda a, b: a - b * floor(a / b)}


def _floor(number: Callable[[float], Expr], a: Expr) -> Expr:
    """UFL has no floor. Adding 1.5 * 2^52 and taking it away again rounds to a whole number.

    A tiny part of `a` rounds to 0, and is taken off to give the derivative 0.
    """
    large, less, tiny = (number(value) for value in (_LARGE, -_LARGE, 2.0**-60))
    nearest = ((a + large) + less) - ((a * tiny + large) + less) / tiny
    return nearest - ufl.conditional(ufl.gt(nearest, a), 1.0, 0.0)


def _erfc(a: Expr) -> Expr:
    """1 - erf(a); in the tail, where that cancels to 0, Laplace's continued fraction.

    The tail matters in solutions such as Ogata and Banks', which multiply it by an exponential.
    """
    far = fraction = ufl.conditional(ufl.gt(a, 3), a, 3)
    for k in range(24, 0, -1):
        fraction = far + k / 2 / fraction
    tail = ufl.exp(-far * far) / (math.sqrt(math.pi) * fraction)
    return ufl.conditional(ufl.gt(a, 3), tail, 1 - ufl.erf(a))


_PLAIN: dict[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in ["sin", "cos", "tan", "exp", "sqrt", "tanh", "erf"]},
    **{name: getattr(ufl, name) for name in ["lt", "le", "gt", "ge", "eq", "ne"]},
    "log": ufl.ln,
    "erfc": _erfc,
    "abs": abs,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": ufl.conditional,
    "and": ufl.And,
    "or": ufl.Or,
    "not": ufl.Not,
}
