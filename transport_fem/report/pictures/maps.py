"""A run's final field, as profiles or as maps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from transport_fem.report.pictures.aquifer import draw_flow, draw_wells
from transport_fem.report.pictures.cells import Picture
from transport_fem.report.pictures.drawing import literal, tidy
from transport_fem.report.pictures.labels import coordinate_label, label
from transport_fem.report.pictures.scales import limits_of, species_lines
from transport_fem.results.result_data import ResultData

# With more triangles than this, blending their corners' colours looks the same as contours.
_FINE = 20_000
# A map is true to scale unless its height over its width would be outside these bounds.
_FLATTEST, _TALLEST = 0.1, 4.0


def draw_field(result: ResultData, shown: Picture, flow: Any, canvas: Any) -> None:
    """Lines in 1D, and otherwise a map for each species, with any `flow` that is shown."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.tri import Triangulation

    names, corners = list(map(literal, result.species)), shown.corners
    problem, time = result.problem, result.problem.units and result.problem.units.time
    title = f"at t = {result.time_reached:.6g} {time or ''}".strip()
    title += f", on {shown.cut}" if shown.cut else ""
    dimension = result.probe_points.shape[1]
    across = [literal(coordinate_label(problem, axis, dimension)) for axis in shown.axes]
    if len(shown.axes) == 1:
        ax = canvas.subplots()
        x = corners[..., 0]
        order = np.lexsort((x.ravel(), np.repeat(x.mean(axis=1), 2)))
        rows = np.reshape(shown.values, (len(names), -1))[:, order]
        left = species_lines(ax, result, x.ravel()[order], rows)
        beside = label(problem, "concentration", "concentration", left)
        ax.set_xlim(x.min(), x.max())
        tidy(ax, across[0], beside, f"Profile {title}", len(names) > 1)
        return

    shape, stretch = _shape(shown)
    if stretch != 1:
        across[int(stretch > 1)] += f"\nstretched {max(stretch, 1 / stretch):g} times"
    x, y = corners.reshape(-1, 2).T
    triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    panels = canvas.subplots(len(names), 1, squeeze=False)[:, 0]
    for k, (ax, name, values) in enumerate(zip(panels, names, shown.values, strict=True)):
        low, high = limits_of(result, values, species=[k])
        most, high = high, beside_peaks(shown, values, low, high) if problem.wells else high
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
        bar = {"label": beside, "extend": "max" if high < most else "neither"}
        canvas.colorbar(shades, cax=ax.inset_axes([1.03, 0, 0.03, 1]), **bar)
        ax.set_box_aspect(shape)
        ax.margins(0)
        if flow is not None:
            draw_flow(ax, flow, shown)
            draw_wells(ax, problem, shown.axes, result.time_reached)
        more = "" if flow is None else ", with heads and streamlines"
        tidy(ax, across[0], across[1], f"{name} {title}{more}", False)
        ax.spines[["top", "right"]].set_visible(True)
        ax.grid(False)
        if flow is not None:
            ax.ticklabel_format(style="plain", useOffset=False)


def field_height(shown: Picture) -> float:
    """In inches."""
    if len(shown.axes) == 1:
        return 4.0
    shape, _ = _shape(shown)
    return len(shown.values) * (0.8 + 5.0 * float(np.clip(shape, 0.2, 1.2)))


def _shape(shown: Picture) -> tuple[float, float]:
    """The height of a map over its width, and the round factor by which that stretches y."""
    width, height = np.ptp(shown.corners.reshape(-1, 2), axis=0)
    shape, stretch = float(height / width), 1.0
    if shape < _FLATTEST:
        stretch = _round_factor(2 * _FLATTEST / shape)
    elif shape > _TALLEST:
        stretch = 1 / _round_factor(2 * shape / _TALLEST)
    return shape * stretch, stretch


def _round_factor(least: float) -> float:
    """The first of 2, 5, 10, 20 and so on that is at least so large."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def beside_peaks(shown: Picture, values: Any, low: float, high: float) -> float:
    """The top of a scale. A leak's peak is as high as its cell is small, and must not set it."""
    areas = abs(np.linalg.det(shown.corners[:, 1:] - shown.corners[:, :1]))
    heights = values.max(axis=1)
    weights = areas * (heights - low > 0.01 * (high - low))
    if not weights.any():
        return high
    level = np.quantile(heights, 0.995, weights=weights, method="inverted_cdf")
    return float(level) if level - low < 0.7 * (high - low) else high


def _plume_colours() -> Any:
    """From white, so that lines show on clean water."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list(
        "plume", ["white", "#FEE391", "#FB9A29", "#CC4C02", "#662506"]
    )
