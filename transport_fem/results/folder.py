"""A result folder. New files are staged in it, and replace the old once all are there."""

from __future__ import annotations

import fcntl
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

from transport_fem.errors import InputError
from transport_fem.interrupts import held_signals
from transport_fem.parallel import Comm, on_root

CHECKPOINT = "checkpoint.npz"
STAGING = ".unfinished"
RUN_FILES = re.compile(
    r"(outlet|probes|profile)\.csv|(curves|field)\.png|fields\.(pvd|\d{4,}\.vtu)|flow\.vtu"
    r"|case\.toml|checkpoint\.npz"
)
"""The files that a run may or may not write. Other files in the folder are left alone."""
# Whichever of these is present vouches for the files beside it.
_SEALS = ("summary.json", "fit.json", "convergence.csv")


class Folder:
    """Holds a folder for one run. With `keep_staged`, what a killed run had staged is kept."""

    def __init__(self, path: str | Path, comm: Comm, keep_staged: bool = False) -> None:
        self.path, self._comm, self._keep = Path(path), comm, keep_staged
        self.staging, self.checkpoint = self.path / STAGING, self.path / CHECKPOINT
        self._lock: IO[str] | None = None
        self._made = False

    def __enter__(self) -> Self:
        on_root(self._comm, self._open)
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock:
            # Snapshots that a checkpoint counts on must outlive a run that did not publish.
            if not (self.checkpoint.exists() and any(self.staging.glob("fields.*"))):
                shutil.rmtree(self.staging, ignore_errors=True)
            self._lock.close()
            if self._made and not any(self.path.iterdir()):
                self.path.rmdir()

    def publish(
        self, outdated: re.Pattern[str] | None = RUN_FILES, keep: Iterable[str] = ()
    ) -> None:
        """Move the staged files into place, and remove the `outdated` ones not named in `keep`."""
        on_root(self._comm, lambda: self._publish(outdated, set(keep)))

    def _open(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give a folder for the results.")
        self._made = not self.path.exists()
        self.staging.mkdir(parents=True, exist_ok=True)
        lock = (self.staging / ".lock").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            raise InputError(
                f"Another run is writing to {self.path}. Choose another folder."
            ) from None
        except OSError:
            pass  # Some cluster file systems have no locks.
        self._lock = lock
        for file in self._staged():
            if not (self._keep and file.name.startswith("fields.")):
                shutil.rmtree(file) if file.is_dir() else file.unlink()

    def _staged(self) -> list[Path]:
        return [file for file in self.staging.iterdir() if file.name != ".lock"]

    def _publish(self, outdated: re.Pattern[str] | None, keep: set[str]) -> None:
        files = sorted(self._staged(), key=lambda file: file.name in _SEALS)
        for file in files:
            if (self.path / file.name).is_dir() and not file.is_dir():
                raise InputError(
                    f"{self.path / file.name} is a folder. Remove it, or choose another."
                )
        # In a folder that no run has written to, a file of any name is the user's own.
        if not any((self.path / name).exists() for name in ("summary.json", "case.toml")):
            outdated = None
        with held_signals():
            for file in files:
                if file.name in _SEALS:
                    (self.path / file.name).unlink(missing_ok=True)
            for old in self.path.iterdir():
                if outdated and outdated.fullmatch(old.name) and old.name not in keep:
                    with suppress(IsADirectoryError):
                        old.unlink()
            for file in files:
                if file.is_dir():
                    shutil.copytree(file, self.path / file.name, dirs_exist_ok=True)
                    shutil.rmtree(file)
                else:
                    file.replace(self.path / file.name)
