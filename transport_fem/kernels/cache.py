"""The cache of compiled forms and kernels, which processes share with no need of file locks.

Each library has an entry: a folder that is filled elsewhere, and gets its name by one rename. So an
entry is either absent or finished, and no process ever writes into one that another can see.
"""

from __future__ import annotations

import hashlib
import os
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI  # noqa: F401

from cffi import VerificationError
from dolfinx import jit

from transport_fem.base.errors import InputError
from transport_fem.kernels import toolchain

# What a compilation, or loading its result, may raise.
_FAILURES = (ImportError, OSError, RuntimeError, VerificationError)
_CHECKSUM = "checksum"


@cache
def cache_folder() -> Path:
    """DOLFINx's own."""
    return Path(jit.get_options()["cache_dir"])


def load_or_compile[T](kind: str, code: str, flags: Sequence[str], load: Callable[[Path], T]) -> T:
    """A "form" or a "kernel" from the cache. It is compiled first if it is absent or damaged.

    `code` identifies the source, and `flags` are those that it adds to the compiler's own.
    `load(folder)` gives the library in a folder, and compiles it there if the folder is empty.
    """
    try:
        stem = f"{kind}_{_digest(code + toolchain.options_signature(flags))}"
        compiler = toolchain.compiler_signature()
        name = f"{stem}_{_digest(compiler or '')[:8]}"
        shared = cache_folder() / "transport_fem"
        # A machine with no compiler, as a cluster's node may be, takes the work of any other.
        for entry in [shared / name] if compiler else shared.glob(f"{stem}_*"):
            if _is_intact(entry):
                with suppress(*_FAILURES):
                    return load(entry)
        return _compile(_writable(shared) / name, load)
    except _FAILURES as error:
        raise InputError(
            f"A {kind} could not be compiled: {str(error).rstrip('.')}. Check that a C compiler is "
            f"installed, and that {cache_folder()} can be written to; XDG_CACHE_HOME moves it."
        ) from None


def _compile[T](entry: Path, load: Callable[[Path], T]) -> T:
    """Make an entry, unless another process has just done so."""
    with TemporaryDirectory(prefix="build_", dir=entry.parent, ignore_cleanup_errors=True) as own:
        if entry.exists():
            if _is_intact(entry):
                with suppress(*_FAILURES):
                    return load(entry)
            with suppress(OSError):
                entry.rename(Path(own, "damaged"))
        # Unlike the temporary folder, this one can be read by all who share the cache.
        folder = Path(own, "new")
        folder.mkdir()
        with toolchain.prepared():
            library = load(folder)
        # The rename fails if another process was faster, and its entry then stays.
        with suppress(OSError):
            for object_file in folder.glob("*.o"):
                object_file.unlink()
            (folder / _CHECKSUM).write_bytes(_checksum(folder))
            folder.rename(entry)
        return library


def _writable(folder: Path) -> Path:
    """The folder itself, or else one that lasts as long as this process."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else toolchain.scratch_folder()


def _is_intact(entry: Path) -> bool:
    """Whether an entry is as it was made. Loading a library that is cut short would crash."""
    try:
        return (entry / _CHECKSUM).read_bytes() == _checksum(entry)
    except OSError:
        return False


def _checksum(entry: Path) -> bytes:
    """The names of an entry's files, and the CRC-32 of its library."""
    lines = []
    for name in sorted(os.listdir(entry)):  # noqa: PTH208
        if name.endswith(".so"):
            lines.append(f"{name} {zlib.crc32((entry / name).read_bytes()):08x}\n")
        elif name != _CHECKSUM:
            lines.append(f"{name}\n")
    return os.fsencode("".join(lines))


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:32]
