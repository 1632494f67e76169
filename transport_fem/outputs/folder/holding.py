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
from transport_fem.models.problem import Problem
from transport_fem.outputs.folder.case_file import case_name, fingerprint, write_case
from transport_fem.outputs.folder.manifest import Manifest
from transport_fem.outputs.folder.names import (
    CASE_FILES,
    CHECKPOINT,
    MANIFEST,
    PARTIAL,
    REPORT,
    SNAPSHOT,
)
from transport_fem.outputs.folder.staging import Staging, staged
from transport_fem.outputs.folder.write_plan import WritePlan

_INCOMPLETE = "incomplete"
_SO_FAR = "The results so far are"

type Writers = dict[str, Callable[[Path], object]]
"""For each file, what writes it at a path. Every rank must call them, in their order."""


class ResultFolder:
    """Holds a folder for one command. Every rank makes each call, and the first does the work."""

    def __init__(self, path: str | Path, comm: Comm) -> None:
        self.path, self.comm, self._claim = Path(path), comm, WritePlan([])
        self._staging: Staging
        self._needed: list[Path] = []
        """The places of staged snapshots that a checkpoint counts on."""
        self._unrecorded: list[Path] = []
        """The snapshots that version 0.1 staged for its checkpoint."""
        self._used = {self.path / _INCOMPLETE}
        self._latest = self.path
        """Where the last checkpoint went."""

    def __enter__(self) -> Self:
        self.staging = on_root(self.comm, self._open)
        return self

    def __exit__(self, *_: object) -> None:
        if self.comm.rank == 0:
            self._staging.close(self._needed if self._checkpoints() else [])

    def reserve(self, size: int) -> None:
        """Set aside room for the most valuable results, in case the disk fills before the end."""
        with suppress(InputError):
            self._reserve(self.staging / MANIFEST, min(size, 2**26))

    def stage_case(self, problem: Problem, number: int = 1) -> tuple[list[str], str]:
        """Stage the files of a case, and give the names of all such files and their fingerprint."""
        write = partial(write_case, problem, self.staging, number)
        self.stage({case_name(number): lambda _: on_root(self.comm, write)})

        def work() -> tuple[list[str], str]:
            names = list(filter(CASE_FILES.fullmatch, staged(self.staging)))
            return names, fingerprint(self.staging, names)

        return on_root(self.comm, work)

    def stage(self, files: Writers) -> None:
        """Write files, all of them or none. An error names the file as the user would find it."""
        for name, write in files.items():
            try:
                write(self.staging / name)
            except InputError as error:
                self.unstage([*files, PARTIAL])
                cause = str(error).replace(str(self.staging), str(self.path))
                named = str(self.staging) in str(error) and PARTIAL not in cause
                raise InputError(cause if named else f"{self.path / name}: {cause}") from None

    def stage_last(self, files: Writers) -> None:
        """The same, and make sure of the room to publish them."""
        self.unstage([MANIFEST])
        self.stage(files | {MANIFEST: self._reserve})
        self.unstage([MANIFEST])

    def keep(self, files: Writers, what: str = _SO_FAR) -> str:
        """Publish as incomplete the first file and as many others as the disk takes; say where."""
        (first, *others), missing = files, []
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
        return lost + self.whereabouts(place, what)

    def unstage(self, names: Iterable[str]) -> None:
        """Remove some staged files."""

        def work() -> None:
            for name in names:
                (self.staging / name).unlink(missing_ok=True)

        on_root(self.comm, work)

    def claim(self, claim: WritePlan) -> None:
        """Say what is to be published, and refuse the folder if that would cost the user a file."""
        self._claim = claim = on_root(self.comm, lambda: self._beside_users_report(claim))
        if obstacle := on_root(self.comm, lambda: claim.obstacle(claim.manifest(self.path))):
            raise InputError(f"{obstacle}. Move it, or choose another folder.")

    def checkpoints(self) -> list[Path]:
        """Those that a run may go on from, the latest first."""
        return on_root(self.comm, self._checkpoints) or [self.path / CHECKPOINT]

    def keep_checkpoint(self) -> Path:
        """Put the staged checkpoint in its place, which is given back."""

        def work() -> Path:
            # The first one goes where the results can follow it.
            names = [CHECKPOINT, *([] if self.staging in self._needed else self._claim.names)]
            there = self._for_incomplete(lambda there: there.obstacle(names))
            if not there.recorded:
                there.replace(self.staging, [], [], there.case)
            path = (self.staging / CHECKPOINT).replace(there.folder / CHECKPOINT)
            self._forget_earlier()
            self._needed = [self.staging]
            return path

        return on_root(self.comm, work)

    def adopt(self, checkpoint: Path, hashes: Mapping[str, str]) -> list[str]:
        """Stage a checkpoint's snapshots, and give their hashes. An empty one stands for any."""

        def work() -> list[str]:
            self._used.add(checkpoint.parent)
            places = [*self._staging.earlier, *self._beside(), self._staging.top, self.path]
            for name, wanted in hashes.items():
                for file in (place / name for place in (places if wanted else places[-2:])):
                    if file.is_file() and (not wanted or digest(file) == wanted):
                        self._staging.adopt(file)
                        break
            return [wanted or digest(self.staging / name) for name, wanted in hashes.items()]

        return on_root(self.comm, work)

    def publish(self, complete: bool, checkpoint: Path | None = None) -> Path:
        """Move the staged files and a `checkpoint` into place, and give the folder they went to."""

        def work() -> Path:
            if checkpoint and is_checkpoint(checkpoint):
                self._staging.adopt(checkpoint)
            names = staged(self.staging)
            case = fingerprint(self.staging, names) or self._claim.case
            claim = self._beside_users_report(replace(self._claim, names=names, case=case))
            if REPORT in names and REPORT not in claim.names:
                logging.getLogger(__name__).warning(
                    f"Note: {self.path / REPORT} is your own or was edited, so it is left as it "
                    "is. Move it to get the report of these results."
                )
            return self._publish_complete(claim) if complete else self._publish_incomplete(claim)

        with held_signals():
            return on_root(self.comm, work)

    def whereabouts(self, place: Path, what: str = _SO_FAR) -> str:
        """The sentences that say where incomplete results were published."""
        earlier = "" if place == self.path else f"What {self.path} held is left as it was. "
        return f"{earlier}{what} in {place}, marked incomplete."

    def _open(self) -> Path:
        self._staging = staging = Staging(self.path)
        self._needed = staging.earlier
        if not (self.path / MANIFEST).exists() and is_checkpoint(self.path / CHECKPOINT):
            self._unrecorded = [f for f in staging.top.iterdir() if SNAPSHOT.fullmatch(f.name)]
        return staging.path

    def _beside_users_report(self, claim: WritePlan) -> WritePlan:
        """Version 0.1 wrote no report, so users' scripts may keep one of their own by that name."""
        if REPORT in claim.names and claim.manifest(self.path).holds_users_report():
            return replace(claim, names=[name for name in claim.names if name != REPORT])
        return claim

    def _reserve(self, path: Path, more: int = 0) -> None:
        """Take up the room that the manifests and their folder will need, and some `more`."""

        def work() -> None:
            # Some file systems take no room for zeros.
            path.write_bytes(os.urandom(16_384 + 400 * len(staged(path.parent)) + more))

        on_root(self.comm, work)

    def _publish_complete(self, claim: WritePlan) -> Path:
        there = claim.manifest(self.path)
        if obstacle := claim.obstacle(there):
            place = next(path for path in self._numbered("new") if not os.path.lexists(path))
            self._move(Manifest(place), claim, set())
            raise InputError(f"{obstacle}. It is left alone, and the results are in {place}.")
        self._move(there, claim, claim.outdated(there))
        if claim.replaces(CHECKPOINT):
            self._forget_earlier()
        for folder in self._used.intersection(self._beside()):
            with suppress(OSError):
                if not (beside := Manifest(folder)).holds_complete_results():
                    beside.discard(claim.outdated(beside))
        return self.path

    def _publish_incomplete(self, claim: WritePlan) -> Path:
        there = self._for_incomplete(claim.obstacle)
        self._move(there, claim, claim.outdated(there) - {CHECKPOINT})
        return there.folder

    def _move(self, there: Manifest, claim: WritePlan, outdated: set[str]) -> None:
        there.replace(self.staging, claim.names, outdated, claim.case)
        self._needed = [place for place in self._needed if place != self.staging]

    def _for_incomplete(self, obstacle: Callable[[Manifest], str | None]) -> Manifest:
        """The first folder in which incomplete results, or their checkpoint, cost nothing."""
        places = itertools.chain([self._latest], self._numbered(_INCOMPLETE))
        while True:
            place = next(places)
            if place != self.path and (place.is_symlink() or place.is_file()):
                continue
            there = self._claim.manifest(place)
            if not (there.holds_complete_results() or obstacle(there)):
                self._used.add(place)
                self._latest = place
                return there

    def _numbered(self, name: str) -> Iterator[Path]:
        return (self.path / (f"{name}-{k}" if k > 1 else name) for k in itertools.count(1))

    def _forget_earlier(self) -> None:
        """The snapshots that were staged for an earlier checkpoint are no longer needed."""
        self._needed = []
        while self._unrecorded:
            self._unrecorded.pop().unlink(missing_ok=True)

    def _beside(self) -> list[Path]:
        """The folders of incomplete results."""
        folders = (file.parent for file in self.path.glob(f"{_INCOMPLETE}*/{MANIFEST}"))
        named = re.compile(rf"{_INCOMPLETE}(-\d+)?")
        return [f for f in folders if named.fullmatch(f.name) and not f.is_symlink()]

    def _checkpoints(self) -> list[Path]:
        files = (folder / CHECKPOINT for folder in [*self._beside(), self.path])
        return sorted(filter(Path.is_file, files), key=lambda file: -file.stat().st_mtime_ns)
