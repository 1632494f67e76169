"""Draws a `FieldMap` with Matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.report.charts import FieldMap, MapOverlay
from transport_fem.report.labels import labelled
from transport_fem.report.pictures.charts import DASHES, LEGEND_ROW, draw_markers
from transport_fem.report.pictures.drawing import literal, tidy

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase
    from matplotlib.path import Path
    from matplotlib.tri import Triangulation

# With more triangles than this, blending their corners' colours looks the same as contours.
_MOST_CONTOURED = 20_000
# A map is true to scale unless its height over its width would be outside these bounds.
_FLATTEST, _TALLEST = 0.1, 4.0
_FROM_WHITE = ("white", "#FEE391", "#FB9A29", "#CC4C02", "#662506")
_OUTSIDE_THE_MESH = "#c9ced6"
_POINTS_PER_PIXEL, _LEGEND_COLUMNS = 0.7, 3
# In inches: the width of a picture and that of each map in it, by the number of its columns.
_WIDTHS = {1: (6.8, 4.8), 2: (11.0, 4.0)}


def draw_maps(canvas: FigureBase, maps: Sequence[FieldMap]) -> None:
    """Fill a figure with maps on the same triangles, each at its last time, above one legend."""
    from matplotlib.tri import Triangulation

    points = maps[0].points
    triangulation = Triangulation(points[:, 0], points[:, 1], maps[0].triangles)
    aspect, stretch = _aspect_and_stretch(points)
    rows, columns = _rows_and_columns(len(maps))
    # The layout leaves room for the labels of a map of fixed shape only if it starts too large.
    grid = canvas.add_gridspec(rows, columns, left=0, right=1, bottom=0, top=1, wspace=0, hspace=0)
    legend: dict[str, Artist] = {}
    for number, field in enumerate(maps):
        ax = canvas.add_subplot(grid[number])
        _draw_colours(ax, field, triangulation)
        ax.set_box_aspect(aspect)
        ax.margins(0)
        ax.axis(ax.axis())  # Nothing that is drawn over the field may move the limits.
        if field.overlays:
            legend |= _draw_overlays(ax, field.overlays, points[field.triangles])
            ax.ticklabel_format(style="plain", useOffset=False)
            ax.locator_params(axis="x", nbins=5)
        if field.from_white:
            ax.set_facecolor(_OUTSIDE_THE_MESH)
        draw_markers(ax, field.markers)
        labels = [literal(field.x_label), literal(field.y_label)]
        if stretch != 1:
            labels[int(stretch > 1)] += f"\nstretched {max(stretch, 1 / stretch):g} times"
        tidy(ax, labels[0], labels[1], literal(field.title))
        ax.spines[["top", "right"]].set_visible(True)
        ax.grid(False)
        if number % columns:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False)
        if number + columns < len(maps):
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
    if legend:
        place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns * _LEGEND_COLUMNS}
        canvas.legend(legend.values(), legend, frameon=False, fontsize=8, **place)


def maps_size(maps: Sequence[FieldMap]) -> tuple[float, float]:
    """The width and the height in inches that `draw_maps` needs."""
    aspect, _ = _aspect_and_stretch(maps[0].points)
    rows, columns = _rows_and_columns(len(maps))
    width, map_width = _WIDTHS[columns]
    names = {overlay.name for field in maps for overlay in field.overlays}
    legend = LEGEND_ROW * math.ceil(len(names) / (columns * _LEGEND_COLUMNS))
    return width, 0.6 + rows * (0.4 + map_width * float(np.clip(aspect, 0.2, 1.2))) + legend


def _rows_and_columns(map_count: int) -> tuple[int, int]:
    columns = 2 if map_count > 2 else 1
    return math.ceil(map_count / columns), columns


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


def _draw_overlays(ax: Axes, overlays: Sequence[MapOverlay], corners: Array) -> dict[str, Artist]:
    """Draw overlays on the triangles of some corners, and give their entries for a legend."""
    entries = {}
    for overlay in overlays:
        artists = _draw_overlay(ax, overlay)
        entries[literal(overlay.name)] = artists[0]
        outline = _union_of_triangles(corners) if overlay.is_clipped else None
        for artist in artists:
            artist.set_in_layout(False)
            if outline:
                artist.set_clip_path(outline, ax.transData)
    return entries


def _draw_overlay(ax: Axes, overlay: MapOverlay) -> list[Artist]:
    from matplotlib.patheffects import withStroke

    polylines, gap = overlay.frames[-1], np.full((1, 2), np.nan)
    width = _POINTS_PER_PIXEL * overlay.width
    rim = [withStroke(linewidth=width + 1.5, foreground="white")] * (overlay.width > 1)
    style: dict[str, Any] = {"color": overlay.colour, "path_effects": rim}
    x, y = np.vstack([gap, *(part for line in polylines for part in (line, gap))]).T
    name, dash = literal(overlay.name), DASHES[overlay.dash]
    artists: list[Artist] = [*ax.plot(x, y, label=name, lw=width, linestyle=dash, **style)]
    middles = [(line[(len(line) - 2) // 2], line[len(line) // 2]) for line in polylines]
    for start, end in middles if overlay.has_arrows else ():
        dx, dy = (end - start) / np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
        turn = math.degrees(math.atan2(dy * (ax.get_box_aspect() or 1.0), dx)) - 90
        artists += ax.plot(
            *(start + end) / 2, marker=(3, 0, turn), ms=3 + 4 * width, mew=0, **style
        )
    legible = [withStroke(linewidth=2, foreground="white")]
    text: dict[str, Any] = {"fontsize": 7, "ha": "center", "va": "center", "clip_on": True}
    for label, line in zip(overlay.labels, polylines, strict=False):
        x, y = line[len(line) // 6]
        ax.text(x, y, literal(label), color=overlay.colour, path_effects=legible, **text)
    return artists


def _union_of_triangles(corners: Array) -> Path:
    """One path of all the triangles, each taken anticlockwise."""
    from matplotlib.path import Path

    is_clockwise = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    return Path.make_compound_path_from_polys(
        np.where(is_clockwise[:, None, None], corners[:, ::-1], corners)
    )
