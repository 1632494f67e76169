"""Experiments as users state them, and the files that list them for a fit."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import ListCheck, instance, is_list, listed, shown
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.quantities import parse_quantity
from transport_fem.base.unit_registry import ambiguity, conversion_factor, is_concentration
from transport_fem.inputs.case import entries, load_case, named_file, problem_with
from transport_fem.inputs.overrides import flattened
from transport_fem.inputs.tables.extraction import Columns
from transport_fem.inputs.tables.for_case import (
    check_time_unit_is_known,
    data_columns,
    description_with_units,
    unit_for_tables,
)
from transport_fem.inputs.tables.names import is_time, is_volume
from transport_fem.inputs.tables.options import READING_KEYS
from transport_fem.inputs.tables.reader import read_table
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.data_units import DataColumn, DataColumnConverter, columns_of
from transport_fem.models.key_bounds import bounds_by_key
from transport_fem.models.measured_curves import places_measured_first
from transport_fem.models.problem import Problem
from transport_fem.studies.fitting.measurement import (
    MeasuredSignals,
    concentration_units,
    measured_species,
)

_STUDY_KEYS = ("vary", "experiment", "parameters")
_VOLUME_NAMES = ("volume", "vol", "V", "ml", "CV")


class Experiment(MeasuredSignals):
    """A case and the curve that was measured on it, with the words of a study's [[experiment]].

    `case` is a Problem or a case file, and `set` overrides its dotted keys. `data` is a table file,
    which the options of `read_table` say how to read, or rows of a point and its values. The units
    that a header or Pint's quantities state are converted into the case's.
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
        problem = _changed_problem(
            case, dict(flattened(instance(Mapping)("set", set or {}))), self.notes
        )
        names = listed(species) if species else problem.model.names
        converter = DataColumnConverter(problem.units, problem.model.names)
        source = ""
        if isinstance(data, str | PathLike):
            count = len(names if signal is None else listed(signal))
            reading |= {"count": 1 + count, "species": names if signal is None else ()}
            reading["places"] = places_measured_first(problem, against, probe)
            table, source = _read_data(Path(data), problem, axis, reading), f"{data}: "
            columns = data_columns(table)
        elif reading:
            raise InputError(f"{min(reading)} would be ignored, since data is no file. Remove it.")
        else:
            columns = columns_of("data", data) or []
        units: tuple[str, ...] = ()
        if len(columns) > 1:
            with located(source):
                x = _converted_points(
                    problem, axis, columns[0], converter, reading.get("time_unit")
                )
                values, units = _converted_values(problem, columns[1:], converter, species, signal)
            data = np.column_stack([x, *values])
        if source:
            self.notes.append(f"{source}{description_with_units(table, converter)}")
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
            delay=_on_axis(problem, axis, "delay", delay), weight=weight, units=units,
            warnings=converter.warnings,
        )  # fmt: skip


def _read_data(path: Path, problem: Problem, axis: str, reading: dict[str, Any]) -> Columns:
    """The table of an experiment, whose first column must suit its axis."""
    time_unit = (
        None if axis == "volume" else unit_for_tables(problem.units, reading.get("time_unit"))
    )
    of_axis = {"leading": _VOLUME_NAMES} if axis == "volume" else {"time_unit": time_unit}
    table = read_table(path, jumps=False, **reading | of_axis)
    first = table.names[0]
    stated = "volume" if is_volume(first) else ""
    if is_time(first) or table.time_unit:
        stated = "time"
    # A case without units may well count its time in pore volumes.
    if stated and stated != axis and (problem.units or axis == "volume"):
        raise InputError(
            f'{path}: the column {shown(first)} holds a {stated}, but axis is "{axis}". Set '
            f'axis = "{stated}", or choose other columns.'
        )
    check_time_unit_is_known(table, path, time_unit)
    return table


def _converted_points(
    problem: Problem,
    axis: str,
    column: DataColumn,
    converter: DataColumnConverter,
    time_unit: str | None,
) -> Array:
    if axis == "volume":
        return converter.volumes(column, lambda: problem.volume_of(column.title, "1 CV"))
    return converter.times(column, unit_for_tables(problem.units, time_unit))


def _converted_values(
    problem: Problem,
    columns: list[DataColumn],
    converter: DataColumnConverter,
    species: Any,
    signal: Any,
) -> tuple[list[Array], tuple[str, ...]]:
    """The measured values, and their units.

    A signal says how the species give the data, which therefore stay in their own unit. But a
    signal that only adds and subtracts is a concentration, and data that are one are converted.
    So are those of a detector that has a unit.
    """
    if signal is None:
        names = measured_species(problem, species, len(columns))
        values = [converter.concentrations(*pair) for pair in zip(columns, names, strict=True)]
        pairs = zip(concentration_units(problem, names), columns, strict=True)
        return values, tuple(unit or column.unit for unit, column in pairs)
    values, units = [column.values for column in columns], [column.unit for column in columns]
    for k, (column, formula) in enumerate(zip(columns, listed(signal), strict=False)):
        if detector := (problem.detectors or {}).get(str(formula).strip()):
            values[k], units[k] = (
                converter.signal(column, detector.unit),
                detector.unit or column.unit,
            )
            continue
        terms = [term.strip() for term in re.split(r"(?<!\de)[+-]", str(formula))]
        added = [term for term in terms if term in problem.model.names]
        if not added or re.search(r"[*/^(]", str(formula)):
            continue
        unit, *others = concentration_units(problem, added)
        if any(conversion_factor(other, unit) != 1 for other in others):
            converter.warnings.append(
                f"signal = {shown(formula)} adds species that differ in their units, as bare "
                "numbers. Give each a factor."
            )
        elif unit and (not column.unit or is_concentration(column.unit) or ambiguity(column.unit)):
            values[k], units[k] = converter.concentrations(column, added[0]), unit
    return values, tuple(units)


class StudyFile(NamedTuple):
    """What a study file holds, and the files that it names."""

    experiments: list[Experiment]
    vary: dict[str, Any]
    """The bounds of each key, which are empty if it has none."""
    cases: list[Path]
    data: list[Path]


def read_study(tables: dict[str, Any], path: Path, overrides: Mapping[str, Any]) -> StudyFile:
    """The study in the tables of a TOML file. `overrides` replace keys of all its cases, after the
    `set` of each experiment."""
    experiments, cases, data = [], [], []
    with located(f"{path}: "):
        for key in (key for key in tables if key not in _STUDY_KEYS):
            raise InputError(f"{key} is not a key of a study. {suggestion(key, _STUDY_KEYS)}")
        if not tables.get("experiment"):
            raise InputError("[[experiment]] is missing. Add one for each measured curve.")
        shared = dict(
            flattened({"parameters": instance(dict)("parameters", tables.get("parameters", {}))})
        )
        for key, table in entries("experiment", tables):
            if "vary" in table:
                raise InputError(f"{key}.vary is not known. Put vary above the first heading.")
            named = {
                name: _named_file(f"{key}.{name}", table, path.parent) for name in ("case", "data")
            }
            settings = dict(flattened(instance(dict)(f"{key}.set", table.get("set", {}))))
            with located(f"{key}: "):
                values = shared | settings | dict(overrides)
                experiments.append(Experiment(**table | named | {"set": values}))
            cases.append(named["case"])
            data.append(named["data"])
        vary = tables.get("vary", {})
        if not isinstance(vary, dict):
            vary = dict.fromkeys(ListCheck(instance(str))("vary", vary), ())
    return StudyFile(experiments, dict(bounds_by_key(vary)), cases, data)


def _named_file(key: str, table: dict[str, Any], folder: Path) -> Path:
    if (name := table.get(key.rpartition(".")[2])) is None:
        raise InputError(f"{key} is missing. Add it.")
    return named_file(key, name, folder, "study")


def _changed_problem(case: Any, values: dict[str, Any], notes: list[str]) -> Problem:
    if isinstance(case, str | PathLike):
        return load_case(Path(case), values, notes)
    return problem_with(instance(Problem)("case", case), values)


def _on_axis(problem: Problem, axis: str, key: str, value: Any) -> Any:
    """A quantity as a bare number. Anything else stays as it is."""
    if not parse_quantity(value):
        return value
    if axis == "volume":
        return problem.volume_of(key, value)
    return UnitConverter(problem.units, problem.model.names, ()).value(key, value, "time")
