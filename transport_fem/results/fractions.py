"""The fractions that are collected at the outlet: their times, masses, yields and purities."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.unit_registry import conversion_factor
from transport_fem.models.phases import Fraction, labels
from transport_fem.process.stream import Stream
from transport_fem.results.breakthrough import eluted_mass
from transport_fem.results.budget import Budget
from transport_fem.results.dense_curves import DenseCurves

# Below this share of all solutes, what a fraction holds is the error of the steps.
_EMPTY = 1e-9

type VolumeAt = Callable[[str, str], float]
"""Takes a fraction's name and a quantity, such as "2 CV", to the volume that this stands for."""


class CollectedFractions(NamedTuple):
    """What each fraction holds, and when it was collected, by its name."""

    contents: dict[str, dict[str, dict[str, float | None]]]
    """By fraction and then by species, the `mass`, `yield` and `purity`."""
    windows: dict[str, tuple[float, float]]
    warnings: list[str]


def collect_fractions(
    fractions: Sequence[Fraction],
    curves: DenseCurves,
    supply: Stream,
    phases: Sequence[Mapping[str, Any]],
    budgets: Mapping[str, Budget],
    solute_units: Mapping[str, str | None],
    volume_at: VolumeAt,
) -> CollectedFractions:
    """Cut the outlet curve into fractions. Only the species in `solute_units` count in a purity."""
    names, end = list(budgets), float(curves.edges[-1])
    fed = np.array([budget.inflow for budget in budgets.values()])
    present = np.array([abs(budget.outflow) + abs(budget.final) for budget in budgets.values()])
    weights, warnings = _purity_weights(names, solute_units)
    contents, windows = {}, {}
    for label, fraction in zip(labels(fractions), fractions, strict=True):
        first, last = _window(fraction, supply, phases, end, volume_at)
        if not first < last <= end * (1 + 1e-9):
            cause = "is empty" if first >= min(last, end) else "is cut short"
            warnings.append(f"fraction.{label} {cause}: the run goes from 0 to t = {end:.6g}.")
        first = min(first, end)
        last = max(min(last, end), first)
        windows[fraction.name] = first, last
        masses = eluted_mass(curves, supply, first, last) if first < last else np.zeros(len(names))
        shares = weights * np.maximum(masses, 0)
        has_purity = shares.sum() > _EMPTY * (weights * np.maximum(fed, present)).sum()
        contents[fraction.name] = {
            name: {
                "mass": float(masses[k]),
                "yield": float(masses[k] / fed[k]) if fed[k] > 0 else None,
                "purity": float(shares[k] / shares.sum()) if has_purity and weights[k] else None,
            }
            for k, name in enumerate(names)
        }
    return CollectedFractions(contents, windows, warnings)


def _window(
    fraction: Fraction,
    supply: Stream,
    phases: Sequence[Mapping[str, Any]],
    end: float,
    volume_at: VolumeAt,
) -> tuple[float, float]:
    """When a fraction starts and ends. A volume that never passes is reached at infinity."""
    if fraction.phase:
        phase = next(phase for phase in phases if phase["name"] == fraction.phase)
        return (end, end) if phase["start"] is None else (phase["start"], phase["end"])

    def time(given: float | str) -> float:
        if not isinstance(given, str):
            return given
        volume = volume_at(fraction.name, given)
        if volume > supply.volume(end) * (1 + 1e-9):
            return np.inf
        return float(supply.time_at(volume))

    return time(fraction.from_), time(fraction.to)


def _purity_weights(
    names: list[str], solute_units: Mapping[str, str | None]
) -> tuple[Array, list[str]]:
    """What a unit of each species counts in a purity, which is 0 for a modifier.

    If the solutes' units cannot be converted into each other, all weights are 0, with a warning.
    """
    solutes, weights = list(solute_units), np.zeros(len(names))
    for name, unit in solute_units.items():
        common = solute_units[solutes[0]]
        weight = conversion_factor(unit, common)
        if not weight:
            return np.zeros(len(names)), [
                f"The fractions have no purity, since {solutes[0]} (in {common or 'no unit'}) and "
                f"{name} (in {unit or 'no unit'}) cannot be added up. Give all solutes one kind of "
                "unit, or list a species that is only a condition in model.modifiers."
            ]
        weights[names.index(name)] = weight
    return weights, []
