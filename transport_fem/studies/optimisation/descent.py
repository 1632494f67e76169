"""The local search for one objective under constraints.

The optimiser is SciPy's sequential quadratic programming, SLSQP (Kraft, 1988). Its derivatives are
differences between runs that take the same time steps.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.studies.optimisation.goals import typical_size
from transport_fem.studies.optimisation.trials import Trial, TrialLog

type _Functions = Callable[[Trial], Array]
"""Gives what is to be minimised at a trial, and after it all that must not be negative."""

_DIFFERENCE, _MOST_STEPS, _MOST_ATTEMPTS = 1e-4, 40, 4
# The length of the first step, in the unit cube.
_FIRST_STEP = 0.5
# A smaller derivative is rounding, as that of a purity which the cuts hold constant.
_FLAT = 1e-6
_MOST_STARTS, _MOST_ALONG_A_LINE = 3, 5
# On a front, a descent ends with a step that changes the objectives by less than this share of it.
_SETTLED = 1e-2


class FrontLimit(NamedTuple):
    """The limit on one of two objectives, which places the optimum of the other on their front."""

    most: float
    """The cost that a descent aims at."""
    leeway: float
    """By how much that may be exceeded, since a point beside the place is as good."""
    extent: Array
    """The range of each objective along the front."""


@dataclass(frozen=True)
class Subproblem:
    """One of the objectives, to be made best under the constraints."""

    objective: int
    slack_sizes: Array
    """What the slack of each constraint is measured against."""
    limit: FrontLimit | None = None
    """On a front, the limit on the other objective."""

    def cost(self, trial: Trial) -> float:
        """The objective of a trial, with a sign such that less is better."""
        return float(trial.costs[self.objective])

    def slacks(self, trial: Trial, with_leeway: bool = False) -> Array:
        """The slacks of a trial, each relative to its size."""
        slacks, other = trial.slacks / self.slack_sizes, 1 - self.objective
        if not self.limit:
            return slacks
        most, leeway, extent = self.limit
        return np.append(slacks, (most + leeway * with_leeway - trial.costs[other]) / extent[other])

    def violation(self, trial: Trial) -> float:
        """By how much a trial misses the constraints. A figure that it lacks counts as 1."""
        if trial.failure:
            return np.inf
        missed = np.nan_to_num(np.maximum(-self.slacks(trial, with_leeway=True), 0), nan=1.0).sum()
        return float(missed + np.isnan(trial.costs).sum())

    def best(self, trials: Iterable[Trial]) -> Trial:
        """The trial with the best objective among those that meet the constraints; if none does,
        the one that comes nearest."""
        return min(trials, key=self.rank)

    def rank(self, trial: Trial) -> tuple[float, float]:
        """What orders trials from the best to the worst."""
        return self.violation(trial), float(np.nan_to_num(self.cost(trial), nan=np.inf))

    def ending_at(self, end: Trial) -> Subproblem:
        """The subproblem with no more leeway than the end of its descent takes. A trial that takes
        more may beat that end, and yet lie behind the front."""
        if not self.limit or self.violation(end):
            return self
        taken = max(float(end.costs[1 - self.objective]), self.limit.most)
        return replace(self, limit=self.limit._replace(most=taken, leeway=0.0))

    def has_settled(self, before: Trial, after: Trial) -> bool:
        """Whether a step has come to a point of a front, as nearly as a chart of it would show."""
        if not self.limit or after is before or self.violation(after):
            return False
        return bool(np.linalg.norm((after.costs - before.costs) / self.limit.extent) < _SETTLED)


def starts_among(sample: list[Trial], subproblem: Subproblem) -> list[Trial]:
    """The best few trials of a sample that are better than all their nearest neighbours."""
    ranked = sorted((trial for trial in sample if not trial.failure), key=subproblem.rank)
    points = np.array([trial.point for trial in ranked])
    starts = []
    for place, trial in enumerate(ranked):
        distances = np.linalg.norm(points - trial.point, axis=1)
        if np.argsort(distances, kind="stable")[: 1 + 2 * len(trial.point)].min() == place:
            starts.append(trial)
    return starts[:_MOST_STARTS]


def descend(log: TrialLog, subproblem: Subproblem, start: Array) -> Trial:
    """Search from a point for the best trial near it, and give the best that is known by then."""
    here, margin = log.at(start), log.noise
    if subproblem.violation(subproblem.best(log.comparable)):
        here = _towards_feasible(log, subproblem, here)
        if subproblem.violation(here):
            return here
    for _ in range(_MOST_ATTEMPTS):
        here = _minimise(
            log, cost_and_slacks(log, subproblem, here), here, margin, subproblem.has_settled
        )
        if not subproblem.violation(here):
            break
        if subproblem.violation(here) > 100 * margin:
            here = subproblem.best(log.comparable)
        # The jitter of the trials may have left the last just beyond a limit.
        margin *= 3
    return subproblem.ending_at(here).best(log.comparable)


def cost_and_slacks(log: TrialLog, subproblem: Subproblem, start: Trial) -> _Functions:
    """The functions of a subproblem, with its cost relative to that at a start."""
    usual = typical_size(
        [subproblem.cost(trial) for trial in log.trials if trial.stage == "sample"]
    )
    size = max(np.nan_to_num(abs(subproblem.cost(start))), 1e-2 * usual)
    return lambda trial: np.append(subproblem.cost(trial) / size, subproblem.slacks(trial))


def _towards_feasible(log: TrialLog, subproblem: Subproblem, start: Trial) -> Trial:
    """Lessen the violation of the constraints from a start, and give the nearest trial known."""
    if not start.failure:
        size = max(subproblem.violation(start), 1.0)
        _minimise(log, lambda trial: np.array([subproblem.violation(trial) / size]), start, 0.0)
    return subproblem.best(log.comparable)


class _Stop(Exception):
    """The optimiser has settled, has come to a trial that lacks a figure, or finds only jitter
    along a line."""


def _minimise(
    log: TrialLog,
    functions: _Functions,
    start: Trial,
    margin: float,
    has_settled: Callable[[Trial, Trial], bool] | None = None,
) -> Trial:
    """The trial at which SLSQP ends. It keeps a `margin` from the limits that it can move from."""
    from scipy.optimize import minimize

    first, last = functions(start), start
    if not np.isfinite(first).all():
        return start
    slopes = np.linalg.norm(jacobian(log, functions, start), axis=1)
    scale = float(np.clip(_FIRST_STEP / max(slopes[0], _FLAT), 0.1, 100))
    margins = np.where(slopes > 0, margin * np.minimum(slopes, 1), -1e-9)[1:]
    # A trial without values is worse than the start in every way, so the step to it is shortened.
    unknown = np.append(first[0] + 1, np.minimum(first[1:], 0) - 1)

    along_line: set[Trial] = set()

    def values(point: Array) -> Array:
        along_line.add(trial := log.at(point))
        if len(along_line) > _MOST_ALONG_A_LINE:
            raise _Stop
        known = functions(trial)
        return scale * (np.where(np.isfinite(known), known, unknown) - np.append(0, margins))

    def derivatives(point: Array) -> Array:
        nonlocal last
        if not np.isfinite(functions(trial := log.at(point))).all():
            raise _Stop
        before, last = last, trial
        if has_settled and has_settled(before, trial):
            raise _Stop
        along_line.clear()
        return scale * jacobian(log, functions, trial)

    limits = {"type": "ineq", "fun": lambda x: values(x)[1:], "jac": lambda x: derivatives(x)[1:]}
    with suppress(_Stop):
        end = minimize(
            lambda x: values(x)[0],
            start.point,
            jac=lambda x: derivatives(x)[0],
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(start.point),
            constraints=[limits] if len(margins) else [],
            options={"maxiter": _MOST_STEPS, "ftol": scale * log.noise / 2},
        )
        if np.isfinite(end.x).all() and not log.at(end.x).failure:
            last = log.at(end.x)
    return last


def jacobian(log: TrialLog, functions: _Functions, base: Trial) -> Array:
    """The derivatives of the functions along each key, by a step towards the middle of its bounds.
    Where that fails, a step away from the middle is tried."""
    inward = np.where(base.point < 0.5, _DIFFERENCE, -_DIFFERENCE)
    columns = np.full((len(inward), len(functions(base))), np.nan)
    for steps in (inward, -inward):
        within = abs(base.point + steps - 0.5) <= 0.5
        wanted = np.flatnonzero(~np.isfinite(columns).all(axis=1) & within)
        moved = log.evaluate(base.point + np.diag(steps)[wanted], "derivative", base)
        for k, trial in zip(wanted, moved, strict=True):
            columns[k] = (functions(trial) - functions(base)) / steps[k]
    return np.where(np.isfinite(columns) & (abs(columns) > _FLAT), columns, 0.0).T.copy()
