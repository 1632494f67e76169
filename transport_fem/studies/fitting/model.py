"""A problem's curves at the times of some data, as a function of its numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.results.result import Result
from transport_fem.simulation.accuracy.search import Choice, choose, held, judged
from transport_fem.simulation.loop import Simulation
from transport_fem.simulation.watchers import stop_on_signal


class CurveModel:
    """A resolution that is open is chosen for some values and then held,
    since derivatives would not survive a change of it."""

    chosen: Choice

    def __init__(
        self,
        problem: Problem,
        t: Array,
        measured: Array,
        curves: Callable[[Result], Array],
        comm: Comm,
    ) -> None:
        self._problem, self._measured, self._curves, self.comm = problem, measured, curves, comm
        self._times, self._places = np.unique(np.append(0.0, t), return_inverse=True)
        # A trial ends with the last of the data.
        self._short = {"time.end": self._times[-1] or problem.time.end, "output.estimate": False}
        self._least_misfit = np.inf
        self.nearest: Any = None
        """The result of the best trial, which a fit that cannot end gives instead of its own."""

    def choose(self, values: dict[str, float]) -> float:
        """Choose the resolution for some values, and give the relative noise of its curves."""
        self.chosen = replace(
            choose(changed(self._problem, values), self.comm), run=None, estimate=None
        )
        time = self.chosen.problem.time
        return 1e-9 if time.step else min(time.accuracy, 1e-3)

    def at(self, values: dict[str, Any]) -> Problem:
        """The problem with some values, at that resolution."""
        return held(self.chosen, changed(self._problem, values))

    def at_optimum(self, values: dict[str, float]) -> Choice:
        """The same, judged by the accuracy that it was chosen for."""
        return judged(self.chosen, changed(self._problem, values), self.comm)

    def predict(self, values: dict[str, float]) -> Array:
        """The curves at the times of the data."""
        trial = Simulation(self.at(values | self._short), self.comm, sample_times=self._times)
        result = trial.run(stop_on_signal)
        predicted = self._curves(result)[self._places[1:]].reshape(self._measured.shape)
        if (misfit := float(np.linalg.norm(predicted - self._measured))) < self._least_misfit:
            self._least_misfit, self.nearest = misfit, result
        return predicted
