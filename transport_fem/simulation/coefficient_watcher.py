"""Noticing that a user has changed a `Constant` or a `Function` of the problem between steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max
from transport_fem.schemes.discrete import DiscreteProblem

_READ_AT_THE_START = ("initial", "initial_sorbed")
_EXACT = ("exact", "exact_sorbed")


class CoefficientWatcher:
    """The user's constants and functions in a run, with the values that it was set up for."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        self._comm, law = discrete.comm, discrete.chemistry.storage_law
        left_out = _READ_AT_THE_START + (() if discrete.specification.is_manufactured else _EXACT)
        by_key = discrete.context.make.users_objects
        steering = dict.fromkeys(
            part for key, parts in by_key.items() if not key.endswith(left_out) for part in parts
        )
        self._steering = [(part, _values(part).copy()) for part in steering]
        self._in_storage = [(part, _values(part).copy()) for part in law.constants] if law else []

    def sees_change(self) -> bool:
        """Whether any constant or function has other values now. Collective."""
        if self._any_changed(self._in_storage):
            raise InputError(
                "A Constant in model.storage has changed, which would change the mass that the "
                "mesh holds. Start a new run, with the Result of this one as model.initial."
            )
        return self._any_changed(self._steering)

    def _any_changed(self, watched: list[tuple[Any, Array]]) -> bool:
        changed = (
            not np.array_equal(_values(part), then, equal_nan=True) for part, then in watched
        )
        return bool(watched) and bool(allreduce_max(self._comm, any(changed)))


def _values(part: Any) -> Array:
    return part.value if hasattr(part, "value") else part.x.array
