"""Compiling forms, safely beside other runs and whatever has become of the cache."""

from __future__ import annotations

import fcntl
import itertools
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from cffi import VerificationError
from dolfinx import fem, jit
from ffcx.codegeneration import jit as ffcx_jit

from transport_fem.base.errors import InputError
from transport_fem.kernels import toolchain

# UFL orders constants by their counts as text. Counts of one width keep that order, and with it
# a form's signature in the cache, the same however many constants were made before.
_counts = itertools.count(10**12)
# FFCx waits this many seconds for a form that another process has begun.
_JIT = {"timeout": 1}
_FAILURES = (ImportError, OSError, RuntimeError, VerificationError)
_loaded: dict[tuple[Path, str], Any] = {}


def constant(mesh: Any, value: float = 0.0) -> Any:
    """A number in a form, which can change without a new compilation."""
    number = fem.Constant(mesh, np.float64(value))
    ufl.Constant.__init__(number, mesh.ufl_domain(), (), next(_counts))
    return number


def compiled(form: Any) -> Any:
    """The DOLFINx form of a UFL form."""
    return _cached(form.ufl_domain().ufl_cargo().comm, lambda: fem.form(form, jit_options=_JIT))


def interpolate(function: Any, expression: Any) -> None:
    """Set `function` to a UFL expression at its nodes."""
    space = function.function_space
    points, comm = space.element.interpolation_points, space.mesh.comm
    function.interpolate(
        _cached(comm, lambda: fem.Expression(expression, points, comm=comm, jit_options=_JIT))
    )


def _cached(comm: MPI.Intracomm, build: Callable[[], Any]) -> Any:
    """Build through the form cache, which DOLFINx has rank 0 fill before the others read it."""
    for afresh in (False, True):
        try:
            with _tended(afresh, first=comm.rank == 0):
                return build()
        except _FAILURES as error:
            cause = str(error).rstrip(".")
    raise InputError(
        f"A form could not be compiled: {cause}. Check that a C compiler is installed, and that "
        f"{jit.get_options()['cache_dir']} can be written to; XDG_CACHE_HOME moves it."
    )


@contextmanager
def _tended(afresh: bool, first: bool) -> Iterator[None]:
    """Have FFCx find each form either whole or absent, and keep other runs from it meanwhile.

    Left alone, it waits for a killed compilation, fails on a partly purged one, and crashes on a
    library that is cut short. Only its look-up knows the name of a form's files.
    """
    look_up = ffcx_jit.get_cached_module

    def checked(name: str, objects: list[str], folder: Path, timeout: int) -> Any:
        entry = _Entry(folder, name)
        if first:
            # A read-only cache, or a file system without locks, still serves one run at a time.
            with suppress(OSError):
                entry.lock(stack)
            if os.access(folder, os.W_OK) and (afresh or not entry.whole()):
                entry.remove()
                _loaded.pop((folder, name), None)
                stack.enter_context(toolchain.prepared())
                stack.callback(entry.seal)
        # Each look-up lists the whole cache, which soon costs more than the rest of a small run.
        if _loaded.get((folder, name), (None,))[0] is None:
            _loaded[folder, name] = look_up(name, objects, folder, timeout)
        return _loaded[folder, name]

    with ExitStack() as stack, toolchain.replaced(ffcx_jit, "get_cached_module", checked):
        yield


class _Entry:
    """The files of one form. FFCx's mark of a finished one is given the library's checksum."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self._source, self._mark, self._library = (
            folder / f"{name}{suffix}" for suffix in (".c", ".c.cached", EXTENSION_SUFFIXES[0])
        )

    def lock(self, stack: ExitStack) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        file = stack.enter_context((self._folder / "transport_fem.lock").open("a"))
        # Each form has a byte of its own, so that runs can compile different forms at once.
        fcntl.lockf(file, fcntl.LOCK_EX, 1, zlib.crc32(self._name.encode()) // 2)

    def whole(self) -> bool:
        try:
            return self._source.exists() and self._mark.read_bytes().endswith(self._checksum())
        except OSError:
            return False

    def remove(self) -> None:
        for path in (self._mark, self._library, self._source):
            path.unlink(missing_ok=True)

    def seal(self) -> None:
        with suppress(OSError):
            self._mark.write_bytes(self._mark.read_bytes() + self._checksum())

    def _checksum(self) -> bytes:
        return b"CRC-32 %08x\n" % zlib.crc32(self._library.read_bytes())
