"""Compiling forms and expressions with FFCx, each into a cache entry of its own."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ffcx
import numpy as np
import ufl
from dolfinx import fem, jit
from ffcx.naming import compute_signature

from transport_fem.base.dolfinx_internals import (
    LoadedUfcxCode,
    UflObject,
    interpolate_expression,
    ufcx_signature,
)
from transport_fem.base.parallel import Comm, collective_errors
from transport_fem.fem.solvers.binding import CompiledForm, FormCode
from transport_fem.kernels.cache import load_or_compile

_loaded: dict[str, LoadedUfcxCode] = {}
_seen = _loaded
_modules: list[Any] = []


def compiled(form: Any) -> CompiledForm:
    """A UFL form, which may be empty, ready for assembly. Collective."""
    if form == 0 or form.empty():
        return CompiledForm(None)
    comm = form.ufl_domain().ufl_cargo().comm
    return CompiledForm(FormCode(form, _root_first(comm, lambda: _load(form))))


def interpolator(space: fem.FunctionSpace, expression: Any) -> Callable[[fem.Function], None]:
    """A call that sets a function of the space to a UFL expression at its nodes. Collective."""
    points = space.element.interpolation_points
    code = _root_first(space.mesh.comm, lambda: _load((expression, points)))
    return lambda function: interpolate_expression(function, code, expression)


def at_nodes(space: Any, expression: Any) -> Any:
    """A UFL expression as functions of a space can interpolate it. Collective."""
    points = space.element.interpolation_points

    def build(options: dict[str, Any]) -> Any:
        return fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=options)

    return _root_first(space.mesh.comm, lambda: _through_cache((expression, points), build))


def interpolate(function: fem.Function, expression: Any) -> None:
    """Set `function` to a UFL expression at its nodes. Collective."""
    interpolator(function.function_space, expression)(function)


def _load(ufl_object: UflObject) -> LoadedUfcxCode:
    def build(options: dict[str, Any]) -> Any:
        return jit.ffcx_jit(MPI.COMM_SELF, ufl_object, {"scalar_type": np.float64}, options)

    key = ufl_object.signature() if isinstance(ufl_object, ufl.Form) else ufcx_signature(ufl_object)
    if key not in _loaded:
        ufcx, module, _ = _through_cache(ufl_object, build)
        _modules.append(module)
        address = int(module.ffi.cast("uintptr_t", module.ffi.addressof(ufcx)))
        positions = [ufcx.original_coefficient_positions[k] for k in range(ufcx.num_coefficients)]
        _loaded[key] = LoadedUfcxCode(address, positions)
    return _loaded[key]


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
