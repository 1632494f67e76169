"""A problem in the words of a case file: as nested tables, and by dotted keys."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from transport_fem.base.checks import Derived, Range
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.record import Record, checks_of, fields, word_of
from transport_fem.base.species import BySpecies, Table
from transport_fem.models.isotherms import Isotherm, kind_of
from transport_fem.models.phases import labels
from transport_fem.models.problem import TABLES, Problem

# The lists whose entries, if there are several, are axes, rows or points, and not species.
_NOT_BY_SPECIES = {
    "velocity", "dispersion", "dispersivity", "permeability", "direction", "steps", "table",
    "probes", "size", "cells", "origin", "grading", "reactions", "phases", "fractions", "upstream",
    "downstream", "at", "screen", "flow_rate", "pressure", "recharge",
}  # fmt: skip


class NoSuchKey(InputError):
    """A dotted key names something that the problem does not have."""


class _Step(NamedTuple):
    """One word of a dotted key, and the field, name or index that it means in its `holder`."""

    word: str
    holder: Any
    place: Any


def as_tables(problem: Problem) -> dict[str, Any]:
    """The tables of the case file. Objects that a file cannot hold are left as they are."""
    names = {field: table for table, field in TABLES.items()}
    tables = {names.get(key, key): table for key, table in as_table(problem).items()}
    if problem.column:
        derived = ("size", "origin", "axisymmetric")
        tables["mesh"] = {key: one for key, one in tables["mesh"].items() if key not in derived}
    if problem.phases and isinstance(problem.time.end, Derived):
        del tables["time"]["end"]
    return tables


def as_table(value: Any) -> Any:
    """A record, or any value in one, as a case file has it."""
    if isinstance(value, Record):
        kind = kind_of(value) if isinstance(value, Isotherm) else getattr(value, "kind", None)
        given = {field.name: as_table(getattr(value, field.name)) for field in fields(value)}
        return ({"kind": kind} if kind else {}) | {
            word_of(key): entry
            for key, entry in given.items()
            if entry is not None and (_differs_from_none(value, key) or not _is_empty(entry))
        }
    if isinstance(value, Mapping):
        return {key: "" if entry is None else as_table(entry) for key, entry in value.items()}
    if isinstance(value, tuple):
        return [as_table(entry) for entry in value]
    if isinstance(value, Derived):
        return float(value)
    return str(value) if isinstance(value, Path) else value


def _differs_from_none(record: Record, key: str) -> bool:
    """Whether an empty value of a field means something else than leaving it out."""
    return key == "modifiers" or isinstance(getattr(record, key), Table)


def _is_empty(value: Any) -> bool:
    return isinstance(value, dict | list) and not value


def changed(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """A copy of `problem` with new values at dotted keys, such as "model.isotherm.capacity".

    Only the records on the way to a key are made and checked again, and each of them once.
    """
    return _changed(problem, [(_path(problem, key), value) for key, value in values.items()], "")


def _changed(holder: Any, changes: list[tuple[list[_Step], Any]], prefix: str) -> Any:
    new, deeper = {}, defaultdict(list)
    for (step, *rest), value in changes:
        if rest:
            deeper[step.word, step.place].append((rest, value))
        else:
            new[step.place] = value
    for (word, place), below in deeper.items():
        part = new.get(place, below[0][0][0].holder)
        new[place] = _changed(part, below, f"{prefix}{word}.")
    if isinstance(holder, Record):
        with located(prefix):
            return dataclasses.replace(holder, **new)  # type: ignore[type-var]
    if isinstance(holder, Mapping):
        return {**holder, **new}
    return tuple(new.get(index, entry) for index, entry in enumerate(holder))


def numbers_at(problem: Problem, key: str) -> dict[str, tuple[float, Range]]:
    """The value and the physical range of each number at a dotted key, by its own key."""
    path = _path(problem, key)
    value = _child(path[-1].holder, path[-1].place)
    if isinstance(value, tuple | Table) and value:
        words = value if isinstance(value, Table) else range(1, len(value) + 1)
        found = [numbers_at(problem, f"{key}.{word}") for word in words]
        numbers = {name: entry for part in found for name, entry in part.items()}
        if isinstance(value, Table):
            return numbers
        return {key: numbers.popitem()[1]} if len(numbers) == 1 else numbers
    if isinstance(value, Derived) and (problem.column or problem.phases):
        raise InputError(f"{key} follows from [column] or the phases. Vary their keys instead.")
    if not isinstance(value, float):
        cure = "Give it a starting value."
        if key.endswith(".duration"):
            cure = "To fit a duration, give it as a time."
        elif isinstance(value, str):
            cure = "To fit a number in a formula, name it in [parameters] and vary that."
        elif isinstance(value, Record):
            cure = f"Vary its keys, such as {key}.{fields(value)[0].name}."
        raise InputError(f"{key} is not a real number in this case. {cure}")
    _, record, name = _last_field(path)
    return {key: (value, record.range_of(name))}


def measure_at(problem: Problem, key: str) -> Any:
    """What the numbers at a dotted key measure: the `unit` of their field, if it has one."""
    _, record, name = _last_field(_path(problem, key))
    unit = next(field for field in fields(record) if field.name == name).metadata.get("unit")
    return "flux" if (unit, getattr(record, "kind", "")) == ("concentration", "flux") else unit


def _path(problem: Problem, key: str) -> list[_Step]:
    """The steps to `key`. Lists count from 1, and those with an entry per species also by name."""
    holder: Any = problem
    path: list[_Step] = []
    words, species = key.split("."), problem.model.names
    while words:
        if path and isinstance(record := path[-1].holder, Record):
            holder = _with_entry(holder, checks_of(record).get(path[-1].place), words, species)
        places: dict[str, Any] = {}
        if isinstance(holder, Record):
            places = {word_of(field.name): field.name for field in fields(holder)}
            places |= TABLES if holder is problem else {}
        elif isinstance(holder, Mapping):
            places = {name: name for name in holder}
        elif isinstance(holder, tuple):
            places = {str(i + 1): i for i in range(len(holder))}
            by_species = len(holder) == 1 or _last_field(path).place not in _NOT_BY_SPECIES
            if holder and isinstance(holder[0], Record):
                places |= {name: i for i, name in enumerate(labels(holder))}
            if by_species and len(holder) == len(species):
                places |= {name: i for i, name in enumerate(species)}
        if (word := _first(words, places)) is None:
            hint = suggestion(words[0], places)
            raise NoSuchKey(f'{key}: the case has no "{words[0]}" there. {hint}')
        path.append(_Step(word, holder, places[word]))
        holder, words = _child(holder, places[word]), words[1 + word.count(".") :]
    return path


def _first(words: list[str], names: Container[str]) -> str | None:
    """The name that some words of a key begin with, which may have dots of its own."""
    starts = (".".join(words[:count]) for count in range(len(words), 0, -1))
    return next((start for start in starts if start in names), None)


def _with_entry(value: Any, check: Any, words: list[str], species: Sequence[str]) -> Any:
    """A field's value in a form that has an entry for the species which `words` name, if any."""
    if value is None or not isinstance(check, BySpecies) or not (name := _first(words, species)):
        return value
    value = check.spread(value, species)
    left_out = isinstance(value, Mapping) and name not in value and check.default is not None
    return value | {name: check.default} if left_out else value


def _last_field(path: list[_Step]) -> _Step:
    return next(step for step in reversed(path) if isinstance(step.holder, Record))


def _child(holder: Any, place: Any) -> Any:
    return getattr(holder, place) if isinstance(holder, Record) else holder[place]
