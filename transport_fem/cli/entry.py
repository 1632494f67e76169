"""Runs a command, and turns its errors into one message and an exit status on all ranks."""

from __future__ import annotations

import contextlib
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence

from transport_fem.cli import commands
from transport_fem.cli.arguments import parse
from transport_fem.errors import InputError, SolverError
from transport_fem.interrupts import Interrupted

# Where launchers put a process's rank, which is then known before MPI starts.
_RANKS = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def main(arguments: Sequence[str] | None = None) -> int:
    """The `transport-fem` command."""
    first = not any(os.environ.get(name, "0") != "0" for name in _RANKS)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with (
            contextlib.redirect_stdout(sys.stdout if first else io.StringIO()),
            # An overflow is reported once, by the check that it fails, and not by NumPy too.
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        ):
            options = parse(sys.argv[1:] if arguments is None else arguments)
            options.first = first
            getattr(commands, options.command.replace("-", "_"))(options)
        sys.stdout.flush()
        return 0
    except BrokenPipeError:
        # The reader has gone, and Python would fail again when it flushes at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, ImportError) as error:
        message, status = str(error), 2
    except SolverError as error:
        message, status = str(error), 1
    except Interrupted as error:
        message, status = str(error), 128 + error.number
    except KeyboardInterrupt:
        return _abort("Interrupted.", 130)
    except MemoryError:
        return _abort("error: out of memory. Lower mesh.cells or space.degree.", 2)
    except OSError as error:
        return _abort(f"error: {error}. Check the path and the disk.", 2)
    except Exception:
        return _abort(traceback.format_exc(), 1)
    if first:
        print(f"{'error: ' * (status < 128)}{message}", file=sys.stderr, flush=True)
    return status


def _abort(message: str, status: int) -> int:
    """End all ranks, after something that may have happened on this one alone."""
    print(message, file=sys.stderr, flush=True)
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
        mpi.COMM_WORLD.Abort(status)
    return status
