"""Warnings on how a problem was stated, which its converted numbers no longer show."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from transport_fem.base.record import Record


class InputWarning(NamedTuple):
    """A warning on one table of a case. It holds until one of the `values` there is changed."""

    text: str
    table: str
    values: Mapping[str, Any]

    def holds_for(
        self, tables: Mapping[str, Record], parameters: Mapping[str, float] | None
    ) -> bool:
        """Whether a problem with these tables and named parameters still has the `values`."""
        if self.table == "parameters":
            present = {name: (parameters or {}).get(name) for name in self.values}
        else:
            present = {name: getattr(tables.get(self.table), name, None) for name in self.values}
        return present == self.values
