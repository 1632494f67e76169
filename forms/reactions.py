"""What reactions and decay make of each species:  dC_i/dt = sum_k yield_ik rate_k.

C_i is the concentration of species i, and k counts the reactions. Each species is an entry of a
vector.
"""

from __future__ import annotations

from collections.abc import Mapping

from ufl import as_vector, conditional, lt

from transport_fem.forms.continuation import size
from transport_fem.forms.terms import Expr


def reaction(rate: Expr, yields: Expr) -> Expr:
    """dC_i/dt = yield_i rate."""
    return yields * rate


def throttled(rate: Expr, own_yield: Expr, C: Expr, last: Expr) -> Expr:
    """A rate that falls to 0 as it uses up the `last` of a species, and would not by itself.

    It makes up an undershoot, or those would be carried on while overshoots were consumed.
    """
    return conditional(lt(own_yield * rate, 0), C / (last + size(C)), 1) * rate


def daughters(decayed: Expr, shares: Mapping[tuple[int, int], Expr]) -> Expr:
    """Each gets its share of what each of its parents loses. The keys are (parent, daughter)."""
    gained = [0.0] * len(decayed)
    for (parent, daughter), share in shares.items():
        gained[daughter] += share * decayed[parent]
    return as_vector(gained)
