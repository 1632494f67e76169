"""What a run is worth to its user: recoveries, dynamic capacities and fractions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.unit_registry import ratio
from transport_fem.models.method import volume_at
from transport_fem.models.phases import Fraction, labels
from transport_fem.models.problem import Problem
from transport_fem.process.stream import Stream
from transport_fem.results.breakthrough import NEARLY
from transport_fem.results.budget import Budget
from transport_fem.results.peaks import crossing
from transport_fem.results.trace import Trace

_BREAKTHROUGH = 0.1
# A load goes on while the feed is above this share of its greatest.
_FULL_FEED = 0.9
# Below this fraction of all solutes, what a fraction holds is the error of the steps.
_EMPTY = 1e-9


def dynamic_capacities(trace: Trace, supply: Stream | None, volume: float) -> list[float | None]:
    """For each species, what is fed less what leaves until the outlet reaches a tenth of the feed,
    over a volume. None unless that happens while it is fed, to a column that was free of it."""
    found: list[float | None] = [None] * trace.values.shape[2]
    if not (supply and supply.flows.any() and len(trace.values)):
        return found
    feeds = supply.values[supply.flows.any(axis=1)].max(axis=(0, 1))
    for k, feed in enumerate(feeds):
        if feed > 0 and (t := _breakthrough(trace, supply, k, feed)) is not None:
            found[k] = float((supply.mass(t) - _left(trace, supply, 0.0, t))[k] / volume)
    return found


def _breakthrough(trace: Trace, supply: Stream, species: int, feed: float) -> float | None:
    """When the outlet reaches a tenth of a species' full `feed`, if it does so under that feed.

    A load that an `until` ends at that level may stop short of it, by the error of a step.
    """
    (times, values), level = trace.knots, _BREAKTHROUGH * feed
    if values[0, species, 0] >= _BREAKTHROUGH * level:
        return None

    def is_loading(at: Array) -> Any:
        return supply(at)[:, species] > _FULL_FEED * feed

    first = np.inf
    if len(reached := np.flatnonzero(values[:, species, 0] >= level)):
        first = crossing(trace, species, level, *times[reached[0] - 1 : reached[0] + 1])
        if is_loading(np.array([first]))[0]:
            return first
    ends = np.minimum(supply.edges[1:], trace.edges[-1])
    ends = ends[ends <= first * (1 + 1e-9)]
    is_near = trace(ends)[:, species, 0] >= (1 - NEARLY) * level
    ends = ends[is_near & is_loading(ends * (1 - 1e-9))]
    return float(ends[-1]) if len(ends) else None


def collected(
    problem: Problem,
    trace: Trace,
    supply: Stream,
    phases: list[dict[str, Any]],
    budgets: Mapping[str, Budget],
) -> tuple[dict[str, Any], dict[str, tuple[float, float]], list[str]]:
    """By fraction: the mass, yield and purity of each species, and its times. Then any warnings."""
    names, end, found, windows = problem.model.names, float(trace.edges[-1]), {}, {}
    fed = np.array([budget.inflow for budget in budgets.values()])
    present = np.array([abs(budget.outflow) + abs(budget.final) for budget in budgets.values()])
    weights, warnings = _purity_weights(problem)
    for label, fraction in zip(labels(problem.fractions), problem.fractions, strict=True):
        first, last = _window(problem, fraction, supply, phases, end)
        if not first < last <= end * (1 + 1e-9):
            cause = "is empty" if first >= min(last, end) else "is cut short"
            warnings.append(f"fraction.{label} {cause}: the run goes from 0 to t = {end:.6g}.")
        first, last = windows[fraction.name] = min(first, end), max(min(last, end), min(first, end))
        masses = _left(trace, supply, first, last) if first < last else np.zeros(len(names))
        shares = weights * np.maximum(masses, 0)
        counts = shares.sum() > _EMPTY * (weights * np.maximum(fed, present)).sum()
        found[fraction.name] = {
            name: {
                "mass": float(masses[k]),
                "yield": float(masses[k] / fed[k]) if fed[k] > 0 else None,
                "purity": float(shares[k] / shares.sum()) if counts and weights[k] else None,
            }
            for k, name in enumerate(names)
        }
    return found, windows, warnings


def _left(trace: Trace, supply: Stream, t0: float, t1: float) -> Array:
    return supply.carried(lambda times: trace(times)[..., 0], trace.edges, t0, t1)


def _window(
    problem: Problem, fraction: Fraction, supply: Stream, phases: list[dict[str, Any]], end: float
) -> tuple[float, float]:
    """A volume that never passes is reached after the end."""
    if fraction.phase:
        phase = next(phase for phase in phases if phase["name"] == fraction.phase)
        return (end, end) if phase["start"] is None else (phase["start"], phase["end"])

    def time(given: float | str) -> float:
        if not isinstance(given, str):
            return given
        volume = volume_at(problem, fraction.name, given)
        return (
            float(supply.time_at(volume)) if volume <= supply.volume(end) * (1 + 1e-9) else np.inf
        )

    return time(fraction.from_), time(fraction.to)


def _purity_weights(problem: Problem) -> tuple[Array, list[str]]:
    """What a unit of each species counts in a purity, which is 0 for a modifier.

    If the solutes' units cannot be converted into each other, all weights are 0, with a warning.
    """
    names = problem.model.names
    units = problem.units.of_species(names) if problem.units else dict.fromkeys(names)
    solutes = [name for name in names if name not in problem.modifiers]
    weights = np.zeros(len(names))
    for name in solutes:
        unit, common = units[name], units[solutes[0]]
        weight = ratio(unit, common)
        if not weight:
            return np.zeros(len(names)), [
                f"The fractions have no purity, since {solutes[0]} (in {common or 'no unit'}) and "
                f"{name} (in {unit or 'no unit'}) cannot be added up. Give all solutes one kind of "
                "unit, or list a species that is only a condition in model.modifiers."
            ]
        weights[names.index(name)] = weight
    return weights, []
