"""The peaks of a run's curves: their figures, and what errors are relative to."""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.results.dense_curves import DenseCurves
from transport_fem.schemes.bounds.ranges import ConcentrationRanges

# A peak counts as at least these fractions of its species' largest curve and of its largest value.
_OF_CURVES, _OF_ANYWHERE = 1e-3, 1e-6
# The asymmetry is taken at this share of a peak's height.
_FOOT = 0.1
_FIGURES = ("mean", "variance", "peak_time", "peak_height", "plates", "hetp", "asymmetry")

type Figures = dict[str, dict[str, float | None]]
"""The figures of the outlet curve, by species and then by name."""


def noise_floor(ranges: ConcentrationRanges) -> Array:
    """For each species, the height below which its curves and its field are empty."""
    # A species that is absent still gets the rounding errors of the others.
    rounding = 1e-3 * np.minimum(ranges.least, 1e-9 * ranges.magnitude.max())
    return np.maximum(_OF_ANYWHERE * abs(np.array(ranges.seen)).max(axis=0), rounding) + 1e-300


def reference_heights(values: Array, floor: Array) -> Array:
    """The height of each curve in values of the shape (times, species, curves), or a lower limit.

    The errors of the curves are relative to these heights.
    """
    heights = abs(values).max(axis=0, initial=0.0)
    return np.maximum(heights, np.maximum(_OF_CURVES * heights.max(axis=1), floor)[:, None])


def outlet_figures(
    curves: DenseCurves,
    species: int,
    floor: float,
    ceiling: float,
    column_length: float | None,
    injected_at: float | None,
) -> dict[str, float | None]:
    """The first two moments in time of a species' outlet curve, its maximum, and its shape.

    All are None for a curve below `floor`, and the shape is for a curve that is no peak. No maximum
    is above `ceiling`. Plates count from the time `injected_at`; if that is None, there are none.
    """
    times, values = curves.knots
    outlet = values[:, species, 0]
    masses = curves.durations() * outlet
    figures: dict[str, float | None] = dict.fromkeys(_FIGURES)
    if not (masses.sum() > 0 and outlet.max() > floor):
        return figures
    mean = np.average(times, weights=masses)
    variance = np.average((times - mean) ** 2, weights=masses)
    peak_time, height = highest_point(curves, species)
    figures |= {"mean": mean, "variance": variance}
    figures |= {"peak_time": peak_time, "peak_height": min(height, ceiling)}
    if variance > 0 and max(outlet[0], outlet[-1]) < height / 2:
        plates = None if injected_at is None else (mean - injected_at) ** 2 / variance
        figures["plates"] = plates
        figures["hetp"] = column_length / plates if column_length and plates else None
        figures["asymmetry"] = _asymmetry(curves, species, peak_time, height)
    return {key: None if value is None else float(value) for key, value in figures.items()}


def crossing_time(curves: DenseCurves, species: int, level: float, t0: float, t1: float) -> float:
    """When the outlet passes a level, between two near times at which it is on either side."""
    times = np.linspace(t0, t1, 65)
    above = curves(times)[:, species, 0] - level
    k = max(int((above * above[0] <= 0).argmax()), 1)
    return float(times[k] - (times[k] - times[k - 1]) * above[k] / (above[k] - above[k - 1] or 1.0))


def _asymmetry(curves: DenseCurves, species: int, peak_time: float, height: float) -> float | None:
    """The width of a peak after its maximum over that before, at a tenth of its height."""
    times, values = curves.knots
    level = _FOOT * height
    low = np.flatnonzero(values[:, species, 0] < level)
    before, after = low[times[low] < peak_time], low[times[low] > peak_time]
    if not (len(before) and len(after)):
        return None
    first, last = (
        crossing_time(curves, species, level, *times[k : k + 2]) for k in (before[-1], after[0] - 1)
    )
    return (last - peak_time) / (peak_time - first)


def highest_point(curves: DenseCurves, species: int, curve: int = 0) -> tuple[float, float]:
    """The time and the height of a curve's highest point."""
    times, values = curves.knots
    times = np.concatenate([[0], times, curves.edges[-1:]])
    k = 1 + int(values[:, species, curve].argmax())
    for _ in range(2):
        times = np.linspace(times[max(k - 1, 0)], times[min(k + 1, len(times) - 1)], 65)
        heights = curves(times)[:, species, curve]
        k = int(heights.argmax())
    return times[k], heights[k]
