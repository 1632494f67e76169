"""How closely a chart may look at a curve before it shows only numerical noise."""

from __future__ import annotations

from typing import NamedTuple

NOISE_SHARE = 1e-6
"""Below this share of its species' largest value, no error estimate vouches for a value."""
# An axis is at least this many times as long as the noise on it is high.
_FLATNESS = 20
# The estimate is that of a run's worst curve, which must not flatten all its others.
_GREATEST_ERROR = 0.01


class ChartNoiseThresholds(NamedTuple):
    """The numerical noise in a curve or a field, which zooming must not magnify."""

    zero_below: float = 0.0
    """A value of less than this size is read as 0."""
    least_span: float = 0.0
    """The shortest range that an axis takes when it is fitted to the values."""


def noise_level(peak: float, largest: float, error: float) -> ChartNoiseThresholds:
    """The noise in a curve whose error is a share of its `peak`.

    `largest` is the largest value that the curve's species has anywhere.
    """
    noise = NOISE_SHARE * largest
    return ChartNoiseThresholds(noise, max(_FLATNESS * noise, min(error, _GREATEST_ERROR) * peak))
