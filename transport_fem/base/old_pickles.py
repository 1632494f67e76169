"""How the problems that earlier versions pickled are loaded.

A pickle names each class by its module. Where a class has gone or has a new name, that module's
`__getattr__` is `retired_classes(__name__)`, which gives `pickle` a stand-in.
"""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any


class _DroppedCachedValue:
    """Stands in for an object that a pickled problem had only cached."""

    def __new__(cls, *_: Any) -> _DroppedCachedValue:
        return super().__new__(cls)

    def __setstate__(self, state: Any) -> None:
        pass


class _OldDefaultSamples(int):
    """The samples of an Output of version 0.2, if they were left out."""


class _OldDerivedNumber(float):
    """An end that followed the phases in version 0.2, or a size that followed a column."""


_STAND_INS: dict[str, type | str] = {
    "transport_fem.base.checks:Derived": _OldDerivedNumber,
    "transport_fem.base.species:Table": "transport_fem.base.species:FrozenDict",
    "transport_fem.meshes.spacing:Focus": "transport_fem.meshes.spacing:RefinementFocus",
    "transport_fem.models.problem:_Plain": _DroppedCachedValue,
    "transport_fem.models.process:Holdup": _DroppedCachedValue,
    "transport_fem.models.process:Process": _DroppedCachedValue,
    "transport_fem.models.process:Stage": _DroppedCachedValue,
    "transport_fem.models.raster:Found": _DroppedCachedValue,
    "transport_fem.models.settings:_Usual": _OldDefaultSamples,
}
"""For each class of version 0.2 that pickles name, its stand-in, or the path of its successor."""


def retired_classes(module: str) -> Callable[[str], type]:
    """The `__getattr__` of a module whose former classes are named in old pickles."""

    def stand_in(name: str) -> type:
        successor = _STAND_INS.get(f"{module}:{name}")
        if successor is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return resolve_name(successor) if isinstance(successor, str) else successor

    return stand_in


def upgraded(class_name: str, state: dict[str, Any]) -> dict[str, Any]:
    """The pickled attributes of a record, with the fields that have taken the place of old ones."""
    match class_name, state:
        case "Output", {"samples": samples} if not isinstance(samples, _OldDefaultSamples):
            return state | {"stated_samples": samples}
        case "Time", {"end": _OldDerivedNumber(end)}:
            return state | {"end_of_phases": float(end)}
        case "Time", {"end": end}:
            return state | {"stated_end": end}
        case "Grid", {"size": _OldDerivedNumber(size)}:
            return state | {"size": float(size), "column_depth": float(size)}
    return state
