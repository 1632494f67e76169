"""Time and memory against the size of the problem, the number of ranks and the number of steps.

Each measurement is a process of its own:  python scaling.py CELL CELLS STEPS START [apart]
"""

from __future__ import annotations

import compileall
import json
import sys
import tempfile
from functools import partial
from typing import Any

from common import EXAMPLES, in_turn, peak_bytes, python, table, timed

import transport_fem as tf

_REDUCTIONS = ("VecDot", "VecDotNorm2", "VecMDot", "VecNorm")
STARTS = {
    "clean": ("conservative", "bounded"),
    "front": ("conservative", "bounded"),
    "unstabilised": ("conservative", "none"),
    "backward-euler": ("backward-euler", "none"),
}
SIZES = {
    "quadrilateral": (316, 999),
    "triangle": (316, 999),
    "hexahedron": (46, 99),
    "tetrahedron": (46, 99),
}


def problem(cell: str, cells: int, steps: int, start: str) -> tf.Problem:
    """The channel with default settings, at a largest Courant number of 1.5.

    `start` is one of STARTS. A bed starts clean, as the example does, or with a front across the
    whole mesh. That has a dispersion in proportion to the cells, so that every size poses one
    problem to the solvers.
    """
    dimension = 2 if cell in ("triangle", "quadrilateral") else 3
    clean, (scheme, stabilisation) = start != "front", STARTS[start]
    bed = tf.Sorption(
        porosity=0.5,
        velocity=["6*y*(1 - y)", 0.0, 0.0][:dimension],
        dispersion=1e-2 if clean else 0.5 / cells,
        isotherm=tf.Langmuir(10, 2),
        initial=0.0 if clean else "(1 - tanh((x - 0.3)/0.1))/2",
    )
    mesh = (tf.rectangle if dimension == 2 else tf.box)(1.0, cells, cell=cell)
    boundaries = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
    time, space = tf.Time(steps / cells, scheme, 1 / cells), tf.Space(stabilisation=stabilisation)
    return tf.Problem(bed, mesh, boundaries, time, space=space, output=tf.Output(estimate=False))


def run_here(cell: str, cells: int, steps: int, start: str, apart: str = "") -> None:
    """If they are `apart`, each rank makes the whole run, and all start their steps at once."""
    from mpi4py import MPI

    from petsc4py import PETSc

    PETSc.Log.begin()
    comm = MPI.COMM_SELF if apart else MPI.COMM_WORLD
    simulation = tf.Simulation(problem(cell, cells, steps, start), comm)
    MPI.COMM_WORLD.Barrier()
    summary = simulation.run().summary()
    counts = (PETSc.Log.Event(name).getPerfInfo()["count"] for name in _REDUCTIONS)
    summary["reductions"] = sum(counts) / steps
    summary["bytes"] = peak_bytes()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(summary))


def run_apart(
    cell: str, cells: int, steps: int, start: str = "front", ranks: int = 1
) -> dict[str, Any]:
    return json.loads(python(__file__, cell, cells, steps, start, ranks=ranks))


def measure_sizes() -> str:
    """From 100,000 to 1,000,000 unknowns."""
    rows = []
    for cell, sizes in SIZES.items():
        empty = [run_apart(cell, 4, 1) for _ in range(2)][-1]["bytes"]  # the first may compile
        small, large = run_apart(cell, sizes[0], 30), run_apart(cell, sizes[1], 8)
        costs = [
            1e6 * run["seconds"]["solve"] / run["steps"] / run["dofs"] for run in (small, large)
        ]
        added = [(run["bytes"] - empty) / run["dofs"] for run in (small, large)]
        figures = [*(f"{cost:.2f}" for cost in costs), f"**{costs[1] / costs[0]:.2f}**"]
        rows.append(
            [cell, *figures, *(f"{b:,.0f}" for b in (*added, large["bytes"] / large["dofs"]))]
        )
    header = [
        "cell",
        "µs at 1e5",
        "µs at 1e6",
        "growth",
        "bytes at 1e5",
        "bytes at 1e6",
        "whole process at 1e6",
    ]
    few, many = (run_apart("quadrilateral", 40, steps)["bytes"] / 1e6 for steps in (500, 10_000))
    return (
        f"{table(header, rows)}\n\nPeak memory of one case: {few:.1f} MB after 500 steps, and "
        f"{many:.1f} MB after 10,000."
    )


def compare_ranks(cell: str, cells: int, start: str) -> list[str]:
    """Two runs at once, each on one rank, show what the machine has to give."""
    runs: dict[int, dict[str, Any]] = {}
    case = cell, cells, 1 if start == "backward-euler" else 6, start

    def solve(ranks: int) -> float:
        runs[ranks] = run_apart(*case, ranks)
        return runs[ranks]["seconds"]["solve"]

    def side_by_side() -> float:
        return json.loads(python(__file__, *case, "apart", ranks=2))["seconds"]["solve"]

    contestants = {1: lambda: solve(1), 2: lambda: solve(2), 0: side_by_side}
    serial, parallel, pair = in_turn(contestants, 3 if start == "front" else 1).values()
    counts = ", ".join(f"{runs[ranks]['reductions']:.0f}" for ranks in (1, 2))
    times = [
        f"{serial:.1f}",
        f"{parallel:.1f}",
        f"**{serial / parallel:.2f}**",
        f"{2 * serial / pair:.2f}",
    ]
    return [cell, f"{runs[1]['dofs']:,}", start, *times, counts]


def measure_ranks() -> str:
    """One rank against two."""
    meshes = (("quadrilateral", 720), ("hexahedron", 80))
    for cell, _ in meshes:
        for start in STARTS:
            run_apart(cell, 4, 1, start)  # It may compile.
    rows = [compare_ranks(*mesh, start) for start in STARTS for mesh in meshes]
    header = ["cell", "unknowns", "start", "1 rank, s", "2 ranks, s", "speed-up"]
    return table([*header, "the machine's limit", "reductions a step"], rows)


def measure_start() -> str:
    """Whole commands against the import of what they need."""
    libraries, rows = "import mpi4py.MPI, dolfinx.fem.petsc", []
    compileall.compile_dir(EXAMPLES.parent, quiet=1)
    compileall.compile_dir(EXAMPLES.parent / "forms", quiet=1)
    with tempfile.TemporaryDirectory() as out:
        run = ["-m", "transport_fem", "run", EXAMPLES / "breakthrough.toml", "--out", out]
        for plots, more in (("false", ""), ("true", ", matplotlib.figure")):
            commands = [*run, "--set", f"output.plots={plots}"], ["-c", libraries + more]
            timers = {k: partial(timed, partial(python, *c)) for k, c in enumerate(commands)}
            command, imports = in_turn(timers, 41).values()
            rows.append([plots, f"{command:.2f}", f"{imports:.2f}", f"**{command / imports:.2f}**"])
    return table(["`output.plots`", "command, s", "imports, s", "ratio"], rows)


if __name__ == "__main__":
    run_here(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), *sys.argv[4:])
