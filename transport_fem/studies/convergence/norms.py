"""The errors of a scheme's levels in each norm, and the orders that they show."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.studies.convergence.comparison import (
    FieldDifference,
    difference_at_outlet,
    outlet_gaps,
)
from transport_fem.studies.convergence.measured_run import MeasuredRun
from transport_fem.studies.convergence.table import Level


class _Errors(NamedTuple):
    """The errors of one level, as `Level` describes them."""

    l2: float | None = None
    h1: float | None = None
    largest: float | None = None
    integral: float | None = None
    sorbed: float | None = None


def table_rows(runs: list[MeasuredRun], at_outlet: bool) -> list[Level]:
    """The rows of one scheme's runs, from coarse to fine. Collective."""
    if runs[0].result.problem.model.exact is None:
        errors = [*(_by_difference(*pair, at_outlet) for pair in pairwise(runs)), _Errors()]
    else:
        errors = list(map(_against_exact, runs))
    orders = [_Errors(), *(_Errors(*map(_order, *pair)) for pair in pairwise(errors))]
    finest, rows = runs[-1].result, []
    for k, (run, error, order) in enumerate(zip(runs, errors, orders, strict=True)):
        result, outlet = run.result, None
        summary = result.summary()
        if result is not finest and (gaps := outlet_gaps(result, finest)) is not None:
            outlet = float(abs(gaps).max())
        rows.append(
            Level(
                scheme=summary["scheme"],
                level=k,
                dofs=summary["dofs"],
                step=result.step or result.time_reached / result.steps,
                steps=result.steps,
                error=error.l2,
                order=order.l2,
                outlet_error=outlet,
                mass_error=result.mass_error,
                seconds=run.cpu_seconds,
                error_h1=error.h1,
                order_h1=order.h1,
                error_largest=error.largest,
                order_largest=order.largest,
                error_integral=error.integral,
                order_integral=order.integral,
                error_sorbed=error.sorbed,
                order_sorbed=order.sorbed,
            )
        )
    return rows


def _order(coarse: float | None, fine: float | None) -> float | None:
    return math.log2(coarse / fine) if coarse and fine else None


def _against_exact(run: MeasuredRun) -> _Errors:
    result = run.result
    return _Errors(
        result.error_l2, run.error_h1, *_over_time(run.times, run.errors), result.error_sorbed
    )


def _by_difference(coarse: MeasuredRun, fine: MeasuredRun, at_outlet: bool) -> _Errors:
    a, b = coarse.result, fine.result
    difference = FieldDifference(a, b)
    in_time = list(map(difference.of_values, coarse.fields, fine.fields))
    over_time = _over_time(coarse.times[: len(in_time)], in_time)
    if at_outlet:
        return _Errors(difference_at_outlet(a, b), None, *over_time)
    has_kinetics = any(getattr(material, "kinetics", None) for material in a.problem.materials)
    return _Errors(
        difference.l2(a.functions, b.functions),
        difference.h1(a.functions, b.functions),
        *over_time,
        difference.l2(a.sorbed_functions, b.sorbed_functions) if has_kinetics else None,
    )


def _over_time(times: Array, errors: Sequence[float | None]) -> tuple[float | None, float | None]:
    """The largest of some errors, and the root of the integral of their squares.

    An exact solution may have no value at t = 0, and then the first step is left out.
    """
    first = int(errors[0] is None)
    values = np.array(errors[first:], dtype=float)
    if not np.isfinite(values).all():
        return None, None
    return float(values.max()), math.sqrt(np.trapezoid(values**2, times[first:]))
