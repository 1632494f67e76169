"""trials.csv and front.csv. A stopped optimisation goes on from the first."""

from __future__ import annotations

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from transport_fem.base.file_formats import as_typed, write_csv
from transport_fem.studies.optimisation.goals import Goals
from transport_fem.studies.optimisation.trials import RUN_SIZES, Trial, TrialKey, TrialOutcome

_BEFORE, _AFTER = ("trial", "stage", "resolution", "steps_of"), ("feasible", "failure")


def _figures_of(trial: Trial, goals: Goals) -> dict[str, float | None]:
    """A trial's varied keys, its objectives by their formulas, and its other figures."""
    figures: dict[str, float | None] = dict(trial.values)
    for formula, _ in goals.objectives:
        value = formula(trial.quantities)
        figures[formula.text] = None if math.isnan(value) else value
    return figures | dict(trial.quantities)


def front_rows(front: Sequence[Trial], goals: Goals) -> list[dict[str, float | None]]:
    """The rows of front.csv, each by the names of its columns."""
    left_out = [name for name in RUN_SIZES if name not in goals.names]
    rows = (_figures_of(trial, goals) for trial in front)
    return [{name: row[name] for name in row if name not in left_out} for row in rows]


def trial_rows(trials: Sequence[Trial], goals: Goals) -> list[dict[str, Any]]:
    """The rows of trials.csv, each by the names of its columns."""
    numbers = {trial.key: trial.number for trial in trials}
    rows = []
    for trial in trials:
        resolution, _, base = trial.key
        steps_of = base and numbers[TrialKey(resolution, base, None)]
        before = dict(zip(_BEFORE, (trial.number, trial.stage, resolution, steps_of), strict=True))
        after = dict(zip(_AFTER, (int(trial.is_feasible), trial.failure), strict=True))
        rows.append(before | _figures_of(trial, goals) | after)
    return rows


def write_rows(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Write rows that all have the same columns."""
    write_csv(path, rows[0], (row.values() for row in rows))


def read_outcomes(path: Path, keys: Sequence[str]) -> dict[TrialKey, TrialOutcome]:
    """The outcomes in a trials.csv that is as it was written, for these varied keys."""
    with path.open(newline="", encoding="utf-8") as file:
        header, *lines = (list(map(as_typed, line)) for line in csv.reader(file))
    outcomes, values_by_number = {}, {}
    for line in lines:
        row = dict(zip(header, line, strict=True))
        names = header[len(_BEFORE) : -len(_AFTER)]
        quantities = {name: _number(row[name]) for name in names}
        values = values_by_number[row["trial"]] = tuple(float(row[key]) for key in keys)
        key = TrialKey(row["resolution"], values, values_by_number.get(row["steps_of"]))
        outcomes[key] = TrialOutcome(quantities, row["failure"])
    return outcomes


def _number(cell: str) -> float | None:
    if not cell:
        return None
    return int(cell) if cell.isdecimal() else float(cell)
