"""The rate at which fluid enters, over time."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from itertools import pairwise

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import total
from transport_fem.discretisation.equation import Equation
from transport_fem.discretisation.survey import inflows
from transport_fem.discretisation.timing.instant import inside

# A varying flow rate is integrated over this many steps at a time, and from stop to stop.
_STEPS = 8
_TOLERANCE = 1e-9


class FlowRate:
    """The total inflow of fluid, as its mean over the run so far. Every call is collective.

    `surveyed` is the inflow if it is steady, and otherwise its rough size.
    """

    def __init__(self, equation: Equation, surveyed: float) -> None:
        self._surveyed, self._problem, self._comm = surveyed, equation.problem, equation.frame.comm
        self._unsteady = self._problem.unsteady_operator and self._problem.model.kind != "diffusion"
        if self._unsteady:
            self._inflows = inflows(equation)
            self._stops = sorted({*equation.timeline.jumps, *equation.timeline.stops})
        self._t = self._volume = 0.0
        self._least, self._most, self._steps = np.inf, -np.inf, 0

    @property
    def varies(self) -> bool:
        """Whether it has changed up to the time of the last `mean`."""
        return bool(self._most - self._least > _TOLERANCE * abs(self._most))

    def mean(self, t: float) -> float:
        """The mean from 0 to `t`."""
        if not self._unsteady:
            return self._surveyed
        self._advance(t)
        return self._volume / t if t else self._rate(inside(0.0, self._problem.time.end, 0.0))

    def add_step(self, t: float) -> None:
        """Take note of a step that ends at `t`."""
        self._steps += 1
        if self._steps % _STEPS == 0:
            self._advance(t)

    def state(self, t: float) -> list[float]:
        """What a checkpoint at `t` keeps."""
        self._advance(t)
        return [self._t, self._volume, self._least, self._most]

    def restore(self, state: Array) -> None:
        """Go on from a `state`. Without one, the past is integrated again."""
        self._t, self._volume, self._least, self._most = state.tolist()

    def _advance(self, t: float) -> None:
        if not self._unsteady or t <= self._t:
            return
        from scipy.integrate import quad

        stops = self._stops[bisect_right(self._stops, self._t) : bisect_left(self._stops, t)]
        for t0, t1 in pairwise([self._t, *stops, t]):
            enough = _TOLERANCE * self._surveyed * (t1 - t0)
            found = quad(self._rate, t0, t1, (), True, enough, _TOLERANCE, limit=2000)
            self._volume += found[0]
        self._t = t

    def _rate(self, t: float) -> float:
        rate = float(total(self._comm, sum(self._inflows(t).values())))
        self._least, self._most = min(self._least, rate), max(self._most, rate)
        return rate
