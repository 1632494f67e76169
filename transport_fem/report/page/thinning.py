"""Drops the points of a long curve that make no visible difference."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from transport_fem.base.arrays import Array, Indices, distinct


def thinned(y: Array, most: int) -> Indices:
    """The indices to keep: both ends, and the least and the greatest value of each short stretch.

    There are at most `most` of them, or four if that is more.
    """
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


def points_per_curve(lengths: Sequence[int], total: int) -> int:
    """The most points that any one curve may keep, if all together may keep `total`."""
    for k, length in enumerate(sorted(lengths)):
        if length > (share := total // (len(lengths) - k)):
            return share
        total -= length
    return max(lengths, default=0)
