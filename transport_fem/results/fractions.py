"""The fractions that are collected at the outlet: their times, masses, yields and purities."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.phases import Fraction, labels
from transport_fem.models.problem import Problem
from transport_fem.process.stream import Stream
from transport_fem.results.breakthrough import eluted_mass
from transport_fem.results.budget import Budget
from transport_fem.results.cut_points import PoolGoal, best_pool, best_pool_of_period
from transport_fem.results.dense_curves import DenseCurves

# Below this share of all solutes, what a fraction holds is the error of the steps.
_EMPTY = 1e-9
# Below this share of all of a target, what leaves of it is no pool.
_TRACE = 1e-6

type PoolContents = dict[str, dict[str, float | None]]
"""By species, the `mass`, `yield`, `purity`, `concentration` and `productivity`."""
type VolumeAt = Callable[[str, str], float]
"""Takes a fraction's name and a quantity, such as "2 CV", to the volume that this stands for."""


class CollectedFractions(NamedTuple):
    """What each fraction holds, and when it was collected, by its name."""

    contents: dict[str, PoolContents]
    windows: dict[str, tuple[float, float] | None]
    """The cuts of each fraction; None where its purity is out of reach."""
    highest_purities: dict[str, float]
    """For each fraction that has a target, the purity of the eluate at its purest."""
    warnings: list[str]


class PoolFigures:
    """The figures of anything that is collected from a run with some `budgets`."""

    def __init__(self, problem: Problem, budgets: Mapping[str, Budget], bed_volume: float) -> None:
        self._names, self._bed_volume = list(budgets), bed_volume
        self.fed = np.array([budget.inflow for budget in budgets.values()])
        self.present = np.array([abs(b.outflow) + abs(b.final) for b in budgets.values()])
        self.weights = np.array(list(problem.purity_weights.by_species.values()))
        self.noise = _EMPTY * (self.weights * np.maximum(self.fed, self.present)).sum()
        """A pool with no more than this weighted mass has no purity."""

    def of(self, masses: Array, volume: float, duration: float) -> PoolContents:
        """The figures of some masses in a volume, which took a `duration` to make."""
        fed, weights, bed_time = self.fed, self.weights, self._bed_volume * duration
        shares = weights * np.maximum(masses, 0)
        has_purity = shares.sum() > self.noise
        return {
            name: {
                "mass": float(masses[k]),
                "yield": float(masses[k] / fed[k]) if fed[k] > 0 else None,
                "purity": float(shares[k] / shares.sum()) if has_purity and weights[k] else None,
                "concentration": float(masses[k] / volume) if volume > 0 else None,
                "productivity": float(masses[k] / bed_time) if bed_time else None,
            }
            for k, name in enumerate(self._names)
        }


def collect_fractions(
    problem: Problem,
    outlet_of: Callable[[Fraction], tuple[DenseCurves, Stream]],
    phases: Sequence[Mapping[str, Any]],
    budgets: Mapping[str, Budget],
    bed_volume: float,
    is_periodic: bool = False,
) -> CollectedFractions:
    """Cut the fractions of a problem. `outlet_of` gives the curve of each, and its flow. If those
    repeat themselves, which is `is_periodic`, a fraction may end in their next period."""
    names, doubt = list(budgets), problem.purity_weights.doubt
    pools = PoolFigures(problem, budgets, bed_volume)
    fed, present, weights = pools.fed, pools.present, pools.weights
    collected = CollectedFractions({}, {}, {}, [doubt] if doubt else [])
    for label, fraction in zip(labels(problem.fractions), problem.fractions, strict=True):
        curves, supply = outlet_of(fraction)
        period = end = float(curves.edges[-1])
        if is_periodic:
            curves, supply = curves.repeated(), supply.repeated()
        first, last = _window(fraction, supply, phases, period, curves.edges[-1], problem.volume_of)
        if is_periodic and first < period:
            end += first
        if not first < last <= end * (1 + 1e-9):
            cause = "is empty" if first >= min(last, end) else "is cut short"
            collected.warnings.append(
                f"fraction.{label} {cause}: the run goes from 0 to t = {period:.6g}."
            )
        first = min(first, end)
        span = first, max(min(last, end), first)
        window: tuple[float, float] | None = span
        if fraction.target:
            k = names.index(fraction.target)
            least = max(pools.noise / weights[k], _TRACE * max(fed[k], present[k]))
            goal = PoolGoal(weights, k, fraction.purity, least)
            if is_periodic and not fraction.phase:
                window, highest, _ = best_pool_of_period(curves, supply, period, goal)
            else:
                window, highest, _ = best_pool(curves, supply, span, goal)
            collected.highest_purities[fraction.name] = highest
            if not window:
                collected.warnings.append(
                    f"fraction.{label} is empty: {_no_pool(fraction, highest)}"
                )
        collected.windows[fraction.name] = window
        first, last = window or (0.0, 0.0)
        masses = eluted_mass(curves, supply, first, last) if first < last else np.zeros(len(names))
        volume = supply.volume(last) - supply.volume(first)
        if first < last and not volume:
            collected.warnings.append(f"fraction.{label} is empty: nothing flows out in its time.")
        collected.contents[fraction.name] = pools.of(masses, volume, period)
    return collected


def _no_pool(fraction: Fraction, highest_purity: float) -> str:
    """Why no cut holds the target of a fraction at its purity."""
    if not highest_purity:
        where = f"in the phase {fraction.phase}" if fraction.phase else "within the run"
        return f"no {fraction.target} leaves {where}."
    wanted = f"no cut holds {fraction.target} at a purity of {100 * fraction.purity:.6g} %."
    if highest_purity >= fraction.purity:
        return f"{wanted} Only a trace of it is so pure."
    return f"{wanted} At its purest, the eluate has {100 * highest_purity:.5g} %."


def _window(
    fraction: Fraction,
    supply: Stream,
    phases: Sequence[Mapping[str, Any]],
    end: float,
    reach: float,
    volume_at: VolumeAt,
) -> tuple[float, float]:
    """When a fraction starts and ends. A volume that has not passed by the time `reach`, which
    is the run's `end` unless that repeats, is reached at infinity."""
    if fraction.phase:
        phase = next(phase for phase in phases if phase["name"] == fraction.phase)
        return (end, end) if phase["start"] is None else (phase["start"], phase["end"])
    if fraction.target:
        return 0.0, end

    def time(given: float | str) -> float:
        if not isinstance(given, str):
            return given
        volume = volume_at(fraction.name, given)
        if volume > supply.volume(reach) * (1 + 1e-9):
            return np.inf
        return float(supply.time_at(volume))

    return time(fraction.from_), time(fraction.to)
