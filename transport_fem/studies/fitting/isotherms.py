"""Fitting an isotherm to batch data, with starting values found from the data alone."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range, one_of
from transport_fem.base.errors import InputError, SolverError
from transport_fem.models.data_units import columns_of, stacked
from transport_fem.models.isotherms import ISOTHERMS, Isotherm, fittable_kinds, numbers_in
from transport_fem.studies.fitting.least_squares import checked_data, fit_parameters
from transport_fem.studies.fitting.plot import FitChartData
from transport_fem.studies.fitting.result import Fit

_MOST_STARTS = 4
_MOST_CANDIDATES = 2000
_SEARCH_POINTS = 200


@dataclass(frozen=True, eq=False, repr=False)
class IsothermFit(Fit):
    """A fit, with the `isotherm` that it found."""

    isotherm: Isotherm
    """The isotherm with the fitted values, ready for a `Sorption`."""
    units: tuple[str, ...] = ("", "")
    """The units of C and of q, where the data state them. The values are bare numbers in those."""

    def summary(self) -> dict[str, Any]:
        stated = {name: unit for name, unit in zip("Cq", self.units, strict=True) if unit}
        return super().summary() | ({"units": stated} if stated else {})

    def details(self) -> list[str]:
        stated = [f"{name} in {unit}" for name, unit in self.summary().get("units", {}).items()]
        return [f"  The values are for {' and '.join(stated)}."] if stated else []

    def _panels(self) -> list[FitChartData]:
        """The isotherm is a smooth curve from zero."""
        C = self.x.max() * np.linspace(0, 1, 400) ** 2
        with np.errstate(all="ignore"):
            curve = C, self.isotherm.sorbed(C)
        x, y = (f"{n} ({unit})" if unit else n for n, unit in zip("Cq", self.units, strict=True))
        data = self.x, self.measured, self.predicted
        return [FitChartData(data, curve, (x, y), None, units=self.units[1:])]


def fit_isotherm(C: ArrayLike, q: ArrayLike, kind: str) -> IsothermFit:
    """Fit the isotherm named `kind` to amounts `q` sorbed at concentrations `C`, in any units.

    The kinds are "linear", "langmuir", "freundlich", "sips" and "bi-langmuir". No starting values
    are needed. It gives an `IsothermFit`. Pint's quantities keep their units, which it names.
    """
    data, units = [C, q], ["", ""]
    for k, name in enumerate("Cq"):
        if columns := columns_of(name, data[k]):
            data[k], units[k] = stacked([column.values for column in columns]), columns[0].unit
    return fit_batch(data[0], data[1], kind, tuple(units))


def fit_batch(C: ArrayLike, q: ArrayLike, kind: str, units: tuple[str, ...]) -> IsothermFit:
    """Fit an isotherm to bare numbers in the `units` of C and of q. See `fit_isotherm`."""
    isotherm = ISOTHERMS[one_of(*fittable_kinds())("kind", kind)]
    C, q = _checked_batch(C, q)
    ranges = numbers_in(isotherm)
    fits, failure = [], SolverError("No starting values give finite amounts. Try another isotherm.")
    for start in _starts(isotherm, ranges, C, q):
        try:
            fits.append(fit_parameters(lambda v: isotherm(**v).sorbed(C), C, q, start, ranges))
        except SolverError as error:
            failure = error
    if not fits:
        raise SolverError(f'The isotherm "{kind}" may not suit these data. {failure}')
    # The first of equally good fits, so that rounding does not choose between them.
    good = min(fit.rmse for fit in fits) * (1 + 1e-9) + 1e-13 * np.abs(q).max()
    best = replace(
        next(fit for fit in fits if fit.rmse <= good),
        trials=sum(fit.trials for fit in fits),
        failed_trials=sum(fit.failed_trials for fit in fits),
    )
    return IsothermFit(**vars(best), isotherm=isotherm(**best.parameters), units=units)


def _checked_batch(C: ArrayLike, q: ArrayLike) -> tuple[Array, Array]:
    C, q = checked_data(C, q)
    if q.size != C.size:
        raise InputError("q has several columns. Give one amount for each concentration.")
    if C.min() < 0:
        raise InputError(
            f"C = {C.min():g} is negative, where no isotherm is defined. "
            "Set it to 0, or remove that point."
        )
    if not np.any(q.ravel()[C > 0] > 0):
        raise InputError(
            "No point has both C and q above zero, so there is nothing to fit. "
            "Check that the right columns were taken."
        )
    return C, q.ravel()


def _starts(
    isotherm: type[Isotherm], ranges: dict[str, Range], C: Array, q: Array
) -> list[dict[str, float]]:
    """The best few of many guesses.

    Parameters that q is proportional to are solved for. The others, whose dimensions are unknown,
    try values of every dimension that the data have.
    """
    from scipy.optimize import nnls

    sample = np.argsort(C, kind="stable")[:: -math.ceil(len(C) / _SEARCH_POINTS)]
    guesses = _guesses(C[C > 0], q.max())
    size = np.abs(q).max()
    C, q = C[sample], q[sample] / size
    candidates = []
    with np.errstate(all="ignore"):
        factors = _linear_parameters(isotherm, ranges)
        others = {name: _within(guesses, ranges[name]) for name in ranges if name not in factors}
        for values in _combinations(others):
            terms = _terms(isotherm, values, factors, C)
            lengths = np.linalg.norm(terms, axis=0)
            if not np.all(np.isfinite(lengths) & (lengths > 0)):
                continue
            if factors:
                weights, misfit = nnls(terms / lengths, q, maxiter=100)
                weights = size * np.maximum(weights, 1e-3) / lengths
                values |= dict(zip(factors, weights.tolist(), strict=True))
            else:
                misfit = np.linalg.norm(terms[:, 0] / size - q)
            candidates.append((round(misfit, 10), {name: values[name] for name in ranges}))
    # Equal misfits mark the same curve, such as two sites in either order.
    distinct = dict(reversed(candidates))
    return [distinct[misfit] for misfit in sorted(distinct)[:_MOST_STARTS]]


def _guesses(C: Array, q: float) -> list[float]:
    top = C.max()
    concentrations = np.geomspace(max(C.min(), 1e-9 * top) / 3, 30 * top, 9)
    amounts = q * np.array([1.0, 3.0])
    numbers = [0.1, 0.3, 0.6, 1.0, 1.7, 3.0, 10.0]
    return [*1 / concentrations, *numbers, *concentrations, *amounts, *amounts / top]


def _within(guesses: list[float], limits: Range) -> list[float]:
    signed = [*guesses, *(-guess for guess in guesses)]
    inside = [float(guess) for guess in signed if limits.low < guess <= limits.high]
    return inside or [_typical(limits)]


def _typical(limits: Range) -> float:
    if math.isfinite(limits.high):
        return limits.high - min(0.7, (limits.high - limits.low) / 2)
    return max(limits.low, 0.0) + 0.7


def _combinations(choices: dict[str, list[float]]) -> list[dict[str, float]]:
    """Every combination, or a fixed random sample if there are too many."""
    if math.prod(map(len, choices.values())) <= _MOST_CANDIDATES:
        rows = list(itertools.product(*choices.values()))
    else:
        random = np.random.default_rng(0)
        drawn = [random.choice(values, _MOST_CANDIDATES).tolist() for values in choices.values()]
        rows = list(zip(*drawn, strict=True))
    return [dict(zip(choices, row, strict=True)) for row in rows]


def _terms(
    isotherm: type[Isotherm], values: dict[str, float], factors: list[str], C: Array
) -> Array:
    """A column for each factor: q with that one at 1 and the rest at 0. Without factors, just q."""
    # The smallest float stands in for 0, which a range may exclude.
    settings = [{name: 1.0 if name == factor else 5e-324 for name in factors} for factor in factors]
    try:
        isotherms = [isotherm(**values, **setting) for setting in settings or [{}]]
        return np.column_stack([term.sorbed(C) for term in isotherms])
    except (InputError, ArithmeticError):
        return np.full((len(C), max(1, len(factors))), np.nan)


def _linear_parameters(isotherm: type[Isotherm], ranges: dict[str, Range]) -> list[str]:
    """The largest set of parameters such that q is a sum of terms, each proportional to one."""
    C = np.array([0.05, 0.11, 0.23])
    point = {name: _typical(limits) for name, limits in ranges.items()}
    whole = _terms(isotherm, point, [], C)[:, 0]
    unbounded = [name for name, limits in ranges.items() if limits.low <= 0 < 1e300 < limits.high]
    for size in range(len(unbounded), 0, -1):
        for factors in map(list, itertools.combinations(unbounded, size)):
            rest = {name: value for name, value in point.items() if name not in factors}
            terms = _terms(isotherm, rest, factors, C)
            total = terms @ [point[name] for name in factors]
            if np.all(np.abs(terms) > 1e-30) and np.allclose(total, whole, rtol=1e-10, atol=0):
                return factors
    return []
