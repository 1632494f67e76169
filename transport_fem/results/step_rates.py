"""Rates at any time, from the mass that each step has moved.

Within a step, a rate is the cubic whose means over four steps in a row are the measured ones.
The four are chosen as in the ENO reconstruction of Harten, Engquist, Osher and Chakravarthy (1987):
from the step itself, the row grows towards the smoother side. It never crosses a jump of the data.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array

# More steps in a row do worse where the steps grow fast, as they do towards a steady state.
_STEPS = 4
# A row grows away from its centre only if that side is smoother by this factor (Shu, 1990).
_CENTRAL_BIAS = 4.0


class StepMasses(NamedTuple):
    """The net masses that have entered between rising `edges`, as (steps, species, openings)."""

    edges: Array
    masses: Array

    def rates(self, times: Array, jumps: Sequence[float]) -> Array:
        """The rates as (times, species, openings). At a jump they are those just before it. They
        are NaN at times of which no step is known."""
        edges, shape = self.edges, (len(times), *self.masses.shape[1:])
        if not self.masses.size:
            return np.full(shape, np.nan)
        means = self.masses.reshape(len(self.masses), -1) / np.diff(edges)[:, None]
        step = edges[1:-1].searchsorted(times * (1 - 1e-14))
        breaks = np.r_[0, edges[:-1].searchsorted(np.multiply(jumps, 1 - 1e-12)), len(means)]
        following = breaks.searchsorted(step, side="right")
        first, last = breaks[following - 1], breaks[following] - 1
        rates = _reconstructed(edges, means, times[:, None], step[:, None], first, last)

        # A rate keeps the sign that its step and the steps beside it have.
        near = means[[np.maximum(step - 1, first), step, np.minimum(step + 1, last)]]
        rates = np.where(near.min(axis=0) >= 0, np.maximum(rates, 0), rates)
        rates = np.where(near.max(axis=0) <= 0, np.minimum(rates, 0), rates)
        if edges[0]:
            rates[times * (1 - 1e-14) <= edges[0]] = np.nan
        return rates.reshape(shape) + 0.0


class OpeningRates(NamedTuple):
    """The net mass rates through some named openings, worked out when they are asked for."""

    names: Sequence[str]
    steps: StepMasses
    jumps: Sequence[float]
    scale: float
    """The factor from the masses on the mesh to those of the results."""

    def __call__(self, times: Array) -> dict[str, Array]:
        """By name, the rates as (times, species)."""
        rates = self.scale * self.steps.rates(times, self.jumps)
        return {name: rates[..., k] for k, name in enumerate(self.names)}


def _reconstructed(edges: Array, means: Array, t: Array, step: Any, first: Any, last: Any) -> Array:
    """The slope of Newton's polynomial through the cumulative masses, at the times t. Each is in a
    `step`, and may draw on the steps from its `first` to its `last`."""
    column = np.arange(means.shape[1])
    rates = means[step, column]
    low = high = step + 0 * column
    # Times are in units of the step's length, so that no power of them overflows.
    length = edges[step + 1] - edges[step]
    to_start, to_end = (t - edges[step]) / length, (t - edges[step + 1]) / length
    product, slope = to_start * to_end, to_start + to_end
    for order in range(1, _STEPS):
        can_fall, can_rise = low > first[:, None], high < last[:, None]
        before = _divided_difference(edges, means, low - 1, order, length)
        after = _divided_difference(edges, means, low, order, length)
        bias = _CENTRAL_BIAS ** np.sign((high - step) - (step - low))
        falls = can_fall & (~can_rise | (abs(before) < bias * abs(after)))
        rises = can_rise & ~falls
        rates = rates + slope * np.select([falls, rises], [before, after])
        low, high = low - falls, high + rises
        to_new = (t - edges[np.where(falls, low, high + 1)]) / length
        product, slope = product * to_new, slope * to_new + product
    return rates


def _divided_difference(edges: Array, means: Array, low: Any, order: int, unit: Array) -> Array:
    """The divided difference of the cumulative masses over the steps from `low` to `low + order`.
    It has no meaning where there are no such steps."""
    steps = np.clip(low + np.arange(order + 1)[:, None, None], 0, len(means) - 1)
    differences = means[steps, np.arange(means.shape[1])]
    for k in range(1, order + 1):
        differences = (
            np.diff(differences, axis=0) * unit / (edges[steps[k:] + 1] - edges[steps[:-k]])
        )
    return differences[0]
