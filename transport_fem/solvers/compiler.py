"""Compiling forms, safely beside other runs and after an interrupted one."""

from __future__ import annotations

import fcntl
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from cffi import VerificationError
from dolfinx import fem, jit

from transport_fem.errors import InputError
from transport_fem.parallel import on_root

# UFL orders constants by their counts as text. Counts of one width keep that order, and with it
# a form's signature in the cache, the same however many constants were made before.
_counts = itertools.count(10**12)
# FFCx waits this many seconds for a form that another process has begun.
_JIT = {"timeout": 1}
_FAILURES = (OSError, RuntimeError, VerificationError)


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
    """Build through the form cache.

    FFCx marks a compilation as begun with a file that outlives a killed process. Every run
    compiles under a shared lock, so a mark that is still there under the exclusive lock is stale.
    """
    cache = Path(jit.get_options()["cache_dir"])
    with _locked(comm, cache, fcntl.LOCK_SH), suppress(*_FAILURES):
        return build()
    with _locked(comm, cache, fcntl.LOCK_EX):
        on_root(comm, lambda: _remove_unfinished(cache))
        try:
            return build()
        except _FAILURES as error:
            raise InputError(
                f"A form could not be compiled: {str(error).rstrip('.')}. Check that a C compiler "
                f"is installed, and that {cache} can be written to; XDG_CACHE_HOME moves it."
            ) from None


def _remove_unfinished(cache: Path) -> None:
    for source in cache.glob("libffcx_*.c"):
        if not source.with_suffix(".c.cached").exists():
            for part in cache.glob(f"{source.stem}.*"):
                part.unlink(missing_ok=True)


@contextmanager
def _locked(comm: MPI.Intracomm, cache: Path, mode: int) -> Iterator[None]:
    held = []

    def take() -> None:
        # A read-only cache, or a file system without locks, still serves one run at a time.
        with suppress(OSError):
            cache.mkdir(parents=True, exist_ok=True)
            held.append((cache / "transport_fem.lock").open("a+"))
            fcntl.flock(held[0], mode)

    on_root(comm, take)
    try:
        yield
    finally:
        for file in held:
            file.close()
