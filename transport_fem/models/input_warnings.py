"""Warnings on how a problem was stated, which its converted numbers no longer show."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple


class InputWarning(NamedTuple):
    """A warning on one table of a case. It holds until one of the `values` there is changed."""

    text: str
    table: str
    values: Mapping[str, Any]

    def holds_for(self, tables: Mapping[str, Mapping[str, Any]]) -> bool:
        """Whether a problem still has those values. `tables` has its values by table and name."""
        present = tables.get(self.table, {})
        return all(present.get(name) == value for name, value in self.values.items())
