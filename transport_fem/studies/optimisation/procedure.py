"""The stages of an optimisation.

1. A sample fills the bounds, and descents start from its best trials, at a rough resolution.
2. The resolution is chosen for the best trial and held, and the descent is finished.
3. The error is estimated at the optimum. If it is too large, stage 2 is repeated from there.
4. Each key is moved alone, which shows the robustness. A better trial resumes the descent.

With two objectives, the first three stages find both ends of the front, which is then filled in.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from transport_fem.simulation.result import Result
from transport_fem.studies.optimisation.descent import Subproblem, descend, starts_among
from transport_fem.studies.optimisation.front import (
    compromise,
    end_of_front,
    front_between,
    non_dominated,
)
from transport_fem.studies.optimisation.trials import Trial, TrialLog

_MOST_RESOLUTIONS, _MOST_RESUMPTIONS = 3, 3
# The robustness is shown at these shares of each key's range, to either side.
_OFFSETS = np.array([-0.2, -0.1, -0.04, -0.01, 0.01, 0.04, 0.1, 0.2])
# A trial is better than the optimum if it gains this many times the jitter.
_CLEARLY = 5.0


class SearchOutcome(NamedTuple):
    """Where a search has come to."""

    best: Trial
    """The optimum, the compromise on a front, or else the trial that is nearest to feasible."""
    front: list[Trial]
    result: Result | None = None
    """The run of the best trial, if the search has come to its end and that trial is feasible."""
    scans: dict[str, list[Trial]] | None = None
    """For each key, the trials that differ from the best in that key alone."""
    warnings: tuple[str, ...] = ()


def search(log: TrialLog, say: Callable[[str], None]) -> SearchOutcome:
    """Go through the stages, and `say` what each is about to do. Collective."""
    say(f"Sampling the bounds with {len(log.sample)} trials")
    sample = log.evaluate(log.sample, "sample")
    subproblems = subproblems_of(log)
    say("Descending from the best of them")
    for subproblem in subproblems:
        for start in starts_among(sample, subproblem):
            descend(log, subproblem, start.point)
    best = [_best_of(log, subproblem) for subproblem in subproblems]
    say("Finishing at the full accuracy")
    best, results = _at_full_accuracy(log, subproblems, best)
    if not all(trial.is_feasible for trial in best):
        return best_so_far(log)
    if len(subproblems) == 1:
        say("Moving each key alone, for the robustness")
        return _checked_optimum(log, subproblems[0], best[0], results[0])
    say("Filling in the front")
    front = front_between(log, subproblems[0].slack_sizes, best)
    chosen = compromise(front)
    model, warnings = log.evaluator.models[0], []
    if errors := [result.error_estimate or 0.0 for result in results if model.falls_short(result)]:
        warnings.append(
            f"At an end of the front the curves have an error of about {100 * max(errors):.2g} %, "
            "which misses the accuracy. Run that method by itself to confirm it."
        )
    return SearchOutcome(chosen, front, log.result(chosen), _scans(log, chosen), tuple(warnings))


def subproblems_of(log: TrialLog) -> list[Subproblem]:
    """The subproblem of each objective alone."""
    sample = [trial.quantities for trial in log.trials if trial.stage == "sample"]
    sizes = log.goals.slack_sizes(sample)
    return [Subproblem(k, sizes) for k in range(len(log.goals.objectives))]


def best_so_far(log: TrialLog) -> SearchOutcome:
    """The outcome of a search that has not come to its end, or has found nothing feasible."""
    subproblems = subproblems_of(log)
    front = non_dominated(log.comparable) if len(subproblems) > 1 else []
    return SearchOutcome(compromise(front) if front else subproblems[0].best(log.comparable), front)


def _best_of(log: TrialLog, subproblem: Subproblem) -> Trial:
    """The best trial for one objective, or with two, the end of the front there."""
    best = subproblem.best(log.comparable)
    return end_of_front(log, subproblem, best) if len(log.goals.objectives) > 1 else best


def _at_full_accuracy(
    log: TrialLog, subproblems: list[Subproblem], best: list[Trial]
) -> tuple[list[Trial], list[Result]]:
    """The best trials at a resolution that meets the accuracy for them, with their Results."""
    hardest, results = best[-1], list[Result]()
    for attempt in range(_MOST_RESOLUTIONS):
        log.choose_resolution(hardest)
        for subproblem, trial in zip(subproblems, best, strict=True):
            descend(log, subproblem, trial.point)
        best = [_best_of(log, subproblem) for subproblem in subproblems]
        if not all(trial.is_feasible for trial in best):
            break
        results, model = list(map(log.result, best)), log.evaluator.models[0]
        worst = int(np.argmax([result.error_estimate or 0.0 for result in results]))
        if not model.falls_short(results[worst]) or (attempt and model.is_at_finest):
            break
        hardest = best[worst]
    return best, results


def _checked_optimum(
    log: TrialLog, subproblem: Subproblem, best: Trial, result: Result
) -> SearchOutcome:
    """The optimum, once no change of a single key does clearly better."""
    first, warnings = best, []
    for resumptions_left in reversed(range(1 + _MOST_RESUMPTIONS)):
        scans = _scans(log, best)
        rival = subproblem.best(log.comparable)
        gain = subproblem.cost(best) - subproblem.cost(rival)
        if gain <= _CLEARLY * log.noise * abs(subproblem.cost(best)):
            break
        if resumptions_left:
            best = descend(log, subproblem, rival.point)
        else:
            warnings.append(
                f"The search has not settled: trial {rival.number} of trials.csv is better still. "
                "The objective may jump or have many optima. Narrow the bounds around that trial."
            )
    result = result if best is first else log.result(best)
    return SearchOutcome(best, [], result, scans, tuple(warnings))


def _scans(log: TrialLog, best: Trial) -> dict[str, list[Trial]]:
    """For each key, the best trial and some to either side of it, in the order of their values."""
    count = log.space.dimension
    points = [best.point + offset * along for along in np.eye(count) for offset in _OFFSETS]
    trials = log.evaluate(points, "robustness")
    scans = {}
    for k, key in enumerate(log.space.bounds):
        along = dict.fromkeys([best, *trials[k * len(_OFFSETS) : (k + 1) * len(_OFFSETS)]])
        scans[key] = sorted(along, key=lambda trial: trial.point[k])
    return scans
