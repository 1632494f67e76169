"""The launchers of parallel jobs, such as mpirun and srun, and what MPI makes of their tasks.

A launcher's number for a task is not a rank. The tasks of a task farm have such numbers too, and
each is then rank 0 of a world of its own.
"""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

# A launcher that can connect its tasks tells MPI where to reach it, in a variable that starts so.
_ADDRESSES = ("PMI_FD", "PMI_PORT", "PMI_CONTROL", "PMIX_SERVER", "OMPI_MCA_orte_hnp_uri")
_OWN_MPIRUN = "use the mpirun of the MPI that DOLFINx is built with"


class _MpiLauncher(NamedTuple):
    """A launcher, the variables by which it numbers its tasks, and the cure if MPI ignores it."""

    name: str
    task_variable: str
    count_variable: str
    cure: str

    def started_several(self) -> bool:
        """Whether this process is one of several tasks of the launcher."""
        task, count = os.getenv(self.task_variable, "0"), os.getenv(self.count_variable, "1")
        return task != "0" or count != "1"


# SLURM_NTASKS would not do, since a batch script has it too. srun may set PMI's variables itself.
_LAUNCHERS = (
    _MpiLauncher("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", _OWN_MPIRUN),
    _MpiLauncher(
        "srun",
        "SLURM_PROCID",
        "SLURM_STEP_NUM_TASKS",
        "give srun --mpi=pmix, or another plug-in of `srun --mpi=list` that suits your MPI",
    ),
    _MpiLauncher("mpirun or mpiexec", "PMI_RANK", "PMI_SIZE", _OWN_MPIRUN),
)


def is_launched() -> bool:
    """Whether a launcher has started this process, and offers to connect it with others."""
    return any(name.startswith(_ADDRESSES) for name in os.environ)


def join_job() -> None:
    """Start MPI now if there is a launcher, so that the rank is known before anything is said."""
    if is_launched():
        _start_mpi()
    else:
        # These are left over from a task farm. MPICH would look for its launcher, and abort.
        for name in ("PMIX_RANK", "PMIX_NAMESPACE"):
            os.environ.pop(name, None)


def world_rank() -> int:
    """This process's rank in MPI.COMM_WORLD. Until MPI has been started, it works alone."""
    world = _world()
    return 0 if world is None else world.rank


def shows_output() -> bool:
    """Whether this is the one task whose standard output is shown.

    That is rank 0. For a command that never starts MPI, it is the launcher's first task.
    """
    if _world() is None and is_launched():
        return all(os.getenv(name, "0") == "0" for name in ("PMI_RANK", "PMIX_RANK"))
    return world_rank() == 0


def unconnected_tasks() -> str | None:
    """The cause and the cure, if a launcher started several tasks that MPI has not connected."""
    launcher = next((launcher for launcher in _LAUNCHERS if launcher.started_several()), None)
    if launcher is None:
        return None
    _start_mpi()
    if (world := _world()) is None or world.size > 1:
        return None
    return (
        f"{launcher.name} started several tasks, but MPI has not connected them, so each works "
        f"alone and needs a result folder of its own. For one run on all of them, {launcher.cure}."
    )


def _start_mpi() -> None:
    # If there is no MPI, the command says so when it loads DOLFINx.
    with suppress(ImportError, RuntimeError):
        import_module("mpi4py.MPI")


def _world() -> Any:
    """MPI.COMM_WORLD, or None if MPI has not been started."""
    return getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)
