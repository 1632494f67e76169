"""The curves of a run as they are recorded: at the sample times, and as a trace between those."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm, allreduce_sum
from transport_fem.results.dense_curves import DenseCurves

type LocalCurves = Callable[[Array], Array]
"""Takes times to this rank's share of the curves, as (times, species, curves)."""


class CurveHistory(NamedTuple):
    """All that is known of the curves up to some time."""

    times: Array
    values: Array
    """At the samples, within the steps and at that time, as (times, species, curves)."""
    trace: DenseCurves | None


def checked_sample_times(given: Any) -> Array:
    """A copy of the user's own sample times."""
    with suppress(TypeError, ValueError):
        times = np.array(given, dtype=float)
        if times.ndim == 1 and times.size and times[0] == 0 and (np.diff(times) >= 0).all():
            return times
    raise InputError("sample_times must start at 0 and rise.")


class LocalCurveSamples:
    """This rank's share of the curves at some `times`, of which the `first` values are known."""

    def __init__(self, times: Array, first: Array, comm: Comm) -> None:
        self.times, self._comm = times, comm
        self._values = np.zeros((len(times), *first.shape))
        self._values[0], self._count = first, 1
        # A step that ends within rounding of a sample's time takes that sample.
        self._due = (times * (1 - 1e-14)).tolist()

    @property
    def first(self) -> Array:
        """This rank's share of the values at t = 0."""
        return self._values[0]

    def take(self, end: float, curves: LocalCurves) -> None:
        """Take the samples that are due up to `end`."""
        due = max(bisect_right(self._due, end), self._count)
        self._values[self._count : due] = curves(self.times[self._count : due])
        self._count = due

    def taken(self) -> tuple[Array, Array]:
        """The sample times so far, and the values at them over all ranks. Collective."""
        values = allreduce_sum(self._comm, self._values[: self._count].copy())
        return self.times[: self._count], values

    def restore(self, history: CurveHistory) -> DenseCurves | None:
        """Take the samples of a history, which may have had other sample times, and give its trace.
        That is made from the samples if it has none, and is None at t = 0."""
        from scipy.interpolate import PchipInterpolator

        times, values, trace = history
        self._count = int(np.searchsorted(self.times, times[-1] * (1 + 2e-9), side="right"))
        if len(times) < 2:
            self._values[0] = values[0] * (self._comm.rank == 0)
            return None
        wanted = np.minimum(self.times[: self._count], times[-1])
        with np.errstate(all="ignore"):
            curves = PchipInterpolator(times, values)
            trace, past = trace or DenseCurves.of(curves, times), curves(wanted)
        # Samples that were taken before stay as they were, and no new one leaves their range.
        new = ~np.isin(wanted, times)
        past[new] = np.clip(trace(wanted[new]), values.min(axis=0), values.max(axis=0))
        self._values[: self._count] = past * (self._comm.rank == 0)
        return trace
