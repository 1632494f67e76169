"""A problem's curves at the times of some data, as a function of its numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.simulation.loop import Simulation
from transport_fem.simulation.result import Result
from transport_fem.simulation.watchers import stop_on_signal
from transport_fem.studies.fitting.resolution import Held, Values
from transport_fem.studies.run_pool import RunPool, value_of


class CurveModel:
    """`curves` picks from a result those that were `measured` at the times `t`."""

    def __init__(
        self,
        held: Held,
        t: Array,
        measured: Array,
        curves: Callable[[Result], Array],
        crew: RunPool,
    ) -> None:
        self._held, self._measured, self._curves, self._crew = held, measured, curves, crew
        self._times, self._places = np.unique(np.append(0.0, t), return_inverse=True)
        # A trial ends with the last of the data.
        end = self._times[-1] or held.problem.time.end
        self._short = {"time.end": end, "output.estimate": False, "output.plots": False}
        self._least_misfit = np.inf
        self._ahead: dict[tuple[float, ...], Array | Exception] = {}
        self.nearest: Any = None
        """The result of the best trial, which a fit that cannot end gives instead of its own."""

    def prepare(self, trials: list[Values]) -> None:
        """Share out some trials that are about to be asked for."""
        if self._crew.apart:
            outcomes = self._crew.shared(lambda values: self._tried(values)[0], trials)
            keys = (tuple(values.values()) for values in trials)
            self._ahead = dict(zip(keys, outcomes, strict=True))

    def predict(self, values: Values) -> Array:
        """The curves at the times of the data."""
        if (key := tuple(values.values())) in self._ahead:
            return value_of(self._ahead.pop(key))
        predicted, result = self._crew.each(partial(self._tried, values))
        if (misfit := float(np.linalg.norm(predicted - self._measured))) < self._least_misfit:
            self._least_misfit, self.nearest = misfit, result
        return predicted

    def _tried(self, values: Values) -> tuple[Array, Result]:
        problem = self._held.at(values, **self._short)
        result = Simulation(problem, self._crew.own, sample_times=self._times).run(stop_on_signal)
        return self._curves(result)[self._places[1:]].reshape(self._measured.shape), result
