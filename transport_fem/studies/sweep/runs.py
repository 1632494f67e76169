"""One run of a sweep: making it, and reading it back from its own result folder."""

from __future__ import annotations

import csv
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.file_formats import as_json, read_json, write_json
from transport_fem.base.parallel import Comm, on_root
from transport_fem.models.problem import Problem
from transport_fem.outputs.folder.manifest import Manifest
from transport_fem.outputs.folder.names import SWEPT
from transport_fem.simulation.loop import simulation_of
from transport_fem.simulation.recording import recording
from transport_fem.simulation.resolution.search import choose
from transport_fem.simulation.signals import stop_if_signalled
from transport_fem.simulation.watchers import stop_on_signal, with_progress
from transport_fem.studies.sweep.identity import identity
from transport_fem.version import __version__

FORMAT = 1
DONE, FAILED, NOT_RUN = "done", "failed", "not run"
_TABLES = ("outlet", "probes", "wells", "profile")


@dataclass(frozen=True, eq=False, repr=False)
class SweptRun:
    """One row of a sweep. Only a run that is done has a summary and curves, as a Result's."""

    status: str
    """"done", "failed", or "not run" in a sweep that was stopped."""
    cause: str = ""
    """Why it failed."""
    values: dict[str, Any] = field(default_factory=dict)
    """Those of the swept keys."""
    problem: Problem | None = None
    """As it was stated; None if that was refused."""
    summary: dict[str, Any] = field(default_factory=dict)
    """The content of its summary.json."""
    t: Array | None = None
    """The sample times."""
    outlet: Array | None = None
    """As (samples, species); None if nothing flows out."""
    probes: Array | None = None
    """As (samples, probes, species)."""
    wells: dict[str, Array] = field(default_factory=dict)
    """By name, as (samples, species)."""
    profile: tuple[Array, Array] | None = None
    """In 1D, the nodes and the final values."""
    folder: str = ""
    """That of its result files, within the sweep's."""
    reused: bool = False
    """Whether it was in that folder already."""

    def __repr__(self) -> str:
        return f"<Run of a sweep at {self.values}: {self.status}>"

    @property
    def warnings(self) -> list[str]:
        """Those of its summary."""
        return self.summary.get("warnings", [])


def attempt(problem: Problem, comm: Comm, folder: Path | None, case: str) -> SweptRun:
    """A run, or why it failed. `case` is the problem's identity. Signals must be noted."""
    try:
        return _recorded(problem, comm, folder, case) if folder else _in_memory(problem, comm)
    except (InputError, SolverError) as error:
        return SweptRun(FAILED, str(error))
    except Exception as error:
        # Any other error may be one rank's alone, and the others would wait for it.
        if comm.size > 1:
            raise
        memory = isinstance(error, MemoryError)
        return SweptRun(FAILED, "Out of memory. Lower mesh.cells." if memory else repr(error))


def stored(folder: Path, problem: Problem, case: str) -> SweptRun | None:
    """The run in a folder, if it is whole and untouched, of this case and of this version."""
    if read_json(folder / SWEPT) != _record(case):
        return None
    there, summary = Manifest(folder), read_json(folder / "summary.json")
    files = {name: f"{name}.csv" for name in _TABLES if there.lists(f"{name}.csv")}
    if not (summary.get("complete") and all(map(there.owns, ["summary.json", *files.values()]))):
        return None
    tables = {name: _numbers(folder / file) for name, file in files.items()}
    species, profile, found = (
        len(problem.model.names),
        tables.pop("profile", None),
        dict[str, Any](),
    )
    for name, rows in tables.items():
        found |= {"t": rows[:, 0], name: rows[:, 1:].reshape(len(rows), -1, species)}
    if "outlet" in found:
        found["outlet"] = found["outlet"][:, 0]
    if "wells" in found:
        found["wells"] = dict(zip(summary["wells"], found["wells"].swapaxes(0, 1), strict=True))
    if profile is not None and profile.shape[1] == 1 + species:
        found["profile"] = profile[:, :1], profile[:, 1:]
    return SweptRun(DONE, summary=summary, **found)


def _record(case: str) -> dict[str, Any]:
    return {"format": FORMAT, "version": __version__, "case": case}


def _numbers(path: Path) -> Array:
    with path.open(newline="", encoding="utf-8") as file:
        next(csv.reader(file))
        return np.loadtxt(file, delimiter=",", ndmin=2)


def _recorded(problem: Problem, comm: Comm, folder: Path, case: str) -> SweptRun:
    def record(path: Path) -> None:
        # Its files are looked at again, since the sweep may have begun long ago.
        on_root(comm, lambda: write_json(path, _record(identity(problem))))

    with recording(problem, folder, False, comm) as recorded:
        recorded.run(if_whole={SWEPT: record})
    if found := on_root(comm, lambda: stored(folder, problem, case)):
        return found
    stop_if_signalled(comm)
    raise InputError("A file of the case changed during the sweep. Give the command again.")


def _in_memory(problem: Problem, comm: Comm) -> SweptRun:
    simulation = simulation_of(choose(problem, comm), comm, from_start=False)
    with with_progress(simulation, stop_on_signal) as after_step:
        result = simulation.run(after_step)
    probes = result.probes if result.probes.size else None
    has_curves = result.outlet is not None or probes is not None or result.wells
    on_line = result.probe_points.shape[1] == 1 and problem.output.profile is not False
    return SweptRun(
        DONE,
        summary=as_json(result.summary()),
        t=result.t if has_curves else None,
        outlet=result.outlet,
        probes=probes,
        wells=result.wells,
        profile=result.profile() if on_line else None,
    )
