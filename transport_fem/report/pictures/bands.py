"""Draws the bands of a chart with Matplotlib, each with its name on a bracket above the axes."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from transport_fem.report.charts import ShadedBand
from transport_fem.report.pictures.drawing import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The rows of names above the axes: how many each kind of band may take, and their height in points.
_MOST_ROWS, _ROW_HEIGHT = 4, 13
# The width of a letter, as a share of the axis.
_LETTER_WIDTH = 0.0125
_HIGHLIGHT_INK, _PLAIN_INK = "#8A6D00", "0.45"


def draw_bands(ax: Axes, bands: Sequence[ShadedBand]) -> None:
    """Shade and name the bands. The axes must have their x limits, and their title moves up."""
    low, high = ax.get_xlim()
    visible = [
        band._replace(start=max(band.start, low), end=min(band.end, high))
        for band in sorted(bands, key=lambda band: band.start)
        if min(band.end, high) > max(band.start, low)
    ]
    highlighted = [band for band in visible if band.is_highlighted]
    plain = [band for band in visible if not band.is_highlighted]
    for band in plain[1::2]:
        ax.axvspan(band.start, band.end, color="0.5", alpha=0.1, linewidth=0, zorder=0)
    for band in highlighted:
        ax.axvspan(band.start, band.end, color="#F0E442", alpha=0.22, linewidth=0, zorder=0)
        for edge in (band.start, band.end):
            ax.axvline(edge, color=_HIGHLIGHT_INK, linewidth=0.6, zorder=1)

    rows = _in_rows(highlighted, high - low) + _in_rows(plain, high - low)
    for number, row in enumerate(rows):
        for band in row:
            _draw_bracket(ax, band, 4 + _ROW_HEIGHT * number)
    height = _ROW_HEIGHT * len(rows)
    named = {band for row in rows for band in row}
    if unnamed := [band.name for band in highlighted + plain if band not in named]:
        text = textwrap.shorten(f"No room to name {', '.join(unnamed)}", 80, placeholder=" ...")
        _write_above(ax, text, low, height + 4, "left", _PLAIN_INK)
        height += _ROW_HEIGHT
    if rows:
        ax.set_title(ax.get_title("left"), loc="left", fontsize=11, pad=height + 8)


def _in_rows(bands: list[ShadedBand], axis_span: float) -> list[list[ShadedBand]]:
    """Put each band in the first row that has room for its bracket and its name, if any has."""
    rows: list[list[ShadedBand]] = [[] for _ in range(_MOST_ROWS)]
    row_ends = [float("-inf")] * _MOST_ROWS
    for band in bands:
        middle = (band.start + band.end) / 2
        half_name = _LETTER_WIDTH * (len(band.name) + 1) / 2 * axis_span
        start = min(band.start, middle - half_name) + 1e-9 * axis_span
        row = next((k for k, end in enumerate(row_ends) if end <= start), None)
        if row is not None:
            rows[row].append(band)
            row_ends[row] = max(band.end, middle + half_name)
    return [row for row in rows if row]


def _draw_bracket(ax: Axes, band: ShadedBand, height: float) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.transforms import ScaledTranslation

    ink = _HIGHLIGHT_INK if band.is_highlighted else _PLAIN_INK
    raised = ax.get_xaxis_transform() + ScaledTranslation(0, height / 72, ax.figure.dpi_scale_trans)
    bracket = Line2D([band.start, band.end], [1, 1], color=ink, marker="|", markersize=4)
    bracket.set(linewidth=0.6, transform=raised, clip_on=False)
    ax.add_artist(bracket)
    _write_above(ax, band.name, (band.start + band.end) / 2, height + 3, "center", ink)


def _write_above(ax: Axes, text: str, x: float, height: float, alignment: str, ink: str) -> None:
    """Write at a `height` in points above the axes."""
    place = ax.get_xaxis_transform(), "offset points"
    ax.annotate(literal(text), (x, 1), (0, height), *place, fontsize=8, ha=alignment, color=ink)
