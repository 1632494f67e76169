"""The peaks of a run's curves: their figures, and what errors are relative to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.results.trace import Trace
from transport_fem.schemes.bounds.ranges import Ranges

# A peak counts as at least these fractions of its species' largest curve and of its largest value.
_OF_CURVES, _OF_ANYWHERE = 1e-3, 1e-6
_FOOT = 0.1
_FIGURES = ("mean", "variance", "peak_time", "peak_height", "plates", "hetp", "asymmetry")

type Figures = dict[str, dict[str, float | None]]


def least_peaks(ranges: Ranges) -> Array:
    """For each species, the height below which its curves and its field are empty."""
    # One that is absent still gets the rounding errors of the others.
    rounding = 1e-3 * np.minimum(ranges.least, 1e-9 * ranges.magnitude.max())
    return np.maximum(_OF_ANYWHERE * abs(np.array(ranges.seen)).max(axis=0), rounding) + 1e-300


def peaks(values: Array, least: Array) -> Array:
    """What the errors of some values (times, species, curves) are relative to."""
    own = abs(values).max(axis=0, initial=0.0)
    return np.maximum(own, np.maximum(_OF_CURVES * own.max(axis=1), least)[:, None])


def outlet_figures(
    trace: Trace,
    names: Sequence[str],
    least: Array,
    highest: Array,
    length: float | None,
    injected: Sequence[float | None],
) -> Figures:
    """By species, the first two moments in time of the outlet curve, its top, and its shape.

    They are None for an empty curve, and the shape for one that is no peak. No top is above
    `highest`, and `length` is that of the column. Plates count from the time at which a species
    was `injected`; where that is None, there are none.
    """
    (times, values), durations = trace.knots, trace.durations()
    figures: Figures = {}
    for k, name in enumerate(names):
        masses = durations * values[:, k, 0]
        figures[name] = dict.fromkeys(_FIGURES)
        if masses.sum() > 0 and values[:, k, 0].max() > least[k]:
            mean = np.average(times, weights=masses)
            when, height = top(trace, k)
            variance = np.average((times - mean) ** 2, weights=masses)
            found = [mean, variance, when, min(height, highest[k])]
            if variance > 0 and values[[0, -1], k, 0].max() < height / 2:
                start = injected[k]
                plates = None if start is None else (mean - start) ** 2 / variance
                hetp = length / plates if length and plates else None
                found += [plates, hetp, _asymmetry(trace, k, when, height)]
            pairs = zip(_FIGURES, found, strict=False)
            figures[name] |= {key: float(one) for key, one in pairs if one is not None}
    return figures


def crossing(trace: Trace, species: int, level: float, t0: float, t1: float) -> float:
    """When the outlet passes a level, between two near times at which it is on either side."""
    times = np.linspace(t0, t1, 65)
    above = trace(times)[:, species, 0] - level
    k = max(int((above * above[0] <= 0).argmax()), 1)
    return float(times[k] - (times[k] - times[k - 1]) * above[k] / (above[k] - above[k - 1] or 1.0))


def _asymmetry(trace: Trace, species: int, when: float, height: float) -> float | None:
    """The width after the top over that before it, at a tenth of its height."""
    (times, values), level = trace.knots, _FOOT * height
    low = np.flatnonzero(values[:, species, 0] < level)
    before, after = low[times[low] < when], low[times[low] > when]
    if not (len(before) and len(after)):
        return None
    first, last = (
        crossing(trace, species, level, *times[k : k + 2]) for k in (before[-1], after[0] - 1)
    )
    return (last - when) / (when - first)


def top(trace: Trace, species: int, curve: int = 0) -> tuple[float, float]:
    """The time and the height of a curve's highest point."""
    times, values = trace.knots
    times = np.concatenate([[0], times, trace.edges[-1:]])
    k = 1 + int(values[:, species, curve].argmax())
    for _ in range(2):
        times = np.linspace(times[max(k - 1, 0)], times[min(k + 1, len(times) - 1)], 65)
        heights = trace(times)[:, species, curve]
        k = int(heights.argmax())
    return times[k], heights[k]
