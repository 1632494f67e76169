"""Whole runs: in memory, or into a result folder with snapshots and checkpoints."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transport_fem.base.checks import instance
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.hints import Quantity
from transport_fem.base.interrupts import held_signals
from transport_fem.base.parallel import Comm
from transport_fem.models.boundaries import Boundary
from transport_fem.models.equations import Model
from transport_fem.models.problem import Problem
from transport_fem.models.schemes import DEFAULT_SCHEME, Scheme, SchemeName
from transport_fem.models.settings import Time
from transport_fem.simulation.loop import ranks_of, simulation_of
from transport_fem.simulation.recording import recording
from transport_fem.simulation.resolution.search import choose_resolution
from transport_fem.simulation.result import Result
from transport_fem.simulation.sheet.solver import SheetSolver
from transport_fem.simulation.watchers import Watch, with_progress

_TABLES = (
    "regions", "flow", "space", "solver", "output", "parameters", "units", "column", "phases",
    "upstream", "downstream", "fractions", "wells", "detectors", "lines", "sheet_parts", "cycle",
    "smb",
)  # fmt: skip


def solve(
    model: Model,
    mesh: Any = None,
    boundaries: Mapping[str, Boundary] | None = None,
    *,
    end: Any = None,
    scheme: SchemeName | Scheme = DEFAULT_SCHEME,
    step: Quantity | None = None,
    tolerance: float | None = None,
    theta: float | None = None,
    out: str | Path | None = None,
    watch: Watch = None,
    comm: Comm | None = None,
    **tables: Any,
) -> Result:
    """Solve a model on a mesh up to the time `end`, or in a `column` through its `phases`.

    `tables` are the other parts of a Problem, such as `regions`, `flow`, `wells` and `output`.
    `end`, `scheme`, `step`, `tolerance` and `theta` are those of `Time`, and `out`, `watch` and
    `comm` those of `run`. It gives a `Result`.

    `scheme` is a `Scheme` of your own, or one of "conservative", "backward-euler",
    "crank-nicolson", "implicit-midpoint", "extrapolated-euler", "extrapolated-euler-predicted",
    "trapezoid", "trapezoid-scaled", "midpoint", "midpoint-linearised", "midpoint-scaled",
    "midpoint-scaled-linearised", "theta", "tg2" and "tg3".
    """
    for name in tables.keys() - _TABLES:
        raise InputError(f'solve has no argument "{name}". {suggestion(name, _TABLES)}')
    time = Time(end, scheme, step, tolerance, theta)
    return run(Problem(model, mesh, boundaries or {}, time, **tables), out, watch=watch, comm=comm)


def run(
    problem: Problem,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    watch: Watch = None,
    comm: Comm | None = None,
) -> Result:
    """Solve a problem, and give its `Result`. `watch(simulation)` is called after each step.

    With a folder `out`, the result files, snapshots and checkpoints go there, those of a failed or
    interrupted run too, and `resume` goes on from its checkpoint. SIGTERM, SIGHUP and Ctrl-C then
    write a checkpoint and raise `KeyboardInterrupt`, which has the work so far as its `result`.

    A built-in shape or a mesh file is built on the ranks of `comm`, by default `MPI.COMM_WORLD`.
    With `MPI.COMM_SELF`, each rank solves a problem of its own.
    """
    instance(Problem)("problem", problem)
    if out is None and (resume or problem.output.fields or problem.output.checkpoint_every):
        raise InputError("Snapshots and checkpoints need a folder. Give it as `out`.")
    if out is None:
        comm = ranks_of(problem, comm)
        if problem.sheet:
            return SheetSolver(problem, comm, watch=watch).run()
        simulation = simulation_of(choose_resolution(problem, comm), comm, from_start=bool(watch))
        with with_progress(simulation, watch) as after_step:
            return simulation.run(after_step)
    with recording(problem, out, resume, comm, watched=bool(watch)) as recorded, held_signals():
        return recorded.run(watch)
