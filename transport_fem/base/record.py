"""Frozen descriptions whose fields carry their own checks."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import lru_cache
from operator import attrgetter
from typing import Any

from transport_fem.base.checks import Range, entry_check
from transport_fem.base.quantities import checked_with_units


def checked(
    check: Callable[[str, Any], Any], default: Any = dataclasses.MISSING, unit: Any = None
) -> Any:
    """A dataclass field whose value passes through `check`. A default of None means "not given".

    With a `unit`, which is a kind in `models/conversion.py`, it may hold quantities. It is then
    checked once a problem has converted them.
    """
    return dataclasses.field(default=default, metadata={"check": check, "unit": unit})


def word_of(field: str) -> str:
    """A field's key in a case file, which may be one of Python's own words."""
    return "from" if field == "from_" else field


class Record:
    """Base of the frozen dataclasses that describe a problem: checks the fields on creation.

    It compares and shows them as a dataclass would. The package's own records leave that to it,
    since making those methods for each class would slow every start.
    """

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        values = _compared(type(self))  # type: ignore[arg-type]
        return bool(values(self) == values(other))

    def __hash__(self) -> int:
        return hash(_compared(type(self))(self))  # type: ignore[arg-type]

    def __repr__(self) -> str:
        shown = (f"{one.name}={getattr(self, one.name)!r}" for one in fields(self) if one.repr)
        return f"{type(self).__qualname__}({', '.join(shown)})"

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if "check" in field.metadata and not (value is None and field.default is None):
                check, kind = field.metadata["check"], field.metadata.get("unit")
                value = checked_with_units(check, word_of(field.name), value, kind)
                object.__setattr__(self, field.name, value)

    def __getstate__(self) -> dict[str, Any]:
        """The arguments of the record, without any value that it has cached."""
        return {one.name: getattr(self, one.name) for one in dataclasses.fields(self) if one.init}  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take a pickle's arguments, and drop its cached values. New fields get their defaults."""
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if field.init and field.name in state:
                object.__setattr__(self, field.name, state[field.name])
            elif field.default_factory is not dataclasses.MISSING:
                object.__setattr__(self, field.name, field.default_factory())

    def range_of(self, name: str) -> Range:
        """The physical range of a numeric field."""
        return numbers_of(next(field for field in fields(self) if field.name == name)) or Range()


def fields(record: Any) -> list[dataclasses.Field[Any]]:
    """The fields that a user gives to a record or its class."""
    return list(_fields_of(record if isinstance(record, type) else type(record)))


@lru_cache(maxsize=256)
def _fields_of(kind: type) -> tuple[dataclasses.Field[Any], ...]:
    given = (field for field in dataclasses.fields(kind) if field.init)
    return tuple(field for field in given if field.metadata.get("is_key", True))


@lru_cache(maxsize=256)
def _compared(kind: type) -> Callable[[Any], Any]:
    return attrgetter("__class__", *(one.name for one in _fields_of(kind) if one.compare))


def checks_of(record: Any) -> dict[str, Any]:
    """The checks of a record or its class, by the names of the fields that have one."""
    return {one.name: one.metadata["check"] for one in fields(record) if "check" in one.metadata}


def numbers_of(field: dataclasses.Field[Any]) -> Range | None:
    """The numbers that a field takes: any if it has no check, and None if it is not for numbers."""
    check = entry_check(field.metadata.get("check", Range()))
    check = getattr(check, "numbers", check)
    return check if isinstance(check, Range) else None
