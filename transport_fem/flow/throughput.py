"""The rate at which fluid enters, over time."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.boundary_data import BoundaryData
from transport_fem.fem.equation import Equation
from transport_fem.fem.timing.time_level import inside
from transport_fem.fem.velocity_diagnostics import inflows

if TYPE_CHECKING:
    from transport_fem.flow.periods import DarcyFlow

# A varying flow rate is integrated over this many steps at a time, and from stop to stop.
_STEPS = 8
_TOLERANCE = 1e-9


def inflows_by_period(equation: Equation, flows: DarcyFlow) -> list[float]:
    """Through the boundaries, the wells and the recharge together. Collective."""
    at, comm = inflows(equation), equation.context.comm
    return [
        allreduce_sum(comm, sum(at(t).values())) + flows.injected(k) + flows.recharged(k)
        for k, t in enumerate(flows.starts)
    ]


def dilute(data: list[BoundaryData], flows: DarcyFlow, entering: list[float]) -> None:
    """Tell wells and recharge their share of all the water that enters. A leak's own concentration
    may be far above any in the aquifer, and must not set the scale of the errors."""
    for part in data:
        if part.table == "well":
            own = flows.rates[:, list(flows.screens).index(part.name)]
        elif part.key.endswith("recharge_"):
            own = np.array([flows.recharged(k) for k in range(len(entering))])
        else:
            continue
        part.dilution = float(np.clip((own / np.maximum(entering, 1e-300)).max(), 1e-12, 1.0))


class FlowRate:
    """The total inflow of fluid, as its mean over the run so far. Every call is collective.

    `surveyed` is the inflow if it is steady, and otherwise its rough size. If a computed flow has
    periods, `by_period` has that of each.
    """

    def __init__(self, equation: Equation, surveyed: float, by_period: list[float]) -> None:
        self._surveyed, self._problem, self._comm = (
            surveyed,
            equation.problem,
            equation.context.comm,
        )
        self._by_period = by_period
        self._unsteady = self._problem.unsteady_operator and self._problem.model.kind != "diffusion"
        if self._unsteady:
            self._inflows: Any = by_period or inflows(equation)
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
        stops = self._stops[bisect_right(self._stops, self._t) : bisect_left(self._stops, t)]
        for t0, t1 in pairwise([self._t, *stops, t]):
            self._volume += self._integral(t0, t1)
        self._t = t

    def _integral(self, t0: float, t1: float) -> float:
        if self._by_period:
            return (t1 - t0) * self._rate((t0 + t1) / 2)
        from scipy.integrate import quad

        enough = _TOLERANCE * self._surveyed * (t1 - t0)
        return quad(self._rate, t0, t1, (), True, enough, _TOLERANCE, limit=2000)[0]

    def _rate(self, t: float) -> float:
        if self._by_period:
            rate = self._by_period[bisect_right(self._problem.periods, t) - 1]
        else:
            rate = float(allreduce_sum(self._comm, sum(self._inflows(t).values())))
        self._least, self._most = min(self._least, rate), max(self._most, rate)
        return rate
