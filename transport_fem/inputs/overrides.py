"""Changing the keys of a case file from outside it."""

from __future__ import annotations

import copy
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from transport_fem.errors import InputError
from transport_fem.models.boundaries import BOUNDARIES, DATA_KEYS
from transport_fem.models.equations import MODELS
from transport_fem.models.isotherms import ISOTHERMS
from transport_fem.record import fields

# Of each of these sets a table holds one key.
_ALTERNATIVES = (set(DATA_KEYS), {"pressure", "flow_rate"})


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """The values of KEY=VALUE texts, each a TOML value or a bare word."""
    values = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (equals and text and all(key.split("."))):
            raise InputError(f"--set {assignment} is not KEY=VALUE. Write it like time.end=10.")
        try:
            values[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            try:
                values[key] = float(text)
            except ValueError:
                values[key] = text
    return values


def overridden(
    tables: dict[str, Any], values: Mapping[str, Any], notes: list[str]
) -> dict[str, Any]:
    """A copy of `tables` with `values` at their dotted keys, less the keys that those displace."""
    tables = copy.deepcopy(tables)
    for key, value in values.items():
        *path, name = key.split(".")
        table = tables
        for depth, word in enumerate(path, 1):
            table = table.setdefault(word, {})
            if not isinstance(table, dict):
                raise InputError(f"{key} cannot be set: {'.'.join(path[:depth])} is not a table.")
        for old in sorted(_displaced(path, name, value, table)):
            if (dotted := ".".join([*path, old])) not in values:
                del table[old]
                notes.append(f"{dotted} is left out, since {key} is set.")
        table[name] = value
    return tables


def _displaced(path: list[str], name: str, value: Any, table: dict[str, Any]) -> set[str]:
    """The keys of a table that lose their meaning when `name` is set."""
    if name == "kind" and path and isinstance(value, str):
        choices: dict[str, Mapping[str, type]] = {"model": MODELS, "boundary": BOUNDARIES}
        kinds = ISOTHERMS if path[-1] == "isotherm" else choices.get(path[0], {})
        if value == "none" and kinds is ISOTHERMS:
            return table.keys() - {"kind"}
        if value in kinds and str(table.get("kind")) in kinds:
            old, new = ({f.name for f in fields(kinds[kind])} for kind in (table["kind"], value))
            return (old - new) & table.keys()
    if path[:1] == ["boundary"]:
        return (
            next((group - {name} for group in _ALTERNATIVES if name in group), set()) & table.keys()
        )
    return set()
