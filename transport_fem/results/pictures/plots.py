"""Pictures of the curves and of the field."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.parallel import on_root
from transport_fem.models.isotherms import salt_of
from transport_fem.models.problem import Problem
from transport_fem.results.findings import Findings, final_of, windows_of
from transport_fem.results.pictures.cells import Picture, picture
from transport_fem.results.pictures.drawing import colour, figure, literal, save, tidy
from transport_fem.results.pictures.labels import label, mark_fractions, mark_phases

_DASHES = ("-", "--", ":", "-.")
# With more triangles than this, blending their corners' colours looks the same as contours.
_FINE = 20_000
_DWARFS = 20


def plot_curves(result: Findings, path: str | Path) -> None:
    """The outlet curves with their breakthrough times, and below them the probes. Collective."""
    on_root(final_of(result).group.comm, lambda: save(_curves(result), path))


def plot_field(result: Findings, path: str | Path) -> None:
    """The final field: lines in 1D, and otherwise a map for each species. Collective."""
    final = final_of(result)
    shown: Any = picture(final.nodes, result.functions)
    on_root(final.group.comm, lambda: save(_field(result, shown), path))


def _curves(result: Findings) -> Any:
    panels = (result.outlet is not None) + bool(result.probes.size)
    canvas = figure(6.8, 1 + 3.0 * panels)
    axes = iter(canvas.subplots(panels, 1, squeeze=False, sharex=True)[:, 0])
    names, note = list(map(literal, result.species)), "" if result.complete else " (incomplete)"
    problem, time = result.problem, label(result.problem, "time", "time")
    phases = [tuple(phase.values()) for phase in result.phases if phase["start"] is not None]
    end = result.time_reached if result.complete else problem.time.end
    if result.outlet is not None:
        ax = next(axes)
        left = _lines(ax, result, result.t, result.outlet.T)
        front = not phases or result.figures[result.species[0]]["dbc10"] is not None
        for percent in (10, 50) if len(names) == 1 and front else ():
            if (t := result.breakthrough_time(percent / 100)) is not None:
                value = np.interp(t, result.t, result.outlet[:, 0])
                _mark(ax, t, value, f"{percent} % at t = {t:.4g}", result.t[-1])
        title = f"{'Chromatogram' if phases else 'Breakthrough curve'}{note}"
        beside = label(problem, "outlet concentration", "concentration", left)
        tidy(ax, "" if result.probes.size else time, beside, title, len(names) > 1)
        ax.set_xlim(0, end)
        if phases:
            ax.set_title(title, loc="left", fontsize=11, pad=26)
        mark_phases(ax, phases)
        mark_fractions(ax, windows_of(result))
    if result.probes.size:
        ax = next(axes)
        placed = _scales(ax, result, result.probes.T)
        for i, point in enumerate(result.probe_points):
            place = ", ".join(f"{x:g}" for x in point)
            for k, (name, (scale, side)) in enumerate(zip(names, placed, strict=True)):
                style = {"color": colour(i), "linestyle": _DASHES[k % len(_DASHES)]}
                entry = f"{name} at ({place}){side}"
                ax.plot(result.t, result.probes[:, i, k], label=entry, transform=scale, **style)
        beside = label(problem, "concentration", "concentration", _on_the_left(result, placed))
        tidy(ax, time, beside, f"Probes{note}", result.probes[0].size <= 12)
        ax.set_xlim(0, end)
        mark_phases(ax, phases, named=False)
    return canvas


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


def _field(result: Findings, shown: Picture) -> Any:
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
        canvas = figure(6.8, 4.0)
        ax = canvas.subplots()
        x = corners[..., 0]
        order = np.lexsort((x.ravel(), np.repeat(x.mean(axis=1), 2)))
        rows = np.reshape(shown.values, (len(names), -1))[:, order]
        left = _lines(ax, result, x.ravel()[order], rows)
        beside = label(problem, "concentration", "concentration", left)
        ax.set_xlim(x.min(), x.max())
        tidy(ax, across[0], beside, f"Profile {title}", len(names) > 1)
        return canvas

    width, height = np.ptp(corners.reshape(-1, 2), axis=0)
    shape = np.clip(height / width, 0.15, 1.2)
    canvas = figure(6.8, len(names) * (0.9 + 5.2 * shape))
    x, y = corners.reshape(-1, 2).T
    triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    panels = canvas.subplots(len(names), 1, squeeze=False)[:, 0]
    for k, (ax, name, values) in enumerate(zip(panels, names, shown.values, strict=True)):
        low, high = _limits(result, values, species=[k])
        shades = ScalarMappable(Normalize(low, high), "viridis")
        style = {"norm": shades.norm, "cmap": shades.cmap}
        if len(values) > _FINE:
            ax.tripcolor(triangles, values.ravel(), shading="gouraud", rasterized=True, **style)
        else:
            levels = np.linspace(low, high, 65)
            ax.tricontourf(triangles, values.ravel(), levels, extend="both", **style)
        beside = label(problem, result.species[k], "concentration", result.species[k : k + 1])
        canvas.colorbar(shades, cax=ax.inset_axes([1.03, 0, 0.03, 1]), label=beside)
        ax.set_box_aspect(shape)
        ax.margins(0)
        tidy(ax, across[0], across[1], f"{name} {title}", False)
        ax.spines[["top", "right"]].set_visible(True)
        ax.grid(False)
    return canvas
