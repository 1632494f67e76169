"""The trials of an optimisation: making each once, and knowing those of an earlier attempt."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import batched
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.parallel import Comm
from transport_fem.models.keys import changed
from transport_fem.results.digits import Summary
from transport_fem.simulation.resolution.chosen import accuracy_of
from transport_fem.simulation.result import Result
from transport_fem.studies.evaluator import Evaluator, ParametrisedProblem, Values
from transport_fem.studies.optimisation.accurate_runs import AccurateRuns
from transport_fem.studies.optimisation.goals import Goals, Quantities
from transport_fem.studies.optimisation.plan import OptimisationPlan
from transport_fem.studies.run_pool import RUN_FAILURES

ROUGH, FINE, ACCURATE = "rough", "fine", "accurate"
RUN_SIZES = ("dofs", "steps")
"""The names that tell the work of a run. Every trial has these, and its `error_estimate`."""
# A stop loses at most this many trials on each of several ranks.
_AT_ONCE = 4
_MOST_FIRST_TRIALS = 12


class TrialKey(NamedTuple):
    """What tells one trial of a search from all others."""

    resolution: str
    """ROUGH or FINE in a search, and ACCURATE in a check."""
    values: tuple[float, ...]
    base: tuple[float, ...] | None
    """For a derivative, the values of the trial whose time steps it takes."""


class TrialOutcome(NamedTuple):
    """The numbers of a run that the goals depend on, or why the run failed."""

    quantities: Quantities
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Trial:
    """One run of an optimisation. `costs` and `slacks` are those of its `Goals`."""

    number: int
    stage: str
    """What it was made for: the sample, a descent, a derivative, a check or the robustness."""
    key: TrialKey
    point: Array
    values: Values
    quantities: Quantities
    """The varied keys, and the numbers that the goals depend on."""
    failure: str
    costs: Array
    slacks: Array
    anchor: Values | None
    """For a check, the values whose resolution it started from, if those are not its own."""

    @property
    def is_feasible(self) -> bool:
        """Whether it has a value for each objective, and meets every constraint."""
        return bool(not self.failure and np.isfinite(self.costs).all() and all(self.slacks >= 0))


class TrialLog:
    """Makes the trials of a plan, and keeps them all. Every call is collective.

    A search is the same each time, so one that is handed the `earlier` outcomes of a stopped search
    comes to where that stopped without their runs.
    """

    goals: Goals

    def __init__(
        self, plan: OptimisationPlan, comm: Comm, earlier: dict[TrialKey, TrialOutcome]
    ) -> None:
        self.plan, self.space, self._earlier = plan, plan.space, earlier
        units = {key: bounds.unit for key, bounds in plan.space.bounds.items() if bounds.unit}
        self._parametrised = ParametrisedProblem(
            plan.problem, list(plan.space.bounds), units=units, is_summarised=True
        )
        self._at_once = _AT_ONCE * comm.size if comm.size > 1 else 1
        self._trials: dict[TrialKey, Trial] = {}
        self._resolution = ROUGH
        self._accurate = AccurateRuns(self._parametrised, comm)
        self._anchor: Values | None = None
        self.reused = 0
        """How many trials were taken from the earlier ones."""
        self.after_runs: Callable[[], None] = lambda: None
        """The function that is called after each batch of new runs."""
        own = plan.space.point_of(plan.problem)
        self.sample = [*plan.space.sample(), *([] if own is None else [own])]
        """The points that fill the space, and that of the case's own values."""
        self._prepare(comm)

    @property
    def trials(self) -> list[Trial]:
        """All trials so far, in order."""
        return list(self._trials.values())

    @property
    def comparable(self) -> list[Trial]:
        """The trials of the search that have their own time steps, at its latest resolution.
        Those whose check has failed are left out, unless no other is left."""
        own = [t for t in self.trials if t.key.base is None and t.key.resolution != ACCURATE]
        latest = [trial for trial in own if trial.key.resolution == own[-1].key.resolution]
        failed = {t.key.values for t in self.trials if t.failure and t.key.resolution == ACCURATE}
        return [trial for trial in latest if trial.key.values not in failed] or latest

    @property
    def noise(self) -> float:
        """The relative amount by which figures jitter from one trial to the next."""
        return max(self.evaluator.noise, 1e-7)

    @property
    def accuracy(self) -> float:
        """The error that a check is to meet, or a usual one if the case states its resolution."""
        return accuracy_of(self.plan.problem) or 1e-3

    def evaluate(
        self, points: Sequence[Array] | Array, stage: str, base: Trial | None = None
    ) -> list[Trial]:
        """The trials at some points. With a `base` they take its time steps, for derivatives."""
        return self._made(points, stage, self._resolution, base)

    def at(self, point: Array) -> Trial:
        """The trial of a descent at one point."""
        return self.evaluate([point], "descent")[0]

    def check(self, points: Sequence[Array]) -> list[Trial]:
        """The trials at some points, each at the full accuracy."""
        return self._made(points, "check", ACCURATE, None)

    def anchor_checks(self, trials: Sequence[Trial]) -> None:
        """Have all later checks start from the resolution of the costliest among some trials."""
        checks = self.check([trial.point for trial in trials])
        self._anchor = max(checks, key=_work_of).values

    def refine(self, trial: Trial) -> None:
        """Search from now on at the resolution that meets the accuracy for a trial's values."""
        if self.evaluator.models[0].has_open_resolution:
            self.evaluator.choose_resolution(trial.values)
            self._resolution = FINE

    def result(self, check: Trial) -> Result:
        """The Result of a check."""
        return self._accurate.result(check.values, check.anchor)

    def shifted(self, trial: Trial, rough: Trial, accurate: Trial) -> Trial:
        """A copy of a trial, with the difference of an `accurate` from a `rough` one added."""
        quantities = dict(trial.quantities)
        for name in self.goals.names:
            value, base, accurate_base = (t.quantities[name] for t in (trial, rough, accurate))
            if value is not None and base is not None and accurate_base is not None:
                quantities[name] = accurate_base + (value - base)
        known = {} if trial.failure else quantities
        costs, slacks = self.goals.costs(known), self.goals.slacks(known)
        return replace(trial, quantities=quantities, costs=costs, slacks=slacks)

    def _made(
        self, points: Sequence[Array] | Array, stage: str, resolution: str, base: Trial | None
    ) -> list[Trial]:
        inside = [np.clip(point, 0.0, 1.0) for point in points]
        of_base = base.key.values if base else None
        keys = [
            TrialKey(resolution, tuple(self.space.values(point).values()), of_base)
            for point in inside
        ]
        new = {
            key: point for key, point in zip(keys, inside, strict=True) if key not in self._trials
        }
        for batch in batched(new, self._at_once):
            to_run = [key for key in batch if key not in self._earlier]
            outcomes = self._run(to_run, base) if to_run else {}
            self.reused += len(batch) - len(to_run)
            for key in batch:
                self._add(key, new[key], stage, outcomes.get(key) or self._earlier[key])
            if to_run:
                self.after_runs()
        return [self._trials[key] for key in keys]

    def _prepare(self, comm: Comm) -> None:
        """Choose a rough resolution at the first point that can be run, and check the goals against
        the summary there."""
        failures = []
        for point in [*self.sample[:-1][:_MOST_FIRST_TRIALS], self.sample[-1]]:
            values = self.space.values(point)
            try:
                self.evaluator = Evaluator([self._parametrised], values, comm)
                (curves,) = self.evaluator.curves(values)
            except RUN_FAILURES as failure:
                failures.append((values, failure))
                continue
            assert curves.summary
            plan = self.plan
            self.goals = Goals(plan.goals, plan.problem, curves.summary, plan.meanings)
            return
        values, first = failures[0]
        stated = ", ".join(f"{key} = {value}" for key, value in self.changes(values).items())
        kind = InputError if isinstance(first, InputError) else SolverError
        raise kind(f"None of the first {len(failures)} trials could be run. At {stated}: {first}")

    def changes(self, values: Values) -> dict[str, float | str]:
        """Some values as a case states them, with a unit where the bounds keep theirs."""
        return self._parametrised.changes(values)

    def _run(self, keys: list[TrialKey], base: Trial | None) -> dict[TrialKey, TrialOutcome]:
        points = [dict(zip(self.space.bounds, key.values, strict=True)) for key in keys]
        summaries: Sequence[Summary | Exception]
        if keys[0].resolution == ACCURATE:
            summaries = self._accurate.summaries(points, self._anchor)
        else:
            runs = self.evaluator.evaluate(points, base.values if base else None)
            summaries = [
                run if isinstance(run, Exception) else run[0].summary or {} for run in runs
            ]
        return dict(zip(keys, map(self._outcome, points, summaries), strict=True))

    def _outcome(self, values: Values, summary: Summary | Exception) -> TrialOutcome:
        if isinstance(summary, Exception):
            if not isinstance(summary, RUN_FAILURES):
                raise summary
            return TrialOutcome({}, str(summary) or type(summary).__name__)
        return TrialOutcome(
            self.goals.quantities_of(summary, changed(self.plan.problem, self.changes(values)))
        )

    def _add(self, key: TrialKey, point: Array, stage: str, outcome: TrialOutcome) -> None:
        values = dict(zip(self.space.bounds, key.values, strict=True))
        names = [*self.goals.names, "error_estimate", *RUN_SIZES]
        quantities = {**values, **{name: outcome.quantities.get(name) for name in names}}
        known = {} if outcome.failure else quantities
        self._trials[key] = Trial(
            number=len(self._trials) + 1,
            stage=stage,
            key=key,
            point=point,
            values=values,
            quantities=quantities,
            failure=outcome.failure,
            costs=self.goals.costs(known),
            slacks=self.goals.slacks(known),
            anchor=self._anchor,
        )


def _work_of(trial: Trial) -> float:
    return math.prod(trial.quantities[name] or 0.0 for name in RUN_SIZES)
