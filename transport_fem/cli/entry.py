"""Runs a command, and turns its errors into one message and an exit status on all ranks."""

from __future__ import annotations

import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.interrupts import Interrupted, ignored_signals_blocked
from transport_fem.base.launchers import (
    is_launched,
    join_job,
    shows_output,
    unconnected_tasks,
    world_rank,
)
from transport_fem.base.warning_log import warnings_not_logged
from transport_fem.cli import commands
from transport_fem.cli.arguments import parse
from transport_fem.cli.streams import FailSafeTextOutput


def main(arguments: Sequence[str] | None = None) -> int:
    """The `transport-fem` command."""
    # A launcher kills its job if it cannot pass on the output, so that waits for the end.
    out, err = (
        FailSafeTextOutput(sys.stdout, is_launched(), shows_output),
        FailSafeTextOutput(sys.stderr),
    )
    with redirect_stdout(out), redirect_stderr(err), ignored_signals_blocked():
        try:
            return _status(sys.argv[1:] if arguments is None else arguments, out)
        finally:
            out.flush()


def _options(arguments: Sequence[str]) -> Namespace:
    """The parsed arguments. A command with no result folder needs no MPI, and does not start it,
    since a task of a launcher can do so only once."""
    try:
        options = parse(arguments)
    except InputError:
        join_job()
        raise
    if hasattr(options, "folder"):
        join_job()
        if warning := unconnected_tasks():
            print(f"Warning: {warning}", file=sys.stderr, flush=True)
    return options


def _status(arguments: Sequence[str], out: FailSafeTextOutput) -> int:
    """Run the command, report any error, and give the exit status."""
    try:
        # An overflow is reported once, by the check that it fails, and not by NumPy too.
        with (
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
            warnings_not_logged(),
        ):
            options = _options(arguments)
            getattr(commands, options.command.replace("-", "_"))(options)
        out.flush()
        if not out.loss:
            return 0
        message = f"Standard output could not be written: {out.loss.strerror}."
        # A command with a result folder has saved all its results there.
        status = 0 if hasattr(options, "folder") else 2
    except (InputError, ImportError) as error:
        message, status = str(error), 2
    except SolverError as error:
        message, status = str(error), 1
    except Interrupted as error:
        message, status = str(error), 128 + error.number
    except KeyboardInterrupt:
        return _abort("Interrupted.", 130)
    except MemoryError as error:
        advice = "error: out of memory. Lower mesh.cells or space.degree."
        return _abort(" ".join([advice, *getattr(error, "__notes__", [])]), 2)
    except OSError as error:
        return _abort(f"error: {error}. Check the path and the disk.", 2)
    except Exception:
        return _abort(traceback.format_exc(), 1)
    if world_rank() == 0:
        out.flush()
        prefix = "error: " if 0 < status < 128 else ""
        print(f"{prefix}{message}", file=sys.stderr, flush=True)
    return status


def _abort(message: str, status: int) -> int:
    """End all ranks, after something that may have happened on this one alone."""
    print(message, file=sys.stderr, flush=True)
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
        mpi.COMM_WORLD.Abort(status)
    return status
