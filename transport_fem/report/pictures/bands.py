"""The stretches of time that a chart marks: phases, periods of the flow and fractions."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from transport_fem.report.pictures.drawing import literal

# The rows of names above the axes: how many each kind of band may take, and their height in points.
_MOST_ROWS, _ROW_HEIGHT = 4, 13
# The width of a letter, as a share of the axis.
_LETTER = 0.0125
_FRACTION_EDGE, _PHASE_EDGE = "#8A6D00", "0.45"


class Band(NamedTuple):
    """A named stretch of the x axis.

    A fraction is coloured and has a line at each cut. Of the other kinds, every second is shaded.
    """

    name: str
    start: float
    end: float
    kind: Literal["phase", "flow", "fraction"] = "phase"


def phase_bands(phases: Sequence[dict[str, Any]]) -> list[Band]:
    """The bands of those phases of a summary that have begun."""
    begun = [phase for phase in phases if phase["start"] is not None]
    return [Band(phase["name"], phase["start"], phase["end"]) for phase in begun]


def draw_bands(ax: Any, bands: Sequence[Band]) -> None:
    """Shade the bands, and name each on a bracket above the axes.

    The axes must have their x limits and their title, which moves up to make room.
    """
    low, high = ax.get_xlim()
    visible = [
        band._replace(start=max(band.start, low), end=min(band.end, high))
        for band in sorted(bands, key=lambda band: band.start)
        if min(band.end, high) > max(band.start, low)
    ]
    fractions = [band for band in visible if band.kind == "fraction"]
    phases = [band for band in visible if band.kind != "fraction"]
    for band in phases[1::2]:
        ax.axvspan(band.start, band.end, color="0.5", alpha=0.1, linewidth=0, zorder=0)
    for band in fractions:
        ax.axvspan(band.start, band.end, color="#F0E442", alpha=0.22, linewidth=0, zorder=0)
        for cut in (band.start, band.end):
            ax.axvline(cut, color=_FRACTION_EDGE, linewidth=0.6, zorder=1)

    fraction_rows, crowded_fractions = _in_rows(fractions, low, high)
    phase_rows, crowded_phases = _in_rows(phases, low, high)
    rows = fraction_rows + phase_rows
    for number, row in enumerate(rows):
        for band in row:
            _draw_bracket(ax, band, number)
    height = _ROW_HEIGHT * len(rows)
    if crowded := [band.name for band in crowded_fractions + crowded_phases]:
        text = textwrap.shorten(f"No room to name {', '.join(crowded)}", 80, placeholder=" ...")
        _write(ax, text, low, height + 4, ha="left", color=_PHASE_EDGE)
        height += _ROW_HEIGHT
    if rows:
        ax.set_title(ax.get_title("left"), loc="left", fontsize=11, pad=height + 8)


def _in_rows(bands: list[Band], low: float, high: float) -> tuple[list[list[Band]], list[Band]]:
    """Put each band in the first row that has room for its bracket and its name.

    Gives the rows, and the bands for which there is no room.
    """
    rows: list[list[Band]] = [[] for _ in range(_MOST_ROWS)]
    taken_to, crowded = [float("-inf")] * _MOST_ROWS, []
    for band in bands:
        middle = (band.start + band.end) / 2
        half = _LETTER * (len(band.name) + 1) / 2 * (high - low)
        start = min(band.start, middle - half) + 1e-9 * (high - low)
        row = next((k for k, end in enumerate(taken_to) if end <= start), None)
        if row is None:
            crowded.append(band)
        else:
            rows[row].append(band)
            taken_to[row] = max(band.end, middle + half)
    return [row for row in rows if row], crowded


def _draw_bracket(ax: Any, band: Band, row: int) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.transforms import offset_copy

    colour = _FRACTION_EDGE if band.kind == "fraction" else _PHASE_EDGE
    height = 4 + _ROW_HEIGHT * row
    raised = offset_copy(ax.get_xaxis_transform(), ax.figure, y=height, units="points")
    style: dict[str, Any] = {"color": colour, "linewidth": 0.6, "marker": "|", "markersize": 4}
    ax.add_artist(Line2D([band.start, band.end], [1, 1], transform=raised, clip_on=False, **style))
    _write(ax, band.name, (band.start + band.end) / 2, height + 3, ha="center", color=colour)


def _write(ax: Any, text: str, x: float, height: float, **style: Any) -> None:
    """Write at a `height` in points above the axes."""
    place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
    ax.annotate(literal(text), (x, 1), (0, height), fontsize=8, **place, **style)
