"""A problem in the words of a case file: as nested tables, and by dotted keys."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from transport_fem.base.checks import FormulaNumber, Range, single_values
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.record import Record, RecordField, fields
from transport_fem.base.species import FrozenDict, PerSpeciesCheck
from transport_fem.models.isotherms import Isotherm, kind_of
from transport_fem.models.materials import NONE
from transport_fem.models.problem import Problem
from transport_fem.models.quantity_kinds import kind_of_field
from transport_fem.models.schedule import ScheduleCheck
from transport_fem.models.sheet_tables import ColumnPart
from transport_fem.models.walk import list_indices

# The lists whose entries, if there are several, are axes, rows or points, and not species.
_NOT_BY_SPECIES = {
    "velocity", "dispersion", "dispersivity", "permeability", "direction", "steps", "table",
    "probes", "size", "cells", "origin", "grading", "reactions", "phases", "fractions", "upstream",
    "downstream", "at", "screen", "flow_rate", "pressure", "recharge", "flux", "diffusivity",
    "routes", "through", "rotate", "zones", "flow_rates", "window", "layers", "maps", "points",
}  # fmt: skip
# As with a table by name, an empty list of one of these differs from none at all.
_MAY_BE_EMPTY = ("modifiers", "routes", "through")


class DottedKeyNotFoundError(InputError):
    """A dotted key names something that the problem does not have."""


class _KeySegment(NamedTuple):
    """One word of a dotted key, and what it means in the record, table or list before it."""

    word: str
    holder: Any
    place: Any
    """The name of a field, a name in a table, or an index."""
    value: Any
    record: Record
    field: RecordField
    """With `record`, the innermost field that holds the value."""


def as_tables(problem: Problem) -> dict[str, Any]:
    """The tables of a problem's case file. Objects that a file cannot hold are left as they are."""
    tables = as_table(problem, with_formulas=True)
    if problem.column:
        for key in ("size", "origin", "axisymmetric"):
            tables["mesh"].pop(key, None)
    elif problem.sheet:
        del tables["mesh"]
    if problem.site and not tables.get("mesh"):
        tables.pop("mesh", None)
    if problem.site:
        tables["well"] = {name: table for name, table in tables.get("well", {}).items() if table}
    if problem.time.follows_phases and (problem.process or problem.site):
        del tables["time"]["end"]
    return tables


def as_table(value: Any, with_formulas: bool = False) -> Any:
    """A record, or any value in one, as a case file has it. `with_formulas`, a number that was
    stated as a formula is that formula."""
    if with_formulas and isinstance(value, FormulaNumber):
        return value.formula
    table_of = partial(as_table, with_formulas=with_formulas)
    if isinstance(value, Record):
        kind = kind_of(value) if isinstance(value, Isotherm) else getattr(value, "kind", None)
        table = {"kind": kind} if kind else {}
        for field in fields(value):
            given = getattr(value, field.name)
            entry = table_of(given)
            is_empty = isinstance(entry, dict | list) and not entry
            keeps_empty = isinstance(given, FrozenDict) or field.name in _MAY_BE_EMPTY
            if entry is not None and (keeps_empty or not is_empty):
                table[field.key] = entry
        return table
    if isinstance(value, Mapping):
        return {key: "" if entry is None else table_of(entry) for key, entry in value.items()}
    if isinstance(value, tuple):
        return list(map(table_of, value))
    return str(value) if isinstance(value, Path) else value


def changed(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """A copy of `problem` with new values at dotted keys, such as "model.isotherm.capacity".

    Only the records on the way to a key are made and checked again, and each of them once.
    """
    return _changed(problem, [(_path(problem, key), value) for key, value in values.items()], "")


def with_column_changes(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """A problem with the `set` of a column. As in a region, "none" removes some chemistry."""
    values = {
        key: None
        if key.startswith("model.") and isinstance(value, str) and value == NONE
        else value
        for key, value in changes.items()
    }
    return changed(problem, values) if values else problem


def _changed(holder: Any, changes: list[tuple[list[_KeySegment], Any]], prefix: str) -> Any:
    new_values, deeper = {}, defaultdict(list)
    for (segment, *rest), value in changes:
        if rest:
            deeper[segment.word, segment.place].append((rest, value))
        else:
            new_values[segment.place] = value
    for (word, place), inner_changes in deeper.items():
        first_path, _ = inner_changes[0]
        inner_holder = new_values.get(place, first_path[0].holder)
        new_values[place] = _changed(inner_holder, inner_changes, f"{prefix}{word}.")
    if isinstance(holder, Record):
        with located(prefix):
            return dataclasses.replace(holder, **new_values)  # type: ignore[type-var]
    if isinstance(holder, Mapping):
        return {**holder, **new_values}
    return tuple(new_values.get(index, entry) for index, entry in enumerate(holder))


def numbers_at(problem: Problem, key: str) -> dict[str, tuple[float, Range]]:
    """The value and the physical range of each number at a dotted key, by its own key."""
    last = _path_to_value(problem, key)[-1]
    value = last.value
    if isinstance(value, tuple | FrozenDict) and value:
        numbers: dict[str, tuple[float, Range]] = {}
        for word in value if isinstance(value, FrozenDict) else range(1, len(value) + 1):
            numbers |= numbers_at(problem, f"{key}.{word}")
        if isinstance(value, tuple) and len(numbers) == 1:
            return {key: numbers.popitem()[1]}
        return numbers
    _check_is_stated(problem, key)
    if not isinstance(value, float):
        cure = "Give it a starting value."
        if key.endswith(".duration"):
            cure = "To fit a duration, give it as a time."
        elif last.field.unit == "flow rate or velocity":
            cure = "To fit a flow rate, give it as a volume in a time."
        elif isinstance(value, str):
            cure = "To fit a number in a formula, name it in [parameters] and vary that."
        elif isinstance(value, Record):
            cure = f"Vary its keys, such as {key}.{fields(value)[0].key}."
        raise InputError(f"{key} is not a real number in this case. {cure}")
    return {key: (value, last.field.numbers or Range())}


def measure_at(problem: Problem, key: str) -> Any:
    """The kind of quantity that the numbers at a dotted key measure, or None."""
    *before, last = _path_to_value(problem, key)
    kind = kind_of_field(last.record, last.field)
    if not (isinstance(last.holder, tuple) and isinstance(before[-1].holder, tuple)):
        return kind
    # The key is that of an entry in a row.
    if isinstance(last.field.check, ScheduleCheck):
        kind = "time", kind
    return kind[min(last.place, len(kind) - 1)] if isinstance(kind, tuple) else kind


def value_at(problem: Problem, key: str) -> Any:
    """The value at a dotted key, which is None if it was left out."""
    return _path_to_value(problem, key)[-1].value


def range_at(problem: Problem, key: str) -> Range:
    """The real numbers that a dotted key takes. A key that takes none is refused."""
    last = _path_to_value(problem, key)[-1]
    entries = list(single_values(last.value))
    takes_numbers = last.field.numbers or last.field.unit
    if not takes_numbers or any(isinstance(entry, Record) for entry in entries):
        raise InputError(f"{key} is not a real number. Vary a key that is one.")
    if len({entry for entry in entries if isinstance(entry, float | str)}) > 1:
        words = last.value if isinstance(last.value, Mapping) else ["1"]
        raise InputError(
            f"{key} has several values. Vary each by itself, as {key}.{next(iter(words))}."
        )
    _check_is_stated(problem, key)
    return last.field.numbers or Range()


def _check_is_stated(problem: Problem, key: str) -> None:
    if (key == "mesh.size" and problem.column) or (
        key == "time.end" and problem.process and problem.time.follows_phases
    ):
        raise InputError(f"{key} follows from [column] or the phases. Vary their keys instead.")


def _path_to_value(problem: Problem, key: str) -> list[_KeySegment]:
    """The segments that lead to a key's value in force. For a key in the `set` of a column, they
    are those of a problem that has this column, in which its quantities are converted."""
    path = _path(problem, key)
    for k, segment in enumerate(path[:-1], 1):
        if isinstance(segment.holder, ColumnPart):
            column = with_column_changes(problem, segment.value or {})
            with located(f"{'.'.join(each.word for each in path[:k])}."):
                return _path(column, ".".join(each.word for each in path[k:]))
    return path


def _path(problem: Problem, key: str) -> list[_KeySegment]:
    """The segments of a dotted key. A list with an entry for each species also has their names."""
    path: list[_KeySegment] = []
    words, species = key.split("."), problem.model.names
    holder: Any = problem
    while words:
        if path and isinstance(path[-1].holder, Record):
            holder = _with_entry_for_species(holder, path[-1].field, words, species)
            if isinstance(path[-1].holder, ColumnPart) and not _leading_name(words, holder or {}):
                # A column may be given any key that it has so far shared with the others.
                holder = {**(holder or {}), ".".join(words): None}
        if isinstance(holder, Record):
            record, word = holder, words[0]
            field = _field_named(key, word, record)
            place, value = field.name, getattr(holder, field.name)
        else:
            places = _places(holder, field, species)
            if (name := _leading_name(words, places)) is None:
                raise _no_such_key(key, words[0], places)
            word = name
            place = places[word]
            value = holder[place]
        path.append(_KeySegment(word, holder, place, value, record, field))
        holder, words = value, words[1 + word.count(".") :]
    return path


def _field_named(key: str, word: str, record: Record) -> RecordField:
    """The field that a word of a dotted key means, as a case file or as Python spells it."""
    for field in fields(record):
        if word in (field.key, field.name):
            return field
    raise _no_such_key(key, word, [field.key for field in fields(record)])


def _places(holder: Any, field: RecordField, species: Sequence[str]) -> Mapping[str, Any]:
    """The name or index that each word means in a table or a list within a field."""
    if isinstance(holder, Mapping):
        return {name: name for name in holder}
    if not isinstance(holder, tuple):
        return {}
    by_species = len(holder) == 1 or field.name not in _NOT_BY_SPECIES
    return list_indices(holder, species if by_species else ())


def _no_such_key(key: str, word: str, known: Iterable[str]) -> DottedKeyNotFoundError:
    return DottedKeyNotFoundError(
        f'{key}: the case has no "{word}" there. {suggestion(word, known)}'
    )


def _leading_name(words: list[str], names: Container[str]) -> str | None:
    """The name that some words of a key begin with, which may have dots of its own."""
    starts = (".".join(words[:count]) for count in range(len(words), 0, -1))
    return next((start for start in starts if start in names), None)


def _with_entry_for_species(
    value: Any, field: RecordField, words: list[str], species: Sequence[str]
) -> Any:
    """A field's value in a form that has an entry for the species which `words` name, if any."""
    check, name = field.check, _leading_name(words, species)
    if value is None or not isinstance(check, PerSpeciesCheck) or not name:
        return value
    value = check.spread(value, species)
    left_out = isinstance(value, Mapping) and name not in value and check.default is not None
    return value | {name: check.default} if left_out else value
