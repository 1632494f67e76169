"""Fitting a plot's axes to the species, so that a modifier hides no solute and noise is flat."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.problem import Problem
from transport_fem.report.pictures.drawing import colour, literal
from transport_fem.report.pictures.labels import label
from transport_fem.report.pictures.precision import NOISE, Precision, precision_of
from transport_fem.results.result_data import ResultData, final_of

# A species that is never supplied gets the others' rounding errors, up to this share of them.
_ROUNDING = 1e-12
_MOST_RIGHT_AXES = 3


def precision_in(result: ResultData, species: int, values: Any) -> Precision:
    """The precision of some values of a species in a run."""
    error = max(result.error_estimate or 0.0, result.problem.time.accuracy)
    return precision_of(float(np.abs(values).max()), float(_largest(result)[species]), error)


def _largest(result: ResultData) -> Array:
    """The size of each species' values; for one that is absent, the size of the others' values."""
    sizes = abs(final_of(result).seen).max(axis=0)
    is_supplied = [bool(own.initial or own.inflow or own.source) for own in result.budgets.values()]
    return np.where((sizes > _ROUNDING * sizes.max()) | is_supplied, sizes, sizes.max())


def species_by_axis(problem: Problem) -> list[list[int]]:
    """The species on each y axis: the solutes on the left, and then each modifier on the right.

    Modifiers beyond the third share the last axis.
    """
    names = problem.model.names
    solutes = [k for k, name in enumerate(names) if name not in problem.modifiers]
    modifiers = [k for k in range(len(names)) if k not in solutes]
    alone, sharing = modifiers[: _MOST_RIGHT_AXES - 1], modifiers[_MOST_RIGHT_AXES - 1 :]
    return [group for group in (solutes, *([k] for k in alone), sharing) if group]


def species_lines(ax: Any, result: ResultData, x: Any, rows: Any) -> list[str]:
    """A line for each species. Gives those that have the scale on the left."""
    placed = scales(ax, result, rows)
    for k, (name, row) in enumerate(zip(map(literal, result.species), rows, strict=True)):
        scale, side = placed[k]
        style = {"linestyle": "--"} if side else {"linewidth": 2}
        ax.plot(x, row, color=colour(k), label=name + side, transform=scale, **style)
    return on_the_left(result, placed)


def on_the_left(result: ResultData, placed: list[tuple[Any, str]]) -> list[str]:
    """The species that have the scale there."""
    return [name for name, (_, side) in zip(result.species, placed, strict=True) if not side]


def scales(ax: Any, result: ResultData, values: Any) -> list[tuple[Any, str]]:
    """Fit the axes to each species' values, and give its transform and the end of its label.

    The lines of one with a scale on the right still belong to `ax`, so that the legend lists them
    and keeps clear of them.
    """
    placed, (left, *others) = [(ax.transData, "")] * len(values), species_by_axis(result.problem)
    for number, group in enumerate(others):
        right, names = ax.twinx(), [result.species[k] for k in group]
        limits = limits_of(result, np.append(values[group], 0.0), 0.05, group)
        right.set(ylabel=label(result.problem, ", ".join(names), "concentration", names))
        right.set_ylim(limits)
        right.spines.top.set_visible(False)
        right.spines.right.set_position(("outward", 50 * number))
        for k in group:
            placed[k] = right.transData, ", on the right"
    ax.set_ylim(limits_of(result, values[left], 0.05, left))
    return placed


def limits_of(
    result: ResultData,
    values: Any,
    margin: float = 0.0,
    species: Sequence[int] | slice = slice(None),
) -> tuple[float, float]:
    """The range of some values; that of the run if they differ by no more than its error."""
    low, high = float(np.min(values)), float(np.max(values))
    reach = final_of(result).seen[:, species]
    least, most = float(reach[0].min()), float(reach[1].max())
    if high - low <= result.problem.time.accuracy * (most - least):
        low, high = min(low, least), max(high, most)
    size = max(abs(low), abs(high))
    if size <= NOISE * (largest := float(_largest(result)[species].min())):
        low, high = 0.0, largest or 1.0
    elif high - low <= NOISE * size:
        low, high = low - 0.05 * size, high + 0.05 * size
    return low - margin * (high - low), high + margin * (high - low)
