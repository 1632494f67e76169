"""Rates that depend on the place and the time, in the stages of a Rosenbrock step.

A stage solves  Y - h r(t_i, Y) = y - D  at its own time. The method's term d_i dt f_t then adds
e = d_i dt h r_t  to the change in y - D that the nodes respond to, and to the increment of D.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.equations import CoupledSpeciesGroup, numbers_named
from transport_fem.chemistry.stages import NodalStages, SlopeRevision
from transport_fem.chemistry.storage import StorageFunction
from transport_fem.fem.solvers.rosenbrock import SLOPES, TIMES, RosenbrockStageArrays
from transport_fem.fem.timing.drift import drift, drift_times
from transport_fem.fem.timing.time_level import inside

type LocalNumbers = Callable[[float], Mapping[str, Any]]
"""For a time, by name, the numbers of the chemistry that differ from node to node or in time."""


class NodalStagesWithLocalRates(NodalStages):
    """The stages of nodes that each have their own numbers, some of which change in time."""

    def __init__(
        self,
        storage: StorageFunction,
        count: int,
        method: RosenbrockStageArrays,
        slack: float,
        local_numbers: LocalNumbers,
        revise: SlopeRevision | None = None,
    ) -> None:
        self._local_numbers, numbers = local_numbers, storage.numbers(count)
        self._tables = [numbers.take(block.columns, axis=1) for block in storage.blocks]
        super().__init__(storage, count, method, slack, revise)
        self._frozen_in_time = self.linearise, self.solve, self.complete
        self.linearise, self.solve, self.complete = self._linearise, self._solve, self._complete

    def begin_step(self, t0: float, t1: float) -> None:
        self._span = t0, t1

    def _records(self, count: int) -> Iterable[tuple[CoupledSpeciesGroup, Any]]:
        kinds, blocks = np.arange(count, dtype=np.int32), self.storage.blocks
        pairs = zip(blocks, self._tables, strict=True)
        return [(block, self.storage.record(block, kinds, table)) for block, table in pairs]

    def _move_to(self, t: float) -> None:
        for name, rows in self._local_numbers(t).items():
            for column, values in zip(
                numbers_named(self.storage.structure, name), rows, strict=True
            ):
                for block, table in zip(self.storage.blocks, self._tables, strict=True):
                    if column in block.columns:
                        table[:, block.columns.index(column)] = values

    def _linearise(self, h: float) -> None:
        rates: list[Array] = []
        # The start of the step comes last, and stays.
        for t in reversed(drift_times(*self._span)):
            self._move_to(t)
            self._frozen_in_time[0](h)
            rates.insert(0, self.method.start[1].copy())
        self._drift = drift(*rates)

    def _solve(self, stage: int, *weight_and_h: float) -> None:
        self._move_to(inside(*self._span, TIMES[stage]))
        self.method.carried += SLOPES[stage] * self._drift
        self._frozen_in_time[1](stage, weight_and_h[-1])

    def _complete(self, stage: int, weight: float, h: float) -> None:
        self._frozen_in_time[2](stage, weight, h)
        self.method.increments[stage, 1] += SLOPES[stage] * self._drift
