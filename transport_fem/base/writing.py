"""Writing a file whole or not at all. Every file that a user gets is written through here."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Buffer, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from transport_fem.base.errors import InputError

DRAFT = re.compile(r"\.draft-[0-9a-f]{8}-.+")
"""The name of a file that is being written. Only a process that is killed leaves one behind."""


class FileError(InputError):
    """The operating system refused to read or write the file at `path`, if that is known."""

    def __init__(self, path: str | Path | None, reason: str) -> None:
        place = f"{path}: " if path else ""
        super().__init__(f"{place}{reason}. Check the path and the disk.")
        self.path, self.reason = path, reason

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.reason), {"args": self.args}


@contextmanager
def file_errors() -> Iterator[None]:
    """Raise a FileError in place of any OSError."""
    try:
        yield
    except OSError as error:
        raise FileError(error.filename, error.strerror or str(error)) from None


@contextmanager
def errors_naming(path: str | Path) -> Iterator[None]:
    """Make any OSError name this file. The error of a full disk names none by itself."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Give the path of a draft to write, which replaces the file at `path` when the block ends.

    After an error or a kill, that file is as it was. A file that is replaced keeps its permissions.
    """
    target = Path(path)
    with errors_naming(path):
        if os.path.lexists(target) and not _is_replaceable(target):
            yield target
            return
        # The whole of a long name might exceed the file system's limit.
        draft = target.with_name(f".draft-{os.urandom(4).hex()}-{target.name[-40:]}")
        try:
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise


def write_file(path: str | Path, content: Buffer) -> None:
    """Write bytes by `atomic_write`."""
    with atomic_write(path) as draft:
        draft.write_bytes(content)


def _is_replaceable(file: Path) -> bool:
    """A link, a pipe, a device and a protected file are not. They are opened as they are."""
    is_regular = file.is_file() and not file.is_symlink()
    return is_regular and os.access(file, os.W_OK) and os.access(file.parent, os.W_OK)
