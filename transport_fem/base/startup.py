"""What must happen before the numerical libraries load, and checking that they are fit."""

import ctypes
import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from threading import Thread
from types import ModuleType

from transport_fem.base.interrupts import reclaim_signals

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Each rank has one core, unless the user has said otherwise.
if not any(name in os.environ for name in _THREADS):
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    if "numpy" in sys.modules:
        # Its threads have started, and would fight the other ranks for their cores.
        import_module("threadpoolctl").threadpool_limits(1)

_NEEDED = ("mpi4py", "dolfinx", "petsc4py", "ufl", "basix")
_VERSION = "0.11"
# Every launcher of MPI jobs sets a variable that starts with one of these.
_LAUNCHERS = ("PMI", "OMPI_COMM", "SLURM_", "PALS_", "ALPS_", "FLUX_")
# A process on its own needs no network: MPI need not look for one, nor watch memory for it.
_ALONE = {"UCX_TLS": "self", "UCX_MEM_EVENTS": "no", "HWLOC_COMPONENTS": "-linuxio,-pci"}
_paused: list[bool] = []
_whole: list[bool] = []


@contextmanager
def collector_paused() -> Iterator[None]:
    """For imports, which make many objects and no garbage."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def whole_process() -> Iterator[None]:
    """For a block that is all that the process does. It spares the garbage collector the libraries,
    as they load and at the exit, which is a fifth of a short command."""
    if not any(name.startswith(_LAUNCHERS) for name in os.environ):
        os.environ.update(_ALONE | {name: os.environ[name] for name in _ALONE.keys() & os.environ})
    gc.disable()
    _paused.append(True)
    _whole.append(True)
    try:
        yield
    finally:
        gc.freeze()


def is_whole_process() -> bool:
    """Whether a command is all that the process does, so that no user's code runs in it."""
    return bool(_whole)


def load(module: str) -> ModuleType:
    """Import one of the package's modules, or say how to get the DOLFINx that it needs."""
    try:
        # DOLFINx and petsc4py find the MPI library only once mpi4py has loaded it.
        mpi = import_module("mpi4py.MPI")
        if _paused and mpi.COMM_WORLD.size == 1:
            _import_ufl_while_linking()
        loaded = import_module(module)
    except (ImportError, AttributeError):
        _check_libraries()
        raise
    if "dolfinx" in sys.modules:
        _check_libraries()
    if _paused and _paused.pop():
        gc.freeze()
        # Matplotlib's import, too, makes many objects and no garbage.
        gc.set_threshold(250_000)
        gc.enable()
    # PETSc takes over these signals as it starts, and would report each as a crash.
    reclaim_signals([signal.SIGHUP, signal.SIGPIPE, signal.SIGQUIT, signal.SIGTERM])
    return loaded


def _import_ufl_while_linking() -> None:
    """UFL is pure Python, and meanwhile another core can link DOLFINx's libraries, PETSc among
    them. That takes about as long, and their own import then finds them ready."""
    spec = find_spec("dolfinx")
    for library in Path(spec.origin).parent.glob("cpp*.so") if spec and spec.origin else ():
        # UFL needs these, and they would have to wait for the linker.
        for name in ("binascii", "cmath"):
            import_module(name)
        # Unlike ctypes.CDLL itself, a call through it lets other threads run.
        arguments = os.fsencode(library), os.RTLD_NOW
        Thread(target=ctypes.CDLL(None).dlopen, args=arguments).start()
        import_module("ufl")


def _check_libraries() -> None:
    if fault := _fault():
        from transport_fem.base.advice import advice

        needed = f"DOLFINx {_VERSION} with a real, double-precision PETSc is needed"
        raise ImportError(f"{needed}, and {fault}.\n{advice(_VERSION)}") from None


def _fault() -> str | None:
    for name in _NEEDED:
        if not sys.modules.get(name) and find_spec(name) is None:
            return f"{name} is not installed"
    dolfinx = import_module("dolfinx")
    if dolfinx.__version__.split(".")[:2] != _VERSION.split("."):
        return f"this is DOLFINx {dolfinx.__version__}"
    for scalar in (import_module("petsc4py.PETSc").ScalarType, dolfinx.default_scalar_type):
        if (kind := import_module("numpy").dtype(scalar)) != "float64":
            precision = "single" if kind.itemsize < 8 else "extended"
            numbers = "complex numbers" if kind.kind == "c" else f"{precision} precision"
            return f"this PETSc is built for {numbers} ({kind})"
    return None
