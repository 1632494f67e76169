"""The cache of compiled forms and kernels: safe beside other runs, whatever has become of it."""

from __future__ import annotations

import fcntl
import zlib
from contextlib import ExitStack, suppress
from functools import cache
from importlib import util
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401

from cffi import VerificationError
from dolfinx import jit

from transport_fem.base.errors import InputError

FAILURES = (ImportError, OSError, RuntimeError, VerificationError)
"""What a compilation, or loading its result, may raise."""


@cache
def cache_folder() -> Path:
    """DOLFINx's own."""
    return Path(jit.get_options()["cache_dir"])


def not_compiled(what: str, error: Exception) -> InputError:
    """The error that a user sees for one of the FAILURES."""
    return InputError(
        f"A {what} could not be compiled: {str(error).rstrip('.')}. Check that a C compiler is "
        f"installed, and that {cache_folder()} can be written to; XDG_CACHE_HOME moves it."
    )


class Entry:
    """The files of one library, named as FFCx does. The mark of a finished one has its checksum."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self.source, self.mark, self.library = (
            folder / f"{name}{suffix}" for suffix in (".c", ".c.cached", EXTENSION_SUFFIXES[0])
        )

    def lock(self, stack: ExitStack) -> None:
        """Keep other processes from this entry until `stack` closes.

        A read-only cache, or a file system without locks, still serves one run at a time.
        """
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context((self._folder / "transport_fem.lock").open("a"))
            # Each entry has a byte of its own, so that runs can compile different ones at once.
            fcntl.lockf(file, fcntl.LOCK_EX, 1, zlib.crc32(self._name.encode()) // 2)

    def whole(self) -> bool:
        """Whether it was finished, and has not been damaged since."""
        try:
            return self.source.exists() and self.mark.read_bytes().endswith(self._checksum())
        except OSError:
            return False

    def load(self, path: Path | None = None) -> Any:
        """The module in its library, or in one that is about to become that."""
        specification: Any = util.spec_from_file_location(self._name, path or self.library)
        module = util.module_from_spec(specification)
        specification.loader.exec_module(module)
        return module

    def remove(self) -> None:
        """Remove its files."""
        for path in (self.mark, self.library, self.source):
            path.unlink(missing_ok=True)

    def seal(self) -> None:
        """Add the checksum to the mark."""
        with suppress(OSError):
            self.mark.write_bytes(self.mark.read_bytes() + self._checksum())

    def _checksum(self) -> bytes:
        return b"CRC-32 %08x\n" % zlib.crc32(self.library.read_bytes())
