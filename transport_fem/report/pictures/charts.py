"""Draws a `Chart` with Matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from transport_fem.report.charts import Chart, ChartAxis, ChartSeries, PointMarker
from transport_fem.report.pictures.bands import draw_bands
from transport_fem.report.pictures.drawing import colour, literal, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

DASHES, _POINT_SHAPES = ("-", "--", ":", "-."), "osD^v<>ph*"
_MARKER_SHAPES = {"circle": "o", "up": "^", "down": "v"}
_MOST_LARGE_POINTS, _MOST_NAMED_MARKERS = 200, 12
# A longer legend stands below its chart, in columns.
_MOST_WITHIN_AXES, _LEGEND_COLUMNS = 6, 3
LEGEND_ROW = 0.2
"""The height of a row of a legend, in inches."""


def draw_charts(
    canvas: FigureBase, stacks: Sequence[Sequence[Chart]], columns: int = 1, caption: str = ""
) -> None:
    """Fill a figure with stacks of charts, row by row. The charts of a stack share their x axis.

    All stacks must have as many charts as the first.
    """
    heights = [chart.height for chart in stacks[0]]
    rows = math.ceil(len(stacks) / columns)
    grid = canvas.add_gridspec(rows * len(heights), columns, height_ratios=heights * rows)
    for number, stack in enumerate(stacks):
        row, column = divmod(number, columns)
        above = None
        for k, chart in enumerate(stack):
            ax = canvas.add_subplot(grid[row * len(heights) + k, column], sharex=above)
            _draw_chart(ax, chart)
            _draw_legend(ax, chart, has_x_label=k == len(stack) - 1)
            if above:
                above.set_xlabel("")
                above.tick_params(labelbottom=False)
            above = ax
    if caption:
        canvas.suptitle(literal(caption), x=0.01, ha="left", fontsize=9)


def legend_height(chart: Chart) -> float:
    """The height in inches of a chart's legend if that stands below it, and otherwise 0."""
    if not chart.has_legend or chart.legend_title or len(chart.series) <= _MOST_WITHIN_AXES:
        return 0.0
    return LEGEND_ROW * math.ceil(len(chart.series) / _LEGEND_COLUMNS)


def _draw_chart(ax: Axes, chart: Chart) -> None:
    x_axis, y_scales = chart.x_axis, [ax]
    for number, y_axis in enumerate(chart.y_axes[1:]):
        right = ax.twinx()
        right.set_ylabel(literal(y_axis.label))
        right.spines.top.set_visible(False)
        right.spines.right.set_position(("outward", 50 * number))
        y_scales.append(right)
    for position, series in enumerate(chart.series):
        _draw_series(ax, y_scales[series.y_axis], series, position)

    for number, (y_scale, y_axis) in enumerate(zip(y_scales, chart.y_axes, strict=True)):
        if y_axis.is_logarithmic:
            y_scale.set_yscale("log")
        values = [series.y for series in chart.series if series.y_axis == number]
        y_scale.set_ylim(_axis_range(y_axis, values, margin=0.05))
        if y_axis.has_zero_line:
            y_scale.axhline(0, color="0.4", linewidth=0.8)
    if x_axis.is_logarithmic:
        ax.set_xscale("log")
    if x_axis.tick_names:
        ax.set_xticks(range(len(x_axis.tick_names)), list(map(literal, x_axis.tick_names)))
    margin = 0.03 if any(series.style != "line" for series in chart.series) else 0.0
    ax.set_xlim(_axis_range(x_axis, [series.x for series in chart.series], margin))

    tidy(ax, literal(x_axis.label), literal(chart.y_axes[0].label), literal(chart.title))
    draw_markers(ax, chart.markers)
    draw_bands(ax, chart.bands)


def _draw_legend(ax: Axes, chart: Chart, has_x_label: bool) -> None:
    from matplotlib.transforms import ScaledTranslation

    if not (chart.has_legend and chart.series):
        return
    if chart.legend_title:
        title = literal(chart.legend_title)
        ax.figure.legend(loc="outside right center", frameon=False, fontsize=9, title=title)
    elif legend_height(chart):
        lowered = ScaledTranslation(0, -0.42 if has_x_label else 0, ax.figure.dpi_scale_trans)
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes + lowered,
            ncols=_LEGEND_COLUMNS,
            columnspacing=1.0,
            frameon=False,
            fontsize=8,
        )
    else:
        ax.legend(frameon=False, fontsize=9)


def _draw_series(ax: Axes, y_scale: Axes, series: ChartSeries, position: int) -> None:
    """Draw on `ax` whatever the scale, so that its legend lists the series and avoids it."""
    x, frames = np.asarray(series.x, dtype=float), np.atleast_2d(np.asarray(series.y, dtype=float))
    order = np.argsort(x, kind="stable")
    colour_number, dash = series.colour_and_dash(position)
    ax.plot(
        x[order],
        frames[-1, order],
        label=literal(series.name) + ("" if y_scale is ax else ", on the right"),
        transform=y_scale.transData,
        color=colour(colour_number),
        linestyle="none" if series.style == "points" else DASHES[dash],
        linewidth=1.5 if dash else 1.8,
        marker="" if series.style == "line" else _POINT_SHAPES[colour_number % len(_POINT_SHAPES)],
        markersize=5 if len(x) <= _MOST_LARGE_POINTS else 2,
        markerfacecolor="none",
    )


def _axis_range(axis: ChartAxis, arrays: Sequence[ArrayLike], margin: float) -> tuple[float, float]:
    """The range that covers some values and the axis's limits, with a margin. It is not empty."""
    values = np.concatenate(
        [np.asarray(a, dtype=float).ravel() for a in (*arrays, axis.limits or ())]
    )
    if axis.is_logarithmic:
        values = np.log10(values[values > 0])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    size = max(-low, high)
    extra = margin * (high - low) if high - low > 1e-9 * size else 0.05 * size or 1.0
    low, high = low - extra, high + extra
    return (10**low, 10**high) if axis.is_logarithmic else (low, high)


def draw_markers(ax: Axes, markers: Sequence[PointMarker]) -> None:
    """Draw markers, and if they are few, their names on the side that faces the chart's middle."""
    for marker in markers:
        ends = [marker.y - marker.half_height, marker.y + marker.half_height]
        shape = _MARKER_SHAPES[marker.shape]
        ax.plot([marker.x] * 2, ends, "k", marker=shape, mfc="white", markersize=7, zorder=5)
    if len(markers) > _MOST_NAMED_MARKERS:
        return
    for marker in markers:
        side = -1 if marker.x > np.mean(ax.get_xlim()) else 1
        ax.annotate(
            literal(marker.name),
            (marker.x, marker.y + marker.half_height),
            (9 * side, -6 * side),
            textcoords="offset points",
            ha="right" if side < 0 else "left",
            va="center",
            fontsize=9,
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1},
            zorder=5,
        )
