"""Time to solution at equal accuracy, against CADET, FiPy and PyFVTool."""

from __future__ import annotations

import csv
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter

import numpy as np
from common import HERE, OUTPUT, in_turn, python, reference, table, timed

import transport_fem as tf
from transport_fem.results.pictures import drawing

FEEDS = {"two-component": 10.0}
# FiPy's cheapest cells and steps that meet the target, from a search over both.
FIPY = (128, 500)


@dataclass
class Entrant:
    """One solver at one setting. `solve` gives the values, and the solve's and set-up's seconds."""

    solver: str
    case: str
    target: float
    solve: Callable[[], tuple[np.ndarray, float, float]]
    process: Callable[[], float] | None = None
    error: float = 0.0
    seconds: float = 0.0
    setups: list[float] = field(default_factory=list)

    def __call__(self) -> float:
        values, seconds, setup = self.solve()
        self.error = np.abs(values - reference(self.case)[:, 1:]).max() / FEEDS.get(self.case, 1.0)
        self.setups.append(setup)
        return seconds


def ours(path: str) -> tuple[np.ndarray, float, float]:
    result = tf.run(tf.load_case(path))
    values = result.profile()[1] if result.outlet is None else result.outlet
    return values, result.seconds["solve"], result.seconds["setup"]


def our_process(path: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        return timed(lambda: python("-m", "transport_fem", "run", path, "--out", out))


def cadet(row: dict[str, str]) -> tuple[np.ndarray, float, float]:
    from peers import cadet_column

    started = perf_counter()
    outlet = cadet_column.run(
        cadet_column.CASES[row["case"]], row["method"], int(row["cells"]), int(row["order"]),
        float(row["tol"]), exact_integration=row["exact"] == "1",
        modified_newton=row["modnewton"] == "1",
    )  # fmt: skip
    return outlet.c, outlet.solver_seconds, perf_counter() - started - outlet.solver_seconds


def fipy(linear: str) -> tuple[np.ndarray, float, float]:
    from peers import fipy_channel

    started = perf_counter()
    t, outlet = fipy_channel.solve(*FIPY, linear).T
    return np.interp(reference("channel")[:, :1], t, outlet), perf_counter() - started, 0.0


def pyfvtool() -> tuple[np.ndarray, float, float]:
    from peers import pyfvtool_diffusion

    started = perf_counter()
    return pyfvtool_diffusion.solve()[:, None], perf_counter() - started, 0.0


def peer_process(call: str) -> float:
    code = f"import sys; sys.path.insert(0, {str(HERE)!r}); from peers import {call}"
    return timed(lambda: python("-c", code))


def entrants() -> list[Entrant]:
    found = []
    for path in sorted((HERE / "cases").glob("*.toml")):
        case, mantissa, exponent = path.stem.rsplit("-", 2)
        solve, process = partial(ours, str(path)), partial(our_process, str(path))
        found.append(
            Entrant("transport_fem", case, float(f"{mantissa}-{exponent}"), solve, process)
        )
    with (HERE / "peers" / "cadet_best_settings.csv").open() as file:
        for row in csv.DictReader(file):
            settings = f"{row['method']!r}, {row['cells']}, {row['order']}, {row['tol']}"
            process = partial(
                peer_process, f"cadet_column as c; c.run(c.CASES[{row['case']!r}], {settings})"
            )
            name, target = f"CADET {row['method']}", float(row["target"])
            found.append(Entrant(name, row["case"], target, partial(cadet, row), process))
    cached = partial(peer_process, f"fipy_channel as f; f.solve(*{FIPY}, 'cached')")
    diffusion = partial(peer_process, "pyfvtool_diffusion as p; p.solve()")
    return [
        *found,
        Entrant("FiPy", "channel", 5e-3, partial(fipy, "bicgstab")),
        Entrant("FiPy, matrix cached", "channel", 5e-3, partial(fipy, "cached"), cached),
        Entrant("PyFVTool", "nonlinear-diffusion", 1e-8, pyfvtool, diffusion),
    ]


def measure() -> str:
    """Run all, draw the work-precision plot, and give the table."""
    everyone, rows = entrants(), []
    for case, target in sorted({(e.case, e.target) for e in everyone}, key=lambda k: (k[0], -k[1])):
        group = [
            entrant for entrant in everyone if (entrant.case, entrant.target) == (case, target)
        ]
        own = group[0] if group[0].solver == "transport_fem" else None
        if own:
            own()  # compiles the forms
        rounds = 3 if case == "channel" or not own else 9
        for k, seconds in in_turn(dict(enumerate(group)), rounds).items():
            group[k].seconds = seconds
        cadets = [entrant for entrant in group if entrant.solver.startswith("CADET")]
        slower = sorted(cadets, key=lambda entrant: entrant.seconds)[1:]
        for entrant in (e for e in group if own and not any(e is other for other in slower)):
            setup = np.median(entrant.setups)
            rows.append(
                [
                    case, f"{target:.0e}", entrant.solver,
                    f"{entrant.error:.1e}" + " (missed)" * bool(entrant.error > target),
                    f"{1e3 * entrant.seconds:,.1f}",
                    "" if entrant is own else f"**{entrant.seconds / own.seconds:.1f}**",
                    f"{1e3 * setup:.1f}" if setup else "",
                    f"{entrant.process():.2f}" if entrant.process else "",
                ]
            )  # fmt: skip
    draw(everyone)
    header = [
        "case",
        "target",
        "solver",
        "error",
        "solve, ms",
        "over ours",
        "set-up, ms",
        "process, s",
    ]
    return table(header, rows)


def draw(everyone: list[Entrant]) -> None:
    cases = ["breakthrough", "pulse", "two-component", "channel"]
    solvers = list(dict.fromkeys(entrant.solver for entrant in everyone))
    canvas = drawing.figure(8.5, 6.5)
    for ax, case in zip(canvas.subplots(2, 2).flat, cases, strict=True):
        for k, solver in enumerate(solvers):
            own = sorted(
                (e.error, e.seconds) for e in everyone if (e.case, e.solver) == (case, solver)
            )
            if own:
                ax.loglog(*np.transpose(own), "o-", color=drawing.colour(k), label=solver)
        drawing.tidy(ax, "error of the outlet curve", "seconds", case, legend=True)
        ax.set_xlim(2e-5, 2e-2)
    drawing.save(canvas, OUTPUT / "work-precision.png")
