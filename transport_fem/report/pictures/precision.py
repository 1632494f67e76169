"""How closely a chart may look at a curve before it shows only noise. This needs no DOLFINx."""

from __future__ import annotations

from typing import NamedTuple

NOISE = 1e-6
"""Below this share of its species' largest value, no error estimate vouches for a value."""
# An axis is at least this many times as long as the noise on it is high.
_FLATNESS = 20
# The estimate is that of a run's worst curve, which must not flatten all its others.
_GREATEST_ERROR = 0.01


class Precision(NamedTuple):
    """The limits of what a curve or a field can tell."""

    noise: float = 0.0
    """A value of less than this size is read as 0."""
    least_span: float = 0.0
    """The shortest range that an axis takes when it is fitted to the values."""


def precision_of(peak: float, largest: float, error: float) -> Precision:
    """The precision of a curve whose error is a share of its `peak`.

    `largest` is the largest value that its species has anywhere.
    """
    noise = NOISE * largest
    return Precision(noise, max(_FLATNESS * noise, min(error, _GREATEST_ERROR) * peak))
