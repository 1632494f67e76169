"""The stages of an optimisation.

1. A sample fills the bounds, and descents start from its best trials, all at a rough resolution.
2. The best trial is run at the full accuracy. If that tells something else, the descent is
   finished at the resolution which it took.
3. The trial is moved until its accurate run just meets the constraints.
4. Each key is moved alone, which shows the robustness. A better trial resumes the descent.

With two objectives, the first two stages find both ends of the front. It is then filled in, and
each of its points is checked.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from transport_fem.simulation.result import Result
from transport_fem.studies.optimisation.checking import accurate_trials, agrees_with_check
from transport_fem.studies.optimisation.descent import Subproblem, descend, starts_among
from transport_fem.studies.optimisation.front import (
    compromise,
    end_of_front,
    front_between,
    non_dominated,
)
from transport_fem.studies.optimisation.trials import Trial, TrialLog

_MOST_RESUMPTIONS, _MOST_FAILED_CHECKS = 2, 5
# The robustness is shown at these shares of each key's range, to either side.
_OFFSETS = np.array([-0.2, -0.08, -0.02, 0.02, 0.08, 0.2])
# A trial is better than the optimum if it gains this many times the jitter.
_LEAST_GAIN = 3.0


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
    say("Checking at the full accuracy")
    best = [_best_that_runs(log, subproblem) for subproblem in subproblems]
    if failed := [check for trial in best if (check := log.check([trial.point])[0]).failure]:
        return SearchOutcome(failed[0], [])
    pairs = list(zip(subproblems, best, strict=True))
    if misleading := [trial for each, trial in pairs if not agrees_with_check(log, each, trial)]:
        say("Descending again at that accuracy")
        log.refine(misleading[0])
        for subproblem, trial in pairs:
            descend(log, subproblem, trial.point)
        best = [_best_that_runs(log, subproblem) for subproblem in subproblems]
    if len(subproblems) == 1:
        return _optimum(log, subproblems[0], best[0])
    log.anchor_checks(best)
    say("Filling in the front")
    rough = front_between(log, subproblems[0].slack_sizes, best) or best
    say(f"Checking its {len(rough)} points")
    accurate = accurate_trials(log, subproblems[0], rough, uses_slack=False)
    if not (front := non_dominated(accurate)):
        return SearchOutcome(subproblems[0].best(accurate), [])
    chosen = compromise(front)
    return SearchOutcome(chosen, front, log.result(chosen), _scans(log, chosen))


def subproblems_of(log: TrialLog) -> list[Subproblem]:
    """The subproblem of each objective alone."""
    sample = [trial.quantities for trial in log.trials if trial.stage == "sample"]
    sizes = log.goals.slack_sizes(sample)
    return [Subproblem(k, sizes) for k in range(len(log.goals.objectives))]


def best_so_far(log: TrialLog) -> SearchOutcome:
    """The outcome of a search that has not come to its end."""
    subproblems = subproblems_of(log)
    front = non_dominated(log.comparable) if len(subproblems) > 1 else []
    return SearchOutcome(compromise(front) if front else subproblems[0].best(log.comparable), front)


def _best_that_runs(log: TrialLog, subproblem: Subproblem) -> Trial:
    """The best trial for one objective, or with two, the end of the front there. If its run fails
    at the full accuracy, the next best takes its place."""
    for _ in range(_MOST_FAILED_CHECKS):
        best = subproblem.best(log.comparable)
        if len(log.goals.objectives) > 1:
            best = end_of_front(log, subproblem, best)
        if not log.check([best.point])[0].failure:
            break
    return best


def _optimum(log: TrialLog, subproblem: Subproblem, trial: Trial) -> SearchOutcome:
    """The accurate optimum near a search's best trial, once no single key does clearly better."""
    log.anchor_checks([trial])
    best, warnings = accurate_trials(log, subproblem, [trial], uses_slack=True)[0], []
    if not best.is_feasible:
        return SearchOutcome(best, [])
    for resumptions_left in reversed(range(1 + _MOST_RESUMPTIONS)):
        scans = _scans(log, best)
        rival = subproblem.best(trial for scan in scans.values() for trial in scan)
        gain = subproblem.cost(best) - subproblem.cost(rival)
        if gain <= _LEAST_GAIN * log.noise * abs(subproblem.cost(best)):
            break
        before = best
        if resumptions_left:
            trial = descend(log, subproblem, rival.point)
            best = subproblem.best(
                [best, *accurate_trials(log, subproblem, [trial], uses_slack=True)]
            )
        if best is before:
            warnings.append(
                f"The search has not settled: trial {rival.number} of trials.csv may be better. "
                "The objective may jump or have many optima. Narrow the bounds around that trial."
            )
            break
    warnings += _warnings_of_gaps(log, best, scans)
    return SearchOutcome(best, [], log.result(best), scans, tuple(warnings))


def _warnings_of_gaps(log: TrialLog, best: Trial, scans: dict[str, list[Trial]]) -> list[str]:
    """A warning if the optimum borders on trials that lack a figure, and so were passed over."""
    beside = [
        trial
        for scan in scans.values()
        for trial in scan
        if abs(trial.point - best.point).max() <= 1.01 * abs(_OFFSETS).min() and not trial.failure
    ]
    for trial in beside:
        has_cuts = all(purity.slack(trial.quantities) >= 0 for purity in log.goals.purities)
        lacking = [name for name in log.goals.names if trial.quantities[name] is None]
        if has_cuts and lacking:
            return [
                f"The optimum borders on trials that have no value of {lacking[0]}, such as trial "
                f"{trial.number} of trials.csv, and a better one may lie among them. Run that "
                "case to see why it has none; the run may be too short."
            ]
    return []


def _scans(log: TrialLog, best: Trial) -> dict[str, list[Trial]]:
    """For each key, an accurate trial and some to either side of it, in the order of their values.

    The others are made at the search's resolution. Its error at the accurate trial's point is
    subtracted from their figures.
    """
    count = log.space.dimension
    points = [best.point + offset * along for along in np.eye(count) for offset in _OFFSETS]
    centre, *others = log.evaluate([best.point, *points], "robustness")
    scans = {}
    for k, key in enumerate(log.space.bounds):
        along = dict.fromkeys([centre, *others[k * len(_OFFSETS) : (k + 1) * len(_OFFSETS)]])
        corrected = [log.shifted(trial, centre, best) for trial in along]
        scans[key] = sorted(corrected, key=lambda trial: trial.point[k])
    return scans
