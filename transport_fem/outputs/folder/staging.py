"""Where new files wait until all are there: a folder of its own for each run, in .unfinished/."""

from __future__ import annotations

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Container
from contextlib import suppress
from pathlib import Path
from typing import IO

from transport_fem.base.errors import InputError
from transport_fem.base.launchers import unconnected_tasks
from transport_fem.base.writing import DRAFT, atomic_write
from transport_fem.outputs.folder.manifest import prune
from transport_fem.outputs.folder.names import MANIFEST, SNAPSHOT, STAGING, is_known

_RUN_PREFIX = "transport-fem-"
# Room that is set aside, a manifest's two drafts, and where version 0.2 drafted a checkpoint.
_SCRATCH = (MANIFEST, ".during", ".after", f"{STAGING}/.partial")


class StagingFolder:
    """Locks a result folder, and gives this run an empty folder `path` in it for new files."""

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Give a folder for the results.")
        self.top = folder / STAGING
        self._made = [path for path in (folder, *folder.parents) if not path.exists()]
        if self.top.is_symlink() or self.top.is_file() or (self.top / ".lock").is_symlink():
            raise InputError(
                f"{self.top} is needed for new files. Move it, or choose another folder."
            )
        self._lock = _locked(self.top / ".lock", folder)
        leftovers = self.top.glob(f"{_RUN_PREFIX}*")
        self.earlier = [path for path in leftovers if path.is_dir() and not path.is_symlink()]
        """The staging folders that killed runs have left."""
        for run_folder in self.earlier:
            _clear(run_folder, keep_snapshots=True)
        self.path = self.top / Path(tempfile.mkdtemp(prefix=_RUN_PREFIX, dir=self.top)).name
        self.path.chmod(self.top.stat().st_mode)

    def add_existing(self, source: Path) -> None:
        """Stage a file that is there already, and leave it there too."""
        try:
            os.link(source, self.path / source.name)
        except OSError:
            with atomic_write(self.path / source.name) as draft:
                shutil.copyfile(source, draft)

    def close(self, keep: Container[Path]) -> None:
        """Clear all but the snapshots of the staging folders in `keep`, and give up the lock."""
        for run_folder in [self.path, *self.earlier]:
            _clear(run_folder, run_folder in keep)
        if not os.fstat(self._lock.fileno()).st_size:
            (self.top / ".lock").unlink(missing_ok=True)
        self._lock.close()
        for path in [self.top, *self._made]:
            with suppress(OSError):
                path.rmdir()


def staged_files(run_folder: Path) -> list[str]:
    """The result files in a run's staging folder."""
    names = (str(file.relative_to(run_folder)) for file in run_folder.rglob("*") if file.is_file())
    return sorted(filter(is_known, names))


def _clear(run_folder: Path, keep_snapshots: bool) -> None:
    """Remove what a run has staged, and its folder if that is then empty."""
    drafts = [file.name for file in run_folder.glob(".*") if DRAFT.fullmatch(file.name)]
    for name in [*staged_files(run_folder), *drafts, *_SCRATCH]:
        if not (keep_snapshots and SNAPSHOT.fullmatch(name)):
            (run_folder / name).unlink(missing_ok=True)
    folders = [path for path in [run_folder, *run_folder.rglob("*")] if path.is_dir()]
    prune(run_folder.parent, [str(path.relative_to(run_folder.parent) / "*") for path in folders])


def _locked(path: Path, folder: Path) -> IO[str]:
    """The open file of a folder's lock. A run that is ending or was killed holds it a moment more.

    A run that ends removes the file, so each attempt opens it anew.
    """
    for _ in range(20):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            time.sleep(0.05)
            continue
        except OSError:
            pass  # Some cluster file systems have no locks.
        if os.fstat(file.fileno()).st_nlink:
            return file
        file.close()
    cure = unconnected_tasks() or "Choose another folder."
    raise InputError(f"Another run is writing to {folder}. {cure}")
