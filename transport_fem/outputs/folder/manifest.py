"""Which files of a folder the product wrote, and replacing those alone."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from transport_fem.base.file_formats import digest, is_checkpoint, read_json, write_json
from transport_fem.base.writing import errors_naming
from transport_fem.outputs.folder.case_file import case_files_digest
from transport_fem.outputs.folder.names import CHECKPOINT, MANIFEST, REPORT, SUMMARIES, is_known
from transport_fem.outputs.folder.without_manifest import recognised_files
from transport_fem.version import __version__

FORMAT = 1


class Manifest:
    """The hashes of the product's files in a folder, and of the `case` that they are results of.

    While files are being replaced each may have two, so a kill at any moment leaves all known.
    A checkpoint carries its own hash, and is not listed.
    """

    def __init__(self, folder: Path, needs_case: bool = True) -> None:
        self.folder, path = folder, folder / MANIFEST
        self.exists = os.path.lexists(path)
        self._hashes: dict[str, list[str]] = {}
        self.case, self._unreadable = "", False
        if not self.exists:
            names = list(filter(self._is_regular_file, recognised_files(folder, needs_case)))
            self._hashes = {name: [digest(folder / name)] for name in names if name != CHECKPOINT}
            self.case = case_files_digest(folder, names)
            return
        content = {} if path.is_symlink() else read_json(path)
        files = content.get("files")
        listed = isinstance(files, dict) and all(isinstance(h, list) for h in files.values())
        if content.get("format") == FORMAT and listed:
            self._hashes, self.case = content["files"], content.get("case", "")
        else:
            self._unreadable = True

    @property
    def names(self) -> list[str]:
        """The files that the product wrote and that are still there, edited or not."""
        names = [name for name in self._hashes if os.path.lexists(self.folder / name)]
        return [*filter(is_known, names), *filter(self.owns, [CHECKPOINT])]

    def lists(self, name: str) -> bool:
        """Whether the product wrote a file, whatever has become of it."""
        return name in self._hashes

    def owns(self, name: str) -> bool:
        """Whether a file is as the product wrote it."""
        if not self._is_regular_file(name):
            return False
        if name == CHECKPOINT:
            return is_checkpoint(self.folder / name)
        return name in self._hashes and digest(self.folder / name) in self._hashes[name]

    def holds_users_report(self) -> bool:
        """Whether a report is here that the product did not write as it is."""
        return os.path.lexists(self.folder / REPORT) and not self.owns(REPORT)

    def holds_complete_results(self) -> bool:
        """Whether a run or a study of any kind that reached its end is here."""
        for name in set(SUMMARIES) & self._hashes.keys():
            path = self.folder / name
            if name.endswith(".json"):
                if path.is_file() and read_json(path).get("complete", True):
                    return True
            elif path.is_file() and b",incomplete\n" not in path.read_bytes():
                return True
        return False

    def obstacle(self, names: Iterable[str]) -> str | None:
        """Why one of some files may not be written or removed; None if all may."""
        if self._unreadable:
            return (
                "Earlier results cannot be told from your own files, since "
                f"{self.folder / MANIFEST} is damaged or is from a later version"
            )
        for name in sorted(names):
            for above in Path(name).parents[:-1]:
                path = self.folder / above
                if path.is_symlink() or (path.exists() and not path.is_dir()):
                    return f"The results would replace your own {path}"
            if os.path.lexists(path := self.folder / name) and not self.owns(name):
                why = ", which was edited since it was written" if name in self._hashes else ""
                return f"The results would replace your own {path}{why}"
        return None

    def replace(self, staging: Path, new: Collection[str], old: Collection[str], case: str) -> None:
        """Move the files `new` here from `staging`, and remove the files `old`."""
        added = {name: [digest(staging / name)] for name in new if name != CHECKPOINT}
        during = self._hashes | {name: self._hashes.get(name, []) + added[name] for name in added}
        after = {name: hashes for name, hashes in self._hashes.items() if name not in old} | added
        # All that needs room on the disk comes before the first change.
        for draft, of_case, hashes in ((".during", "", during), (".after", case, after)):
            files = dict(sorted(hashes.items()))
            content = {"format": FORMAT, "version": __version__, "case": of_case, "files": files}
            write_json(staging / draft, content)
        for name in [MANIFEST, *new]:
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / ".during").replace(self.folder / MANIFEST)
        for name in sorted({*old, *new}, key=lambda name: name not in SUMMARIES):
            if name in SUMMARIES or name not in new:
                (self.folder / name).unlink(missing_ok=True)
        for name in sorted(new, key=lambda name: name in SUMMARIES):
            with errors_naming(self.folder / name):
                (staging / name).replace(self.folder / name)
        (staging / ".after").replace(self.folder / MANIFEST)
        self._hashes, self.case, self.exists = after, case, True
        prune(self.folder, old)

    def discard(self, names: Collection[str]) -> None:
        """Remove those of some files that are untouched, and the folder if nothing else is left."""
        if self._unreadable:
            return
        for name in filter(self.owns, names):
            (self.folder / name).unlink()
        if not self.names:
            (self.folder / MANIFEST).unlink(missing_ok=True)
        prune(self.folder.parent, [f"{self.folder.name}/{name}" for name in [*names, MANIFEST]])

    def _is_regular_file(self, name: str) -> bool:
        """Whether a file lies in the folder itself, and not behind a link."""
        path = self.folder / name
        return path.is_file() and path.resolve() == self.folder.resolve() / name


def prune(folder: Path, removed: Iterable[str]) -> None:
    """Remove the folders that some removed files have left empty."""
    for above in sorted({p for name in removed for p in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / above).rmdir()
