"""How well the data determine the fitted parameters."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.studies.fitting.trials import Trials

_TAIL = 0.025


@dataclass
class Uncertainty:
    """Standard errors, correlations and intervals, None where undefined, and what to beware of."""

    standard_errors: dict[str, float | None]
    correlations: dict[str, dict[str, float | None]]
    warnings: list[str]
    intervals: dict[str, tuple[float, float] | None]

    @classmethod
    def unknown(cls, names: list[str], *warnings: str) -> Uncertainty:
        """With nothing defined."""
        correlations = {name: dict.fromkeys(names) for name in names}
        return cls(dict.fromkeys(names), correlations, [*warnings], dict.fromkeys(names))


def uncertainty(trials: Trials, values: Array, jacobian: Array) -> Uncertainty:
    """From the covariance s^2 (J^T J)^-1, with s^2 the sum of squares per degree of freedom.

    A parameter at a bound or without effect counts as fixed. An interval is Student's for 95 %.
    """
    from scipy.special import stdtrit

    names = trials.names
    misfit = trials.misfit(values)
    result = Uncertainty.unknown(names)
    if misfit.size <= len(names):
        result.warnings.append(
            f"Too few points: {misfit.size} for {len(names)} parameters leave nothing to estimate "
            "errors from. Measure more points, or fit fewer parameters."
        )
    lengths = np.linalg.norm(jacobian, axis=0)
    free = _free_parameters(trials, values, lengths, result.warnings)
    if not free:
        return result

    # Columns of unit length make the rank independent of the parameters' units.
    columns = jacobian[:, free] / lengths[free]
    _, singular, directions = np.linalg.svd(np.linalg.qr(columns, mode="r"))
    rank = int(np.sum(singular > max(1e-6, 0.3 * trials.step)))
    lost = np.linalg.norm(directions[rank:], axis=0) > 0.05
    if lost.any():
        result.warnings.append(_inseparable([names[free[i]] for i in np.flatnonzero(lost)], ""))
    factor = directions[:rank] / singular[:rank, None]
    inverse = factor.T @ factor
    spread = np.sqrt(np.diag(inverse))
    deviation = np.linalg.norm(misfit) / np.sqrt(max(1, misfit.size - rank))
    for i, index in enumerate(free):
        if not lost[i] and misfit.size > len(names):
            error = float(deviation * spread[i] / lengths[index])
            ends = values[index] + error * stdtrit(misfit.size - rank, [_TAIL, 1 - _TAIL])
            low, high = np.clip(ends, trials.low[index], trials.high[index]).tolist()
            result.standard_errors[names[index]], result.intervals[names[index]] = (
                error,
                (low, high),
            )
        for j, other in enumerate(free):
            if not (lost[i] or lost[j]):
                correlation = 1.0 if i == j else inverse[i, j] / (spread[i] * spread[j])
                result.correlations[names[index]][names[other]] = float(np.clip(correlation, -1, 1))
    _warn_of_large_errors(result, dict(zip(names, values.tolist(), strict=True)))
    return result


def _free_parameters(
    trials: Trials, values: Array, lengths: Array, warnings: list[str]
) -> list[int]:
    """Those that have an effect and are not at a bound. Each of the others adds a warning."""
    negligible = 0.01 * np.linalg.norm(trials.misfit(values)) + max(trials.noise, 1e-7)
    effects = lengths * trials.steps(values)
    free = []
    for index, (name, value) in enumerate(zip(trials.names, values, strict=True)):
        low, high = trials.low[index], trials.high[index]
        bound = low if value - low <= high - value else high
        distance = abs(value - bound)
        if distance <= 1e-3 * trials.scale[index] and 0 < lengths[index] <= negligible / (
            distance or 1e-300
        ):
            warnings.append(
                f"{name} is at its bound of {bound:g}, so it has no standard error. "
                "Fix it there, or check that the model suits the data."
            )
        elif effects[index] <= max(1e-15, 0.01 * trials.noise):
            warnings.append(
                f"{name} has no effect on the fitted curve near {value:.6g}, so the data do not "
                "determine it. Leave it out of the fit, or start from another value."
            )
        else:
            free.append(index)
    return free


def _warn_of_large_errors(result: Uncertainty, values: dict[str, float]) -> None:
    """A high correlation alone is harmless: precise data can still separate the pair."""
    relative = {
        name: error / max(abs(values[name]), 1e-300)
        for name, error in result.standard_errors.items()
        if error is not None
    }
    named: set[str] = set()
    strongest = 0.0
    for one, other in combinations(relative, 2):
        correlation = result.correlations[one][other] or 0.0
        smaller = min(relative[one], relative[other])
        if abs(correlation) > (0.95 if smaller > 0.3 else 0.999 if smaller > 0.05 else 1.0):
            named |= {one, other}
            strongest = max(strongest, correlation, key=abs)
    if named:
        tangled = [name for name in relative if name in named]
        result.warnings.append(_inseparable(tangled, f" (correlation {strongest:.4f})"))
    for name in relative:
        if relative[name] > 1 and name not in named:
            result.warnings.append(
                f"{name} is poorly determined: its standard error exceeds its value. "
                "Fix it, or add data that depend on it."
            )


def _inseparable(names: list[str], evidence: str) -> str:
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    return (
        f"The data cannot tell {listed} apart{evidence}: a change in one is made up for by "
        "another. Fix one of them, or add data from other conditions."
    )
