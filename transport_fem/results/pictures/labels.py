"""The words on a plot's axes, with their units, and the marks of a run's phases and fractions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from transport_fem.models.problem import Problem
from transport_fem.results.pictures.drawing import literal


def label(problem: Problem, text: str, kind: str, species: Sequence[str] = ()) -> str:
    """The same as `with_unit`, in the form that Matplotlib draws as it is."""
    return literal(with_unit(problem, text, kind, species))


def with_unit(problem: Problem, text: str, kind: str, species: Sequence[str] = ()) -> str:
    """A text with its unit of some kind; for a concentration, with those of some species."""
    unit = problem.units and problem.units.summary(problem.model.names)[kind]
    if isinstance(unit, dict):
        each = {name: unit[name] for name in species or unit if unit[name]}
        mixed = [f"{name}: {own}" for name, own in each.items()]
        unit = ", ".join(mixed if len(set(each.values())) > 1 else set(each.values()))
    return f"{text} ({unit})" if unit else text


def mark_phases(ax: Any, phases: Sequence[tuple[str, float, float]], named: bool = True) -> None:
    """Shade every other one, and put their names above the axes where there is room."""
    shown = [phase for phase in phases if phase[2] > phase[1]]
    low, high = ax.get_xlim()
    free = [low] * 2
    for k, (name, start, end) in enumerate(shown):
        if k % 2:
            ax.axvspan(start, end, color="0.5", alpha=0.1, linewidth=0, zorder=0)
        if not (named and low < end and start < high):
            continue
        # A letter is about this fraction of the axis wide.
        half, middle = (
            0.0075 * (len(name) + 1) * (high - low),
            (max(start, low) + min(end, high)) / 2,
        )
        for row in (row for row, x in enumerate(free) if middle - half >= x or x == low):
            place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
            style = {"ha": "center", "fontsize": 8, "color": "0.3"}
            ax.annotate(literal(name), (middle, 1), (0, 3 + 10 * row), **place, **style)
            free[row] = middle + half
            break


def mark_fractions(ax: Any, windows: Mapping[str, tuple[float, float]]) -> None:
    """A band with its name for each."""
    for name, (start, end) in windows.items():
        if end > start:
            ax.axvspan(start, end, color="#F0E442", alpha=0.22, linewidth=0, zorder=0)
            style = {"ha": "center", "va": "top", "fontsize": 8, "color": "0.3"}
            ax.text(
                (start + end) / 2, 0.99, literal(name), transform=ax.get_xaxis_transform(), **style
            )
