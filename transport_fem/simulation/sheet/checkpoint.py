"""The checkpoint of a flow sheet: the levels of its search, each as it was before its last cycle.

A resumed run repeats that cycle, and so has its curves again. The file is that of
`outputs/restart/checkpoint.py`, with the levels under "sheet" in its header.
"""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.models.keys import as_tables
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.outputs.fingerprint import Fingerprint, fingerprint, first_difference
from transport_fem.outputs.restart.checkpoint import AFRESH, read_arrays, write_arrays
from transport_fem.results.final_sheet import CycleLogEntry
from transport_fem.schemes.sheet.contents import SheetContents
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.sheet.anderson import AndersonHistory
from transport_fem.simulation.sheet.cycling import CyclingState, SheetCycling
from transport_fem.simulation.sheet.search import SheetSearch
from transport_fem.simulation.step_sequence import StepsBetweenStops, StepSequence

type Arrays = dict[str, Any]

# These tables change what is reported of a run, or how long it goes on, and not its course.
_NOT_OF_THE_COURSE = ("output", "fraction", "cycle")


def write_sheet_checkpoint(path: Path, search: SheetSearch) -> None:
    """Write the checkpoint of a search, on its own rank."""
    arrays, levels = _log_arrays("earlier", search.earlier_cycles), []
    for k, level in enumerate(search.levels):
        state, resolution = level.before, resolution_of(level.problem)
        arrays |= _log_arrays(f"{k}", level.log[: state.count])
        arrays |= _contents_arrays(f"{k} contents", state.contents)
        arrays |= _contents_arrays(f"{k} fallback", state.fallback) if state.fallback else {}
        arrays |= {f"{k} {name}": rows for name, rows in state.history._asdict().items()}
        numbers = {name: getattr(state, name) for name in ("count", "moved", "amplification")}
        settings = resolution.as_settings() | {"time.step": resolution.step}
        levels.append({"settings": settings, "steps": state.sequence.stretches, **numbers})
    sheet = {"levels": levels, "count": search.level_count, "is_candidate": search.is_candidate}
    # The case that a finished run saves has its resolution, and may be resumed as well.
    sheet["case as run"] = [_fingerprint(level.problem) for level in search.levels[-1:]]
    write_arrays(path, {"case": _fingerprint(search.problem), "sheet": sheet}, arrays)


def resume_search(path: Path, search: SheetSearch) -> None:
    """Put a search that has not started into the state of a checkpoint, on its own rank."""
    header, arrays = read_arrays(path)
    ours, stored = _fingerprint(search.problem), header.get("sheet")
    if not stored:
        raise InputError(f"{path} is from another case: that was no flow sheet. {AFRESH}")
    if ours not in stored["case as run"] and (key := first_difference(ours, header["case"])):
        raise InputError(f"{path} is from another case: {key} differs. {AFRESH}")
    levels = [_level(search, f"{k}", entries, arrays) for k, entries in enumerate(stored["levels"])]
    for level in levels:
        if (repeat := level.runner.sheet.repeat) and level.state.count >= repeat:
            raise InputError(f"{path} has run more cycles than cycle.repeat = {repeat}. {AFRESH}")
    search.levels, search.earlier_cycles = levels, _log("earlier", arrays)
    search.level_count, search.is_candidate = stored["count"], stored["is_candidate"]


def _fingerprint(problem: Problem) -> Fingerprint:
    sheet = problem.sheet
    assert sheet
    tables = {
        key: table for key, table in as_tables(problem).items() if key not in _NOT_OF_THE_COURSE
    }
    entries = fingerprint(tables, lambda raster: Path(raster["raster"]).name)
    entries |= {"cycle.rotate": sheet.rings, "cycle.repeat": bool(sheet.repeat)}
    return json.loads(json.dumps(entries, default=lambda value: type(value).__name__))


def _level(search: SheetSearch, name: str, entries: dict[str, Any], arrays: Arrays) -> SheetCycling:
    settings = entries["settings"]
    runner = search.level_at(
        replace(Resolution.from_settings(settings), step=settings["time.step"])
    ).runner
    initial = runner.scheme.initial
    steps = (
        StepsBetweenStops(start, stop, tuple(shares)) for start, stop, shares in entries["steps"]
    )
    state = CyclingState(
        contents=_contents(f"{name} contents", arrays, initial),
        count=entries["count"],
        fallback=_contents(f"{name} fallback", arrays, initial)
        if f"{name} fallback owed" in arrays
        else None,
        sequence=StepSequence(tuple(steps)),
        moved=entries["moved"],
        history=AndersonHistory(*(arrays[f"{name} {key}"] for key in AndersonHistory._fields)),
        amplification=entries["amplification"],
    )
    level = SheetCycling(runner, state)
    level.log = _log(name, arrays)
    return level


def _contents_arrays(name: str, contents: SheetContents) -> Arrays:
    return {
        **{f"{name} amounts {k}": amounts for k, amounts in enumerate(contents.amounts)},
        **{f"{name} delay {k}": tube.state() for k, tube in enumerate(contents.delays)},
        f"{name} owed": contents.owed,
    }


def _contents(name: str, arrays: Arrays, like: SheetContents) -> SheetContents:
    return SheetContents(
        tuple(arrays[f"{name} amounts {k}"] for k in range(len(like.amounts))),
        tuple(tube.restored(arrays[f"{name} delay {k}"]) for k, tube in enumerate(like.delays)),
        arrays[f"{name} owed"],
    )


def _log_arrays(name: str, log: list[CycleLogEntry]) -> Arrays:
    keys = CycleLogEntry._fields
    return {f"{name} log {key}": np.array([getattr(entry, key) for entry in log]) for key in keys}


def _log(name: str, arrays: Arrays) -> list[CycleLogEntry]:
    cells, change, distance, *masses = (
        arrays[f"{name} log {key}"] for key in CycleLogEntry._fields
    )
    return list(map(CycleLogEntry, cells.tolist(), change.tolist(), distance.tolist(), *masses))
