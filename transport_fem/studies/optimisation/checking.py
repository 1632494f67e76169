"""Checking the best trials of a search at the full accuracy, and keeping them to the constraints.

The figures of a search's resolution are a little off, and their derivatives are good. So a trial
whose accurate run misses a limit is moved by those derivatives, and run again: a chord iteration.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.studies.optimisation.descent import Subproblem, cost_and_slacks, jacobian
from transport_fem.studies.optimisation.trials import Trial, TrialLog

_MOST_CORRECTIONS = 4
# Where no limit holds it, a correction goes this far down the slope, in the unit cube.
_REACH = 0.05
# A trial agrees with its check if their figures differ by less than the first share, or if a slack
# differs by less than the second share of itself.
_AGREEMENT, _OF_VIOLATION = 0.03, 0.3


def accurate_trials(
    log: TrialLog, subproblem: Subproblem, trials: Sequence[Trial], uses_slack: bool
) -> list[Trial]:
    """For each of a search's trials, the best accurate one at or near it. If it `uses_slack`,
    a feasible trial that keeps needlessly far from a limit is moved too."""
    latest = log.check([trial.point for trial in trials])
    best = list(latest)
    for _ in range(_MOST_CORRECTIONS):
        moves = {
            k: point
            for k, (trial, accurate) in enumerate(zip(trials, latest, strict=True))
            if (point := _corrected(log, subproblem, trial, accurate, uses_slack)) is not None
        }
        if not moves:
            break
        for k, accurate in zip(moves, log.check(list(moves.values())), strict=True):
            latest[k], best[k] = accurate, subproblem.best([best[k], accurate])
    return best


def binding_slack(log: TrialLog) -> float:
    """The slack up to which a constraint is said to bind. A search keeps a margin of its jitter."""
    return max(log.accuracy, 5 * log.noise, 1e-3)


def agrees_with_check(log: TrialLog, subproblem: Subproblem, trial: Trial) -> bool:
    """Whether a search's trial tells nearly what its accurate run does."""
    (accurate,) = log.check([trial.point])
    functions = cost_and_slacks(log, subproblem, trial)
    rough, exact = functions(trial), functions(accurate)
    allowed = np.maximum(_AGREEMENT, _OF_VIOLATION * abs(exact))
    allowed[0] = _AGREEMENT if accurate.is_feasible or trial.is_feasible else np.inf
    return bool(((abs(rough - exact) <= allowed) | (np.isnan(rough) & np.isnan(exact))).all())


def _corrected(
    log: TrialLog, subproblem: Subproblem, trial: Trial, accurate: Trial, uses_slack: bool
) -> Array | None:
    """Where an `accurate` trial near a search's `trial` should be; None if it may stay, or if no
    point near it would meet the constraints."""
    from scipy.optimize import minimize

    functions = cost_and_slacks(log, subproblem, trial)
    slacks, point = functions(accurate)[1:], accurate.point
    is_known = np.isfinite([functions(trial), functions(accurate)]).all()
    if not (is_known and len(slacks)) or (accurate.is_feasible and not uses_slack):
        return None
    derivatives = jacobian(log, functions, trial)
    gradient, rows = derivatives[0], derivatives[1:]
    slopes = np.linalg.norm(rows, axis=1)
    margins = log.accuracy / 8 * np.minimum(slopes, 1)
    # The limits that held the search back are those that it ended close to.
    is_binding = (functions(trial)[1:] < 2 * binding_slack(log)) & (slopes > 0)
    if accurate.is_feasible and not (slacks > 2 * margins)[is_binding].any():
        return None
    linear_term = (
        _REACH * gradient / (np.linalg.norm(gradient) or 1.0) * (uses_slack and is_binding.any())
    )
    moving = slopes > 0
    step = minimize(
        lambda d: (linear_term @ d + d @ d / 2, linear_term + d),
        np.zeros_like(point),
        jac=True,
        method="SLSQP",
        bounds=list(zip(-point, 1 - point, strict=True)),
        constraints={"type": "ineq", "fun": lambda d: (slacks - margins + rows @ d)[moving]},
        options={"ftol": 1e-12},
    )
    # Another run is worth making for a clear gain, or to show that a limit binds.
    is_far = (slacks > log.accuracy)[is_binding].any()
    is_worth = not accurate.is_feasible or -gradient @ step.x > (0 if is_far else log.accuracy / 4)
    return point + step.x if step.success and moving.any() and is_worth else None
