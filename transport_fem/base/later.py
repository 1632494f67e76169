"""Values that are worked out only if they are read."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any


class Later[T]:
    """What a function gives. It must not communicate, nor read anything that may change."""

    def __init__(self, work: Callable[..., T], *arguments: Any) -> None:
        self._work = partial(work, *arguments)

    @cached_property
    def value(self) -> T:
        """The same object each time."""
        return self._work()


class MaybeLater[T]:
    """A dataclass field that has no default, and may be given a Later in place of its value."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, owner: object, _: type | None = None) -> T:
        if owner is None:
            raise AttributeError(self._name)
        given = vars(owner)[self._name]
        return given.value if isinstance(given, Later) else given

    def __set__(self, owner: object, value: T | Later[T]) -> None:
        vars(owner)[self._name] = value
