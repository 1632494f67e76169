"""Fitting a plot's axes to the species, of which one may need a scale of its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.models.isotherms import salt_of
from transport_fem.models.problem import Problem
from transport_fem.results.findings import Findings, final_of
from transport_fem.results.pictures.drawing import colour, literal
from transport_fem.results.pictures.labels import label

_DWARFS = 20


def species_lines(ax: Any, result: Findings, x: Any, rows: Any) -> list[str]:
    """A line for each species. Gives those that have the scale on the left."""
    placed = scales(ax, result, rows)
    for k, (name, row) in enumerate(zip(map(literal, result.species), rows, strict=True)):
        scale, side = placed[k]
        style = {"linestyle": "--"} if side else {"linewidth": 2}
        ax.plot(x, row, color=colour(k), label=name + side, transform=scale, **style)
    return on_the_left(result, placed)


def on_the_left(result: Findings, placed: list[tuple[Any, str]]) -> list[str]:
    """The species that have the scale there."""
    return [name for name, (_, side) in zip(result.species, placed, strict=True) if not side]


def _salt(problem: Problem) -> int | None:
    """The species that others exchange with; or else one of several that is named so, or that alone
    has another unit. Only a run that is stated as in the lab tells that much."""
    if not (problem.phases or problem.units):
        return None
    names = problem.model.names
    units = list(problem.units.of_species(names).values()) if problem.units else []
    odd = [name for name, unit in zip(names, units, strict=False) if units.count(unit) == 1]
    given = [salt_of(getattr(one, "isotherm", None)) for one in problem.materials]
    given += [name for name in names if name.lower() == "salt"] + odd[:1] * (len(odd) < 3)
    return next((names.index(name) for name in given if name and len(names) > 1), None)


def on_the_right(result: Findings, values: Any) -> int | None:
    """The species with a scale of its own: a salt, or else one whose values dwarf the others'."""
    if (salt := _salt(result.problem)) is not None:
        return salt
    peaks = abs(values).reshape(len(values), -1).max(axis=1)
    noise = result.problem.time.accuracy * abs(final_of(result).seen).max(axis=0)
    peaks = np.where(peaks > noise, peaks, 0.0)
    first = int(peaks.argmax())
    return first if peaks[first] > _DWARFS * np.delete(peaks, first).max(initial=0.0) > 0 else None


def scales(ax: Any, result: Findings, values: Any) -> list[tuple[Any, str]]:
    """Fit the axes to each species' values, and give its transform and the end of its label.

    The lines of one with a scale on the right still belong to `ax`, so that the legend lists them
    and keeps clear of them.
    """
    placed, left = [(ax.transData, "")] * len(values), list(range(len(values)))
    if (first := on_the_right(result, values)) is not None:
        right = ax.twinx()
        limits = limits_of(result, np.append(values[first], 0.0), 0.05, [first])
        name = result.species[first]
        right.set(ylabel=label(result.problem, name, "concentration", [name]), ylim=limits)
        right.spines.top.set_visible(False)
        placed[first] = right.transData, ", on the right"
        left.remove(first)
    ax.set_ylim(limits_of(result, values[left], 0.05, left))
    return placed


def limits_of(
    result: Findings, values: Any, margin: float = 0.0, species: Any = slice(None)
) -> tuple[float, float]:
    """The range of some values; that of the run if they differ by no more than its error."""
    low, high = float(np.min(values)), float(np.max(values))
    reach = final_of(result).seen[:, species]
    least, most = float(reach[0].min()), float(reach[1].max())
    if high - low <= result.problem.time.accuracy * (most - least):
        low, high = min(low, least), max(high, most)
    size = max(abs(low), abs(high))
    if high - low <= 1e-11 * size:
        low, high = low - 0.05 * size, high + (0.05 * size or 1.0)
    return low - margin * (high - low), high + margin * (high - low)
