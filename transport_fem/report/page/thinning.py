"""Fewer points, or fewer frames, that look the same."""

from __future__ import annotations

import math

import numpy as np

from transport_fem.base.arrays import Array, Indices, distinct


def thinned(y: Array, most: int) -> Indices:
    """The places of at most that many values, and at least four: both ends, and the least and the
    greatest of each stretch between them."""
    if len(y) <= max(most, 4):
        return np.arange(len(y), dtype=np.int32)
    length = math.ceil(len(y) / max(most // 2 - 1, 1))
    rows = np.pad(y, (0, -len(y) % length), mode="edge").reshape(-1, length)
    starts, gaps = length * np.arange(len(rows)), ~np.isfinite(rows)
    least, greatest = np.where(gaps, np.inf, rows), np.where(gaps, -np.inf, rows)
    ends = [0, len(y) - 1]
    return distinct(
        np.concatenate([ends, starts + least.argmin(axis=1), starts + greatest.argmax(axis=1)])
    )


def allowance(lengths: list[int], room: int) -> int:
    """The most points that any one line may keep, if all together may keep `room`."""
    for k, length in enumerate(sorted(lengths)):
        if length > (share := room // (len(lengths) - k)):
            return share
        room -= length
    return max(lengths, default=0)
