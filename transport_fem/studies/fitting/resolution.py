"""Fitting at one resolution, since derivatives would not survive a change of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.interrupts import Interrupted
from transport_fem.base.parallel import Comm
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.simulation.resolution.inherited import (
    inherit_resolution,
    settings_of,
    with_settings,
)
from transport_fem.simulation.resolution.search import (
    Choice,
    Shortfall,
    at_fixed_resolution,
    choose,
    initial_resolution,
    is_open,
    settled,
    with_estimate,
)
from transport_fem.studies.fitting.found import Fit, without_statistics
from transport_fem.studies.run_pool import RunPool, value_of

type Values = dict[str, float]

# Too coarse a mesh can send a value to any extreme, so a new one is chosen at most this factor on.
_MOST_RESOLUTIONS, _FURTHEST = 6, 10.0
_MISSED = (
    "The fitted curve is no nearer to the data than a level line, so these values mean "
    "nothing. Start from values that put the front within the data, or vary other keys."
)


class Held:
    """A problem as a function of the numbers at some `keys`. A resolution that it leaves open is
    chosen for some values, and then held."""

    chosen: Choice
    changes = 0
    """How many resolutions it has had."""

    def __init__(self, problem: Problem, keys: Sequence[str], crew: RunPool) -> None:
        self.problem, self.keys, self.crew = problem, keys, crew
        if not is_open(problem):
            self.chosen = Choice(inherit_resolution(problem))

    @property
    def noise(self) -> float:
        """The relative error by which its curves jitter as the numbers change."""
        time = self.chosen.problem.time
        return 1e-9 if time.step else min(time.accuracy, 1e-3)

    def stated(self, values: Values, **more: Any) -> Problem:
        """The problem with those of some values that are its own."""
        return changed(self.problem, {key: values[key] for key in self.keys} | more)

    def guess(self, values: Values) -> None:
        """Take a rough resolution, with no search."""
        if is_open(self.problem):
            self.take(
                self.crew.each(lambda: initial_resolution(self.stated(values), self.crew.own))
            )

    def take(self, chosen: Choice) -> None:
        """Hold a resolution from now on."""
        self.changes += 1
        self.chosen = chosen

    def at(self, values: Values, **more: Any) -> Problem:
        """The problem with some values, at that resolution."""
        return at_fixed_resolution(self.chosen, self.stated(values, **more))

    def at_optimum(self, values: Values, comm: Comm) -> Choice:
        """The same, judged on some ranks by the accuracy that it was chosen for."""
        return with_estimate(self.chosen, self.stated(values), comm)


def fit_at_resolutions[T](
    parts: Sequence[Held],
    start: Values,
    fit_from: Callable[[Values, float], Fit],
    judge: Callable[[Values], list[Choice]],
    finish: Callable[[Fit, list[Choice]], T],
    rough: bool = False,
) -> T:
    """Fit from a start with some noise, and again wherever the resolution proves too coarse. If the
    parts hold `rough` ones, most of the way is made at those.

    Whatever stops that carries the best Fit so far as its `result`, or else None.
    """
    found = earlier = None
    try:
        if rough and any(is_open(part.problem) for part in parts):
            earlier = _roughly(fit_from, start, max(part.noise for part in parts))
            start = _on_the_way(start, earlier) if earlier else start
        for again in range(_MOST_RESOLUTIONS):
            _choose(parts, start)
            earlier, found = found or earlier, None
            found = _counted_on(fit_from(start, max(part.noise for part in parts)), earlier)
            missed = _misses_the_data(found)
            found = without_statistics(found, _MISSED) if missed else found
            finals = judge(found.parameters)
            short = [part for part, one in zip(parts, finals, strict=True) if one.falls_short]
            if missed or not short or (again and all(part.chosen.shortfall for part in short)):
                break
            start = _on_the_way(start, found)
        assert found
        return finish(found, finals)
    except (InputError, SolverError, Interrupted) as error:
        best = getattr(error, "result", None)
        if found:
            note = f"The fit converged, but its run to time.end is incomplete. {error}"
            best = replace(found, complete=False, warnings=(note, *found.warnings))
        elif earlier and not isinstance(best, Fit):
            best = without_statistics(earlier, f"The fit is incomplete. {error}", complete=False)
        vars(error)["result"] = best if isinstance(best, Fit) else None
        raise


def _roughly(fit_from: Callable[[Values, float], Fit], start: Values, noise: float) -> Fit | None:
    """Its best trial serves as well as its minimum."""
    try:
        return fit_from(start, noise)
    except SolverError as error:
        return error.result


def _choose(parts: Sequence[Held], values: Values) -> None:
    """Give each part the resolution that meets its accuracy. Ranks pass on only its keys."""

    def search(part: Held) -> tuple[dict[str, Any], float | None, Shortfall | None]:
        chosen = choose(part.stated(values), part.crew.own)
        return settings_of(chosen.problem), chosen.accuracy, chosen.shortfall

    searched = [part for part in parts if is_open(part.problem)]
    for part, found in zip(searched, parts[0].crew.shared(search, searched), strict=True):
        settings, accuracy, shortfall = value_of(found)
        problem = settled(with_settings(part.stated(values), settings))
        part.take(Choice(problem, accuracy, shortfall=shortfall))


def _on_the_way(start: Values, found: Fit) -> Values:
    return {key: _towards(start[key], best) for key, best in found.parameters.items()}


def _towards(value: float, best: float) -> float:
    if value == 0 or best / value < 0:
        return best
    low, high = sorted([value / _FURTHEST, value * _FURTHEST])
    return min(max(best, low), high)


def _counted_on(found: Fit, earlier: Fit | None) -> Fit:
    """A fit that went on from an earlier one, with the trials of both."""
    if not earlier:
        return found
    failed = found.failed_trials + earlier.failed_trials
    return replace(found, trials=found.trials + earlier.trials, failed_trials=failed)


def _misses_the_data(found: Fit) -> bool:
    """Whether the misfit is large, and no smaller than that of a level line."""
    spread = np.sqrt(np.mean(np.var(found.measured, axis=0)))
    return bool(found.rmse > max(0.95 * spread, 0.1 * np.abs(found.measured).max()))
