"""Frozen descriptions whose fields carry their own checks."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from transport_fem.base.checks import Each, Range


def checked(check: Callable[[str, Any], Any], default: Any = dataclasses.MISSING) -> Any:
    """A dataclass field whose value passes through `check`. A default of None means "not given"."""
    return dataclasses.field(default=default, metadata={"check": check})


class Record:
    """Base of the frozen dataclasses that describe a problem: checks the fields on creation."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if "check" in field.metadata and not (value is None and field.default is None):
                object.__setattr__(self, field.name, field.metadata["check"](field.name, value))

    def range_of(self, name: str) -> Range:
        """The physical range of a numeric field."""
        check = next(field for field in fields(self) if field.name == name).metadata.get("check")
        while isinstance(check, Each):
            check = check.entry
        check = getattr(check, "numbers", check)
        return check if isinstance(check, Range) else Range()


def fields(record: Any) -> list[dataclasses.Field[Any]]:
    """The fields that a user gives to a record or its class."""
    return [field for field in dataclasses.fields(record) if field.init]
