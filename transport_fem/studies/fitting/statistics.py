"""How well the data determine the fitted parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.studies.fitting.residuals import FitResiduals

_TAIL = 0.025


@dataclass
class ParameterUncertainty:
    """Standard errors, correlations and intervals, None where undefined, and what to beware of."""

    standard_errors: dict[str, float | None]
    correlations: dict[str, dict[str, float | None]]
    warnings: list[str]
    intervals: dict[str, tuple[float, float] | None]


def uncertainty(residuals: FitResiduals, values: Array, jacobian: Array) -> ParameterUncertainty:
    """The statistics of the covariance s^2 (J^T J)^-1, where J is the Jacobian and s^2 the sum of
    squares per degree of freedom.

    A parameter at a bound or without effect counts as fixed. An interval is Student's for 95 %.
    """
    from scipy.special import stdtrit

    names = residuals.names
    misfit = residuals(values)
    correlations = {name: dict.fromkeys(names) for name in names}
    result = ParameterUncertainty(dict.fromkeys(names), correlations, [], dict.fromkeys(names))
    if misfit.size <= len(names):
        result.warnings.append(
            f"Too few points: {misfit.size} for {len(names)} parameters leave nothing to estimate "
            "errors from. Measure more points, or fit fewer parameters."
        )
    lengths = np.linalg.norm(jacobian, axis=0)
    free = _free_parameters(residuals, values, lengths, result.warnings)
    if not free:
        return result

    # Columns of unit length make the rank independent of the parameters' units.
    columns = jacobian[:, free] / lengths[free]
    _, singular, directions = np.linalg.svd(np.linalg.qr(columns, mode="r"))
    # Smaller singular values are lost in the error of a difference, or in that of the model.
    rank = int(np.sum(singular > max(30 * residuals.step, 0.3 * math.sqrt(residuals.noise))))
    inseparable = np.linalg.norm(directions[rank:], axis=0) > 0.05
    if inseparable.any():
        tangled = [names[free[i]] for i in np.flatnonzero(inseparable)]
        result.warnings.append(_inseparable_warning(tangled, ""))
    factor = directions[:rank] / singular[:rank, None]
    inverse = factor.T @ factor
    spread = np.sqrt(np.diag(inverse))
    deviation = np.linalg.norm(misfit) / np.sqrt(max(1, misfit.size - rank))
    for i, index in enumerate(free):
        if not inseparable[i] and misfit.size > len(names):
            error = float(deviation * spread[i] / lengths[index])
            ends = values[index] + error * stdtrit(misfit.size - rank, [_TAIL, 1 - _TAIL])
            low, high = np.clip(ends, residuals.low[index], residuals.high[index]).tolist()
            result.standard_errors[names[index]] = error
            result.intervals[names[index]] = low, high
        for j, other in enumerate(free):
            if not (inseparable[i] or inseparable[j]):
                correlation = 1.0 if i == j else inverse[i, j] / (spread[i] * spread[j])
                result.correlations[names[index]][names[other]] = float(np.clip(correlation, -1, 1))
    _warn_of_large_errors(result, dict(zip(names, values.tolist(), strict=True)))
    return result


def _free_parameters(
    residuals: FitResiduals, values: Array, lengths: Array, warnings: list[str]
) -> list[int]:
    """The parameters that have an effect and are not at a bound. Any other adds a warning."""
    negligible = 0.01 * np.linalg.norm(residuals(values)) + max(residuals.noise, 1e-7)
    sensitivities = lengths * residuals.sizes(values)
    free = []
    for index, (name, value) in enumerate(zip(residuals.names, values, strict=True)):
        low, high = residuals.low[index], residuals.high[index]
        bound = low if value - low <= high - value else high
        distance = abs(value - bound)
        if distance <= 1e-3 * residuals.scale[index] and 0 < lengths[index] <= negligible / (
            distance or 1e-300
        ):
            warnings.append(
                f"{name} is at its bound of {bound:g}, so it has no standard error. "
                "Fix it there, or check that the model suits the data."
            )
        elif sensitivities[index] <= max(3e-8, 0.01 * math.sqrt(residuals.noise)):
            warnings.append(
                f"{name} has no effect on the fitted curve near {value:.6g}, so the data do not "
                "determine it. Leave it out of the fit, or start from another value."
            )
        else:
            free.append(index)
    return free


def _warn_of_large_errors(result: ParameterUncertainty, values: dict[str, float]) -> None:
    """Warn of poorly determined parameters. A high correlation alone is harmless, since precise
    data can still separate the pair."""
    relative = {
        name: error / max(abs(values[name]), 1e-300)
        for name, error in result.standard_errors.items()
        if error is not None
    }
    named: set[str] = set()
    strongest = 0.0
    for first, second in combinations(relative, 2):
        correlation = result.correlations[first][second] or 0.0
        smaller = min(relative[first], relative[second])
        if abs(correlation) > (0.95 if smaller > 0.3 else 0.999 if smaller > 0.05 else 1.0):
            named |= {first, second}
            strongest = max(strongest, correlation, key=abs)
    if named:
        tangled = [name for name in relative if name in named]
        result.warnings.append(_inseparable_warning(tangled, f" (correlation {strongest:.4f})"))
    for name in relative:
        if relative[name] > 1 and name not in named:
            result.warnings.append(
                f"{name} is poorly determined: its standard error exceeds its value. "
                "Fix it, or add data that depend on it."
            )


def _inseparable_warning(names: list[str], evidence: str) -> str:
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    return (
        f"The data cannot tell {listed} apart{evidence}: a change in one is made up for by "
        "another. Fix one of them, or add data from other conditions."
    )
