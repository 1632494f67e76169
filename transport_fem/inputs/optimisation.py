"""Optimisations as users state them, in Python or in a file."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import permutations
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transport_fem.base.checks import instance, listed, shown
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.imports import importing_dolfinx
from transport_fem.base.paths import find_file
from transport_fem.inputs.case import (
    OTHER_SPELLINGS,
    check_parameter_is_used,
    files_named,
    named_file,
    problem_of,
    problem_with,
    read_toml,
)
from transport_fem.inputs.overrides import flattened
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.key_bounds import (
    SOLVER_SETTINGS,
    KeyBounds,
    bounds_at,
    bounds_by_key,
    is_within,
)
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.studies.key_names import in_words, unit_of_key
from transport_fem.studies.optimisation.design_space import DesignSpace
from transport_fem.studies.optimisation.plan import OptimisationPlan, StatedGoals
from transport_fem.studies.summary_names import NameMeaning

if TYPE_CHECKING:
    from transport_fem.base.parallel import Comm
    from transport_fem.studies.optimisation.result import Optimum

_KEYS = ("case", "set", "maximise", "minimise", "subject_to", "vary")

type _Formulas = str | Sequence[str]


def optimise(
    case: Problem | str | Path,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    maximise: _Formulas = (),
    minimise: _Formulas = (),
    subject_to: _Formulas = (),
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> Optimum:
    """Find the values of some dotted keys that make an objective best, and give an `Optimum`.

    `case` is a Problem or a case file. With no `vary` and no goals, it is an optimisation's file.
    `vary` has the bounds [low, high] of each key. `maximise` and `minimise` are formulas of the
    summary's dotted names and the case's keys, and two of them give a front. `subject_to` lists
    conditions on the same names. `set` replaces keys before any is varied.

    With a folder `out`, the files go there, and any trials of the same optimisation that it holds
    are not made again; with `resume` there must be some. `progress` prints a line for each stage.
    If no trial meets the constraints, a SolverError has the nearest as its `result`. An
    interruption has the best so far as its `result`. Under MPI every rank makes the call, and
    the ranks share the trials.
    """
    changes = dict(flattened(instance(Mapping)("set", set or {})))
    if isinstance(case, str | PathLike) and not (vary or maximise or minimise or subject_to):
        plan = _plan_in_file(find_file(Path(case)), changes)
    else:
        goals = _goals({"maximise": maximise, "minimise": minimise, "subject_to": subject_to})
        plan = _plan(case, changes, vary, goals, source=None)
    with importing_dolfinx():
        from transport_fem.studies.optimisation.running import run_optimisation
    return run_optimisation(plan, None if out is None else Path(out), resume, progress, comm)


optimize = optimise


def _plan_in_file(path: Path, changes: dict[str, Any]) -> OptimisationPlan:
    tables = {}
    written = read_toml(path)
    with located(f"{path}: "):
        if "model" in written or "experiment" in written:
            raise InputError(
                f"This is a {'case' if 'model' in written else 'study to fit'}. An optimisation is "
                "a file of its own, which names its case. See `transport-fem new batch` for one."
            )
        for word, value in written.items():
            if (key := OTHER_SPELLINGS.get(word, word)) not in _KEYS:
                raise InputError(
                    f"{word} is not a key of an optimisation. {suggestion(word, _KEYS)}"
                )
            if key in tables:
                raise InputError(f"{key} is given in two spellings. Keep one.")
            tables[key] = value
        for table in ("vary", "set"):
            if misplaced := _as_table(tables, table).keys() & {*_KEYS, *OTHER_SPELLINGS}:
                key = min(misplaced)
                raise InputError(f"{table}.{key} is not known. Put {key} above the first heading.")
        if "case" not in tables:
            raise InputError(
                'case is missing. Add the name of a case file, as case = "batch.toml".'
            )
        case = named_file("case", tables["case"], path.parent, "optimisation")
        changes = dict(flattened(instance(dict)("set", tables.get("set", {})))) | changes
        return _plan(case, changes, tables.get("vary"), _goals(tables), source=path)


def _as_table(tables: dict[str, Any], name: str) -> dict[str, Any]:
    return tables[name] if isinstance(tables.get(name), dict) else {}


def _goals(stated: Mapping[str, Any]) -> StatedGoals:
    texts = {key: listed(stated.get(key, ())) for key in StatedGoals._fields}
    for key, entries in texts.items():
        for entry in entries:
            if not (isinstance(entry, str) and entry.strip()):
                raise InputError(
                    f"{key} holds {shown(entry)}, which is no formula. Give one in quotes."
                )
    objectives = texts["maximise"] + texts["minimise"]
    if not objectives:
        raise InputError('The objective is missing. Add one such as maximise = "mass.outflow".')
    if len(objectives) > 2 or len({text.strip() for text in objectives}) < len(objectives):
        raise InputError(
            f"The objectives are {', '.join(map(shown, objectives))}. Give one, or two different "
            "ones for a front, and put any other into subject_to."
        )
    return StatedGoals(**texts)


def _plan(
    case: Any, changes: dict[str, Any], vary: Any, goals: StatedGoals, source: Path | None
) -> OptimisationPlan:
    notes: list[str] = []
    inputs = [source] if source else []
    if isinstance(case, str | PathLike):
        written = read_toml(path := find_file(Path(case)))
        with located(f"{path}: "):
            problem = problem_of(written, path.parent, changes, notes)
        inputs += [path, *files_named([written, changes], path.parent)]
    else:
        problem = problem_with(instance(Problem)("case", case), changes)
    if problem.output.fields or problem.output.checkpoint_every:
        problem = changed(problem, {"output.fields": 0, "output.checkpoint_every": None})
        notes.append(
            "An optimisation writes no snapshots or checkpoints. Run its optimum for those."
        )
    space = DesignSpace(_bounds(problem, vary, goals))
    with importing_dolfinx():
        from transport_fem.simulation.resolution.chosen import without_chosen_resolution
    if (left_open := without_chosen_resolution(problem)) is not problem:
        settings = {key: value for key, value in changes.items() if is_within(key, SOLVER_SETTINGS)}
        problem = changed(left_open, settings)
        notes.append("The case's resolution was chosen for its own values, and is chosen anew.")
    meanings = {
        key: _meaning(problem, key, given, space.bounds[key]) for key, given in bounds_by_key(vary)
    }
    return OptimisationPlan(problem, space, meanings, goals, str(source or ""), inputs, notes)


def _meaning(problem: Problem, key: str, given: Sequence[Any], bounds: KeyBounds) -> NameMeaning:
    """A varied key in words, with its unit. That of a named parameter shows only in its bounds."""
    species, unit = problem.model.names, bounds.unit or unit_of_key(problem, key)
    if key.startswith("parameters."):
        unit = UnitConverter(problem.units, species).unit_of_parameter(given[-1]) or ""
    return NameMeaning(in_words(key, species), unit)


def _bounds(problem: Problem, vary: Any, goals: StatedGoals) -> dict[str, KeyBounds]:
    if not (vary and isinstance(vary, Mapping)):
        raise InputError(
            'vary needs a key with its bounds. Give a table such as "phase.load.duration" = [1, 5].'
        )
    bounds = {}
    for key, given in bounds_by_key(vary):
        if is_within(key, SOLVER_SETTINGS):
            raise InputError(
                f"vary: {key} is a setting of the solver. Vary numbers of the process."
            )
        bounds[key] = bounds_at(problem, key, given)
        if math.isinf(bounds[key].high - bounds[key].low):
            raise InputError(f"vary: {key} has an infinite bound. Give two finite ones.")
        if not any(key in text for texts in goals for text in texts):
            check_parameter_is_used(key, [problem])
    for whole, part in permutations(bounds, 2):
        if is_within(part, (whole,)):
            raise InputError(f"vary: {part} is a part of {whole}. Vary only one of them.")
    return bounds
