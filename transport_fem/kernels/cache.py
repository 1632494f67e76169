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

from dolfinx import jit

from transport_fem.base.errors import InputError
from transport_fem.kernels import toolchain

_SOURCE, _LIBRARY, _CHECKSUM = "source.c", "library.so", "checksum"


@cache
def cache_folder() -> Path:
    """The folder in which DOLFINx keeps compiled code."""
    return Path(jit.get_options()["cache_dir"])


def load_or_compile[T](
    kind: str, key: str, source: Callable[[], str], flags: Sequence[str], load: Callable[[str], T]
) -> T:
    """A "form" or a "kernel" from the cache. It is compiled first if it is absent or damaged.

    `key` identifies the C code, which `source` gives if it is needed. `flags` go to the compiler.
    `load` opens a shared library by its path.
    """

    def build(folder: Path) -> None:
        (folder / _SOURCE).write_text(source(), encoding="utf-8")
        toolchain.compile_library(folder / _SOURCE, folder / _LIBRARY, flags)

    try:
        stem = f"{kind}_{_digest(key + toolchain.options_signature(flags))}"
        compiler = toolchain.compiler_signature()
        shared = cache_folder() / "transport_fem"
        own_entry = shared / f"{stem}_{_digest(compiler or '')[:8]}"
        # A machine with no compiler, as a cluster's node may be, takes the work of any other.
        for entry in [own_entry] if compiler else shared.glob(f"{stem}_*"):
            if _is_intact(entry):
                with suppress(OSError):
                    return load(str(entry / _LIBRARY))
        return _make_entry(own_entry, build, load)
    except (OSError, toolchain.CompilerError) as error:
        raise InputError(
            f"A {kind} could not be compiled: {str(error).rstrip('.')}. Check that a C compiler is "
            f"installed, and that {cache_folder()} can be written to; XDG_CACHE_HOME moves it."
        ) from None


def _make_entry[T](entry: Path, build: Callable[[Path], None], load: Callable[[str], T]) -> T:
    """Build and load a library, and keep it as an entry if the cache can be written to."""
    with suppress(OSError):
        entry.parent.mkdir(parents=True, exist_ok=True)
    place = entry.parent if os.access(entry.parent, os.W_OK) else None
    with TemporaryDirectory(prefix="build_", dir=place, ignore_cleanup_errors=True) as temporary:
        if entry.exists():
            # Another process may have made it just now.
            if _is_intact(entry):
                with suppress(OSError):
                    return load(str(entry / _LIBRARY))
            with suppress(OSError):
                entry.rename(Path(temporary, "damaged"))
        # Unlike the temporary folder, this one can be read by all who share the cache.
        folder = Path(temporary, "new")
        folder.mkdir()
        build(folder)
        library = load(str(folder / _LIBRARY))
        # The rename fails if another process was faster, and its entry then stays.
        with suppress(OSError):
            (folder / _CHECKSUM).write_bytes(_checksum(folder))
            folder.rename(entry)
        return library


def _is_intact(entry: Path) -> bool:
    """Whether an entry is as it was made. Loading a library that is cut short would crash."""
    try:
        return (entry / _CHECKSUM).read_bytes() == _checksum(entry)
    except OSError:
        return False


def _checksum(entry: Path) -> bytes:
    return b"%08x\n" % zlib.crc32((entry / _LIBRARY).read_bytes())


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:32]
