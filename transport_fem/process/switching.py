"""When a phase's `until` comes true, and warnings of one that did not end its phase as meant.

A condition is met where it holds, unless the outlet is on its way out of it. So "C < 0.02" after
"C > 0.02" waits for the peak to pass, on whichever side of 0.02 rounding has left the outlet.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from transport_fem.base.arrays import Array
from transport_fem.base.formula import NUMPY, parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.models.process import PhaseInNumbers
from transport_fem.process.schedule import PhaseSchedule

type Outlet = Callable[[Array], Array]
"""Gives the species at some times, as (times, species)."""
type Flags = NDArray[np.bool_]

_FRACTIONS = np.linspace(0, 1, 65)
_NARROWINGS = 5
# The outlet's trend is followed for these shares of a phase's duration.
_LOOK_AHEAD = np.geomspace(1e-6, 1, 25)
# Along it no species grows or shrinks by more than this factor, so that noise leads nowhere.
_MOST_GROWTH = 1e3


def first_true(
    stage: PhaseInNumbers, names: Sequence[str], outlet: Outlet, t0: float, t1: float
) -> float:
    """The first time in a step from t0 to t1 at which a phase's condition is met, or infinity."""

    def holds(times: Array) -> Flags:
        return _holds(stage, names, outlet(times), times)

    def holds_for_good(times: Array) -> Flags:
        gap = (t1 - t0) * _FRACTIONS[1]
        before, after = np.maximum(times - gap, t0), np.minimum(times + gap, t1)
        slopes = (outlet(after) - outlet(before)) / (after - before)[:, None]
        return holds(times) & ~_leaves(stage, names, outlet(times), slopes, times)

    # A condition that holds at the start of a step has held since the start of its phase.
    is_met = holds_for_good if holds(np.array([t0]))[0] else holds
    low, high = t0, t1
    for narrowing in range(_NARROWINGS):
        times = low + (high - low) * _FRACTIONS
        met = np.flatnonzero(is_met(times))
        if not len(met):
            return high if narrowing else math.inf
        low, high = times[max(met[0] - 1, 0)], float(times[met[0]])
    # No step can be shorter than this, nor end so near another stop.
    near = 1e-8 * (t1 - t0) + 1e-11 * t1
    return t0 if high < t0 + near else t1 if high > t1 - near else high


def until_warnings(
    schedule: PhaseSchedule, names: Sequence[str], times: Array, outlet: Array
) -> list[str]:
    """A warning for each phase that was not ended by the outlet's crossing into its condition.
    `outlet` has the shape (times, species)."""
    warnings = []
    for stage, start, end, ran_out in schedule.watched_phases():
        within = (start < times) & (times < end)
        held = _holds(stage, names, outlet[within], times[within])
        said = f'phase.{stage.name}.until = "{stage.until}"'
        if end == start:
            warnings.append(
                f"{said} held from its start, so the phase was skipped. To wait for a peak, put a "
                "phase before it that lasts until the peak arrives."
            )
        elif held.size and held.all():
            cause = "its duration was over" if ran_out else "the outlet turned back"
            warnings.append(
                f"{said} held throughout the phase, which went on while the outlet moved towards "
                f"that limit, and ended at t = {end:.6g} since {cause}. Check the limit."
            )
        elif ran_out and held.size and held[0]:
            warnings.append(
                f"{said} held at the phase's start, while the outlet was leaving it, and did not "
                f"come true again. So the phase ran for its whole duration, to t = {end:.6g}. "
                "Remove the phase, or change the condition."
            )
        elif ran_out:
            warnings.append(
                f"{said} never came true, so the phase ran for its whole duration, to "
                f"t = {end:.6g}. Lengthen that, or change the condition."
            )
    return warnings


def _holds(stage: PhaseInNumbers, names: Sequence[str], values: Array, times: Array) -> Flags:
    """Whether a phase's condition holds for some values of the shape (..., times, species)."""
    assert stage.until
    species = dict(zip(map(normalised_name, names), np.moveaxis(values, -1, 0), strict=True))
    with np.errstate(all="ignore"):
        truth = parse(stage.until).of(NUMPY, species | {"t": times})
    return np.broadcast_to(truth, values.shape[:-1]) != 0


def _leaves(
    stage: PhaseInNumbers, names: Sequence[str], values: Array, slopes: Array, times: Array
) -> Flags:
    """Whether the outlet would leave the condition within the phase's duration, if each species
    kept its present rate of growth. The foot of a peak is closer to that than to a line."""
    rates = np.divide(slopes, values, out=np.zeros_like(values), where=abs(values) > 1e-200)
    exponents, most = np.multiply.outer(stage.duration * _LOOK_AHEAD, rates), math.log(_MOST_GROWTH)
    ahead = values * np.exp(np.clip(exponents, -most, most))
    return ~_holds(stage, names, ahead, times).all(axis=0)
