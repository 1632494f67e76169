"""The tables of a case file that state a material and its chemistry."""

from __future__ import annotations

from typing import Any

from transport_fem.base.checks import listed
from transport_fem.inputs.records import (
    CHEMISTRY,
    record_of,
    record_of_kind,
    table_at,
)
from transport_fem.models.equations import MODELS, Model
from transport_fem.models.isotherms import ISOTHERMS
from transport_fem.models.materials import NONE, PARTS, Region
from transport_fem.models.reactions import Reaction


def model_of(table: Any) -> Model:
    """The model that the table [model] states."""
    table = _with_records("model", table)
    kept = {
        name: value for name, value in table.items() if not (name in CHEMISTRY and value == NONE)
    }
    return record_of_kind("model", MODELS, kept)


def region_of(key: str, table: Any) -> Region:
    """The region that a table [region.NAME] states."""
    return record_of(key, Region, _with_records(key, table))


def _with_records(key: str, table: Any) -> dict[str, Any]:
    """A copy of a material's table, with the parts of its chemistry as records, or as NONE."""
    table = dict(table_at(key, table))
    if table.get("isotherm") in (NONE, {"kind": NONE}, {}):
        table["isotherm"] = NONE
    elif "isotherm" in table:
        table["isotherm"] = record_of_kind(f"{key}.isotherm", ISOTHERMS, table["isotherm"])
    for name, kind in PARTS.items():
        if table.get(name, NONE) != NONE:
            table[name] = record_of(f"{key}.{name}", kind, table[name])
    if (given := table.get("reactions", NONE)) != NONE:
        numbered = enumerate(listed(given), 1)
        table["reactions"] = [record_of(f"{key}.reactions.{k}", Reaction, r) for k, r in numbered]
    return table
