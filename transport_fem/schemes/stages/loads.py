"""Two ways to R(t, C) in the stages of a step, each with the budget that goes with it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.ramps import Ramps
from transport_fem.fem.solvers.rosenbrock import END, MEAN_SLOPE, SLOPES, TIMES, WEIGHTS
from transport_fem.fem.timing.time_level import inside
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.schemes.stages.tables import NUDGE, Tables, drift


class AffineLoads:
    """R is a load less K C, with one K in a step. The load stays too, but for what `ramps` add."""

    def __init__(self, nodes: NodalStages, balance: TransportOperator, ramps: Ramps | None) -> None:
        self._nodes, self._balance, R = nodes, balance, nodes.solution
        self._load, self._version = np.zeros_like(R), -1
        self._loads: Any = None
        self._tables = ramps and Tables(ramps, balance.crossings.nodes, R)
        self._of_data, self._mean_rates = np.zeros((2, *balance.crossings.loads()[1].shape))
        self._load_less_KC = balance.K.adding(nodes.C, -1.0, self._load, R)
        self.calls: list[Any] = [self._load_less_KC, *([self._tables.add] if self._tables else [])]
        """The parts of `put`."""

    def serve(self, t0: float, t1: float) -> bool:
        """Whether R has that form between two times."""
        return not self._tables or self._tables.serve(t0, t1)

    def prepare(self, t0: float, t1: float) -> None:
        """Take the data of a step."""
        crossings, tables = self._balance.crossings, self._tables
        if self._version != self._balance.version:
            self._version = self._balance.version
            self._measure = crossings.steady_rates(
                self._nodes.mean, self._of_data, self._mean_rates
            )
        loads = tables.split() if tables else crossings.loads()
        if loads is not self._loads:
            self._loads, self._load[:], self._of_data[:] = loads, *loads[:2]
        if tables:
            self._of_data[:] = tables.follow(t0, t1)

    def put(self, i: int) -> None:
        """Set the nodes' `solution` to the R of a stage."""
        self._load_less_KC()
        if self._tables:
            self._tables.add(i)

    def mean_rates(self) -> Array:
        """The rates of `Crossings` over the step, with the method's own weights on its stages."""
        self._measure()
        return self._mean_rates


class SampledLoads:
    """Any R, which is found anew in each stage. If it is `timed`, its data change within a step.

    `residual` is R with all that the scheme adds to it, and `fixed` are the nodes that are held.
    """

    def __init__(
        self,
        nodes: NodalStages,
        balance: TransportOperator,
        residual: Callable[[float, Array], Array],
        fixed: Any,
        timed: bool,
    ) -> None:
        self._nodes, self._balance, self._residual = nodes, balance, residual
        self._fixed, self._timed = fixed, timed

    def prepare(self, t0: float, t1: float) -> None:
        """Take the data of a step."""
        start, C, rates = inside(t0, t1, 0.0), self._nodes.C, self._balance.crossings.rates
        self.times = [inside(t0, t1, at) for at in TIMES] if self._timed else [start] * END
        """That of each stage."""
        self.nudged = [start + k * NUDGE * (t1 - t0) for k in range(3)] if self._timed else []
        """Those that `drift` takes its values at."""
        self._rates: Any = 0.0
        self._where_fixed: Any = 0.0
        if self._timed:
            samples = [(self._residual(t, C), rates(t, C)) for t in self.nudged]
            self._drift, self._drift_of_rates = (drift(*one) for one in zip(*samples, strict=True))

    def put(self, i: int) -> None:
        """Set the nodes' `solution` to the R of a stage, less what the scheme adds."""
        self._nodes.solution[:] = self._balance.residual(self.times[i], self._nodes.C)

    def count(self, i: int) -> None:
        """Take note of the whole R of a stage, and add its drift in time."""
        R = self._nodes.solution
        self._rates += WEIGHTS[i] * self._balance.crossings.rates(self.times[i], self._nodes.C)
        self._where_fixed += WEIGHTS[i] * R[:, self._fixed]
        if self._timed:
            R += SLOPES[i] * self._drift

    def mean_rates(self) -> Array:
        """The rates of `Crossings` over the step, with the method's own weights on its stages."""
        nodes, crossings = self._nodes, self._balance.crossings
        C = nodes.z0[: len(nodes.C)]
        rates = self._rates + crossings.change(self.times[0], C, nodes.mean_change)
        return rates + MEAN_SLOPE * self._drift_of_rates if self._timed else rates

    def mean_where_fixed(self, change: Array) -> Array:
        """R at the fixed nodes likewise, given what the stages' increments `change` in it."""
        if self._timed:
            change = change + MEAN_SLOPE * self._drift
        return self._where_fixed + change[:, self._fixed]
