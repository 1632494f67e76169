"""The transport's residual R(t, C) in the stages of a step, and its boundary fluxes.

R is one sparse product where it is affine in C, and is assembled in each stage otherwise.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.boundary_fluxes import INFLOW, OUTFLOW, budget_columns
from transport_fem.fem.solvers.rosenbrock import END, MEAN_SLOPE, SLOPES, TIMES, WEIGHTS
from transport_fem.fem.tabulated_loads import TabulatedBoundaryLoads
from transport_fem.fem.timing.drift import drift, drift_times
from transport_fem.fem.timing.time_level import inside
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.kernels.library import in_turn, library

_LATER_TIMES = sorted({*TIMES[1:]})
_SAMPLES = np.eye(3 + len(_LATER_TIMES))
# From those three values and the later ones: g(t_i) + d_i dt g_t of each stage, and their mean.
_STAGE_WEIGHTS = _SAMPLES[[0, *(3 + _LATER_TIMES.index(t) for t in TIMES[1:])]]
_STAGE_WEIGHTS += np.outer(SLOPES, drift(*_SAMPLES[:3]))
_STAGE_WEIGHTS = np.vstack([_STAGE_WEIGHTS, WEIGHTS @ _STAGE_WEIGHTS])


class StageBoundaryLoads:
    """The loads of boundary data that are tables in time, which each stage adds to R."""

    def __init__(self, ramps: TabulatedBoundaryLoads, nodes: Any, R: Array) -> None:
        self._ramps, self.serve, self.split = ramps, ramps.serve, ramps.split
        self._values = np.zeros((END + 1, *ramps.shape))
        self._units = np.zeros((ramps.shape[1], len(nodes)))
        self._as_inflow = budget_columns(INFLOW, ramps.shares)
        self._as_outflow = budget_columns(OUTFLOW, ramps.shares)
        places = len(nodes), nodes.astype(np.int64), len(self._units), self._units
        add = library("algebra").bound("add_multiples", *R.shape, *places, self._values, R)
        self.add = in_turn([add], "stage")
        """The call that adds the loads of a stage, given its number."""

    def follow(self, t0: float, t1: float) -> Array:
        """Prepare a step, and give the data's part of its mean rates."""
        split, times = self.split(), drift_times(t0, t1)
        values = self._ramps.values(times + [inside(t0, t1, fraction) for fraction in _LATER_TIMES])
        # From the differences, so that a value which stays is exact.
        self._values.flat = values[0] + _STAGE_WEIGHTS @ (values - values[0])
        self._units[:] = split.units
        entering = self._values[END] * split.sums
        inflow, outflow = np.maximum(entering, 0), np.maximum(-entering, 0)
        return split.rates + inflow.dot(self._as_inflow) + outflow.dot(self._as_outflow)


class AffineResidual:
    """R as a load less K C. Within a step K is constant, and so is the load but for the `ramps`."""

    def __init__(
        self, nodes: NodalStages, operator: TransportOperator, ramps: TabulatedBoundaryLoads | None
    ) -> None:
        self._nodes, self._operator = nodes, operator
        R = nodes.solution
        self._load, self._version = np.zeros_like(R), -1
        self._loads: Any = None
        self._tabulated = ramps and StageBoundaryLoads(ramps, operator.boundary_fluxes.nodes, R)
        self._rates_of_data, self._mean_rates = np.zeros(
            (2, *operator.boundary_fluxes.loads()[1].shape)
        )
        self._load_less_KC = operator.K.adding(nodes.C, -1.0, self._load, R)
        self.calls: list[Any] = [self._load_less_KC]
        """The compiled calls that `put` makes."""
        if self._tabulated:
            self.calls.append(self._tabulated.add)

    def serve(self, t0: float, t1: float) -> bool:
        """Whether R is affine between two times."""
        return not self._tabulated or self._tabulated.serve(t0, t1)

    def prepare(self, t0: float, t1: float) -> None:
        """Take the data of a step."""
        boundary_fluxes, tabulated = self._operator.boundary_fluxes, self._tabulated
        if self._version != self._operator.version:
            self._version = self._operator.version
            self._find_mean_rates = boundary_fluxes.steady_rates(
                self._nodes.mean, self._rates_of_data, self._mean_rates
            )
        loads = tabulated.split() if tabulated else boundary_fluxes.loads()
        if loads is not self._loads:
            self._loads = loads
            self._load[:], self._rates_of_data[:] = loads[:2]
        if tabulated:
            self._rates_of_data[:] = tabulated.follow(t0, t1)

    def put(self, i: int) -> None:
        """Set the nodes' `solution` to the R of a stage."""
        self._load_less_KC()
        if self._tabulated:
            self._tabulated.add(i)

    def mean_rates(self) -> Array:
        """The mean boundary fluxes over the step, with the method's own weights on its stages."""
        self._find_mean_rates()
        return self._mean_rates


class GeneralResidual:
    """R of any form, assembled in each stage. If it is `timed`, its data change within a step.

    `residual` is R with all that the scheme adds to it, and `fixed` are the Dirichlet nodes.
    """

    def __init__(
        self,
        nodes: NodalStages,
        operator: TransportOperator,
        residual: Callable[[float, Array], Array],
        fixed: Any,
        timed: bool,
    ) -> None:
        self._nodes, self._operator, self._residual = nodes, operator, residual
        self.fixed, self._timed = fixed, timed

    def prepare(self, t0: float, t1: float) -> None:
        """Take the data of a step."""
        start = inside(t0, t1, 0.0)
        self.times = [inside(t0, t1, at) for at in TIMES] if self._timed else [start] * END
        """The time of each stage."""
        self.drift_times = drift_times(t0, t1) if self._timed else []
        """The times at which `drift` takes its values."""
        self._rates: Any = 0.0
        self._at_fixed: Any = 0.0
        if self._timed:
            C, rates = self._nodes.C, self._operator.boundary_fluxes.rates
            samples = [(self._residual(t, C), rates(t, C)) for t in self.drift_times]
            self._drift, self._drift_of_rates = (
                drift(*values) for values in zip(*samples, strict=True)
            )

    def put(self, i: int) -> None:
        """Set the nodes' `solution` to the R of a stage, less what the scheme adds."""
        self._nodes.solution[:] = self._operator.residual(self.times[i], self._nodes.C)

    def count(self, i: int) -> None:
        """Take note of the whole R of a stage, and add its drift in time."""
        R = self._nodes.solution
        self._rates += WEIGHTS[i] * self._operator.boundary_fluxes.rates(
            self.times[i], self._nodes.C
        )
        self._at_fixed += WEIGHTS[i] * R[:, self.fixed]
        if self._timed:
            R += SLOPES[i] * self._drift

    def mean_rates(self) -> Array:
        """The mean boundary fluxes over the step, with the method's own weights on its stages."""
        nodes, boundary_fluxes = self._nodes, self._operator.boundary_fluxes
        C = nodes.z0[: len(nodes.C)]
        rates = self._rates + boundary_fluxes.change(self.times[0], C, nodes.mean_change)
        return rates + MEAN_SLOPE * self._drift_of_rates if self._timed else rates

    def mean_at_fixed_nodes(self, change: Array) -> Array:
        """The mean of R at the Dirichlet nodes, given what the stages' increments `change` in R."""
        if self._timed:
            change = change + MEAN_SLOPE * self._drift
        return self._at_fixed + change[:, self.fixed]
