"""The signals of a problem's detectors, and their figures."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.formula import NUMPY, parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.models.problem import Problem
from transport_fem.results.dense_curves import DenseCurves
from transport_fem.results.peaks import highest_point


def detector_curves(problem: Problem, times: Array, outlet: Array) -> dict[str, Array]:
    """By name, each detector's signal at some times, from the outlet as (times, species)."""
    values = {name: np.float64(number) for name, number in (problem.parameters or {}).items()}
    values |= zip(problem.model.names, outlet.T, strict=True)
    variables = {normalised_name(name): value for name, value in values.items()} | {"t": times}
    return {
        name: np.asarray(parse(signal).of(NUMPY, variables), dtype=float)
        for name, signal in problem.signals.items()
    }


def detector_figures(problem: Problem, curves: DenseCurves) -> dict[str, dict[str, Any]]:
    """By name, each detector's unit, its highest point, and the area under its signal in time.
    They are None for a signal that is not finite throughout."""
    if not (problem.detectors and len(curves.values)):
        return {}
    times, values = curves.knots
    figures: dict[str, dict[str, Any]] = {}
    for name, signal in detector_curves(problem, times, values[..., 0]).items():
        numbers: tuple[float | None, ...] = (None, None, None)
        if np.isfinite(signal).all():
            trace = DenseCurves(curves.edges, signal.reshape(*curves.values.shape[:2], 1, 1))
            numbers = *map(float, highest_point(trace, 0)), float(curves.durations() @ signal)
        figures[name] = {"unit": problem.detectors[name].unit}
        figures[name] |= zip(("peak_time", "peak_height", "area"), numbers, strict=True)
    return figures


def detector_warnings(problem: Problem, curves: DenseCurves) -> list[str]:
    """A warning for each detector whose signal is not finite throughout."""
    return [
        f"detector.{name}.signal has no value at some times, as a ratio or a logarithm has none "
        "where a species is absent, so it has no figures. Add a small number to that species."
        for name, figures in detector_figures(problem, curves).items()
        if figures["area"] is None
    ]
