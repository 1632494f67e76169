"""One table of a case file as a record, once its keys are checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING
from typing import Any

from transport_fem.base.checks import one_of, shown
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.record import fields, word_of
from transport_fem.models.equations import Sorption
from transport_fem.models.materials import PARTS

CHEMISTRY = ("isotherm", "reactions", "products", *PARTS)
"""The tables within that of a material."""


def table_at(key: str, value: Any) -> dict[str, Any]:
    """The value at a key, which must be a table."""
    if not isinstance(value, dict):
        raise InputError(f"{key} = {shown(value)} is not a table. Write it as [{key}] with keys.")
    return value


def record_of_kind(key: str, kinds: Mapping[str, type], table: Any) -> Any:
    """The record that a table's `kind` names."""
    table = dict(table_at(key, table))
    if "kind" not in table:
        near = [name for name in table if '"kind"' in suggestion(name, ["kind"])]
        cause = (
            f'{key}.{near[0]} is not a known key. Did you mean "kind"?'
            if near
            else f"{key}.kind is missing."
        )
        raise InputError(f"{cause} The kinds are: {', '.join(kinds)}.")
    kind = one_of(*kinds)(f"{key}.kind", table.pop("kind"))
    others = {f'kind = "{name}"': other for name, other in kinds.items()}
    return record_of(key, kinds[kind], table, others)


def record_of(key: str, kind: type, table: Any, others: Mapping[str, type] | None = None) -> Any:
    """The record of a table. `others` are the records whose keys a user may have meant."""
    check_keys(key, table_at(key, table), keys_of(kind), others)
    for field in fields(kind):
        if field.name not in table and field.default is field.default_factory is MISSING:
            raise InputError(f"{key}.{field.name} is missing. Add it.")
    names = {word_of(field.name): field.name for field in fields(kind)}
    with located(f"{key}."):
        return kind(**{names[word]: value for word, value in table.items()})


def check_keys(
    key: str, table: dict[str, Any], known: list[str], others: Mapping[str, type] | None = None
) -> None:
    """Refuse a key that is not `known`, and say where it may belong."""
    for name in (name for name in table if name not in known):
        for label, other in (others or {}).items():
            if name in keys_of(other):
                raise InputError(
                    f"{key}.{name} would be ignored: it belongs to {label}. Remove it."
                )
        cure = suggestion(name, known)
        # A key that is written below a table's heading falls into that table.
        if name == "parameters" or key.startswith(("model.", "mesh")):
            cure = home_of(name) or cure
        raise InputError(f"{key}.{name} is not a known key. {cure}")


def home_of(name: str) -> str:
    """Where a key of the chemistry or of the model belongs; empty for any other."""
    if name == "parameters":
        return "Write that table as [parameters]."
    if name == "reactions":
        return "Write each one as [[model.reactions]]."
    if name in CHEMISTRY:
        return f"Write that table as [model.{name}]."
    return f"Put {name} right below the heading [model]." if name in keys_of(Sorption) else ""


def keys_of(kind: type) -> list[str]:
    """Those of a record, as a case file spells them."""
    return [word_of(field.name) for field in fields(kind)]
