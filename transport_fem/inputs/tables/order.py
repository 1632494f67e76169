"""The order of a table's rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.inputs.tables.cells import Row


def is_ordered(values: Array) -> bool:
    """Whether the values never fall, or never rise."""
    return bool(np.all(values[1:] >= values[:-1]) or np.all(values[1:] <= values[:-1]))


def in_rising_order(values: Array, rows: list[Row], jumps: bool) -> Array:
    """The rows sorted by their first entry. With `jumps`, the order of equal ones must be clear."""
    order = np.argsort(values[:, 0], kind="stable")
    changes = np.diff(values[order], axis=0) != 0
    doubtful = ~changes[:, 0] & changes.any(axis=1)
    # Reversing a table swaps the sides of a jump, and sorting it downwards does not.
    if not np.all(np.diff(values[:, 0]) <= 0):
        doubtful &= _out_of_place(values[:, 0])[order[:-1]] | (np.diff(order) != 1)
    if jumps and doubtful.any():
        one, other = order[np.argmax(doubtful) :][:2]
        raise InputError(
            f"rows {rows[one].number} and {rows[other].number} give different values at "
            f"{values[one, 0]:g}, and as the rows are not in rising order it is unclear which "
            "holds first. Put the rows in rising order."
        )
    return values[order]


def _out_of_place(first: Array) -> NDArray[np.bool_]:
    """Whether each row has a larger one before it or a smaller one after it."""
    return (np.maximum.accumulate(first) > first) | (
        np.minimum.accumulate(first[::-1])[::-1] < first
    )
