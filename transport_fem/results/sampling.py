"""How well even samples, joined by lines, show the curves of a run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.results.digits import percent
from transport_fem.results.peaks import peaks
from transport_fem.results.trace import Trace

_MISSED = 0.01
_SAMPLES = [factor * 10**power + 1 for power in (2, 3, 4) for factor in (2, 5, 10)]
MOST_CHOSEN = _SAMPLES[-1]
"""No more samples than these are chosen."""
_MOST_ALLOWED = 10**7


class Misfit(NamedTuple):
    """How far the lines between the samples are off at worst, over the peak, and where."""

    size: float
    time: float
    species: int
    curve: int


def samples_for(trace: Trace, least: Array, accuracy: float, jumps: Sequence[float] = ()) -> int:
    """A round number of even samples, such that the lines between them are that accurate, but for
    those beside the `jumps` of the curves."""
    (times, values), end = trace.knots, trace.edges[-1]
    allowed = accuracy * peaks(values, least)
    for count in _SAMPLES:
        k, part = np.divmod(times / end * (count - 1), 1)
        before, after = (trace(at * end / (count - 1)) for at in (k, np.minimum(k + 1, count - 1)))
        close = abs(before + part[:, None, None] * (after - before) - values) <= allowed
        if close[_clear_of(jumps, times, end / (count - 1))].all():
            break
    return count


def _knots_between(trace: Trace, t: Array, jumps: Sequence[float]) -> tuple[Any, Array, Array]:
    """The knots that lie between the sample times `t`, and not beside a jump: for each, the index
    of the next sample, its time and its values."""
    times, values = trace.knots
    k = np.searchsorted(t, times)
    between = (k > 0) & (k < len(t)) & _clear_of(jumps, times, np.diff(t).max(initial=0.0))
    return k[between], times[between], values[between]


def _clear_of(jumps: Sequence[float], times: Array, gap: float) -> Any:
    reached = (np.searchsorted(jumps, times + side * 1.001 * gap) for side in (-1, 1))
    return np.equal(*reached)


def missed_peaks(
    trace: Trace,
    samples: tuple[Array, Array],
    names: Sequence[str],
    places: Sequence[str],
    least: Array,
    jumps: Sequence[float],
) -> list[str]:
    """A warning if a peak or a trough goes well beyond the samples on both sides of it."""
    t, sampled = samples
    k, times, values = _knots_between(trace, t, jumps)
    heights, around = peaks(values, least), np.array([sampled[k - 1], sampled[k]])
    beyond = np.maximum(values - around.max(axis=0), around.min(axis=0) - values) / heights
    beyond *= abs(values).max(axis=0, initial=0.0) >= heights
    if not beyond.max(initial=0.0) > _MISSED:
        return []
    at, species, curve = map(int, np.unravel_index(beyond.argmax(), beyond.shape))
    enough = samples_for(trace, least, _MISSED / 2, jumps)
    cure = f"Set output.samples = {enough}" if enough > len(t) else "Raise output.samples"
    return [
        f"The {len(t):,} samples miss a peak of {names[species]} at {places[curve]} near t = "
        f"{times[at]:.5g}, by {100 * beyond.max():.3g} % of the curve's height. {cure}."
    ]


def discontinuities(
    trace: Trace, first: Array, least: Array, candidates: Sequence[float]
) -> list[float]:
    """The times at which a curve itself jumps, as that of a probe on a boundary may: 0, where the
    `first` sample was taken, and any of some `candidates`. No samples can follow it there."""
    times = np.array([0.0, *(time for time in candidates if 0 < time < trace.edges[-1])])
    before = np.concatenate([first[None], trace(times[1:] * (1 - 1e-12))])
    leaps = abs(trace(times * (1 + 1e-12)) - before) / peaks(trace.knots[1], least)
    return times[leaps.max(axis=(1, 2)) > _MISSED].tolist()


def worst_misfit(
    trace: Trace, samples: tuple[Array, Array], least: Array, jumps: Sequence[float]
) -> Misfit | None:
    """The misfit of some samples, but for those beside the `jumps`; None if none can be judged."""
    (t, sampled), heights = samples, peaks(trace.knots[1], least)
    k, times, values = _knots_between(trace, t, jumps)
    if not len(k):
        return None
    part = ((times - t[k - 1]) / (t[k] - t[k - 1]))[:, None, None]
    misfits = abs(sampled[k - 1] + part * (sampled[k] - sampled[k - 1]) - values) / heights
    at, species, curve = map(int, np.unravel_index(misfits.argmax(), misfits.shape))
    return Misfit(float(f"{misfits.max():.3g}"), float(times[at]), species, curve)


@dataclass(frozen=True, eq=False)
class Sampling:
    """A run's even samples beside its continuous curves. They are compared when first asked."""

    trace: Trace
    samples: tuple[Array, Array]
    noise_floor: Array
    data_jumps: Sequence[float]
    """The times at which the boundary data jump, and so a curve may."""
    flow_jumps: Sequence[float]
    """The times at which a stress period starts, but for the first."""

    @cached_property
    def worst(self) -> Misfit | None:
        """Where the lines between the samples are furthest off; None if none can be judged."""
        jumps = discontinuities(self.trace, self.samples[1][0], self.noise_floor, self.data_jumps)
        return worst_misfit(
            self.trace, self.samples, self.noise_floor, sorted({*jumps, *self.flow_jumps})
        )

    @property
    def error(self) -> float | None:
        """The worst error of those lines, over the curve's peak."""
        return self.worst.size if self.worst else None


def misfit_warning(misfit: Misfit, count: int, accuracy: float, name: str, place: str) -> str:
    """The warning that `count` samples are too few for an accuracy, for a species at a place."""
    # The misfit of a line falls with the square of its length.
    needed = count * math.sqrt(2 * misfit.size / accuracy)
    digit = 10 ** math.floor(math.log10(needed))
    enough = math.ceil(needed / digit) * digit + 1
    cure = f"Set output.samples = {enough}" if enough <= _MOST_ALLOWED else "Shorten the run"
    return (
        f"The lines between the {count:,} samples are off by {percent(misfit.size)} of the peak of "
        f"{name} at {place} near t = {misfit.time:.5g}, so they miss the accuracy of "
        f"{percent(accuracy)}. The samples themselves and the figures are not affected. {cure}."
    )
