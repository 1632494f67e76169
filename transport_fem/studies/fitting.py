"""Fitting the numbers of a problem to a measured outlet or probe curve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.arrays import Array
from transport_fem.checks import listed, one_of, whole
from transport_fem.errors import InputError, suggestion
from transport_fem.models.keys import changed, numbers_at
from transport_fem.models.problem import Problem
from transport_fem.parallel import Comm
from transport_fem.results.result import Result
from transport_fem.simulation import Simulation
from transport_fem.studies.least_squares import Fit, checked_data, fit_parameters

# Numbers that say how a problem is solved, and not what it is.
_SETTINGS = ("time", "space", "solver", "output.checkpoint_every")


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
    from 1.
    """
    t, measured = checked_data(t, measured)
    names = listed(species) if species else problem.model.names
    for name in set(names) - set(problem.model.names):
        raise InputError(f'There is no species "{name}". {suggestion(name, problem.model.names)}')
    if measured.size != len(t) * len(names):
        raise InputError(
            f"The data have {measured.size // len(t)} column(s) of values for the species "
            f"{', '.join(names)}. Give one for each, or name the species that were measured."
        )
    if t.min() < 0 or t.max() > problem.time.end * (1 + 1e-12):
        raise InputError(
            f"The data run from t = {t.min():g} to {t.max():g}, and the case from 0 to time.end = "
            f"{problem.time.end:g}. Check the units of time, or change time.end."
        )
    against = one_of("outlet", "probe")(
        "against", against or ("probe" if problem.output.probes else "outlet")
    )
    columns = [problem.model.names.index(name) for name in names]
    numbers: dict[str, Any] = {}
    for key in listed(vary):
        if f"{key}.".startswith(tuple(f"{table}." for table in _SETTINGS)):
            raise InputError(f"{key} is a setting of the solver. Fit numbers of the model instead.")
        numbers |= numbers_at(problem, key)

    def curves(result: Result) -> Array:
        if against == "probe" and result.probes.size:
            return result.probes[:, whole("probe", probe, most=result.probes.shape[1]) - 1, columns]
        if against == "outlet" and result.outlet is not None:
            return result.outlet[:, columns]
        wanted = "output.probes" if against == "probe" else "an outflow boundary"
        raise InputError(f"The case has no {against} curve to fit. Give it {wanted}.")

    # A trial samples at the times of the data, and ends with the last of them.
    times, places = np.unique(np.append(0.0, t), return_inverse=True)
    short = changed(problem, {"time.end": times[-1] or problem.time.end})

    def predict(values: dict[str, float]) -> Array:
        result = Simulation(changed(short, values), comm, sample_times=times).run()
        return curves(result)[places[1:]].reshape(measured.shape)

    start = {key: value for key, (value, _) in numbers.items()}
    ranges = {key: limits for key, (_, limits) in numbers.items()}
    noise = 1e-9 if problem.time.step else min(problem.time.accuracy, 1e-3)
    found = fit_parameters(predict, t, measured, start, ranges, noise=noise)
    found = _disowned(found) if _misses_the_data(found) else found
    fitted = changed(problem, found.parameters)
    result = Simulation(fitted, comm).run()
    found = replace(found, warnings=(*found.warnings, *result.warnings))
    return CurveFit(**vars(found), problem=fitted, result=result, curve=curves(result), names=names)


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
