"""Values that differ from one material to the next only in their numbers.

They are worked on together, with a cell function in place of each number, so that the cost of a
form does not grow with the number of regions.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any


def groups(values: Sequence[Any]) -> list[list[int]]:
    """The places of the values that are alike."""
    found: dict[Hashable, list[int]] = {}
    for k, value in enumerate(values):
        found.setdefault(_outline(value), []).append(k)
    return list(found.values())


def merged(values: Sequence[Any], merge: Callable[[Sequence[float]], Any]) -> Any:
    """One value like these, with `merge(numbers)` wherever each has a number."""
    first = values[0]
    if isinstance(first, float):
        return merge(values)
    if isinstance(first, tuple):
        return tuple(merged(entries, merge) for entries in zip(*values, strict=True))
    return first


def _outline(value: Any) -> Hashable:
    """All of a value but its numbers."""
    if isinstance(value, float):
        return float
    return tuple(map(_outline, value)) if isinstance(value, tuple) else value
