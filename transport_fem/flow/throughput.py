"""The rate at which fluid enters, over time."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.timing.time_level import inside
from transport_fem.fem.velocity_diagnostics import inflows
from transport_fem.flow.field import FlowField

# A varying flow rate is integrated over this many steps at a time, and from stop to stop.
_STEPS = 8
_TOLERANCE = 1e-9


class ThroughputState(NamedTuple):
    """The volume that has entered by a time, and the least and greatest flow rate until then."""

    t: float
    volume: float
    least: float
    most: float


class InflowVolumeIntegrator:
    """The total inflow of fluid, as its mean over the run so far. Every call is collective."""

    def __init__(self, equation: FormsWithValues, flow: FlowField) -> None:
        specification, by_period = equation.specification, flow.inflows
        self._nominal, self._by_period = flow.diagnostics.flow_rate, by_period
        self._periods, self._end = equation.parameters.periods, equation.parameters.end
        self._comm = equation.context.comm
        self._unsteady = specification.unsteady_operator and specification.has_velocity
        self._stops: list[float] = []
        if not self._unsteady:
            self._by_period, self._periods = (self._nominal,), (0.0,)
        else:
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
        self._advance(t)
        if not (self._unsteady or self.varies):
            return self._nominal
        return self._volume / t if t else self._rate(inside(0.0, self._end, 0.0))

    def add_step(self, t: float) -> None:
        """Take note of a step that ends at `t`."""
        self._steps += 1
        if self._unsteady and self._steps % _STEPS == 0:
            self._advance(t)

    def state(self, t: float) -> ThroughputState:
        """What has flowed in up to the time `t`."""
        self._advance(t)
        return ThroughputState(self._t, self._volume, self._least, self._most)

    def restore(self, state: ThroughputState) -> None:
        """Go on from a `state`. Without one, the past is integrated again."""
        self._t, self._volume, self._least, self._most = state

    def _advance(self, t: float) -> None:
        if t <= self._t:
            return
        stops = self._stops[bisect_right(self._stops, self._t) : bisect_left(self._stops, t)]
        for t0, t1 in pairwise([self._t, *stops, t]):
            self._volume += self._integral(t0, t1)
        self._t = t

    def _integral(self, t0: float, t1: float) -> float:
        if self._by_period:
            return (t1 - t0) * self._rate((t0 + t1) / 2)
        from scipy.integrate import quad

        enough = _TOLERANCE * self._nominal * (t1 - t0)
        return quad(self._rate, t0, t1, (), True, enough, _TOLERANCE, limit=2000)[0]

    def _rate(self, t: float) -> float:
        if self._by_period:
            rate = self._by_period[bisect_right(self._periods, t) - 1]
        else:
            rate = float(allreduce_sum(self._comm, sum(self._inflows(t).values())))
        self._least, self._most = min(self._least, rate), max(self._most, rate)
        return rate
