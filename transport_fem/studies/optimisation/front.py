"""The Pareto front of two objectives, by the epsilon-constraint method (Haimes and others, 1971).

Each point of the front is the optimum of one objective, with a limit on the other. The next point
is sought halfway along the widest gap, so that the points come out evenly spaced.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.studies.optimisation.descent import FrontLimit, Subproblem, descend
from transport_fem.studies.optimisation.trials import Trial, TrialLog

_POINTS, _MOST_GAPS = 11, 16
# At an end of the front, one objective gives up this share of its size to make the other best.
# Many methods may share a yield of 100 %, and the end is the most productive among them.
_CONCESSION = 1e-3
# Points that are nearer than this share of the front are not worth another between them.
_NARROWEST_GAP = 0.03
# A point may miss its place by this share of the gap, or of the concession.
_LEEWAY = 0.1


def end_of_front(log: TrialLog, subproblem: Subproblem, best: Trial) -> Trial:
    """The trial that is best in the other objective, among those as good as the `best` in one."""
    if subproblem.violation(best):
        return best
    other = Subproblem(1 - subproblem.objective, subproblem.slack_sizes)
    ends = np.array([best.costs, other.best(log.comparable).costs])
    if not (extent := np.ptp(ends, axis=0)).all():
        return min(best, other.best(log.comparable), key=lambda trial: trial.costs.sum())
    # A loss may come as near to 0 as it likes, so the size is that at either end.
    concession = max(_CONCESSION, 2 * log.noise) * abs(ends[:, subproblem.objective]).max()
    limit = FrontLimit(subproblem.cost(best) + concession, _LEEWAY * concession, extent)
    return descend(log, replace(other, limit=limit), best.point)


def front_between(log: TrialLog, slack_sizes: Array, ends: Sequence[Trial]) -> list[Trial]:
    """The trials of the front between its two ends, from the best in the first objective on."""
    front, tried = non_dominated(ends), set()
    for _ in range(_MOST_GAPS):
        if not 1 < len(front) < _POINTS:
            break
        extent = np.ptp([trial.costs for trial in front], axis=0)
        gaps = {pair: abs(pair[0].costs - pair[1].costs) / extent for pair in pairwise(front)}
        open_gaps = [pair for pair in gaps if pair not in tried]
        pair = max(open_gaps, key=lambda pair: np.hypot(*gaps[pair]), default=None)
        if pair is None or np.hypot(*gaps[pair]) < _NARROWEST_GAP:
            break
        tried.add(pair)
        limited = int(gaps[pair].argmax())
        costs = [trial.costs[limited] for trial in pair]
        limit = FrontLimit(float(np.mean(costs)), _LEEWAY * float(np.ptp(costs)), extent)
        subproblem = Subproblem(1 - limited, slack_sizes, limit)
        front = non_dominated(
            [*front, descend(log, subproblem, (pair[0].point + pair[1].point) / 2)]
        )
    return front


def non_dominated(trials: Sequence[Trial]) -> list[Trial]:
    """The feasible trials that no other beats in both objectives, in the order of the first."""
    front: list[Trial] = []
    for trial in sorted((t for t in trials if t.is_feasible), key=lambda t: tuple(t.costs)):
        if not front or trial.costs[1] < front[-1].costs[1]:
            front.append(trial)
    return front


def compromise(front: Sequence[Trial]) -> Trial:
    """The point of a front that is nearest to the best of both objectives, each measured by the
    extent of the front."""
    costs = np.array([trial.costs for trial in front])
    shares = (costs - costs.min(axis=0)) / np.maximum(np.ptp(costs, axis=0), 1e-300)
    return front[int(np.linalg.norm(shares, axis=1).argmin())]
