"""Keeping the mass that each step has moved through each opening."""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, allreduce_sum
from transport_fem.fem.boundary_fluxes import OPENING_INFLOWS, OPENING_OUTFLOWS
from transport_fem.results.step_rates import StepMasses

# Steps wait to be summed over the ranks together, up to this many of them.
_BATCH_STEPS = 256


class FluxRecorder:
    """Adds the accepted steps to those of the `past`. Every call is collective."""

    def __init__(self, past: StepMasses, comm: Comm) -> None:
        self._comm, self._batches = comm, [past]
        self._ends: list[float] = []
        self._budgets: list[Array] = []

    def add_step(self, t1: float, mass_budget: Array) -> None:
        """Take note of a step that ends at t1, and of this rank's share of its budget."""
        self._ends.append(t1)
        self._budgets.append(mass_budget)
        if len(self._ends) >= _BATCH_STEPS:
            self._catch_up()

    def history(self) -> StepMasses:
        """All steps so far."""
        self._catch_up()
        self._batches = [StepMasses(*map(np.concatenate, zip(*self._batches, strict=True)))]
        return self._batches[0]

    def _catch_up(self) -> None:
        if self._ends:
            budgets = np.array(self._budgets)
            net = budgets[..., OPENING_INFLOWS] - budgets[..., OPENING_OUTFLOWS]
            self._batches.append(StepMasses(np.array(self._ends), allreduce_sum(self._comm, net)))
            self._ends, self._budgets = [], []
