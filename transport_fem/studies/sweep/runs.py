"""One run of a sweep: making it, and reading it back from its own result folder."""

from __future__ import annotations

import csv
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.file_formats import as_json, digest, read_json, write_json
from transport_fem.base.parallel import Comm, on_root
from transport_fem.base.warning_log import warnings_not_logged
from transport_fem.models.problem import Problem
from transport_fem.outputs.digest_of_0_2 import case_digest_of_0_2
from transport_fem.outputs.fingerprint import FileDigest, case_digest
from transport_fem.outputs.folder.manifest import Manifest
from transport_fem.outputs.folder.names import SWEPT
from transport_fem.simulation.preparing import prepare
from transport_fem.simulation.recording import recording
from transport_fem.simulation.signals import stop_if_signalled
from transport_fem.version import __version__

FORMAT = 1
DONE, FAILED, NOT_RUN = "done", "failed", "not run"
FOLDER_NAME_LENGTH = 16
_TABLES = ("outlet", "probes", "wells", "streams", "profile")


@dataclass(frozen=True, eq=False, repr=False)
class SweptRun:
    """One row of a sweep. Only a run that is done has a summary and curves, as a Result's."""

    status: str
    """"done", "failed", or "not run" in a sweep that was stopped."""
    cause: str = ""
    """Why the run failed."""
    values: dict[str, Any] = field(default_factory=dict)
    """The values of the swept keys."""
    problem: Problem | None = None
    """The problem as it was stated; None if that was refused."""
    summary: dict[str, Any] = field(default_factory=dict)
    """The content of its summary.json."""
    t: Array | None = None
    """The sample times."""
    outlet: Array | None = None
    """The outlet curve, as (samples, species); None if nothing flows out."""
    probes: Array | None = None
    """The curves of the probes, as (samples, probes, species)."""
    wells: dict[str, Array] = field(default_factory=dict)
    """The curve of each well by its name, as (samples, species)."""
    profile: tuple[Array, Array] | None = None
    """In 1D, the nodes and the final values."""
    folder: str = ""
    """The folder of its result files, within the sweep's."""
    reused: bool = False
    """Whether the run was in that folder already."""
    streams: dict[str, Array] = field(default_factory=dict)
    """The curve of each part and outlet of a flow sheet by its name, as (samples, species)."""

    def __repr__(self) -> str:
        return f"<Run of a sweep at {self.values}: {self.status}>"

    @property
    def warnings(self) -> list[str]:
        """The warnings of its summary."""
        return self.summary.get("warnings", [])


def run_digest(problem: Problem, runs: Path | None, file_digest: FileDigest = digest) -> str:
    """The hash that names a run: that of version 0.2, if `runs` holds a folder by that name.

    It is empty if the problem holds an object of the user's own, which may have changed unseen.
    """
    if runs:
        released = case_digest_of_0_2(problem, file_digest)
        if released and (runs / released[:FOLDER_NAME_LENGTH]).is_dir():
            return released
    return case_digest(problem, file_digest)


@warnings_not_logged()
def run_in_memory(problem: Problem, comm: Comm) -> SweptRun:
    """Solve a problem as `run` does. Signals must be noted."""
    result = prepare(problem, comm).run()
    probes = result.probes if result.probes.size else None
    has_curves = result.outlet is not None or probes is not None or result.wells or result.streams
    on_line = result.probe_points.shape[1] == 1 and problem.output.profile is not False
    return SweptRun(
        DONE,
        summary=as_json(result.summary()),
        t=result.t if has_curves else None,
        outlet=result.outlet,
        probes=probes,
        wells=result.wells,
        streams=result.streams,
        profile=result.profile() if on_line else None,
    )


@warnings_not_logged()
def run_into_folder(problem: Problem, comm: Comm, folder: Path, case_hash: str) -> SweptRun:
    """Solve a problem as `run` does with a folder, and read it back. Signals must be noted."""

    def write_stamp(path: Path) -> None:
        # The case's files are looked at again, since the sweep may have begun long ago.
        on_root(comm, lambda: write_json(path, _stamp(run_digest(problem, folder.parent))))

    with recording(problem, folder, False, comm) as recorded:
        recorded.run(if_whole={SWEPT: write_stamp})
    if run := on_root(comm, lambda: read_stored_run(folder, problem, case_hash)):
        return run
    stop_if_signalled(comm)
    raise InputError("A file of the case changed during the sweep. Give the command again.")


def failed_run(error: Exception) -> SweptRun:
    """The row of a run that has ended in an error."""
    if isinstance(error, MemoryError):
        return SweptRun(FAILED, "Out of memory. Lower mesh.cells.")
    is_foreseen = isinstance(error, InputError | SolverError)
    return SweptRun(FAILED, str(error) if is_foreseen else repr(error))


def read_stored_run(folder: Path, problem: Problem, case_hash: str) -> SweptRun | None:
    """The run in a folder, if it is whole and untouched, of this case and of this version."""
    if read_json(folder / SWEPT) != _stamp(case_hash):
        return None
    manifest, summary = Manifest(folder), read_json(folder / "summary.json")
    files = {name: f"{name}.csv" for name in _TABLES if manifest.lists(f"{name}.csv")}
    is_untouched = all(map(manifest.owns, ["summary.json", *files.values()]))
    if not (summary.get("complete") and is_untouched):
        return None
    tables = {name: _read_numbers(folder / file) for name, file in files.items()}
    species = len(problem.model.names)
    profile = tables.pop("profile", None)
    curves: dict[str, Any] = {}
    streams = problem.sheet.streams_of_result if problem.sheet else []
    # The signals of any detectors follow the species of the outlet, and those of the streams.
    ends = {"outlet": 1 + species, "streams": 1 + species * len(streams)}
    for name, rows in tables.items():
        values = rows[:, 1 : ends.get(name)]
        curves |= {"t": rows[:, 0], name: values.reshape(len(rows), -1, species)}
    if "outlet" in curves:
        curves["outlet"] = curves["outlet"][:, 0]
    if "streams" in curves:
        curves["streams"] = dict(zip(streams, curves["streams"].swapaxes(0, 1), strict=True))
    if "wells" in curves:
        curves["wells"] = dict(zip(summary["wells"], curves["wells"].swapaxes(0, 1), strict=True))
    if profile is not None and profile.shape[1] == 1 + species:
        curves["profile"] = profile[:, :1], profile[:, 1:]
    return SweptRun(DONE, summary=summary, **curves)


def _stamp(case_hash: str) -> dict[str, Any]:
    """The content of the file that marks a run as whole, and tells whose it is."""
    return {"format": FORMAT, "version": __version__, "case": case_hash}


def _read_numbers(path: Path) -> Array:
    with path.open(newline="", encoding="utf-8") as file:
        next(csv.reader(file))
        return np.loadtxt(file, delimiter=",", ndmin=2)
