"""The evaluator, which maps values of some parameters to the outputs of one or several problems."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from transport_fem.base.errors import InputError, located
from transport_fem.base.parallel import Comm
from transport_fem.base.warning_log import warnings_not_logged
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.simulation.loop import ranks_of
from transport_fem.simulation.prepared import Changes, PreparedModel, TrialCurves
from transport_fem.simulation.preparing import prepare, prepare_roughly, prepared_at
from transport_fem.simulation.result import Result
from transport_fem.studies.run_pool import RUN_FAILURES, RunPool, value_of

type Values = dict[str, float]
"""A value for each parameter, by its dotted key."""

NAMED_PARAMETERS = "parameters."


@dataclass(frozen=True)
class ParametrisedProblem:
    """A problem, with the dotted keys of it that a study varies."""

    problem: Problem
    keys: Sequence[str]
    location: str = ""
    """What a message about this problem begins with."""
    trial_changes: Changes = field(default_factory=dict)
    """Changes that hold in trials only, such as an earlier end."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each key whose values are not in the problem's own, such as "CV"."""
    is_summarised: bool = False
    """Whether its trials give the summary of a run, beside the curves."""

    def changes(self, values: Values) -> dict[str, float | str]:
        """The values at this problem's own keys."""
        return {
            key: f"{values[key]!r} {self.units[key]}" if key in self.units else values[key]
            for key in self.keys
        }


class _RunKey(NamedTuple):
    """All that a trial's run of one problem depends on, at the resolution that is held."""

    problem_index: int
    numbers: tuple[float, ...]
    base_numbers: tuple[float, ...]
    """The numbers of the run whose steps it takes. An adaptive run has its own here."""


class Evaluator:
    """Runs some problems for many values of their parameters. Every call is collective.

    A trial is one run of each problem, and gives curves or a summary. The ranks share the runs,
    and recent ones are not made again. All trials have one resolution. Where that is left open, it
    is a rough choice for `start` until `choose_resolution` is called.
    """

    def __init__(
        self, problems: Sequence[ParametrisedProblem], start: Values, comm: Comm | None = None
    ) -> None:
        self.problems = problems
        stated = [parametrised.problem for parametrised in problems]
        self._pool = RunPool(ranks_of(stated[0], comm), stated)
        self._solver_keys = [
            [key for key in parametrised.keys if _affects_trial(parametrised, key)]
            for parametrised in problems
        ]
        self.solver_keys = [key for key in start if any(key in keys for keys in self._solver_keys)]
        """The keys that any run depends on. A change in the others costs no run."""
        self.models = self._pool.on_every_rank(
            lambda: [self._prepared(k, start, roughly=True) for k in range(len(problems))]
        )
        """The prepared model of each problem."""
        self._cache: dict[_RunKey, TrialCurves | Exception] = {}
        self._capacity = 3 * len(problems) * (len(self.solver_keys) + 3)
        self._run_count = 0
        self.failed_trials = 0

    @property
    def trials(self) -> int:
        """The runs so far, per problem."""
        return math.ceil(self._run_count / len(self.problems))

    @property
    def noise(self) -> float:
        """The relative amount by which curves jitter, as each trial chooses its own steps."""
        resolutions = [model.chosen.resolution for model in self.models]
        tolerances = [1e-9 if held.step else held.tolerance_in_force for held in resolutions]
        return min(max(tolerances), 1e-3)

    def choose_resolution(self, values: Values) -> None:
        """Search for each resolution that is left open, at some values, and hold it from now on."""
        indices = [k for k, model in enumerate(self.models) if model.has_open_resolution]
        choices = self._pool.map(lambda k: self._prepared(k, values).chosen, indices)
        for k, choice in zip(indices, choices, strict=True):
            problem = self.problems[k].problem
            self.models[k] = prepared_at(problem, value_of(choice), self._pool.run_comm)
        for key in [key for key in self._cache if key.problem_index in indices]:
            del self._cache[key]

    def evaluate(
        self, points: Sequence[Values], base: Values | None = None
    ) -> list[list[TrialCurves] | Exception]:
        """For each point, the curves of every problem, or the error of a run that failed.

        With a `base`, the runs repeat the time steps of the trial at the base. Their differences
        from it are then smooth, and serve for derivatives.
        """
        indices = range(len(self.problems))
        base_curves = self.curves(base) if base else [None for _ in indices]
        keys = [[self._key(k, point, base or point) for k in indices] for point in points]
        point_of = {key: point for point, row in zip(points, keys, strict=True) for key in row}
        missing = sorted(point_of.keys() - self._cache.keys())

        def run(key: _RunKey) -> TrialCurves:
            k = key.problem_index
            parametrised = self.problems[k]
            changes = {**parametrised.changes(point_of[key]), **parametrised.trial_changes}
            with located(parametrised.location):
                return self.models[k].trial(changes, base_curves[k], parametrised.is_summarised)

        self._cache.update(zip(missing, self._pool.map(run, missing), strict=True))
        self._run_count += len(missing)
        outcomes = [self._outcome(row) for row in keys]
        for row, outcome in zip(keys, outcomes, strict=True):
            if isinstance(outcome, Exception) and not set(row).isdisjoint(missing):
                self.failed_trials += 1
        self._trim_cache(list(point_of))
        return outcomes

    def curves(self, values: Values) -> list[TrialCurves]:
        """The curves of every problem in one trial. If a run fails, its error is raised."""
        return value_of(self.evaluate([values])[0])

    def problems_at(self, values: Values) -> list[Problem]:
        """Each problem with some values, at the resolution that is held."""
        pairs = zip(self.models, self.problems, strict=True)
        return [model.problem_with(parametrised.changes(values)) for model, parametrised in pairs]

    def results(self, values: Values, distributed: bool) -> list[Result]:
        """The Result of each problem at the resolution that is held, with its error estimate.

        A `distributed` Result lies on all ranks, as that of `run` does. Otherwise every rank has
        its own, if the problems are small.
        """
        comm = self._pool.comm if distributed else self._pool.run_comm

        @warnings_not_logged()
        def run_all() -> list[Result]:
            results = []
            for model, parametrised in zip(self.models, self.problems, strict=True):
                on_comm = prepared_at(parametrised.problem, model.chosen, comm)
                results.append(on_comm.run_as_trial(parametrised.changes(values)))
            return results

        return run_all() if distributed else self._pool.on_every_rank(run_all)

    def _prepared(self, k: int, values: Values, roughly: bool = False) -> PreparedModel:
        parametrised, comm = self.problems[k], self._pool.run_comm
        with located(parametrised.location):
            problem = changed(parametrised.problem, parametrised.changes(values))
            return prepare_roughly(problem, comm) if roughly else prepare(problem, comm)

    def _key(self, k: int, values: Values, base: Values) -> _RunKey:
        keys = self._solver_keys[k]
        return _RunKey(k, tuple(values[key] for key in keys), tuple(base[key] for key in keys))

    def _outcome(self, keys: list[_RunKey]) -> list[TrialCurves] | Exception:
        """A trial from its runs. An error that is no failure of a run is a bug, and is raised."""
        curves = []
        for key in keys:
            if isinstance(run := self._cache[key], RUN_FAILURES):
                return run
            curves.append(value_of(run))
        return curves

    def _trim_cache(self, latest: list[_RunKey]) -> None:
        """Drop the runs that have gone unused for longest."""
        for key in latest:
            self._cache[key] = self._cache.pop(key)
        for key in list(self._cache)[: -max(self._capacity, len(latest))]:
            del self._cache[key]


def _affects_trial(parametrised: ParametrisedProblem, key: str) -> bool:
    """Whether a trial may depend on a key. A named parameter may serve only the study."""
    problem = parametrised.problem
    if parametrised.is_summarised or not key.startswith(NAMED_PARAMETERS) or problem.holds_ufl():
        return True
    value = (problem.parameters or {})[key.removeprefix(NAMED_PARAMETERS)]
    try:
        other = changed(problem, {key: value + 1e-9 * (abs(value) or 1.0)})
    except InputError:
        return True
    ours, theirs = ((each.normalised, each.output, each.lines) for each in (problem, other))
    return ours != theirs
