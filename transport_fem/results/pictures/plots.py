"""Pictures of the curves and of the field."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.parallel import on_root
from transport_fem.results.findings import Findings, final_of
from transport_fem.results.pictures.cells import Picture, picture
from transport_fem.results.pictures.drawing import colour, figure, literal, save, tidy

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
    if result.outlet is not None:
        ax = next(axes)
        _lines(ax, result, result.t, result.outlet.T)
        for percent in (10, 50) if len(names) == 1 else ():
            if (t := result.breakthrough_time(percent / 100)) is not None:
                value = np.interp(t, result.t, result.outlet[:, 0])
                _mark(ax, t, value, f"{percent} % at t = {t:.4g}", result.t[-1])
        below = "" if result.probes.size else "time"
        tidy(ax, below, "outlet concentration", f"Breakthrough curve{note}", len(names) > 1)
    if result.probes.size:
        ax = next(axes)
        placed = _scales(ax, result, result.probes.T)
        for i, point in enumerate(result.probe_points):
            place = ", ".join(f"{x:g}" for x in point)
            for k, (name, (scale, side)) in enumerate(zip(names, placed, strict=True)):
                style = {"color": colour(i), "linestyle": _DASHES[k % len(_DASHES)]}
                label = f"{name} at ({place}){side}"
                ax.plot(result.t, result.probes[:, i, k], label=label, transform=scale, **style)
        tidy(ax, "time", "concentration", f"Probes{note}", result.probes[0].size <= 12)
    ax.set_xlim(0, result.problem.time.end)
    return canvas


def _lines(ax: Any, result: Findings, x: Any, rows: Any) -> None:
    """A line for each species."""
    placed = _scales(ax, result, rows)
    for k, (name, row) in enumerate(zip(map(literal, result.species), rows, strict=True)):
        scale, side = placed[k]
        style = {"linestyle": "--"} if side else {"linewidth": 2}
        ax.plot(x, row, color=colour(k), label=name + side, transform=scale, **style)


def _scales(ax: Any, result: Findings, values: Any) -> list[tuple[Any, str]]:
    """Fit the axes to each species' values, and give its transform and the end of its label.

    A species that dwarfs the others, as a salt does, gets a scale on the right. Its lines still
    belong to `ax`, so that the legend lists them and keeps clear of them.
    """
    peaks = abs(values).reshape(len(values), -1).max(axis=1)
    noise = result.problem.time.accuracy * abs(final_of(result).seen).max(axis=0)
    peaks = np.where(peaks > noise, peaks, 0.0)
    first, placed = int(peaks.argmax()), [(ax.transData, "")] * len(values)
    left = list(range(len(values)))
    if peaks[first] > _DWARFS * np.delete(peaks, first).max(initial=0.0) > 0:
        right = ax.twinx()
        limits = _limits(result, np.append(values[first], 0.0), 0.05, [first])
        right.set(ylabel=literal(result.species[first]), ylim=limits)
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
    title = f"at t = {result.time_reached:.6g}" + (f", on {shown.cut}" if shown.cut else "")
    if len(shown.axes) == 1:
        canvas = figure(6.8, 4.0)
        ax = canvas.subplots()
        x = corners[..., 0]
        order = np.lexsort((x.ravel(), np.repeat(x.mean(axis=1), 2)))
        _lines(ax, result, x.ravel()[order], np.reshape(shown.values, (len(names), -1))[:, order])
        ax.set_xlim(x.min(), x.max())
        tidy(ax, "x", "concentration", f"Profile {title}", len(names) > 1)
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
        canvas.colorbar(shades, cax=ax.inset_axes([1.03, 0, 0.03, 1]), label=name)
        ax.set_box_aspect(shape)
        ax.margins(0)
        tidy(ax, shown.axes[0], shown.axes[1], f"{name} {title}", False)
        ax.spines[["top", "right"]].set_visible(True)
        ax.grid(False)
    return canvas
