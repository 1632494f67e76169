"""The runs of a sweep as they are asked for. This needs no DOLFINx."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from transport_fem.models.problem import Problem


@dataclass(frozen=True)
class CaseVariant:
    """The case with one value at each swept key: its `problem`, or else the `cause` of refusal."""

    values: dict[str, Any]
    problem: Problem | None
    cause: str = ""


@dataclass(frozen=True)
class SweepPlan:
    """What a sweep is to run: a variant for every combination of the values in `over`, with the
    last key the fastest."""

    over: dict[str, list[Any]]
    variants: list[CaseVariant]
    source: str
    """The case file; empty if there is none."""
    inputs: list[Path]
    """The case file, and whatever it may name as a file."""
    notes: list[str]
    """What was dropped from the case, and what was taken from its tables."""
    mesh_names: list[str]
    """The tables, such as region.sand, that the case lacks, so that only the mesh knows them."""


def table_cell(value: Any) -> str | int | float:
    """A swept value as one cell of a table."""
    if isinstance(value, bool | list | tuple | Mapping):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value if isinstance(value, int | float) else str(value)


def run_label(values: Mapping[str, Any]) -> str:
    """Some keys with their values, as a message names a run."""
    return ", ".join(f"{key} = {table_cell(value)}" for key, value in values.items())
