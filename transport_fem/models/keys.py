"""A problem in the words of a case file: as nested tables, and by dotted keys."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transport_fem.base.checks import Range
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.record import Record, fields
from transport_fem.models.isotherms import ISOTHERMS, Isotherm
from transport_fem.models.problem import Problem

TABLES = {"boundary": "boundaries", "region": "regions"}
"""The tables of a case file whose names differ from the fields of a Problem."""


def as_tables(problem: Problem) -> dict[str, Any]:
    """The tables of the case file. Objects that a file cannot hold are left as they are."""
    names = {field: table for table, field in TABLES.items()}
    return {names.get(key, key): table for key, table in _plain(problem).items()}


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        kinds = {isotherm: kind for kind, isotherm in ISOTHERMS.items()}
        kind = getattr(value, "kind", None)
        if isinstance(value, Isotherm):
            kind = kinds.get(type(value), type(value).__name__)
        given = {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
        empty: tuple[Any, ...] = ({}, [])
        return ({"kind": kind} if kind else {}) | {
            key: entry
            for key, entry in given.items()
            if entry is not None and not (isinstance(entry, dict | list) and entry in empty)
        }
    if isinstance(value, Mapping):
        return {key: "" if entry is None else _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    return str(value) if isinstance(value, Path) else value


def changed(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """A copy of `problem` with new values at dotted keys, such as "model.isotherm.capacity"."""
    for key, value in values.items():
        parts = _path(problem, key)
        for depth, (holder, step) in reversed(list(enumerate(parts))):
            with located("".join(f"{word}." for word in key.split(".")[:depth])):
                if isinstance(holder, Record):
                    value = dataclasses.replace(holder, **{step: value})  # type: ignore[type-var]
                elif isinstance(holder, tuple):
                    value = (*holder[:step], value, *holder[step + 1 :])
                else:
                    value = {**holder, step: value}
        problem = value
    return problem


def numbers_at(problem: Problem, key: str) -> dict[str, tuple[float, Range]]:
    """The value and the physical range of each number at a dotted key, by its own key."""
    parts = _path(problem, key)
    value = _child(*parts[-1])
    if isinstance(value, tuple):
        keys = [key] if len(value) == 1 else [f"{key}.{i + 1}" for i in range(len(value))]
        found = [numbers_at(problem, f"{key}.{i + 1}") for i in range(len(value))]
        if len(value) == len(found[0]) == 1:
            return dict(zip(keys, found[0].values(), strict=True))
        return {name: entry for numbers in found for name, entry in numbers.items()}
    if not isinstance(value, float):
        raise InputError(f"{key} is not a real number in this case. Give it a starting value.")
    record, name = next(part for part in reversed(parts) if isinstance(part[0], Record))
    return {key: (value, record.range_of(name))}


def _path(problem: Problem, key: str) -> list[tuple[Any, Any]]:
    """Each object on the way to `key`, with the step taken from it. Lists count from 1."""
    holder: Any = problem
    parts = []
    for word in key.split("."):
        steps: dict[str, Any] = {}
        if isinstance(holder, Record):
            steps = {field.name: field.name for field in fields(holder)}
            steps |= TABLES if holder is problem else {}
        elif isinstance(holder, Mapping):
            steps = {name: name for name in holder}
        elif isinstance(holder, tuple):
            steps = {str(i + 1): i for i in range(len(holder))}
            if len(holder) == len(problem.model.names):
                steps |= {name: i for i, name in enumerate(problem.model.names)}
        if word not in steps:
            raise InputError(f'{key}: the case has no "{word}" there. {suggestion(word, steps)}')
        parts.append((holder, steps[word]))
        holder = _child(*parts[-1])
    return parts


def _child(holder: Any, step: Any) -> Any:
    return getattr(holder, step) if isinstance(holder, Record) else holder[step]
