"""The values that describe a chart or a map, whether it becomes a picture or part of a page.

Every text is shown as it is, and none is read as markup or as mathematics.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transport_fem.base.arrays import Array
from transport_fem.report.noise import ChartNoiseThresholds

COLOUR_COUNT, DASH_COUNT = 7, 4
"""The numbers of colours and of dash patterns that can be told apart. Pattern 0 is solid."""


class ChartAxis(NamedTuple):
    """An axis of a chart. It is fitted to the series that lie on it."""

    label: str
    limits: tuple[float, float] | None = None
    """What the axis covers at the least, until the reader zooms or switches a series off."""
    is_logarithmic: bool = False
    tick_names: Sequence[str] = ()
    """On an x axis, names in the place of the numbers 0, 1, 2 and so on."""
    has_zero_line: bool = False
    """On a y axis, whether a line crosses the chart at 0."""


class ChartSeries(NamedTuple):
    """A curve or a set of points, in any order of x, with a gap where `y` is None or not finite.

    Under a time slider, `y` has a row for each time. A picture shows the last.
    """

    name: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "points", "both"] = "line"
    colour: int | None = None
    """The number of its colour. By default, that is the position of the series in its chart."""
    dash: int = 0
    y_axis: int = 0
    """The position of its axis among the chart's `y_axes`."""
    unit: str = ""
    """What follows a value that is read at the pointer."""
    noise: ChartNoiseThresholds = ChartNoiseThresholds()

    def colour_and_dash(self, position: int) -> tuple[int, int]:
        """The numbers of both. Once the colours are used up, they come again with other dashes."""
        colour = position if self.colour is None else self.colour
        return colour, (self.dash + colour // COLOUR_COUNT) % DASH_COUNT


class ShadedBand(NamedTuple):
    """A stretch of the x axis, named on a bracket above the chart. Every second one is shaded."""

    name: str
    start: float
    end: float
    category: str
    """What the name is called where it is read at the pointer, such as "phase"."""
    is_highlighted: bool = False
    """Whether the band is coloured, and has a line at each end."""


class PointMarker(NamedTuple):
    """A point with a name beside it."""

    name: str
    x: float
    y: float
    shape: Literal["circle", "up", "down"] = "circle"
    """In a picture. A page has only circles."""
    half_height: float = 0.0
    """In a picture, the marker is a vertical line that reaches this far above and below `y`."""


class Chart(NamedTuple):
    """Series over an x axis. The first of the `y_axes` is on the left, and any others right."""

    title: str
    x_axis: ChartAxis
    y_axes: Sequence[ChartAxis]
    series: Sequence[ChartSeries]
    bands: Sequence[ShadedBand] = ()
    markers: Sequence[PointMarker] = ()
    height: int = 340
    """In pixels on a page. The charts of a picture share its height in the same proportions."""
    is_half_width: bool = False
    """Whether another chart may stand beside it on a page."""
    zoom_group: str = ""
    """On a page, the charts of one group are zoomed together."""
    has_legend: bool = True
    """In a picture. A page always has one, since its entries switch the series on and off."""
    legend_title: str = ""
    """In a picture, a legend with a title stands beside the chart and not within it."""


class MapOverlay(NamedTuple):
    """Polylines over a map that share a style, and one entry of its legend."""

    name: str
    frames: Sequence[Sequence[Array]]
    """The polylines at each of the map's times, or once for all times. Each has a row of x and y
    for each point. A picture shows the last."""
    colour: str
    """As "#rrggbb", or as "#rrggbbaa" if the map shows through."""
    width: float = 2.0
    """In pixels on a page. A line wider than 1 gets a white rim, so that it shows on any colour."""
    dash: int = 0
    has_arrows: bool = False
    """Whether an arrowhead in the middle of each polyline shows its direction."""
    labels: Sequence[str] = ()
    """A text for each polyline, if there is one frame. It stands a sixth of the way along."""
    is_clipped: bool = False
    """Whether only the parts within the mesh are drawn."""


class FieldMap(NamedTuple):
    """A scalar field on triangles, in colours. `values` has the shape (times, points)."""

    title: str
    x_label: str
    y_label: str
    points: Array
    triangles: NDArray[np.integer]
    values: Array
    limits: tuple[float, float]
    """The values at the ends of the colour scale, for all times."""
    name: str
    """What the values are."""
    unit: str
    noise: ChartNoiseThresholds
    markers: Sequence[PointMarker] = ()
    from_white: bool = False
    """Whether the colours start at white, so that lines show where the field is 0."""
    overlays: Sequence[MapOverlay] = ()
    """The later ones lie on top."""
