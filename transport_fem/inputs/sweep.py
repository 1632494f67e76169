"""Sweeps as users state them: a case, and the values for some of its keys."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transport_fem.base.checks import instance, shown
from transport_fem.base.errors import InputError, located
from transport_fem.base.imports import importing_dolfinx
from transport_fem.base.paths import find_file
from transport_fem.inputs.case import (
    check_parameter_is_used,
    files_named,
    problem_of,
    problem_with,
    read_toml,
)
from transport_fem.inputs.overrides import bare_number_warnings
from transport_fem.models.keys import as_tables
from transport_fem.models.problem import Problem
from transport_fem.schemes.support import check_support
from transport_fem.studies.sweep.plan import CaseVariant, SweepPlan, table_cell

if TYPE_CHECKING:
    from transport_fem.base.parallel import Comm
    from transport_fem.studies.sweep.table import Sweep

_MOST_RUNS = 100_000


def sweep(
    case: Problem | str | Path,
    over: Mapping[str, Iterable[Any]],
    *,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: bool = False,
    comm: Comm | None = None,
) -> Sweep:
    """Run a Problem or a case file for every combination of the values in `over`, by dotted key.

    `set` replaces keys in all runs. A run that fails is a row with its cause. With a folder `out`,
    each run is kept there as it ends, and those that are there already are not made again.
    `progress` prints a line for each run. Under MPI every rank makes the call, and gets all rows.
    """
    plan = _plan(case, over, {} if set is None else set)
    with importing_dolfinx():
        from transport_fem.studies.sweep.running import run_sweep
    return run_sweep(plan, None if out is None else Path(out), progress, comm)


def _plan(case: Any, over: Mapping[str, Any], fixed: Mapping[str, Any]) -> SweepPlan:
    """Read the case with each combination. It is refused if there is none that can be run."""
    over = _checked_values(instance(Mapping)("over", over), instance(Mapping)("set", fixed))
    read: Callable[[dict[str, Any], list[str]], Problem]
    if isinstance(case, str | PathLike):
        written = read_toml(path := find_file(Path(case)))
        source, read = str(path), partial(problem_of, written, path.parent)
        inputs = [path, *files_named([written, fixed, over], path.parent)]
    else:
        written = as_tables(instance(Problem)("case", case))
        source, read = "", partial(_changed_and_checked, case)
        inputs = files_named([written, fixed, over], Path())
    variants = []
    notes = dict.fromkeys(text for pair in over.items() for text in bare_number_warnings(*pair))
    for combination in product(*over.values()):
        values = dict(zip(over, combination, strict=True))
        new_notes: list[str] = []
        try:
            variants.append(CaseVariant(values, read({**fixed, **values}, new_notes)))
        except InputError as refusal:
            variants.append(CaseVariant(values, None, str(refusal)))
        notes |= dict.fromkeys(new_notes)
    with located(source and f"{source}: "):
        if not (problems := [variant.problem for variant in variants if variant.problem]):
            raise InputError(variants[0].cause)
        for key in over:
            check_parameter_is_used(key, problems)
    mesh_names = _mesh_names([*fixed, *over], written)
    return SweepPlan(over, variants, source, inputs, list(notes), mesh_names)


def _changed_and_checked(problem: Problem, values: dict[str, Any], _: list[str]) -> Problem:
    problem = problem_with(problem, values)
    check_support(problem.normalised)
    return problem


def _checked_values(over: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not over:
        raise InputError('over is empty. Give one such as {"model.porosity": [0.3, 0.4]}.')
    for key in (*fixed, *over):
        if not (isinstance(key, str) and all(key.split("."))):
            raise InputError(f"{shown(key)} is not a dotted key. Write it like model.porosity.")
    for key in (key for key in over if key in fixed):
        raise InputError(f"{key} is both set and swept. Keep one of the two.")
    for k, key in enumerate(over, 1):
        for later in (later for later in list(over)[k:] if key.startswith(f"{later}.")):
            raise InputError(f"{key} would be replaced by {later}. Sweep {later} first.")
    lists = {key: _values(key, values) for key, values in over.items()}
    if (count := math.prod(map(len, lists.values()))) > _MOST_RUNS:
        raise InputError(
            f"The sweep has {count:,} runs, and the limit is {_MOST_RUNS:,}. Give fewer values."
        )
    return lists


def _values(key: str, given: Any) -> list[Any]:
    is_single = isinstance(given, str | Mapping) or getattr(given, "ndim", 1) == 0
    if (
        is_single
        or not isinstance(given, Iterable)
        or not (values := list(map(_without_numpy, given)))
    ):
        raise InputError(f"{key} is swept over {shown(given)}. Give a list of one or more values.")
    seen = set()
    for cell in map(table_cell, values):
        if cell in seen:
            raise InputError(
                f"{key} is swept over {shown(cell)} twice. Give each value once, and write numbers "
                "like 0.5, with a decimal point."
            )
        seen.add(cell)
    return values


def _without_numpy(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's own."""
    return value.tolist() if type(value).__module__ == "numpy" else value


def _mesh_names(keys: Iterable[str], written: dict[str, Any]) -> list[str]:
    """The regions and boundaries that some keys name, and the case does not."""
    starts = (key.split(".")[:2] for key in keys if key.startswith(("region.", "boundary.")))
    return [f"{kind}.{name}" for kind, name in starts if name not in written.get(kind, ())]
