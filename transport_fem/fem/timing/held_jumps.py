"""Finding a jump in the Dirichlet values that nothing has announced.

A Python function of t may jump at any time, and a front that moves along a boundary makes each of
its nodes jump in turn. No step across such a jump meets a tolerance, however short it is.
"""

from __future__ import annotations

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, allreduce_max
from transport_fem.fem.boundary_data import DirichletValues
from transport_fem.fem.timing.time_level import inside

# The search ends once the change has fallen to this share of that over the whole step.
_SMOOTH = 1 / 16
# A change below this share of a species' range is no jump.
_ROUNDING = 1e-9


def held_jump(
    fixed: DirichletValues, t0: float, t1: float, scale: Array, comm: Comm
) -> float | None:
    """A time within a step at which a value jumps, by bisection; None if none is found. `scale`
    is the range of each species. Collective."""

    def change(one: Array, other: Array) -> float:
        return float(allreduce_max(comm, (abs(other - one) / scale[:, None]).max(initial=0.0)))

    if fixed.is_steady:
        return None
    early, late = inside(t0, t1, 0.0), inside(t0, t1, 1.0)
    before, after = fixed(early), fixed(late)
    left = change(before, after)
    least = max(_SMOOTH * left, _ROUNDING)
    while left > least:
        middle = (early + late) / 2
        if not early < middle < late:
            return late
        between = fixed(middle)
        first, second = change(before, between), change(between, after)
        if first > least and 2 * first >= second:
            late, after, left = middle, between, first
        else:
            early, before, left = middle, between, second
    return None
