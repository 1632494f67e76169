"""Values that differ from one material to the next only in their numbers.

They are worked on together, with an array or a cell function in place of each number, so that the
cost of a form or of an isotherm does not grow with the number of regions.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from typing import Any

from transport_fem.base.record import fields
from transport_fem.models.isotherms import ISOTHERMS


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
    if _is_built_in(first):
        first = copy(first)
        for field in fields(first):
            own = [getattr(value, field.name) for value in values]
            object.__setattr__(first, field.name, merged(own, merge))
    return first


def _is_built_in(value: Any) -> bool:
    """A user's own isotherm may need its parameters to be plain numbers."""
    return type(value) in ISOTHERMS.values()


def _outline(value: Any) -> Hashable:
    """All of a value but its numbers."""
    if isinstance(value, float):
        return float
    if isinstance(value, tuple):
        return tuple(map(_outline, value))
    if _is_built_in(value):
        return type(value), *(_outline(getattr(value, field.name)) for field in fields(value))
    return value
