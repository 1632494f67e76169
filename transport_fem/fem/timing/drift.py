"""The derivative in time of any data at the start of a step, by differences within that step."""

from __future__ import annotations

from typing import Any

from transport_fem.fem.timing.time_level import inside

_TIME_INCREMENT = 1e-3
"""Data are differentiated in time over this fraction of a step."""


def drift_times(t0: float, t1: float) -> list[float]:
    """The three times at which `drift` takes its values."""
    start = inside(t0, t1, 0.0)
    return [start + k * _TIME_INCREMENT * (t1 - t0) for k in range(3)]


def drift(first: Any, second: Any, third: Any) -> Any:
    """The step times a time derivative, from the values at the `drift_times`."""
    return (4 * (second - first) - (third - first)) / (2 * _TIME_INCREMENT)
