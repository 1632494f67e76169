"""A result folder. New files are staged in it, and replace the product's old ones all at once.

Results that may not take the place of what is there go into a folder beside it: incomplete ones
if those there are complete, and any that would replace a file of the user's.
"""

from __future__ import annotations

import itertools
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

from transport_fem.base.errors import InputError
from transport_fem.base.file_formats import digest, is_checkpoint
from transport_fem.base.interrupts import held_signals
from transport_fem.base.parallel import Comm, on_root
from transport_fem.base.writing import FileError
from transport_fem.models.problem import Problem
from transport_fem.outputs.folder.case_file import case_files_digest, case_name, write_case
from transport_fem.outputs.folder.manifest import Manifest
from transport_fem.outputs.folder.names import (
    CASE_FILES,
    CHECKPOINT,
    MANIFEST,
    REPORT,
    SNAPSHOT,
)
from transport_fem.outputs.folder.staging import StagingFolder, staged_files
from transport_fem.outputs.folder.write_plan import WritePlan

_INCOMPLETE = "incomplete"
_SO_FAR = "The results so far are"

type Writers = dict[str, Callable[[Path], object]]
"""For each file, what writes it at a path. Every rank must call them, in their order."""


def on_first_rank(comm: Comm, files: Mapping[str, Callable[[Path], object]]) -> Writers:
    """Writers that every rank calls, made from writers for rank 0 alone."""

    def collective(write: Callable[[Path], object], path: Path) -> None:
        on_root(comm, lambda: write(path))

    return {name: partial(collective, write) for name, write in files.items()}


class ResultFolder:
    """A folder that one command has locked for its results.

    The command declares a `WritePlan`, stages its files, and publishes them. Every rank makes each
    call, and the first does the work. The folder must not lie in the model of any `problems`.
    """

    def __init__(self, path: str | Path, comm: Comm, problems: Iterable[Problem] = ()) -> None:
        for model in (p.flow.modflow for p in problems if p.flow and p.flow.modflow):
            if Path(path).resolve().is_relative_to(Path(model).resolve()):
                raise InputError(
                    f"The results would go into {path}, within the MODFLOW model's folder, which "
                    "is only ever read. Give a folder outside it, as with --out."
                )
        self.path, self.comm = Path(path), comm
        self._plan = WritePlan([])
        self._area: StagingFolder
        self._with_needed_snapshots: list[Path] = []
        """The staging folders whose snapshots a checkpoint counts on."""
        self._snapshots_of_0_1: list[Path] = []
        """The snapshots that version 0.1 staged for its checkpoint."""
        self._used_folders = {self.path / _INCOMPLETE}
        self._checkpoint_folder = self.path
        """Where the last checkpoint went."""

    def __enter__(self) -> Self:
        self.staging = on_root(self.comm, self._open)
        return self

    def __exit__(self, *_: object) -> None:
        if self.comm.rank == 0:
            self._area.close(self._with_needed_snapshots if self._checkpoints() else [])

    def reserve(self, size: int) -> None:
        """Set aside room for the most valuable results, in case the disk fills before the end."""
        with suppress(InputError):
            self._reserve(self.staging / MANIFEST, min(size, 2**26))

    def stage_case(self, problem: Problem, number: int = 1) -> tuple[list[str], str]:
        """Stage the files of a case, and give the names of all such files and their digest."""
        write = partial(write_case, problem, self.staging, number)
        self.stage({case_name(number): lambda _: on_root(self.comm, write)})

        def work() -> tuple[list[str], str]:
            names = list(filter(CASE_FILES.fullmatch, staged_files(self.staging)))
            return names, case_files_digest(self.staging, names)

        return on_root(self.comm, work)

    def stage(self, files: Writers) -> None:
        """Write files, all of them or none. An error names the file as the user would find it."""
        for name, write in files.items():
            try:
                write(self.staging / name)
            except InputError as error:
                self.unstage(files)
                raise self._as_published(error, name) from None

    def stage_last(self, files: Writers) -> None:
        """Stage the last files, and make sure of the room to publish all."""
        self.unstage([MANIFEST])
        self.stage(files | {MANIFEST: self._reserve})
        self.unstage([MANIFEST])

    def publish_what_fits(self, files: Writers, what: str = _SO_FAR) -> str:
        """Publish as incomplete the first file and as many others as the disk takes; say where."""
        first, *others = files
        missing = []
        try:
            self.unstage([MANIFEST])
            self.stage({first: files[first]})
            self.reserve(0)
            for name in others:
                try:
                    self.stage({name: files[name]})
                except InputError:
                    missing.append(name)
            self.unstage([MANIFEST])
            place = self.publish(complete=False)
        except InputError:
            return (
                f"No results could be written, and those in {self.path}, if any, are earlier ones."
            )
        lost = f"{', '.join(missing)} could not be written. " if missing else ""
        return lost + self.describe_incomplete(place, what)

    def unstage(self, names: Iterable[str]) -> None:
        """Remove some staged files."""

        def work() -> None:
            for name in names:
                (self.staging / name).unlink(missing_ok=True)

        on_root(self.comm, work)

    def declare(self, plan: WritePlan) -> None:
        """Say what is to be published, and refuse the folder if that would cost the user a file."""
        self._plan = plan = on_root(self.comm, lambda: self._sparing_users_report(plan))
        if obstacle := on_root(self.comm, lambda: plan.obstacle(plan.manifest(self.path))):
            raise InputError(f"{obstacle}. Move it, or choose another folder.")

    def checkpoints(self) -> list[Path]:
        """The checkpoints that a run may go on from, the latest first."""
        return on_root(self.comm, self._checkpoints) or [self.path / CHECKPOINT]

    def publish_checkpoint(self) -> Path:
        """Put the staged checkpoint in its place, which is given back."""

        def work() -> Path:
            names = [CHECKPOINT]
            if self.staging not in self._with_needed_snapshots:
                # The first checkpoint goes where the results can follow it.
                names += self._plan.names
            manifest = self._manifest_for_incomplete(lambda manifest: manifest.obstacle(names))
            if not manifest.exists:
                manifest.replace(self.staging, [], [], manifest.case)
            path = (self.staging / CHECKPOINT).replace(manifest.folder / CHECKPOINT)
            self._release_earlier_snapshots()
            self._with_needed_snapshots = [self.staging]
            return path

        return on_root(self.comm, work)

    def stage_snapshots_of(self, checkpoint: Path, hashes: Mapping[str, str]) -> list[str]:
        """Stage a checkpoint's snapshots, and give their hashes. An empty hash matches any file."""

        def work() -> list[str]:
            self._used_folders.add(checkpoint.parent)
            # A checkpoint of version 0.1 has no hashes, and its snapshots are in one of these.
            fixed = [self._area.top, self.path]
            anywhere = [*self._area.earlier, *self.incomplete_folders(), *fixed]
            for name, wanted in hashes.items():
                for file in (place / name for place in (anywhere if wanted else fixed)):
                    if file.is_file() and (not wanted or digest(file) == wanted):
                        self._area.add_existing(file)
                        break
            return [wanted or digest(self.staging / name) for name, wanted in hashes.items()]

        return on_root(self.comm, work)

    def publish(self, complete: bool, checkpoint: Path | None = None) -> Path:
        """Move the staged files and a `checkpoint` into place, and give the folder they went to."""

        def work() -> Path:
            if checkpoint and is_checkpoint(checkpoint):
                self._area.add_existing(checkpoint)
            names = staged_files(self.staging)
            case = case_files_digest(self.staging, names) or self._plan.case
            plan = self._sparing_users_report(replace(self._plan, names=names, case=case))
            if REPORT in names and REPORT not in plan.names:
                logging.getLogger(__name__).warning(
                    f"Note: {self.path / REPORT} is your own or was edited, so it is left as it "
                    "is. Move it to get the report of these results."
                )
            return self._publish_complete(plan) if complete else self._publish_incomplete(plan)

        with held_signals():
            return on_root(self.comm, work)

    def describe_incomplete(self, place: Path, what: str = _SO_FAR) -> str:
        """The sentences that say where incomplete results were published."""
        earlier = "" if place == self.path else f"What {self.path} held is left as it was. "
        return f"{earlier}{what} in {place}, marked incomplete."

    def incomplete_folders(self) -> list[Path]:
        """The folders of incomplete results. This call is not collective."""
        folders = (file.parent for file in self.path.glob(f"{_INCOMPLETE}*/{MANIFEST}"))
        named = re.compile(rf"{_INCOMPLETE}(-\d+)?")
        return [path for path in folders if named.fullmatch(path.name) and not path.is_symlink()]

    def _as_published(self, error: InputError, name: str) -> InputError:
        """The error of writing a staged file, with the path that the file was meant to have."""
        if not isinstance(error, FileError):
            return InputError(f"{self.path / name}: {error}")
        # A writer may write further files, such as the copies beside a case.
        if error.path and Path(error.path).is_relative_to(self.staging):
            name = str(Path(error.path).relative_to(self.staging))
        return FileError(self.path / name, error.reason)

    def _open(self) -> Path:
        self._area = staging = StagingFolder(self.path)
        self._with_needed_snapshots = staging.earlier
        if not (self.path / MANIFEST).exists() and is_checkpoint(self.path / CHECKPOINT):
            files = staging.top.iterdir()
            self._snapshots_of_0_1 = [file for file in files if SNAPSHOT.fullmatch(file.name)]
        return staging.path

    def _sparing_users_report(self, plan: WritePlan) -> WritePlan:
        """Version 0.1 wrote no report, so users' scripts may keep one of their own by that name."""
        if REPORT in plan.names and plan.manifest(self.path).holds_users_report():
            return replace(plan, names=[name for name in plan.names if name != REPORT])
        return plan

    def _reserve(self, path: Path, more: int = 0) -> None:
        """Take up the room that the manifests and their folder will need, and some `more`."""

        def work() -> None:
            # Some file systems take no room for zeros.
            path.write_bytes(os.urandom(16_384 + 400 * len(staged_files(path.parent)) + more))

        on_root(self.comm, work)

    def _publish_complete(self, plan: WritePlan) -> Path:
        manifest = plan.manifest(self.path)
        if obstacle := plan.obstacle(manifest):
            place = next(path for path in self._numbered("new") if not os.path.lexists(path))
            self._move(Manifest(place), plan, set())
            raise InputError(f"{obstacle}. It is left alone, and the results are in {place}.")
        self._move(manifest, plan, plan.outdated(manifest))
        if plan.replaces(CHECKPOINT):
            self._release_earlier_snapshots()
        for folder in self._used_folders.intersection(self.incomplete_folders()):
            with suppress(OSError):
                if not (beside := Manifest(folder)).holds_complete_results():
                    beside.discard(plan.outdated(beside))
        return self.path

    def _publish_incomplete(self, plan: WritePlan) -> Path:
        manifest = self._manifest_for_incomplete(plan.obstacle)
        self._move(manifest, plan, plan.outdated(manifest) - {CHECKPOINT})
        return manifest.folder

    def _move(self, manifest: Manifest, plan: WritePlan, outdated: set[str]) -> None:
        manifest.replace(self.staging, plan.names, outdated, plan.case)
        if self.staging in self._with_needed_snapshots:
            self._with_needed_snapshots.remove(self.staging)

    def _manifest_for_incomplete(self, obstacle: Callable[[Manifest], str | None]) -> Manifest:
        """The first folder in which incomplete results, or their checkpoint, cost nothing."""
        places = itertools.chain([self._checkpoint_folder], self._numbered(_INCOMPLETE))
        while True:
            place = next(places)
            if place != self.path and (place.is_symlink() or place.is_file()):
                continue
            manifest = self._plan.manifest(place)
            if not (manifest.holds_complete_results() or obstacle(manifest)):
                self._used_folders.add(place)
                self._checkpoint_folder = place
                return manifest

    def _numbered(self, name: str) -> Iterator[Path]:
        return (self.path / (f"{name}-{k}" if k > 1 else name) for k in itertools.count(1))

    def _release_earlier_snapshots(self) -> None:
        """The snapshots that were staged for an earlier checkpoint are no longer needed."""
        self._with_needed_snapshots = []
        while self._snapshots_of_0_1:
            self._snapshots_of_0_1.pop().unlink(missing_ok=True)

    def _checkpoints(self) -> list[Path]:
        files = (folder / CHECKPOINT for folder in [*self.incomplete_folders(), self.path])
        return sorted(filter(Path.is_file, files), key=lambda file: -file.stat().st_mtime_ns)
