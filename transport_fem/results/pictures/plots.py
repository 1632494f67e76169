"""Pictures of the curves and of the field."""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.parallel import on_root
from transport_fem.models.isotherms import salt_of
from transport_fem.models.problem import Problem
from transport_fem.results.findings import Findings, final_of, windows_of
from transport_fem.results.pictures.aquifer import draw_flow, draw_wells, flow_shown
from transport_fem.results.pictures.cells import Picture, picture
from transport_fem.results.pictures.drawing import colour, figure, literal, save, tidy
from transport_fem.results.pictures.labels import label, mark_fractions, mark_phases

_DASHES = ("-", "--", ":", "-.")
# With more triangles than this, blending their corners' colours looks the same as contours.
_FINE = 20_000
_DWARFS = 20
_TRACE = 1e-4


def plot_curves(result: Findings, path: str | Path) -> None:
    """The outlet curves with their breakthrough times, then the wells and the probes. Collective."""

    def draw() -> None:
        _curves(result, canvas := figure(6.8, _curves_height(result)))
        save(canvas, path)

    on_root(final_of(result).group.comm, draw)


def plot_field(result: Findings, path: str | Path) -> None:
    """The final field: lines in 1D, and otherwise a map for each species. Collective."""
    shown, flow = _gathered(result)

    def draw() -> None:
        _field(result, shown, flow, canvas := figure(6.8, _field_height(shown)))
        save(canvas, path)

    on_root(final_of(result).group.comm, draw)


def plot_both(result: Findings, path: str | Path) -> None:
    """The field, and beside it the curves. Collective."""
    shown, flow = _gathered(result)

    def draw() -> None:
        canvas = figure(12.5, max(_field_height(shown), _curves_height(result)))
        left, right = canvas.subfigures(1, 2, width_ratios=[6.8, 5.7])
        _field(result, shown, flow, left)
        _curves(result, right)
        save(canvas, path)

    on_root(final_of(result).group.comm, draw)


def _gathered(result: Findings) -> tuple[Any, Any]:
    final = final_of(result)
    return picture(final.nodes, result.functions), final.flow and flow_shown(
        final.flow, final.group.comm
    )


def _shows_outlet(result: Findings) -> bool:
    """Beside wells, one that nothing reaches is left out."""
    if result.outlet is None or not result.wells:
        return result.outlet is not None
    return bool(
        (abs(result.outlet).max(axis=0) > _TRACE * abs(final_of(result).seen).max(axis=0)).any()
    )


def _curves_height(result: Findings) -> float:
    return 1 + 3.0 * (_shows_outlet(result) + bool(result.wells) + bool(result.probes.size))


def _curves(result: Findings, canvas: Any) -> None:
    places = [f"({', '.join(f'{x:g}' for x in point)})" for point in result.probe_points]
    others = {
        "Wells": dict(zip(map(literal, result.wells), result.wells.values(), strict=True)),
        "Probes": dict(zip(places, result.probes.swapaxes(0, 1), strict=True)),
    }
    others, outlet = {title: own for title, own in others.items() if own}, _shows_outlet(result)
    axes = iter(canvas.subplots(outlet + len(others), 1, squeeze=False, sharex=True)[:, 0])
    names, note = list(map(literal, result.species)), "" if result.complete else " (incomplete)"
    problem, time = result.problem, label(result.problem, "time", "time")
    phases = [tuple(phase.values()) for phase in result.phases if phase["start"] is not None]
    end = result.time_reached if result.complete else problem.time.end
    # Periods of the flow are shaded as phases are.
    spans = phases or [("", *span) for span in pairwise([*problem.periods, problem.time.end])]
    if outlet and result.outlet is not None:
        ax = next(axes)
        left = _lines(ax, result, result.t, result.outlet.T)
        front = not phases or result.figures[result.species[0]]["dbc10"] is not None
        for percent in (10, 50) if len(names) == 1 and front else ():
            if (t := result.breakthrough_time(percent / 100)) is not None:
                value = np.interp(t, result.t, result.outlet[:, 0])
                _mark(ax, t, value, f"{percent} % at t = {t:.4g}", result.t[-1])
        title = f"{'Chromatogram' if phases else 'Breakthrough curve'}{note}"
        beside = label(problem, "outlet concentration", "concentration", left)
        tidy(ax, "" if others else time, beside, title, len(names) > 1)
        ax.set_xlim(0, end)
        if phases:
            ax.set_title(title, loc="left", fontsize=11, pad=26)
        mark_phases(ax, spans, named=bool(phases))
        mark_fractions(ax, windows_of(result))
    for ax, (title, curves) in zip(axes, others.items(), strict=True):
        beside = label(problem, "concentration", "concentration", _at_places(ax, result, curves))
        below = time if title == list(others)[-1] else ""
        tidy(ax, below, beside, f"{title}{note}", len(curves) * len(names) <= 12)
        ax.set_xlim(0, end)
        mark_phases(ax, spans, named=False)


def _at_places(ax: Any, result: Findings, curves: dict[str, Any]) -> list[str]:
    """A colour for each place, and a dash for each species. Gives those with the left scale."""
    placed = _scales(ax, result, np.transpose(list(curves.values())))
    for i, (place, values) in enumerate(curves.items()):
        for k, (name, (scale, side)) in enumerate(zip(result.species, placed, strict=True)):
            style = {"color": colour(i), "linestyle": _DASHES[k % len(_DASHES)]}
            entry = f"{literal(name)} at {place}{side}"
            ax.plot(result.t, values[:, k], label=entry, transform=scale, **style)
    return _on_the_left(result, placed)


def _lines(ax: Any, result: Findings, x: Any, rows: Any) -> list[str]:
    """A line for each species. Gives those that have the scale on the left."""
    placed = _scales(ax, result, rows)
    for k, (name, row) in enumerate(zip(map(literal, result.species), rows, strict=True)):
        scale, side = placed[k]
        style = {"linestyle": "--"} if side else {"linewidth": 2}
        ax.plot(x, row, color=colour(k), label=name + side, transform=scale, **style)
    return _on_the_left(result, placed)


def _on_the_left(result: Findings, placed: list[tuple[Any, str]]) -> list[str]:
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


def _scales(ax: Any, result: Findings, values: Any) -> list[tuple[Any, str]]:
    """Fit the axes to each species' values, and give its transform and the end of its label.

    A salt, or else a species that dwarfs the others, gets a scale on the right. Its lines still
    belong to `ax`, so that the legend lists them and keeps clear of them.
    """
    peaks = abs(values).reshape(len(values), -1).max(axis=1)
    noise = result.problem.time.accuracy * abs(final_of(result).seen).max(axis=0)
    peaks = np.where(peaks > noise, peaks, 0.0)
    salt, placed = _salt(result.problem), [(ax.transData, "")] * len(values)
    first, left = int(peaks.argmax()) if salt is None else salt, list(range(len(values)))
    if salt is not None or peaks[first] > _DWARFS * np.delete(peaks, first).max(initial=0.0) > 0:
        right = ax.twinx()
        limits = _limits(result, np.append(values[first], 0.0), 0.05, [first])
        name = result.species[first]
        right.set(ylabel=label(result.problem, name, "concentration", [name]), ylim=limits)
        right.spines.top.set_visible(False)
        placed[first] = right.transData, ", on the right"
        left.remove(first)
    ax.set_ylim(_limits(result, values[left], 0.05, left))
    return placed


def _mark(ax: Any, t: float, value: float, text: str, end: float) -> None:
    side = -1 if t > end / 2 else 1
    ax.plot(t, value, "o", color=colour(0), markerfacecolor="white", markeredgewidth=1.5)
    alignment = {"ha": "right" if side < 0 else "left", "va": "center"}
    ax.annotate(text, (t, value), (10 * side, -5 * side), textcoords="offset points", **alignment)


def _limits(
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


def _shape(shown: Picture) -> float:
    width, height = np.ptp(shown.corners.reshape(-1, 2), axis=0)
    return np.clip(height / width, 0.15, 1.2)


def _field_height(shown: Picture) -> float:
    return 4.0 if len(shown.axes) == 1 else len(shown.values) * (0.9 + 5.2 * _shape(shown))


def _field(result: Findings, shown: Picture, flow: Any, canvas: Any) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.tri import Triangulation

    names, corners = list(map(literal, result.species)), shown.corners
    problem, time = result.problem, result.problem.units and result.problem.units.time
    title = f"at t = {result.time_reached:.6g} {time or ''}".strip()
    title += f", on {shown.cut}" if shown.cut else ""
    axes = ["radius"] if problem.column and problem.column.radial else shown.axes
    across = [label(problem, axis, "length") for axis in axes]
    if len(shown.axes) == 1:
        ax = canvas.subplots()
        x = corners[..., 0]
        order = np.lexsort((x.ravel(), np.repeat(x.mean(axis=1), 2)))
        rows = np.reshape(shown.values, (len(names), -1))[:, order]
        left = _lines(ax, result, x.ravel()[order], rows)
        beside = label(problem, "concentration", "concentration", left)
        ax.set_xlim(x.min(), x.max())
        tidy(ax, across[0], beside, f"Profile {title}", len(names) > 1)
        return

    x, y = corners.reshape(-1, 2).T
    triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    panels = canvas.subplots(len(names), 1, squeeze=False)[:, 0]
    for k, (ax, name, values) in enumerate(zip(panels, names, shown.values, strict=True)):
        low, high = _limits(result, values, species=[k])
        shades = ScalarMappable(
            Normalize(low, high), "viridis" if flow is None else _plume_colours()
        )
        style = {"norm": shades.norm, "cmap": shades.cmap}
        if len(values) > _FINE:
            ax.tripcolor(triangles, values.ravel(), shading="gouraud", rasterized=True, **style)
        else:
            levels = np.linspace(low, high, 65)
            ax.tricontourf(triangles, values.ravel(), levels, extend="both", **style)
        beside = label(problem, result.species[k], "concentration", result.species[k : k + 1])
        canvas.colorbar(shades, cax=ax.inset_axes([1.03, 0, 0.03, 1]), label=beside)
        ax.set_box_aspect(_shape(shown))
        ax.margins(0)
        if flow is not None:
            draw_flow(ax, flow, shown)
            draw_wells(ax, problem, shown.axes, result.time_reached)
        more = "" if flow is None else ", with heads and streamlines"
        tidy(ax, across[0], across[1], f"{name} {title}{more}", False)
        ax.spines[["top", "right"]].set_visible(True)
        ax.grid(False)


def _plume_colours() -> Any:
    """From white, so that lines show on clean water."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list(
        "plume", ["white", "#FEE391", "#FB9A29", "#CC4C02", "#662506"]
    )
