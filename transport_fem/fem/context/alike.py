"""Values that differ from one material to the next only in their numbers.

Such values are worked on together, with a cell function in place of each number, so that the cost
of a form does not grow with the number of regions.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any


def groups(values: Sequence[Any]) -> list[list[int]]:
    """The places of the values that are alike."""
    places: dict[Hashable, list[int]] = {}
    for k, value in enumerate(values):
        places.setdefault(_without_numbers(value), []).append(k)
    return list(places.values())


def merged(values: Sequence[Any], merge: Callable[[Sequence[float]], Any]) -> Any:
    """One value in the shape of the `values`, with `merge(numbers)` wherever each has a number."""
    first = values[0]
    if isinstance(first, float):
        return merge(values)
    if isinstance(first, tuple):
        return tuple(merged(entries, merge) for entries in zip(*values, strict=True))
    return first


def _without_numbers(value: Any) -> Hashable:
    """All of a value but its numbers."""
    if isinstance(value, float):
        return float
    return tuple(map(_without_numbers, value)) if isinstance(value, tuple) else value
