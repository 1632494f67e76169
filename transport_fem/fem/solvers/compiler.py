"""Compiling forms and expressions: FFCx writes their C, and `kernels/cache.py` builds and keeps it.

`dolfinx.fem.compile_form` is not used. Its cache waits for a killed compilation, fails if partly
purged, and crashes on a library that is cut short. It also builds a Python extension through
setuptools, which takes twice as long for a small form (0.5 s against 0.25 s), and loses the user's
log handlers if that fails. The option files of DOLFINx and FFCx are still honoured.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from mpi4py import MPI  # noqa: F401

import ufl
from dolfinx import fem, jit

from transport_fem.base import dolfinx_internals as internals
from transport_fem.base.dolfinx_internals import LoadedUfcxCode, UflObject
from transport_fem.base.parallel import Comm, collective_errors
from transport_fem.fem.solvers.binding import CompiledForm, FormCode
from transport_fem.kernels.cache import load_or_compile

_loaded: dict[str, LoadedUfcxCode] = {}
"""The code that this process has loaded, by the signature of its form or expression."""


def compile_form(form: Any) -> CompiledForm:
    """A UFL form, which may be empty, ready for assembly. Collective."""
    if form == 0 or form.empty():
        return CompiledForm(None)
    comm = form.ufl_domain().ufl_cargo().comm
    return CompiledForm(FormCode(form, _load_root_first(comm, form)))


def derivative_of(form: Any, function: Any, direction: Any) -> Any:
    """The derivative of a form with respect to a function. It is 0 if nothing is left of it."""
    if form == 0 or function not in form.coefficients():
        return 0
    return ufl.algorithms.expand_derivatives(ufl.derivative(form, function, direction))


def interpolator(space: fem.FunctionSpace, expression: Any) -> Callable[[fem.Function], None]:
    """A call that sets a function of the space to a UFL expression at its nodes. Collective."""
    code = _load_root_first(space.mesh.comm, (expression, space.element.interpolation_points))
    return lambda function: internals.interpolate_expression(function, code, expression)


def interpolate(function: fem.Function, expression: Any) -> None:
    """Set `function` to a UFL expression at its nodes. Collective."""
    interpolator(function.function_space, expression)(function)


def _load_root_first(comm: Comm, ufl_object: UflObject) -> LoadedUfcxCode:
    """Load on rank 0 and then on the others, which so find in the cache what it compiled."""
    if comm.size == 1:
        return _load(ufl_object)
    for my_turn in (comm.rank == 0, comm.rank > 0):
        with collective_errors(comm):
            if my_turn:
                code = _load(ufl_object)
    return code


def _load(ufl_object: UflObject) -> LoadedUfcxCode:
    if isinstance(ufl_object, tuple):
        signature = internals.ufcx_signature(ufl_object)
    else:
        signature = ufl_object.signature()
    if signature not in _loaded:
        key = internals.ufcx_signature(ufl_object)
        source = partial(internals.ufcx_source, ufl_object)
        _loaded[signature] = load_or_compile("form", key, source, _flags(), internals.load_ufcx)
    return _loaded[signature]


@cache
def _flags() -> list[str]:
    """The compiler's flags, from DOLFINx's JIT options."""
    options = jit.get_options()
    flags = list(options["cffi_extra_compile_args"])
    if options["cffi_debug"]:
        flags.append("-g")
    return flags + [f"-l{name}" for name in options["cffi_libraries"] or ()]
