"""How well equally spaced samples, joined by straight lines, show the curves of a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.results.dense_curves import DenseCurves

# A peak or a jump counts from this share of its curve's height.
_VISIBLE = 0.01
_ROUND_COUNTS = [factor * 10**power + 1 for power in (2, 3, 4) for factor in (2, 5, 10)]
MOST_CHOSEN = _ROUND_COUNTS[-1]
"""The greatest number of samples that a search for the resolution chooses."""


class SamplingDeviation(NamedTuple):
    """How far a curve departs from its samples, as a share of its peak, and where."""

    size: float
    time: float
    species: int
    curve: int


@dataclass(frozen=True, eq=False)
class SamplingCheck:
    """Compares a run's samples, `values` at `times`, with its `curves` between them."""

    curves: DenseCurves
    times: Array
    values: Array
    heights: Array
    """What the deviations of each curve are relative to, as (species, curves)."""
    data_jumps: Sequence[float]
    """The times at which the boundary data jump, and so a curve may."""
    flow_jumps: Sequence[float]
    """The times at which one stress period follows another, or a flow sheet's streams jump."""

    def missed_peak(self) -> SamplingDeviation | None:
        """The peak or trough that goes furthest beyond the samples on both sides, if one does."""
        after, times, values = self._knots_between_samples(self.flow_jumps)
        heights = self.heights
        around = np.array([self.values[after - 1], self.values[after]])
        beyond = np.maximum(values - around.max(axis=0), around.min(axis=0) - values) / heights
        beyond *= abs(values).max(axis=0, initial=0.0) >= heights
        return _largest(beyond, times) if beyond.max(initial=0.0) > _VISIBLE else None

    def samples_for_peaks(self) -> int:
        """A round number of samples that miss no peak, or else the most that are ever chosen."""
        return samples_for(self.curves, self.heights, _VISIBLE / 2, self.flow_jumps)

    @cached_property
    def worst_error(self) -> SamplingDeviation | None:
        """The worst error of the lines, but for those beside a jump; None if that leaves none."""
        jumps = sorted({*self._discontinuities(), *self.flow_jumps})
        after, times, values = self._knots_between_samples(jumps)
        if not len(after):
            return None
        t, sampled = self.times, self.values
        part = ((times - t[after - 1]) / (t[after] - t[after - 1]))[:, None, None]
        lines = sampled[after - 1] + part * (sampled[after] - sampled[after - 1])
        worst = _largest(abs(lines - values) / self.heights, times)
        return worst._replace(size=float(f"{worst.size:.3g}"))

    def _knots_between_samples(self, jumps: Sequence[float]) -> tuple[Indices, Array, Array]:
        """For each knot between two samples that is not beside a jump: the index of the sample
        after it, its time and its values."""
        times, values = self.curves.knots
        after = np.searchsorted(self.times, times)
        is_clear = _clear_of(jumps, times, np.diff(self.times).max(initial=0.0))
        between = (after > 0) & (after < len(self.times)) & is_clear
        return after[between], times[between], values[between]

    def _discontinuities(self) -> list[float]:
        """The times at which a curve itself jumps, as that of a probe on a boundary may. No
        samples can follow it there."""
        curves = self.curves
        times = np.array([0.0, *(t for t in self.data_jumps if 0 < t < curves.edges[-1])])
        before = np.concatenate([self.values[:1], curves(times[1:] * (1 - 1e-12))])
        leaps = abs(curves(times * (1 + 1e-12)) - before) / self.heights
        return times[leaps.max(axis=(1, 2)) > _VISIBLE].tolist()


def samples_for(
    curves: DenseCurves, heights: Array, accuracy: float, jumps: Sequence[float] = ()
) -> int:
    """A round number of even samples, such that the lines between them are that accurate relative
    to the `heights` of the curves, but for those beside their `jumps`."""
    times, values = curves.knots
    end = curves.edges[-1]
    allowed = accuracy * heights

    def missed(count: int, knots: Indices) -> Indices:
        k, part = np.divmod(times[knots] / end * (count - 1), 1)
        before = curves(k * end / (count - 1))
        after = curves(np.minimum(k + 1, count - 1) * end / (count - 1))
        is_close = abs(before + part[:, None, None] * (after - before) - values[knots]) <= allowed
        return knots[_clear_of(jumps, times[knots], end / (count - 1)) & ~is_close.all(axis=(1, 2))]

    everywhere: Indices = np.arange(len(times), dtype=np.int32)
    suspects = everywhere
    for count in _ROUND_COUNTS:
        # What fewer samples have missed mostly rules a count out, at a small part of the cost.
        if not len(suspects := missed(count, suspects)):
            suspects = missed(count, everywhere)
        if not len(suspects):
            break
    return count


def _clear_of(jumps: Sequence[float], times: Array, gap: float) -> Any:
    """For each time, whether no jump lies within `gap` of it."""
    passed = (np.searchsorted(jumps, times + side * 1.001 * gap) for side in (-1, 1))
    return np.equal(*passed)


def _largest(deviations: Array, times: Array) -> SamplingDeviation:
    """The largest of some deviations of the shape (times, species, curves)."""
    k, species, curve = map(int, np.unravel_index(deviations.argmax(), deviations.shape))
    return SamplingDeviation(float(deviations.max()), float(times[k]), species, curve)
