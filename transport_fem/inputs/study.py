"""Experiments as users state them, and the files that list them for a fit."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Each, instance, is_list, listed, shown
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.quantities import amount, factor, rounded
from transport_fem.inputs.case import entries, load_case, named_file, problem_with
from transport_fem.inputs.tables.names import is_time, is_volume
from transport_fem.inputs.tables.options import READING_KEYS
from transport_fem.inputs.tables.reader import in_time_of_case, read_table, unit_for_tables
from transport_fem.models.conversion import Conversion
from transport_fem.models.method import volume_at
from transport_fem.models.problem import Problem
from transport_fem.studies.fitting.experiment import Measurement

_KEYS = ("vary", "experiment", "parameters")
_VOLUME_NAMES = ("volume", "vol", "V", "ml", "CV")


class Experiment(Measurement):
    """A case and the curve that was measured on it, with the words of a study's [[experiment]].

    `case` is a Problem or a case file, and `set` overrides its dotted keys. `data` is a table file,
    which the options of `read_table` say how to read, or rows of a point and its values.
    """

    def __init__(
        self,
        case: Problem | str | Path,
        data: Any,
        *,
        set: Mapping[str, Any] | None = None,
        name: str | None = None,
        against: str | None = None,
        probe: int = 1,
        species: str | Sequence[str] | None = None,
        axis: str = "time",
        window: Any = None,
        signal: str | Sequence[str] | None = None,
        delay: float | str = 0.0,
        weight: Any = None,
        **reading: Any,
    ) -> None:
        for key in (key for key in reading if key not in READING_KEYS):
            known = [*list(signature(Experiment).parameters)[:-1], *READING_KEYS]
            raise InputError(f"{key} is not a known key. {suggestion(key, known)}")
        self.notes: list[str] = []
        """What was dropped from the case, and what was taken from the table."""
        problem = _problem(case, dict(_dotted(instance(Mapping)("set", set or {}))), self.notes)
        if isinstance(data, str | PathLike):
            names = listed(species) if species else problem.model.names
            count = len(names if signal is None else listed(signal))
            columns = {"count": 1 + count, "species": names if signal is None else ()}
            data = self._read(Path(data), problem, axis, reading | columns)
        elif reading:
            raise InputError(f"{min(reading)} would be ignored, since data is no file. Remove it.")
        if not (is_list(data) and len(data) and all(is_list(row) and len(row) > 1 for row in data)):
            raise InputError(
                f"data = {shown(data)} is not allowed. Give a file, or rows of a point and values."
            )
        window = (
            [_on_axis(problem, axis, "window", x) for x in window] if is_list(window) else window
        )
        super().__init__(
            problem, [row[0] for row in data], [row[1:] for row in data], name=name,
            against=against, probe=probe, species=species, axis=axis, window=window, signal=signal,
            delay=_on_axis(problem, axis, "delay", delay), weight=weight,
        )  # fmt: skip

    def _read(self, path: Path, problem: Problem, axis: str, reading: dict[str, Any]) -> Array:
        if axis == "volume":
            reading["leading"] = _VOLUME_NAMES
        else:
            reading["time_unit"] = unit_for_tables(problem.units, reading.get("time_unit"))
        table = read_table(path, jumps=False, **reading)
        self.notes.append(f"{path}: {table.description}")
        first = table.names[0]
        found = "time" if is_time(first) or table.time_unit else "volume" * is_volume(first)
        # A case without units may well count its time in pore volumes.
        if found and found != axis and (problem.units or axis == "volume"):
            raise InputError(
                f'{path}: the column {shown(first)} holds a {found}, but axis is "{axis}". Set '
                f'axis = "{found}", or choose other columns.'
            )
        if axis != "volume":
            return in_time_of_case(table, path, reading["time_unit"])
        rows = table.values.copy()
        if (size := _size_of_unit(problem, first)) != 1:
            rows[:, 0] *= size
            self.notes[-1] += f"; multiplied the volumes by {size:g}, into the case's unit"
        return rows


class Study(NamedTuple):
    """What a study file holds, and the files that it names."""

    experiments: list[Experiment]
    vary: list[str]
    cases: list[Path]
    data: list[Path]


def study_of(tables: dict[str, Any], path: Path, overrides: Mapping[str, Any]) -> Study:
    """That in the tables of a file. `overrides` replace keys of all its cases, after each one's own
    `set`."""
    experiments, cases, data = [], [], []
    with located(f"{path}: "):
        for key in (key for key in tables if key not in _KEYS):
            raise InputError(f"{key} is not a key of a study. {suggestion(key, _KEYS)}")
        if not tables.get("experiment"):
            raise InputError("[[experiment]] is missing. Add one for each measured curve.")
        shared = dict(
            _dotted({"parameters": instance(dict)("parameters", tables.get("parameters", {}))})
        )
        for key, table in entries("experiment", tables):
            if "vary" in table:
                raise InputError(f"{key}.vary is not known. Put vary above the first heading.")
            named = {name: _file(f"{key}.{name}", table, path.parent) for name in ("case", "data")}
            own = dict(_dotted(instance(dict)(f"{key}.set", table.get("set", {}))))
            with located(f"{key}: "):
                values = shared | own | dict(overrides)
                experiments.append(Experiment(**table | named | {"set": values}))
            cases.append(named["case"])
            data.append(named["data"])
        vary = Each(instance(str))("vary", tables["vary"]) if "vary" in tables else ()
    return Study(experiments, list(listed(vary)), cases, data)


def _file(key: str, table: dict[str, Any], folder: Path) -> Path:
    if (name := table.get(key.rpartition(".")[2])) is None:
        raise InputError(f"{key} is missing. Add it.")
    return named_file(key, name, folder, "study")


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes tables of dotted keys that lack quotes. One in quotes replaces a whole table."""
    for key, value in values.items():
        if isinstance(value, dict) and "." not in key and (value or not prefix):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _problem(case: Any, values: dict[str, Any], notes: list[str]) -> Problem:
    if isinstance(case, str | PathLike):
        return load_case(Path(case), values, notes)
    return problem_with(instance(Problem)("case", case), values)


def _on_axis(problem: Problem, axis: str, key: str, value: Any) -> Any:
    """A quantity as a bare number. Anything else stays as it is."""
    if not amount(value):
        return value
    if axis == "volume":
        return volume_at(problem, key, value)
    return Conversion(problem.units, problem.model.names, ()).value(key, value, "time")


def _size_of_unit(problem: Problem, header: str) -> float:
    """That of the unit of volume in a column's name, in the case's own; 1 if it names none."""
    for word in re.findall(r"[^\W\d][\w^]*", header)[::-1]:
        unit, ours = amount(f"1 {word}"), problem.units and problem.units.of_volume
        if unit and unit.in_column_volumes:
            return volume_at(problem, f"the column {shown(header)}", "1 CV")
        if ours and re.fullmatch(r"[m\u00b5\u03bcu]?[lL]|[cdm]?m\^?[3\u00b3]|lit(er|re)s?", word):
            return rounded(factor(word, ((ours, 1),)) or 1.0)
    return 1.0
