"""Work on a form context that is done once for all the runs that use it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Concatenate

import numpy as np

from transport_fem.base.parallel import allreduce_max

_VARIANTS = 4
_UNKNOWN: Any = object()


class PerModelCache(dict[Any, dict[Hashable, Any]]):
    """What the `cached_per_model` functions have made, by function and then by arguments."""


def cached_per_model[**P, T](
    make: Callable[Concatenate[Any, P], T],
) -> Callable[Concatenate[Any, P], T]:
    """Keep with a form context what `make(context, *arguments)` gives, for the last few arguments.

    `make` must read nothing else, so that its result is right for every run. Arrays in the result
    become read-only. Every rank must make each call.
    """

    @wraps(make, updated=())
    def once(context: Any, /, *arguments: P.args, **named: P.kwargs) -> T:
        cache, key = context.cache(), (arguments, *named.items())
        known = {} if cache is None else cache.setdefault(make, {})
        result = known.get(key, _UNKNOWN)
        if allreduce_max(context.comm, result is _UNKNOWN):
            result = known[key] = locked(make(context, *arguments, **named))
            for oldest in list(known)[:-_VARIANTS]:
                known.pop(oldest, None)
        return result

    return once


def locked[T](value: T) -> T:
    """The value, with its arrays made read-only."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple | list):
        for part in value:
            locked(part)
    elif dataclasses.is_dataclass(value):
        locked(list(vars(value).values()))
    return value
