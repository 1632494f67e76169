"""A run's curves in time."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from transport_fem.report.pictures.bands import Band, draw_bands, phase_bands
from transport_fem.report.pictures.drawing import colour, literal, tidy
from transport_fem.report.pictures.labels import label, unit_text
from transport_fem.report.pictures.scales import on_the_left, scales, species_lines
from transport_fem.results.digits import written
from transport_fem.results.result_data import ResultData, fed_range_of, final_of, windows_of

_DASHES = ("-", "--", ":", "-.")
# Below this fraction of its largest value, a species has not reached the outlet.
_TRACE = 1e-4
_MOST_WELLS = 7


def draw_curves(result: ResultData, canvas: Any) -> None:
    """The outlet with its breakthrough times, then the wells and the probes."""
    places = [f"({', '.join(f'{x:g}' for x in point)})" for point in result.probe_points]
    many = len(result.problem.sampled_wells) > _MOST_WELLS
    others = {
        "Wells" + " with the highest peaks" * many: _wells_shown(result),
        "Probes": dict(zip(places, result.probes.swapaxes(0, 1), strict=True)),
    }
    others, outlet = {title: own for title, own in others.items() if own}, shows_outlet(result)
    axes = iter(canvas.subplots(outlet + len(others), 1, squeeze=False, sharex=True)[:, 0])
    names, note = list(map(literal, result.species)), "" if result.complete else " (incomplete)"
    problem, time = result.problem, label(result.problem, "time", "time")
    end = result.time_reached if result.complete else problem.time.end
    bands = schedule_bands(result)
    if outlet and result.outlet is not None:
        ax = next(axes)
        left = species_lines(ax, result, result.t, result.outlet.T)
        for mark in breakthrough_marks(result):
            _mark(ax, *mark, result.t[-1])
        title = outlet_title(result) + note
        beside = label(problem, "outlet concentration", "concentration", left)
        tidy(ax, "" if others else time, beside, title, len(names) > 1)
        ax.set_xlim(0, end)
        draw_bands(ax, bands + fraction_bands(result))
    for ax, (title, curves) in zip(axes, others.items(), strict=True):
        beside = label(problem, "concentration", "concentration", _at_places(ax, result, curves))
        below = time if title == list(others)[-1] else ""
        tidy(ax, below, beside, f"{title}{note}", len(curves) * len(names) <= 12)
        ax.set_xlim(0, end)
        draw_bands(ax, bands)


def schedule_bands(result: ResultData) -> list[Band]:
    """The phases of a run, or else the periods of its flow if there are several."""
    problem = result.problem
    if result.phases or len(problem.periods) < 2:
        return phase_bands(result.phases)
    spans = pairwise([*problem.periods, problem.time.end])
    return [Band(f"period {k}", start, end, "flow") for k, (start, end) in enumerate(spans, 1)]


def fraction_bands(result: ResultData) -> list[Band]:
    """The fractions of a run."""
    return [Band(name, *window, "fraction") for name, window in windows_of(result).items()]


def outlet_title(result: ResultData) -> str:
    """What the outlet curve is to its reader."""
    if result.phases:
        return "Chromatogram"
    if result.wells:
        return "What leaves through the boundary"
    is_modifier = np.isin(result.species, result.problem.modifiers)
    least_fed, most_fed = fed_range_of(result)
    if (most_fed > least_fed)[is_modifier].any():
        return "Elution curve"
    assert result.outlet is not None
    is_loaded = (most_fed > result.outlet[0])[~is_modifier]
    peaks = result.outlet.max(axis=0)
    has_passed = (result.outlet[-1] < peaks / 2) & (peaks > _TRACE * final_of(result).seen[1])
    if is_loaded.any() and not has_passed[~is_modifier].any():
        return "Breakthrough curve"
    return "Concentration at the outlet"


def breakthrough_marks(result: ResultData) -> list[tuple[float, float, str]]:
    """The times, values and texts on the front of a single species."""
    name, *others = result.species
    if others or result.outlet is None or (result.phases and result.figures[name]["dbc10"] is None):
        return []
    marks, unit = [], unit_text(result.problem, "time")
    for percent in (10, 50):
        if (t := result.breakthrough_time(percent / 100)) is not None:
            text = f"{percent} % at t = {written(t, result.error_estimate)} {unit}".strip()
            marks.append((t, float(np.interp(t, result.t, result.outlet[:, 0])), text))
    return marks


def curves_height(result: ResultData) -> float:
    """In inches."""
    return 1 + 3.0 * (shows_outlet(result) + bool(_wells_shown(result)) + bool(result.probes.size))


def shows_outlet(result: ResultData) -> bool:
    """Beside wells, one that nothing reaches is left out."""
    if result.outlet is None or not result.wells:
        return result.outlet is not None
    return bool(
        (abs(result.outlet).max(axis=0) > _TRACE * abs(final_of(result).seen).max(axis=0)).any()
    )


def _wells_shown(result: ResultData) -> dict[str, Any]:
    """One that only injects shows what the user gave, and is left out if there is more to see. Of
    many, as many are shown as there are colours."""
    wells, telling = result.wells, result.problem.sampled_wells
    highest = sorted(telling, key=lambda name: -wells[name].max())[:_MOST_WELLS]
    telling = [name for name in telling if name in highest]
    others = telling or result.probes.size or shows_outlet(result)
    return {literal(name): wells[name] for name in (telling if others else wells)}


def _at_places(ax: Any, result: ResultData, curves: dict[str, Any]) -> list[str]:
    """A colour for each place, and a dash for each species. Gives those with the left scale."""
    placed = scales(ax, result, np.transpose(list(curves.values())))
    for i, (place, values) in enumerate(curves.items()):
        for k, (name, (scale, side)) in enumerate(zip(result.species, placed, strict=True)):
            style = {"color": colour(i), "linestyle": _DASHES[k % len(_DASHES)]}
            entry = f"{literal(name)} at {place}{side}"
            ax.plot(result.t, values[:, k], label=entry, transform=scale, **style)
    return on_the_left(result, placed)


def _mark(ax: Any, t: float, value: float, text: str, end: float) -> None:
    side = -1 if t > end / 2 else 1
    ax.plot(t, value, "o", color=colour(0), markerfacecolor="white", markeredgewidth=1.5)
    alignment = {"ha": "right" if side < 0 else "left", "va": "center"}
    offset = (10 * side, -5 * side)
    ax.annotate(literal(text), (t, value), offset, textcoords="offset points", **alignment)
