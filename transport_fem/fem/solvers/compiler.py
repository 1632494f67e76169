"""Compiling forms and expressions with FFCx, each into a cache entry of its own."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ffcx
import numpy as np
from dolfinx import fem, jit
from ffcx.naming import compute_signature

from transport_fem.base.parallel import Comm, collective_errors
from transport_fem.fem.solvers.binding import Code, CompiledForm
from transport_fem.kernels.cache import load_or_compile

_seen: dict[str, tuple[Any, Any]] = {}


def compiled(form: Any) -> CompiledForm:
    """A UFL form, which may be empty, ready for assembly. Collective."""
    if form == 0 or form.empty():
        return CompiledForm(None)

    def build(options: dict[str, Any]) -> Any:
        return jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": np.float64}, options)

    def find() -> tuple[Any, Any]:
        if form.signature() not in _seen:
            _seen[form.signature()] = _through_cache(form, build)[:2]
        return _seen[form.signature()]

    return CompiledForm(Code(form, *_root_first(form.ufl_domain().ufl_cargo().comm, find)))


def at_nodes(space: Any, expression: Any) -> Any:
    """A UFL expression as functions of a space can interpolate it. Collective."""
    points = space.element.interpolation_points

    def build(options: dict[str, Any]) -> Any:
        return fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=options)

    return _root_first(space.mesh.comm, lambda: _through_cache((expression, points), build))


def interpolate(function: Any, expression: Any) -> None:
    """Set `function` to a UFL expression at its nodes."""
    function.interpolate(at_nodes(function.function_space, expression))


def _root_first[T](comm: Comm, find: Callable[[], T]) -> T:
    """Call `find` on rank 0 and then on the others, which so find in the cache what it compiled."""
    if comm.size == 1:
        return find()
    for my_turn in (comm.rank == 0, comm.rank > 0):
        with collective_errors(comm):
            if my_turn:
                found = find()
    return found


def _through_cache[T](ufl_object: Any, build: Callable[[dict[str, Any]], T]) -> T:
    """Call `build` with JIT options in which the object's own entry is FFCx's whole cache.

    In a cache that is shared, FFCx would wait for a killed compilation, fail on a partly purged
    one, and crash on a library that is cut short.
    """

    def load(folder: Path) -> T:
        return build({"cache_dir": folder, "timeout": 1})

    flags, other_options = _user_options()
    return load_or_compile("form", compute_signature([ufl_object], other_options), flags, load)


@cache
def _user_options() -> tuple[list[str], str]:
    """From the option files of DOLFINx and FFCx: the compiler's flags, and all else that changes
    a library."""
    options = jit.get_options()
    others = [options["cffi_debug"], options["cffi_libraries"], sorted(ffcx.get_options().items())]
    return options["cffi_extra_compile_args"], str(others)
