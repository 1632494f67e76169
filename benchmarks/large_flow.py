"""The flow of a 3D aquifer with two wells and a conductivity that spans four decades.

Each measurement is a process of its own:  python large_flow.py CELLS MULTIGRID
"""

from __future__ import annotations

import json
import sys
from time import perf_counter

from common import peak_bytes, python, table

import transport_fem as tf

SIZES = (74, 160)


def problem(cells: int) -> tf.Problem:
    """With so many cells along x and y, and a quarter of that along z."""
    return tf.Problem(
        tf.Sorption(porosity=0.3, dispersivity=[5.0, 1.0, 0.2]),
        tf.box([1000.0, 1000.0, 50.0], [cells, cells, cells // 4]),
        {"left": tf.Inflow(0.0, pressure=5.0), "right": tf.Inflow(0.0, pressure=0.0)},
        tf.Time(100.0),
        flow=tf.Flow("10^(2 * sin(x/37) * cos(y/53) * cos(z/4))", solver="iterative"),
        wells={
            "in": tf.Well([300.0, 500.0], 200.0, 1.0, screen=[10.0, 30.0]),
            "out": tf.Well([700.0, 430.0], -300.0, screen=[5.0, 45.0]),
        },
    )


def run_here(cells: int, multigrid: str) -> None:
    from mpi4py import MPI  # noqa: F401

    from transport_fem.fem.solvers import options
    from transport_fem.flow import periods

    options.HAS_HYPRE &= multigrid == "hypre"
    solve, measured = periods.solve_darcy, {"multigrid": "hypre" if options.HAS_HYPRE else "GAMG"}

    def timed(*arguments: object) -> object:
        started, solution = perf_counter(), solve(*arguments)
        measured.update(flow=perf_counter() - started, flow_bytes=peak_bytes())
        return solution

    periods.solve_darcy = timed
    simulation = tf.Simulation(problem(cells))
    simulation.step()
    print(json.dumps(simulation.result().summary() | measured | {"bytes": peak_bytes()}))


def measure() -> str:
    """From 100,000 to 1,000,000 cells."""
    python(__file__, 12, "hypre")  # It may compile.
    runs = [json.loads(python(__file__, n, kind)) for kind in ("hypre", "gamg") for n in SIZES]
    rows = [
        [
            run["multigrid"],
            f"{run['dofs']:,}",
            f"**{run['flow_iterations']}**",
            *(f"{seconds:.1f}" for seconds in (run["flow"], run["seconds"]["setup"])),
            *(f"{run[key] / 1e9:.2f}" for key in ("flow_bytes", "bytes")),
        ]
        for run in runs
    ]
    header = ["multigrid", "nodes", "iterations", "flow, s", "all set-up, s"]
    return table([*header, "GB for the flow", "GB after a step"], rows)


if __name__ == "__main__":
    run_here(int(sys.argv[1]), sys.argv[2])
