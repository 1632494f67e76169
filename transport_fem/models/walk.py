"""The one traversal of a record and all that it holds: `walk` reads, and `rebuild` changes.

A dotted key has a word for each field on the way, for each name in a table, and for each entry of
a list. Entries count from 1, but a record in a list goes by its own name if it has one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from operator import is_
from typing import Any, NamedTuple

from transport_fem.base.checks import RasterBase
from transport_fem.base.errors import located
from transport_fem.base.record import Record, RecordField, fields
from transport_fem.base.rows import check_rows
from transport_fem.base.species import FrozenDict
from transport_fem.models.phases import labels

_NUMBERS = (float, int, bool)


class KeyedValue(NamedTuple):
    """A value under its dotted key, with the innermost record and field that hold it."""

    key: str
    record: Record
    field: RecordField
    value: Any


def walk(record: Record, prefix: str = "", only: type = object) -> list[KeyedValue]:
    """Every value of the class `only` that was given to a record, however deep.

    Lists and tables give their entries, and an inner record comes before its own values. These
    come whole: an empty list or table, the rows of `steps` and `table`, which may be very many,
    and the value of a field with no check, such as one of a user's own isotherm.
    """
    values: list[KeyedValue] = []
    for field in fields(record):
        if (value := getattr(record, field.stored_as)) is None:
            continue
        if not isinstance(value, _NUMBERS) and field.check not in (None, check_rows):
            values += _walk_value(prefix + field.key, record, field, value, only)
        elif isinstance(value, only):
            values.append(KeyedValue(prefix + field.key, record, field, value))
    return values


def _walk_value(
    key: str, record: Record, field: RecordField, value: Any, only: type
) -> list[KeyedValue]:
    values: list[KeyedValue] = []
    if _is_container(value) and value:
        for word, entry in _entries(value):
            values += _walk_value(f"{key}.{word}", record, field, entry, only)
        return values
    if isinstance(value, only):
        values.append(KeyedValue(key, record, field, value))
    if isinstance(value, Record):
        values += walk(value, f"{key}.", only)
    return values


def rebuild[R: Record](record: R, change: Callable[[KeyedValue], Any], prefix: str = "") -> R:
    """A record with what `change` gives for each field's whole value, in inner records too.

    `change` returns the very value that it was given to leave it alone. It is not asked about a
    bare number or an empty list, and a raster counts as one value. Only the records that hold a
    new value are made and checked again, inner ones first.
    """
    if not (new_values := changed_fields(record, change, prefix)):
        return record
    with located(prefix):
        return replace(record, **new_values)  # type: ignore[type-var]


def changed_fields(
    record: Record, change: Callable[[KeyedValue], Any], prefix: str = ""
) -> dict[str, Any]:
    """The new values that `rebuild` would give a record, by the names of their fields."""
    new_values = {}
    for field in fields(record):
        old = value = getattr(record, field.stored_as)
        if old is None or type(old) in _NUMBERS or (type(old) in (tuple, dict) and not old):
            continue
        key = prefix + field.key
        if _is_inner_record(old):
            value = rebuild(old, change, f"{key}.")
        elif _is_container(old) and _is_inner_record(next(iter(_values(old)), None)):
            inner = [rebuild(entry, change, f"{key}.{word}.") for word, entry in _entries(old)]
            value = with_entries(old, inner)
        if (new := change(KeyedValue(key, record, field, value))) is not old:
            new_values[field.name] = new
    return new_values


def map_values(key: str, value: Any, change: Callable[[str, Any], Any]) -> Any:
    """A field's value with `change(key, entry)` for each single entry of its lists and tables.

    The key gains the names in tables, but not the places in lists, as messages have it.
    """
    if isinstance(value, tuple):
        return with_entries(value, [map_values(key, entry, change) for entry in value])
    if type(value) is FrozenDict:
        named = value.items()
        return with_entries(value, [map_values(f"{key}.{n}", entry, change) for n, entry in named])
    return change(key, value)


def with_entries(container: Any, entries: Sequence[Any]) -> Any:
    """A list or a table with new entries; the same object if each entry is the one that it has."""
    if all(map(is_, entries, _values(container))):
        return container
    if isinstance(container, tuple):
        return tuple(entries)
    return type(container)(zip(container, entries, strict=True))


def list_indices(entries: Sequence[Any], species: Sequence[str] = ()) -> dict[str, int]:
    """The index that each word of a dotted key means in a list: a place from 1, an entry's own
    name, or one of the `species` if the list has an entry for each."""
    indices = {str(index + 1): index for index in range(len(entries))}
    indices |= {label: index for index, label in enumerate(labels(entries))}
    if len(entries) == len(species):
        indices |= {name: index for index, name in enumerate(species)}
    return indices


def _is_container(value: Any) -> bool:
    return isinstance(value, tuple) or type(value) in (dict, FrozenDict)


def _is_inner_record(value: Any) -> bool:
    return isinstance(value, Record) and not isinstance(value, RasterBase)


def _values(container: Any) -> Iterable[Any]:
    return container if isinstance(container, tuple) else container.values()


def _entries(container: Any) -> Iterable[tuple[Any, Any]]:
    """Each entry of a list or a table that is not empty, after its word in a dotted key."""
    if not isinstance(container, tuple):
        return container.items()
    if isinstance(container[0], Record):
        return zip(labels(container), container, strict=True)
    return enumerate(container, 1)
