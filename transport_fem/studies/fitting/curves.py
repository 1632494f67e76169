"""Fitting the numbers of a problem to a measured outlet or probe curve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range, instance, listed, one_of, whole
from transport_fem.base.errors import InputError, SolverError, suggestion
from transport_fem.base.interrupts import Interrupted, held_signals
from transport_fem.base.parallel import Comm
from transport_fem.models.keys import numbers_at
from transport_fem.models.problem import Problem
from transport_fem.results.result import Result
from transport_fem.simulation.loop import ranks_of, simulation_of
from transport_fem.simulation.watchers import stop_on_signal
from transport_fem.studies.fitting.found import Fit
from transport_fem.studies.fitting.least_squares import checked_data, fit_parameters
from transport_fem.studies.fitting.model import CurveModel

# Numbers that say how a problem is solved, and not what it is.
_SETTINGS = (
    "time",
    "space",
    "solver",
    "output.checkpoint_every",
    "output.accuracy",
    "output.work_limit",
    "mesh.focus",
)
# Too coarse a mesh can send a value to any extreme, so a new one is chosen at most this factor on.
_MOST_RESOLUTIONS, _FURTHEST = 6, 10.0
# Data may begin before 0 by this share of their last time, and end after time.end by that share.
_BASELINE, _OVERRUN = 0.25, 0.01


@dataclass(frozen=True, eq=False)
class CurveFit(Fit):
    """A fit to a curve, with the fitted `problem` and the `result` of solving it."""

    problem: Problem
    result: Result
    curve: Array
    """The fitted curves at the result's sample times."""
    names: tuple[str, ...]

    def plot(self, path: str | Path, **options: Any) -> None:  # type: ignore[override]
        """Draw the data, the fitted curve and the residuals. Under MPI, call it on one rank."""
        names = self.names if len(self.result.species) > 1 else None
        defaults: dict[str, Any] = {
            "labels": ("time", "concentration"),
            "curve": (self.result.t, self.curve),
        }
        defaults["names"] = names
        super().plot(path, **(defaults | options))


def fit(
    problem: Problem,
    t: ArrayLike,
    measured: ArrayLike,
    vary: str | Sequence[str],
    *,
    against: str | None = None,
    probe: int = 1,
    species: str | Sequence[str] | None = None,
    comm: Comm | None = None,
) -> CurveFit:
    """Fit the numbers at the dotted keys `vary`, starting from the problem's own values.

    `measured` has a row for each time, and a column for each of `species` (by default all).
    `against` is "outlet" or "probe"; by default the probe if the problem has one. `probe` counts
    from 1. Rows from shortly before t = 0 are left out, with a warning. A SolverError or an
    interruption carries the best trial so far as its `result`.
    """
    instance(Problem)("problem", problem)
    t, measured = checked_data(t, measured)
    names = listed(species) if species else problem.model.names
    for name in set(names) - set(problem.model.names):
        raise InputError(f'There is no species "{name}". {suggestion(name, problem.model.names)}')
    if measured.size != len(t) * len(names):
        raise InputError(
            f"The data have {measured.size // len(t)} column(s) of values for the species "
            f"{', '.join(names)}. Give one for each, or name the species that were measured."
        )
    t, measured, notes = _within_the_run(t, measured, problem.time.end)
    curves = _curves_of(problem, names, against, probe)
    start, ranges = _varied(problem, vary)

    model = CurveModel(problem, t, measured, curves, ranks_of(problem, comm))

    def with_curve(found: Fit, result: Result, fitted: Problem) -> CurveFit:
        found = replace(found, warnings=(*found.warnings, *notes, *result.warnings))
        curve = curves(result)
        return CurveFit(**vars(found), problem=fitted, result=result, curve=curve, names=names)

    with held_signals():
        found = None
        try:
            for again in range(_MOST_RESOLUTIONS):
                noise = model.choose(start)
                earlier, found = found, None
                found = fit_parameters(model.predict, t, measured, start, ranges, noise=noise)
                found = _counted_on(found, earlier)
                missed = _misses_the_data(found)
                found = _disowned(found) if missed else found
                final = model.at_optimum(found.parameters)
                if missed or not final.falls_short or (again and model.chosen.shortfall):
                    break
                start = {key: _towards(start[key], best) for key, best in found.parameters.items()}
            result = simulation_of(final, model.comm, from_start=False).run(stop_on_signal)
        except (InputError, SolverError, Interrupted) as error:
            best = getattr(error, "result", None)
            if found:
                note = f"The fit converged, but its run to time.end is incomplete. {error}"
                best = replace(found, complete=False, warnings=(note, *found.warnings))
            vars(error)["result"] = None
            if isinstance(best, Fit):
                vars(error)["result"] = with_curve(best, model.nearest, model.at(best.parameters))
            raise
    assert found
    return with_curve(found, result, final.problem)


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


def _curves_of(
    problem: Problem, names: tuple[str, ...], against: str | None, probe: int
) -> Callable[[Result], Array]:
    """The function that picks from a result the curves that were measured."""
    against = one_of("outlet", "probe")(
        "against", against or ("probe" if problem.output.probes else "outlet")
    )
    if against == "outlet" and probe != 1:
        raise InputError(
            f"probe = {probe} would be ignored, since the fit is against the outlet. Leave it "
            "out, or fit against a probe of output.probes."
        )
    columns = [problem.model.names.index(name) for name in names]

    def curves(result: Result) -> Array:
        if against == "probe" and result.probes.size:
            return result.probes[:, whole("probe", probe, most=result.probes.shape[1]) - 1, columns]
        if against == "outlet" and result.outlet is not None:
            return result.outlet[:, columns]
        wanted = "output.probes" if against == "probe" else "an outflow boundary"
        raise InputError(f"The case has no {against} curve to fit. Give it {wanted}.")

    return curves


def _varied(
    problem: Problem, vary: str | Sequence[str]
) -> tuple[dict[str, float], dict[str, Range]]:
    """The starting value and the range of each number at some dotted keys."""
    start, ranges = {}, {}
    for key in listed(vary):
        if f"{key}.".startswith(tuple(f"{table}." for table in _SETTINGS)):
            raise InputError(f"{key} is a setting of the solver. Fit numbers of the model instead.")
        for name, found in numbers_at(problem, key).items():
            start[name], ranges[name] = found
    for whole_key, part in permutations(start, 2):
        if part.removeprefix(f"{whole_key}.") in problem.model.names:
            raise InputError(f"{part} is a part of {whole_key}. Vary only one of them.")
    return start, ranges


def _within_the_run(t: Array, measured: Array, end: float) -> tuple[Array, Array, list[str]]:
    """The data without a short baseline from before the start, and a note of what was left out."""
    if t.min() < -_BASELINE * t.max() or t.max() > end * (1 + _OVERRUN):
        raise InputError(
            f"The data run from t = {t.min():g} to {t.max():g}, and the case from 0 to time.end = "
            f"{end:g}. Check the units of time, and change time.end or the data's times."
        )
    kept, early = t >= 0, int(np.sum(t < 0))
    rows = (
        f"{early} rows, from t = {t.min():g}, are"
        if early > 1
        else f"The row at t = {t.min():g} is"
    )
    return t[kept], measured[kept], [f"{rows} left out: the case starts at t = 0."] * bool(early)


def _misses_the_data(found: Fit) -> bool:
    """Whether the misfit is large, and no smaller than that of a level line."""
    spread = np.sqrt(np.mean(np.var(found.measured, axis=0)))
    return bool(found.rmse > max(0.95 * spread, 0.1 * np.abs(found.measured).max()))


def _disowned(found: Fit) -> Fit:
    """The fit without its statistics, which mean nothing far from the data."""
    warning = (
        "The fitted curve is no nearer to the data than a level line, so these values mean "
        "nothing. Start from values that put the front within the data, or vary other keys."
    )
    keys = found.parameters
    return replace(
        found,
        standard_errors=dict.fromkeys(keys),
        correlations={key: dict.fromkeys(keys) for key in keys},
        warnings=(warning,),
    )
