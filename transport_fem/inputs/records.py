"""One table of a case file as a record, once its keys are checked."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from transport_fem.base.checks import one_of, shown
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.record import fields
from transport_fem.models.equations import MODELS, Sorption
from transport_fem.models.materials import PARTS, Region

CHEMISTRY = ("isotherm", "reactions", "products", *PARTS)
"""The keys of the tables within the table of a material."""


def table_at(key: str, value: Any) -> dict[str, Any]:
    """The value at a key, which must be a table."""
    if not isinstance(value, dict):
        raise InputError(f"{key} = {shown(value)} is not a table. Write it as [{key}] with keys.")
    return value


def all_tables(values: Iterable[Any]) -> bool:
    """Whether each of some values is a table."""
    return all(isinstance(value, dict) for value in values)


def record_of_kind(key: str, kinds: Mapping[str, type], table: Any) -> Any:
    """The record that a table's `kind` names."""
    table = dict(table_at(key, table))
    if "kind" not in table:
        near = [name for name in table if get_close_matches(str(name).lower(), ["kind"])]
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
        if field.required and field.key not in table:
            raise InputError(f"{key}.{field.key} is missing. Add it.")
    names = {field.key: field.name for field in fields(kind)}
    with located(f"{key}."):
        return kind(**{names[word]: value for word, value in table.items()})


def check_keys(
    key: str, table: dict[str, Any], known: list[str], others: Mapping[str, type] | None = None
) -> None:
    """Refuse a key that is not `known`. `others` are the records that it may belong to."""
    for name in table:
        if name in known:
            continue
        for label, other in (others or {}).items():
            if name in keys_of(other):
                raise InputError(
                    f"{key}.{name} would be ignored: it belongs to {label}. Remove it."
                )
        raise UnknownTableKeyError(key, name, suggestion(name, known))


class UnknownTableKeyError(InputError):
    """The refusal of the key `name` in the table at the dotted key `table`."""

    def __init__(self, table: str, name: str, choices: str) -> None:
        super().__init__(f"{table}.{name} is not a known key. {choices}")
        self.table, self.name, self.choices = table, name, choices

    def __reduce__(self) -> tuple[Any, ...]:
        return UnknownTableKeyError, (self.table, self.name, self.choices)


@contextmanager
def hinting_at_homes(case: dict[str, Any]) -> Iterator[None]:
    """Add to the refusal of an unknown key where in the tables of a `case` it may belong."""
    try:
        yield
    except UnknownTableKeyError as refusal:
        if not (home := home_of(refusal.name, case, refusal.table)):
            raise
        raise UnknownTableKeyError(
            refusal.table, refusal.name, f"{home} {refusal.choices}"
        ) from None


def home_of(name: str, case: dict[str, Any], table: str = "") -> str:
    """Advice on a key that stands in the wrong `table` of a case, or outside all; empty if the key
    has no other home. A key that is written below a table's heading falls into that table."""
    if name == "parameters":
        return "Write that table as [parameters]."
    heading, material, known = _material_around(table, case)
    if name not in known:
        return ""
    if name == "reactions":
        return f"Write each one as [[{heading}.reactions]]."
    if name in material:
        return f"It is a key of [{heading}], which has one already. Remove this one."
    if name in CHEMISTRY:
        return f"Write that table as [{heading}.{name}]."
    return f"Put {name} right below the heading [{heading}], if it is meant for all of that."


def _material_around(table: str, case: dict[str, Any]) -> tuple[str, dict[str, Any], list[str]]:
    """The material that a key in a table may be meant for: its heading, its table, and the keys
    that it can have."""
    for name, region in table_at("region", case.get("region", {})).items():
        if table.startswith(f"region.{name}.") and isinstance(region, dict):
            return f"region.{name}", region, keys_of(Region)
    if table not in ("", "mesh") and not table.startswith(("model.", "mesh.")):
        return "", {}, []
    model = table_at("model", case.get("model", {}))
    return "model", model, keys_of(MODELS.get(str(model.get("kind")), Sorption))


def keys_of(kind: type) -> list[str]:
    """The keys of a class of records, as a case file spells them."""
    return [field.key for field in fields(kind)]
