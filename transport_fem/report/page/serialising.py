"""Turns a page's charts and maps into the JSON that its scripts read, and keeps that small."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transport_fem.base.arrays import Array
from transport_fem.report.charts import Chart, ChartAxis, ChartSeries, FieldMap, MapOverlay
from transport_fem.report.noise import ChartNoiseThresholds
from transport_fem.report.page.parts import PagePart, ReportPage, TimeSlider
from transport_fem.report.page.thinning import points_per_curve, thinned
from transport_fem.report.pictures.drawing import colour

# The points of all curves, and again of all those under sliders. One takes at most 16 letters.
_MOST_POINTS = 36_000
_DASH_PIXELS = ((), (7, 4), (2, 3), (9, 3, 2, 3))
_LARGEST_UINT16 = 2**16 - 1
# Whatever its noise, no axis magnifies the rounding errors of single precision.
_LEAST_RELATIVE_SPAN = 1e-5

type _Json = dict[str, Any]


def stroke_of(series: ChartSeries, position: int) -> _Json:
    """The CSS colour and the dash pattern of a series at a position in its chart."""
    colour_number, dash = series.colour_and_dash(position)
    return {"colour": colour(colour_number), "dash": _DASH_PIXELS[dash]}


def stroke_of_overlay(overlay: MapOverlay) -> _Json:
    """The CSS colour, the dash pattern and the width of an overlay."""
    return {"colour": overlay.colour, "dash": _DASH_PIXELS[overlay.dash], "width": overlay.width}


class ChartSerialiser:
    """Collects the charts and maps of a page as JSON. They refer to their arrays by number."""

    def __init__(self, page: ReportPage) -> None:
        self.has_thinned = False
        self._charts: list[_Json] = []
        self._array_numbers: dict[str, int] = {}
        parts = [part for section in page.sections for part in section.parts]
        sliding = [chart for part in parts if isinstance(part, TimeSlider) for chart in part.charts]
        self._most_points = points_per_curve(_curve_lengths(parts), _MOST_POINTS)
        self._most_points_of_frame = points_per_curve(_curve_lengths(sliding), _MOST_POINTS)

    def add(self, chart: Chart | FieldMap) -> int:
        """Take in a chart or a map, and give its number."""
        content = self._chart(chart) if isinstance(chart, Chart) else self._map(chart)
        content["markers"] = [(point.name, *_finite(point.x, point.y)) for point in chart.markers]
        self._charts.append(content)
        return len(self._charts) - 1

    def content(self) -> _Json:
        """All that was taken in. An array that several charts use is there once."""
        return {"charts": self._charts, "arrays": list(self._array_numbers)}

    def _chart(self, chart: Chart) -> _Json:
        return {
            "xAxis": _axis(chart.x_axis),
            "yAxes": list(map(_axis, chart.y_axes)),
            "series": [
                {"name": series.name, "style": series.style, "axis": series.y_axis}
                | {"unit": series.unit, "frames": self._frames(series)}
                | stroke_of(series, position)
                | _noise(series.noise, series.y)
                for position, series in enumerate(chart.series)
            ],
            "bands": [
                (band.name, *_finite(band.start, band.end), band.category, band.is_highlighted)
                for band in chart.bands
            ],
            "height": chart.height,
            "group": chart.zoom_group,
        }

    def _frames(self, series: ChartSeries) -> list[tuple[int, int]]:
        """For each time, the numbers of the arrays of x and of y, sorted by x."""
        x, y = np.asarray(series.x, dtype=float), np.asarray(series.y, dtype=float)
        order = np.argsort(x, kind="stable")[: np.count_nonzero(~np.isnan(x))]
        frames, x = [], x[order]
        for row in np.atleast_2d(y)[:, order]:
            kept = thinned(row, self._most_points_of_frame if y.ndim > 1 else self._most_points)
            self.has_thinned |= len(kept) < len(row)
            frames.append((self._add_array(x[kept]), self._add_array(_narrowed(row[kept]))))
        return frames

    def _map(self, field: FieldMap) -> _Json:
        index_type = np.uint16 if len(field.points) <= _LARGEST_UINT16 else np.uint32
        return {
            "xAxis": {"label": field.x_label},
            "yAxes": [{"label": field.y_label}],
            "points": list(map(self._quantised, field.points.T)),
            "triangles": self._add_array(field.triangles.astype(index_type)),
            "frames": [self._quantised(values, power=2) for values in field.values],
            "limits": _finite(*field.limits),
            "overlays": [self._overlay(overlay) for overlay in field.overlays],
            "fromWhite": field.from_white,
            "name": field.name,
            "unit": field.unit,
        } | _noise(field.noise, field.limits)

    def _overlay(self, overlay: MapOverlay) -> _Json:
        """Each frame has the x and the y of all its points, and the length of each polyline."""
        frames = []
        for polylines in overlay.frames:
            points = np.concatenate(polylines) if len(polylines) else np.zeros((1, 2))
            frames.append([*map(self._quantised, points.T), list(map(len, polylines))])
        options = {"arrows": overlay.has_arrows, "clipped": overlay.is_clipped}
        labels = list(overlay.labels)
        return {"frames": frames, "labels": labels} | options | stroke_of_overlay(overlay)

    def _quantised(self, values: Array, power: int = 1) -> tuple[int, float, float, int]:
        """Values as 16-bit steps from the least to the greatest; then those two, and the `power`.

        At a power of 2 the steps are finest near the least, for a logarithmic scale.
        """
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        low, high = float(values.min()), float(values.max())
        steps = np.rint(((values - low) / (high - low or 1.0)) ** (1 / power) * _LARGEST_UINT16)
        return self._add_array(steps.astype(np.uint16)), low, high, power

    def _add_array(self, values: NDArray[np.number]) -> int:
        """Store an array as its type, such as "f4", and its bytes in Base64. Give its number."""
        content = values.astype(values.dtype.newbyteorder("<")).tobytes()
        text = f"{values.dtype.str[1:]}{b64encode(content).decode()}"
        return self._array_numbers.setdefault(text, len(self._array_numbers))


def _axis(axis: ChartAxis) -> _Json:
    options = {
        "limits": axis.limits and _finite(*axis.limits),
        "log": bool(axis.is_logarithmic),
        "tickNames": list(axis.tick_names),
        "zeroLine": axis.has_zero_line,
    }
    return {"label": axis.label} | {key: value for key, value in options.items() if value}


def _noise(noise: ChartNoiseThresholds, values: ArrayLike) -> _Json:
    size = _largest_finite(np.asarray(values, dtype=float))
    zero_below, span = _finite(noise.zero_below, max(noise.least_span, _LEAST_RELATIVE_SPAN * size))
    return {"noise": zero_below, "leastSpan": span}


def _finite(*numbers: float) -> list[float]:
    """The numbers with no NaN or infinity, which JSON lacks."""
    return np.nan_to_num(np.array(numbers, dtype=float), posinf=1e300, neginf=-1e300).tolist()


def _largest_finite(values: Array) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0.0))


def _curve_lengths(parts: Iterable[PagePart | FieldMap]) -> Sequence[int]:
    """The number of points of each series in some parts, once for each of its times."""
    charts = [part for part in parts if isinstance(part, Chart)]
    shapes = [np.atleast_2d(series.y).shape for chart in charts for series in chart.series]
    return [points for times, points in shapes for _ in range(times)]


def _narrowed(values: Array) -> NDArray[np.floating]:
    """The values in single precision, if that holds them."""
    size = _largest_finite(values)
    return values.astype(np.float32) if not size or 1e-25 < size < 1e35 else values
