"""The tables of a case file that state a flow sheet: its parts, and the routes of its phases."""

from __future__ import annotations

from typing import Any

from transport_fem.base.checks import listed
from transport_fem.base.errors import InputError, located
from transport_fem.inputs.materials import model_of
from transport_fem.inputs.overrides import flattened, overridden
from transport_fem.inputs.records import (
    all_tables,
    keys_of,
    record_of,
    record_of_kind,
    table_at,
)
from transport_fem.models.column import Column
from transport_fem.models.equations import Sorption
from transport_fem.models.materials import NONE, PARTS
from transport_fem.models.phases import Phase, Route
from transport_fem.models.sheet_tables import SHEET_PARTS


def with_model_of_water(tables: dict[str, Any]) -> dict[str, Any]:
    """The tables of a case. If its parts are only mixers and tubes, its model needs no bed."""
    if "part" not in tables or "column" in tables:
        return tables
    model = table_at("model", tables.get("model", {}))
    return tables | {"model": {"kind": "sorption", "porosity": 1.0} | model}


def phase_of(key: str, table: dict[str, Any]) -> Phase:
    """The phase that a table states, with any routes."""
    if "routes" in table:
        if not all_tables(routes := listed(table["routes"])):
            raise InputError(
                f"{key}.routes is not a list of tables. Write it like routes = "
                '[{ through = ["NAME"], flow_rate = 1.0, to = "waste" }].'
            )
        numbered = enumerate(routes, 1)
        table = table | {"routes": [record_of(f"{key}.routes.{k}", Route, r) for k, r in numbered]}
    return record_of(key, Phase, table)


def sheet_part_of(key: str, table: dict[str, Any], case: dict[str, Any]) -> Any:
    """The column, mixer or tube that a table [part.NAME] of a `case` states."""
    if table.get("kind") != "column":
        return record_of_kind(key, SHEET_PARTS, table)
    for name, record in (("column", Column), ("model", Sorption)):
        if word := next((word for word in table if word in keys_of(record)), None):
            raise InputError(
                f"{key}.{word} is a key of [{name}]. To give this column its own, write "
                f"set = {{ {name}.{word} = ... }}."
            )
    if "set" in table:
        changes = dict(flattened(table_at(f"{key}.set", table["set"])))
        with located(f"{key}.set: "):
            table = table | {"set": _with_whole_chemistry(changes, case)}
    return record_of_kind(key, SHEET_PARTS, table)


def _with_whole_chemistry(changes: dict[str, Any], case: dict[str, Any]) -> dict[str, Any]:
    """A column's changes to a case. Where they give a part of the chemistry anew, and do not just
    change the values that it has, that part is one record."""
    stated = table_at("model", case["model"])
    for name in ("isotherm", "reactions", *PARTS):
        table = f"model.{name}"
        own = {key: value for key, value in changes.items() if f"{key}.".startswith(f"{table}.")}
        if own and (name not in stated or own.keys() & {table, f"{table}.kind", f"{table}.law"}):
            model = model_of(overridden(case, own, [])["model"])
            others = {key: value for key, value in changes.items() if key not in own}
            changes = others | {table: getattr(model, name) or NONE}
    return changes
