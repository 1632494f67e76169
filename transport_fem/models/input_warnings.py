"""Warnings on how a problem was stated, which its converted numbers no longer show."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple


class InputWarning(NamedTuple):
    """A warning on one table of a case. It holds until one of the `values` there is changed."""

    text: str
    table: str
    values: Mapping[str, Any]

    def holds_for(self, parts: Mapping[str, Any]) -> bool:
        """Whether a problem's parts, by the keys of their tables, still have those values."""
        part = parts.get(self.table)
        return all(getattr(part, name, None) == value for name, value in self.values.items())
