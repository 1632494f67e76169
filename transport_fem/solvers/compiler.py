"""Compiling forms, safely beside other runs and whatever has become of the cache."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, jit
from ffcx.codegeneration import jit as ffcx_jit

from transport_fem.kernels import toolchain
from transport_fem.kernels.cache import FAILURES, Entry, not_compiled
from transport_fem.solvers.binding import Code, Compiled

# FFCx waits this many seconds for a form that another process has begun.
_JIT = {"timeout": 1}
_loaded: dict[tuple[Path, str], Any] = {}
_seen: dict[str, tuple[Any, Any]] = {}


def compiled(form: Any) -> Compiled:
    """A UFL form, which may be empty, ready for assembly. Collective."""
    if form == 0 or form.empty():
        return Compiled(None)
    comm, options = form.ufl_domain().ufl_cargo().comm, {"scalar_type": np.float64}
    # Several ranks must all ask DOLFINx, whatever each has seen before.
    if comm.size > 1 or form.signature() not in _seen:
        found = _cached(comm, lambda: jit.ffcx_jit(comm, form, options, _JIT))
        _seen[form.signature()] = found[:2]
    return Compiled(Code(form, *_seen[form.signature()]))


def at_nodes(space: Any, expression: Any) -> Any:
    """A UFL expression as functions of a space can interpolate it. Collective."""
    points, comm = space.element.interpolation_points, space.mesh.comm
    return _cached(comm, lambda: fem.Expression(expression, points, comm=comm, jit_options=_JIT))


def interpolate(function: Any, expression: Any) -> None:
    """Set `function` to a UFL expression at its nodes."""
    function.interpolate(at_nodes(function.function_space, expression))


def _cached(comm: MPI.Intracomm, build: Callable[[], Any]) -> Any:
    """Build through the form cache, which DOLFINx has rank 0 fill before the others read it."""
    for afresh in (False, True):
        try:
            with _tended(afresh, first=comm.rank == 0):
                return build()
        except FAILURES as error:
            failure = not_compiled("form", error)
    raise failure


@contextmanager
def _tended(afresh: bool, first: bool) -> Iterator[None]:
    """Have FFCx find each form either whole or absent, and keep other runs from it meanwhile.

    Left alone, it waits for a killed compilation, fails on a partly purged one, and crashes on a
    library that is cut short. Only its look-up knows the name of a form's files.
    """
    look_up = ffcx_jit.get_cached_module

    def checked(name: str, objects: list[str], folder: Path, timeout: int) -> Any:
        entry = Entry(folder, name)
        if first:
            entry.lock(stack)
            if os.access(folder, os.W_OK) and (afresh or not entry.whole()):
                entry.remove()
                _loaded.pop((folder, name), None)
                stack.enter_context(toolchain.prepared())
                stack.callback(entry.seal)
        if (folder, name) not in _loaded:
            if not (entry.mark.exists() and entry.source.exists()):
                return look_up(name, objects, folder, timeout)
            # Its own look-up lists the whole cache, which soon costs more than a small run.
            module = entry.load()
            _loaded[folder, name] = [getattr(module.lib, one) for one in objects], module
        return _loaded[folder, name]

    with ExitStack() as stack, toolchain.replaced(ffcx_jit, "get_cached_module", checked):
        yield
