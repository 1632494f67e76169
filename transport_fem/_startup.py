"""What must happen before the numerical libraries load."""

import os
import signal
import sys
import threading
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Each rank has one core, unless the user has said otherwise.
if not any(name in os.environ for name in _THREADS):
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    if "numpy" in sys.modules:
        # Its threads have started, and would fight the other ranks for their cores.
        import_module("threadpoolctl").threadpool_limits(1)

_NEEDED = ("mpi4py", "dolfinx", "petsc4py", "ufl", "basix")
MISSING = (
    "DOLFINx 0.11 with PETSc is needed, and {} is not installed. On Linux x86_64 run "
    'pip install "transport-fem[binary]"; elsewhere install fenics-dolfinx from conda-forge.'
)


def load(module: str) -> ModuleType:
    """Import one of the package's modules, or say how to get DOLFINx."""
    try:
        # DOLFINx and petsc4py find the MPI library only once mpi4py has loaded it.
        import_module("mpi4py.MPI")
        loaded = import_module(module)
    except ImportError:
        for name in _NEEDED:
            if find_spec(name) is None:
                raise ImportError(MISSING.format(name)) from None
        raise
    # PETSc takes over these signals as it starts, and would report each as a crash.
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGPIPE, signal.SIGTERM):
            signal.signal(number, signal.getsignal(number) or signal.SIG_DFL)
    return loaded
