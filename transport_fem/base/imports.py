"""Importing what needs DOLFINx only when it is used, and checking that this DOLFINx is fit."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from transport_fem.base.interrupts import reclaim_signals

_REQUIRED_MODULES = ("mpi4py", "dolfinx", "petsc4py", "ufl", "basix")
_DOLFINX_VERSION = "0.11"
# PETSc takes these over as it starts, and would report each as a crash.
_TAKEN_BY_PETSC = (signal.SIGHUP, signal.SIGPIPE, signal.SIGQUIT, signal.SIGTERM)


@contextmanager
def importing_dolfinx() -> Iterator[None]:
    """Surrounds import statements that need DOLFINx, UFL or MPI.

    If DOLFINx is missing or unfit, an ImportError says how to get one.
    """
    try:
        # DOLFINx and petsc4py find the MPI library only once mpi4py has loaded it.
        import_module("mpi4py.MPI")
        yield
    except (ImportError, AttributeError):
        _check_libraries()
        raise
    if "dolfinx" in sys.modules:
        _check_libraries()
    reclaim_signals(_TAKEN_BY_PETSC)


def lazy_attributes(
    package: str, with_dolfinx: Mapping[str, str], without_dolfinx: Mapping[str, str]
) -> Callable[[str], Any]:
    """A `__getattr__` for a package, which imports each name when it is first used.

    The mappings give the submodule that defines each name, or that is itself so named.
    """
    submodules = {**with_dolfinx, **without_dolfinx}

    def attribute(name: str) -> Any:
        if name not in submodules:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        with importing_dolfinx() if name in with_dolfinx else nullcontext():
            module = import_module(f"{package}.{submodules[name]}")
        value = module if submodules[name] == name else getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    return attribute


def _check_libraries() -> None:
    if fault := _library_fault():
        from transport_fem.base.advice import advice

        needed = f"DOLFINx {_DOLFINX_VERSION} with a real, double-precision PETSc is needed"
        raise ImportError(f"{needed}, and {fault}.\n{advice(_DOLFINX_VERSION)}") from None


def _library_fault() -> str | None:
    """What is wrong with the installed libraries, if anything is."""
    for name in _REQUIRED_MODULES:
        if not sys.modules.get(name) and find_spec(name) is None:
            return f"{name} is not installed"
    dolfinx = import_module("dolfinx")
    if dolfinx.__version__.split(".")[:2] != _DOLFINX_VERSION.split("."):
        return f"this is DOLFINx {dolfinx.__version__}"
    for scalar in (import_module("petsc4py.PETSc").ScalarType, dolfinx.default_scalar_type):
        if (dtype := np.dtype(scalar)) != np.float64:
            precision = "single" if dtype.itemsize < 8 else "extended"
            numbers = "complex numbers" if dtype.kind == "c" else f"{precision} precision"
            return f"this PETSc is built for {numbers} ({dtype})"
    return None
