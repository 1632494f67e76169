"""The runs of several experiments, each made once for the numbers that it depends on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range, listed
from transport_fem.base.errors import InputError, located
from transport_fem.base.formula import parse
from transport_fem.base.formula.language import spelled
from transport_fem.base.parallel import Comm
from transport_fem.models.keys import changed
from transport_fem.models.phases import labels
from transport_fem.models.problem import Problem
from transport_fem.results.peaks import least_peaks
from transport_fem.simulation.core import Run
from transport_fem.simulation.resolution.trials import finish
from transport_fem.studies.fitting.choices import varied
from transport_fem.studies.fitting.experiment import Measurement, Recorded
from transport_fem.studies.fitting.resolution import Held, Values
from transport_fem.studies.run_pool import RunPool, value_of

type Key = tuple[int, int, tuple[float, ...]]

_PARAMETERS = "parameters."


class Trial(NamedTuple):
    """Some values, with their runs."""

    values: Values
    runs: list[Recorded]
    misfit: float


class Campaign:
    """A key that is varied has one value in all the experiments that have it. Numbers that only a
    signal or a delay uses cost no run. Every call is collective."""

    def __init__(self, experiments: Sequence[Measurement], vary: Any, comm: Comm) -> None:
        self.experiments, self.labels = experiments, labels(experiments)
        self.crew = RunPool(comm, [one.problem for one in experiments])
        self.start: Values = {}
        self.ranges: dict[str, Range] = {}
        self.notes: list[str] = []
        own = self._take_keys(vary)
        self.parts = [
            Held(one.problem, keys, self.crew) for one, keys in zip(experiments, own, strict=True)
        ]
        self._solved = [
            [k for k in part.keys if _is_solved(part.problem, k)] for part in self.parts
        ]
        self.solved = [key for key in self.start if any(key in keys for keys in self._solved)]
        """The keys that any run depends on."""
        self._check_use()
        self._known: dict[Key, Recorded | Exception] = {}
        self.runs = 0
        self.measured = self.weighted([one.measured for one in experiments])
        self.best: Trial | None = None
        """A fit that is stopped could not make its runs again."""
        self._room = 3 * len(experiments) * (len(self.solved) + 3)

    def prepare(self, trials: Sequence[Values]) -> None:
        """Make the runs of some trials, shared among the ranks."""
        tasks = {self._key(k, values): values for values in trials for k in range(len(self.parts))}
        new = sorted(key for key in tasks if key not in self._known)
        outcomes = self.crew.shared(lambda key: self._run(key[0], tasks[key]), new)
        self._known |= dict(zip(new, outcomes, strict=True))
        self.runs += len(new)
        # Those that were asked for last stay longest.
        self._known |= {key: self._known.pop(key) for key in tasks}
        for key in list(self._known)[: -max(self._room, len(tasks))]:
            del self._known[key]

    def recorded(self, values: Values) -> list[Recorded]:
        """The run of each experiment."""
        self.prepare([values])
        return [value_of(self._known[self._key(k, values)]) for k in range(len(self.parts))]

    def parameters(self, k: int, values: Values) -> Values:
        """The named numbers of one experiment."""
        own = (key for key in self.parts[k].keys if key.startswith(_PARAMETERS))
        given = dict(self.experiments[k].problem.parameters or {})
        return given | {key.removeprefix(_PARAMETERS): values[key] for key in own}

    def signals(self, values: Values, change: bool = False) -> list[Array]:
        """Those of each experiment, at the points of its data."""
        pairs = enumerate(zip(self.experiments, self.recorded(values), strict=True))
        return [
            one.shown(run, self.parameters(k, values), one.x, change) for k, (one, run) in pairs
        ]

    def weighted(self, columns: Sequence[Array]) -> Array:
        """Values at the points of each experiment's data, in one row as the fit weighs them."""
        pairs = zip(self.experiments, columns, strict=True)
        return np.concatenate([(one.weights * own).ravel() for one, own in pairs])

    def predict(self, values: Values) -> Array:
        """The weighted signals."""
        predicted = self.weighted(self.signals(values))
        misfit = float(np.linalg.norm(predicted - self.measured))
        if misfit < (self.best.misfit if self.best else math.inf):
            self.keep(values, misfit)
        return predicted

    def keep(self, values: Values, misfit: float = math.inf) -> None:
        """Take a trial for the best."""
        self.best = Trial(values, self.recorded(values), misfit)

    def check(self, values: Values) -> None:
        """Refuse data that the runs for some values do not cover."""
        for k, (one, run) in enumerate(zip(self.experiments, self.recorded(values), strict=True)):
            with located(f"experiment.{self.labels[k]}: "):
                one.check(run, self.parameters(k, values))

    def _key(self, k: int, values: Values) -> Key:
        return k, self.parts[k].changes, tuple(values[key] for key in self._solved[k])

    def _run(self, k: int, values: Values) -> Recorded:
        with located(f"experiment.{self.labels[k]}: "):
            problem = self.parts[k].at(values)
            # The last phase goes on, so that an earlier `until` leaves no data without a curve.
            lean = {"output.samples": 2, "output.plots": False}
            problem = changed(problem, {"time.end": float(problem.time.end)} | lean)
            return recorded_of(finish(Run(problem, self.crew.own), "fitting", math.inf))

    def _take_keys(self, vary: Any) -> list[list[str]]:
        """Those of each experiment."""
        own: list[list[str]] = [[] for _ in self.experiments]
        for key in listed(vary):
            refusals = []
            for k, experiment in enumerate(self.experiments):
                try:
                    start, ranges = varied(experiment.problem, key)
                except InputError as error:
                    if "the case has no" not in str(error):
                        raise InputError(f"experiment.{self.labels[k]}: {error}") from None
                    refusals.append(error)
                    continue
                own[k] += [name for name in start if name not in own[k]]
                self.ranges |= ranges
                self._take_start(k, start)
            if len(refusals) == len(own):
                raise refusals[0]
        for experiment, keys in zip(self.experiments, own, strict=True):
            varied(experiment.problem, keys)
        if not self.start:
            raise InputError("There is no parameter to fit. Name at least one.")
        return own

    def _take_start(self, k: int, start: Values) -> None:
        for key, value in start.items():
            if self.start.setdefault(key, value) != value:
                self.notes.append(
                    f"{key} is {value:g} in experiment.{self.labels[k]}, but is fitted as one "
                    f"number for all, from {self.start[key]:g}. For one each, use [parameters]."
                )

    def _check_use(self) -> None:
        used = {str(one.delay) for one in self.experiments}
        texts = (text for one in self.experiments for text in one.signals if isinstance(text, str))
        used = used.union(*(parse(text).variables for text in texts))
        for key in (key for key in self.start if key not in self.solved):
            if spelled(name := key.removeprefix(_PARAMETERS)) not in used and name not in used:
                raise InputError(f"{key} is varied, but no case, signal or delay uses it.")


def recorded_of(run: Run) -> Recorded:
    """That of a finished run."""
    curves = run.curves
    phases = run.phases()
    least = least_peaks(run.discrete.ranges)
    return Recorded(curves.trace().lean(), run.supply(), least, curves.has_outlet, phases)


def _is_solved(problem: Problem, key: str) -> bool:
    """Whether the solution may depend on a key."""
    if not key.startswith(_PARAMETERS) or problem.holds_ufl():
        return True
    value = (problem.parameters or {})[key.removeprefix(_PARAMETERS)]
    try:
        other = changed(problem, {key: math.nextafter(value, math.inf)})
    except InputError:
        return True
    return other.normalised != problem.normalised
