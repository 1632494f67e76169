"""Draws a `FieldMap` with Matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.report.charts import FieldMap, StreamlineOverlay
from transport_fem.report.labels import labelled
from transport_fem.report.pictures.charts import draw_markers
from transport_fem.report.pictures.drawing import colour, literal, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase
    from matplotlib.path import Path
    from matplotlib.tri import Triangulation

# With more triangles than this, blending their corners' colours looks the same as contours.
_MOST_CONTOURED = 20_000
# A map is true to scale unless its height over its width would be outside these bounds.
_FLATTEST, _TALLEST = 0.1, 4.0
_FROM_WHITE = ("white", "#FEE391", "#FB9A29", "#CC4C02", "#662506")
# A flow is interpolated from at most so many of its points, to a grid of so many lines each way.
_MOST_FLOW_POINTS, _FLOW_GRID_LINES = 60_000, 240


def draw_maps(canvas: FigureBase, maps: Sequence[FieldMap]) -> None:
    """Fill a figure with maps on the same triangles, one below another, each at its last time."""
    from matplotlib.tri import Triangulation

    points = maps[0].points
    triangulation = Triangulation(points[:, 0], points[:, 1], maps[0].triangles)
    aspect, stretch = _aspect_and_stretch(points)
    for row, field in enumerate(maps, 1):
        ax = canvas.add_subplot(len(maps), 1, row)
        _draw_colours(ax, field, triangulation)
        ax.set_box_aspect(aspect)
        ax.margins(0)
        ax.axis(ax.axis())  # Nothing that is drawn over the field may move the limits.
        if field.flow:
            _draw_flow(ax, field.flow, points[field.triangles])
            ax.ticklabel_format(style="plain", useOffset=False)
        draw_markers(ax, field.markers)
        labels = [literal(field.x_label), literal(field.y_label)]
        if stretch != 1:
            labels[int(stretch > 1)] += f"\nstretched {max(stretch, 1 / stretch):g} times"
        tidy(ax, labels[0], labels[1], literal(field.title))
        ax.spines[["top", "right"]].set_visible(True)
        ax.grid(False)


def maps_height(maps: Sequence[FieldMap]) -> float:
    """The height in inches that `draw_maps` needs."""
    aspect, _ = _aspect_and_stretch(maps[0].points)
    return len(maps) * (0.8 + 5.0 * float(np.clip(aspect, 0.2, 1.2)))


def _aspect_and_stretch(points: Array) -> tuple[float, float]:
    """The height of a map over its width, and the round factor by which that stretches y."""
    width, height = np.ptp(points[:, 0]), np.ptp(points[:, 1])
    aspect, stretch = float(height / width), 1.0
    if aspect < _FLATTEST:
        stretch = _round_factor(2 * _FLATTEST / aspect)
    elif aspect > _TALLEST:
        stretch = 1 / _round_factor(2 * aspect / _TALLEST)
    return aspect * stretch, stretch


def _round_factor(least: float) -> float:
    """The first of 2, 5, 10, 20 and so on that is at least so large."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def _draw_colours(ax: Axes, field: FieldMap, triangulation: Triangulation) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    values, (low, high) = field.values[-1], field.limits
    colours = LinearSegmentedColormap.from_list("", _FROM_WHITE) if field.from_white else "viridis"
    scale = Normalize(low, high)
    if len(field.triangles) > _MOST_CONTOURED:
        ax.tripcolor(
            triangulation, values, shading="gouraud", rasterized=True, norm=scale, cmap=colours
        )
    else:
        levels = np.linspace(low, high, 65)
        ax.tricontourf(triangulation, values, levels, extend="both", norm=scale, cmap=colours)
    ax.figure.colorbar(
        ScalarMappable(scale, colours),
        cax=ax.inset_axes((1.03, 0, 0.03, 1)),
        label=literal(labelled(field.name, field.unit)),
        extend="max" if values.max() > high else "neither",
    )


def _draw_flow(ax: Axes, flow: StreamlineOverlay, corners: Array) -> None:
    """Draw contours with their values, and streamlines, within the triangles of some corners."""
    from matplotlib.ticker import MaxNLocator
    from scipy.interpolate import LinearNDInterpolator
    from scipy.ndimage import distance_transform_edt
    from scipy.spatial import QhullError

    sample = np.random.default_rng(0).permutation(len(flow.points))[:_MOST_FLOW_POINTS]
    values = np.column_stack([flow.velocities, flow.potential])[sample]
    try:
        interpolant = LinearNDInterpolator(flow.points[sample], values, rescale=True)
    except QhullError:
        return  # The points lie in one row.
    x, y = np.linspace(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)), _FLOW_GRID_LINES).T
    u, v, potential = np.ma.masked_invalid(np.moveaxis(interpolant(*np.meshgrid(x, y)), -1, 0))
    if potential.max() - potential.min() <= 1e-12 * abs(potential).max():
        return
    earlier_artists = set(ax.get_children())
    # The cone around a point source is as deep as its cells are small, and must not set the levels.
    low, high = np.percentile(potential.compressed(), [0.2, 99.8])
    levels = MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    lines = ax.contour(x, y, potential, levels, colors="0.15", linewidths=0.6, linestyles="dashed")
    ax.clabel(lines, fontsize=7, fmt="%g")
    # Beyond the outermost points, the flow goes on as it is there.
    nearest = tuple(distance_transform_edt(u.mask, return_distances=False, return_indices=True))
    u, v = u[nearest], v[nearest]
    ax.streamplot(x, y, u, v, color=colour(0), linewidth=0.5, density=0.9, arrowsize=0.6)
    outline = _union_of_triangles(corners)
    for artist in set(ax.get_children()) - earlier_artists:
        artist.set_clip_path(outline, ax.transData)


def _union_of_triangles(corners: Array) -> Path:
    """One path of all the triangles, each taken anticlockwise."""
    from matplotlib.path import Path

    is_clockwise = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    return Path.make_compound_path_from_polys(
        np.where(is_clockwise[:, None, None], corners[:, ::-1], corners)
    )
