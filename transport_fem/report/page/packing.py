"""The numbers of a page's charts and maps, in the form that its scripts read."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.report.page.parts import Chart, Line, Map, Page, Slider
from transport_fem.report.page.thinning import allowance, thinned
from transport_fem.report.pictures.drawing import colour
from transport_fem.report.pictures.precision import Precision

# The points of all curves, and again of all profiles. One takes at most 16 letters.
_ROOM = 36_000
_DASHES = ((), (7, 4), (2, 3), (9, 3, 2, 3))
_COLOURS, _STEPS = 7, 2**16 - 1
# Whatever its precision, no axis magnifies the rounding errors of a line's single precision.
_LEAST_SPAN = 1e-5


def look_of(line: Line, place: int) -> dict[str, Any]:
    """Once the colours are used up, they come again with other dashes."""
    number = place if line.colour is None else line.colour
    dash = (line.dash + number // _COLOURS) % len(_DASHES)
    return {"colour": colour(number), "dash": _DASHES[dash]}


class Packer:
    """Collects the `views` of a page. They name their `arrays` by number, so each is there once."""

    def __init__(self, page: Page) -> None:
        self.views: list[dict[str, Any]] = []
        self.arrays: dict[str, int] = {}
        self.thinned = False
        parts = [part for section in page.sections for part in section.parts]
        under_sliders = [view for part in parts if isinstance(part, Slider) for view in part.views]
        self._most = [allowance(list(_lengths(own)), _ROOM) for own in (parts, under_sliders)]

    def add(self, view: Chart | Map) -> int:
        """Take in a view, and give its number."""
        own = self._chart(view) if isinstance(view, Chart) else self._map(view)
        marks = [(mark.name, *_finite(mark.x, mark.y)) for mark in view.marks]
        self.views.append(own | {"xLabel": view.x_label, "yLabel": view.y_label, "marks": marks})
        return len(self.views) - 1

    def _chart(self, chart: Chart) -> dict[str, Any]:
        lines = [
            {"name": line.name, "style": line.style, "right": line.right, "unit": line.unit}
            | look_of(line, k)
            | _precision(line.precision, line.y)
            | {"frames": self._frames(line)}
            for k, line in enumerate(chart.lines)
        ]
        return {
            "lines": lines,
            "logX": bool(chart.log_x),
            "logY": bool(chart.log_y),
            "bands": [(b.name, *_finite(b.start, b.end), b.kind) for b in chart.bands],
            "limits": chart.limits and _finite(*chart.limits),
            "height": chart.height,
            "group": chart.group,
            "ticks": list(chart.ticks),
        }

    def _frames(self, line: Line) -> list[tuple[int, int]]:
        x, y = np.asarray(line.x, dtype=float), np.asarray(line.y, dtype=float)
        order = np.argsort(x, kind="stable")[: np.count_nonzero(~np.isnan(x))]
        frames, x = [], x[order]
        for row in np.atleast_2d(y)[:, order]:
            kept = thinned(row, self._most[y.ndim > 1])
            self.thinned |= len(kept) < len(row)
            frames.append((self._number(x[kept]), self._number(_narrowed(row[kept]))))
        return frames

    def _map(self, view: Map) -> dict[str, Any]:
        corners = view.triangles.astype(np.uint16 if len(view.points) <= _STEPS else np.uint32)
        return {
            "points": list(map(self._stepped, view.points.T)),
            "triangles": self._number(corners),
            "frames": [self._stepped(values, power=2) for values in view.values],
            "limits": _finite(*view.limits),
            "fromWhite": view.from_white,
            "species": view.species,
            "unit": view.unit,
        } | _precision(view.precision, view.limits)

    def _stepped(self, values: Array, power: int = 1) -> tuple[int, float, float, int]:
        """Values as steps from the least to the greatest, followed by those two and the `power`.

        At a power of 2 the steps are finest near the least, for a logarithmic scale.
        """
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        low, high = float(values.min()), float(values.max())
        steps = np.rint(((values - low) / (high - low or 1.0)) ** (1 / power) * _STEPS)
        return self._number(steps.astype(np.uint16)), low, high, power

    def _number(self, values: Any) -> int:
        content = values.astype(values.dtype.newbyteorder("<")).tobytes()
        text = f"{values.dtype.str[1:]}{b64encode(content).decode()}"
        return self.arrays.setdefault(text, len(self.arrays))


def _finite(*numbers: float) -> list[float]:
    """JSON has no others."""
    return np.nan_to_num(np.array(numbers, dtype=float), posinf=1e300, neginf=-1e300).tolist()


def _precision(precision: Precision, values: Any) -> dict[str, float]:
    least_span = max(precision.least_span, _LEAST_SPAN * _size(np.asarray(values, dtype=float)))
    return dict(zip(("noise", "leastSpan"), _finite(precision.noise, least_span), strict=True))


def _size(values: Array) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0.0))


def _lengths(parts: Sequence[Any]) -> Iterator[int]:
    for chart in (part for part in parts if isinstance(part, Chart)):
        for line in chart.lines:
            *rows, length = np.shape(line.y)
            yield from [length] * (rows[0] if rows else 1)


def _narrowed(values: Array) -> Any:
    """In single precision, if that holds them."""
    size = _size(values)
    return values.astype(np.float32) if not size or 1e-25 < size < 1e35 else values
