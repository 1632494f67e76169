"""Each solver on each case, with its cheapest settings for some error."""

from __future__ import annotations

import csv
import itertools
import json
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from common import EXAMPLES, HERE, reference

import transport_fem as tf
from transport_fem.models.keys import changed

OURS, UNTUNED = "transport_fem", "transport_fem, no settings"
MODFLOW = HERE.parent / ".venv" / "modflow" / "bin" / "python"
# Errors are relative to these feeds, and in any other case to each curve's peak.
FEEDS = {"breakthrough": 1, "pulse": 1, "two-component": 10, "channel": 1, "nonlinear-diffusion": 1}
IN_2D = ("channel", "doublet", "plume", "push-pull")
# FiPy's cheapest cells and steps that meet the target, from a search over both.
FIPY = (128, 500)

type Solved = tuple[np.ndarray, float]
"""The values at the rows of the reference, and the seconds."""

_calls = itertools.count(1)


@dataclass
class Entrant:
    """One solver at one setting. A call gives its seconds."""

    solver: str
    case: str
    target: float
    solve: Callable[[], Solved]
    error: float = 0.0
    seconds: float = 0.0

    def __call__(self) -> float:
        (values, seconds), known = self.solve(), reference(self.case)[:, 1:]
        self.error = (abs(values - known) / FEEDS.get(self.case, known.max(axis=0))).max()
        return seconds


def ours(case: str, problem: tf.Problem) -> Solved:
    """A whole run, with numbers that differ from those of any earlier one, the flow's too."""
    # A search must not find the grids of an earlier one again, which would save their setup.
    call, is_searched = next(_calls), problem.mesh.cells is None
    factor, keys = 1 + 1e-10 * call + 1e-8 * (call % 100) * is_searched, {}
    if problem.flow:
        keys["flow.permeability"] = factor * problem.flow.permeability
    if problem.model.kind == "sorption":
        keys["model.porosity"] = factor * problem.model.porosity
    problem, started = changed(problem, keys), perf_counter()
    result = tf.run(problem)
    seconds = perf_counter() - started
    if result.outlet is None:
        return result.profile()[1], seconds
    curves = result.outlet
    if result.wells:
        curves = result.probes[..., 0] if result.probes.size else [*result.wells.values()][-1]
    return _at_reference(case, result.t, curves.T), seconds


def cadet_column(row: dict[str, str]) -> Solved:
    from peers import cadet_column

    outlet = cadet_column.run(
        cadet_column.CASES[row["case"]], row["method"], int(row["cells"]), int(row["order"]),
        float(row["tol"]), exact_integration=row["exact"] == "1",
        modified_newton=row["modnewton"] == "1",
    )  # fmt: skip
    return outlet.c, outlet.solver_seconds


def cadet_case(row: dict[str, str]) -> Solved:
    from peers import cadet_case

    sizes = (int(row[key]) for key in ("cells", "degree", "particle_degree"))
    settings = float(row["tolerance"]), row["modified_newton"] == "1"
    outlet, seconds = cadet_case.run(_example(row["case"]), *sizes, *settings)
    return outlet[:, 1:], seconds


def modflow(row: dict[str, str]) -> Solved:
    case, _, *settings = row.values()
    command = [MODFLOW, HERE / "peers" / "modflow_case.py", _example(case), *settings]
    answer = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return _at_reference(case, answer["t"], answer["curves"]), answer["seconds"]


def fipy(linear: str) -> Solved:
    from peers import fipy_channel

    started = perf_counter()
    t, outlet = fipy_channel.solve(*FIPY, linear).T
    return _at_reference("channel", t, [outlet]), perf_counter() - started


def pyfvtool() -> Solved:
    from peers import pyfvtool_diffusion

    started = perf_counter()
    return pyfvtool_diffusion.solve()[:, None], perf_counter() - started


def entrants() -> Iterator[Entrant]:
    """Ours come first."""
    for path in sorted((HERE / "cases").glob("*.toml")):
        case, mantissa, exponent = path.stem.rsplit("-", 2)
        target = float(f"{mantissa}-{exponent}")
        yield Entrant(OURS, case, target, partial(ours, case, tf.load_case(path)))
        # A column has several targets, and 1e-3 is its default accuracy. A 2D case has one.
        if target == 1e-3 or case in IN_2D:
            yield Entrant(UNTUNED, case, target, partial(ours, case, tf.load_case(_example(case))))
    for name, solver, solve in (
        ("cadet_best_settings", "CADET", cadet_column),
        ("cadet_case_settings", "CADET", cadet_case),
        ("modflow_case_settings", "MODFLOW 6", modflow),
    ):
        with (HERE / "peers" / f"{name}.csv").open() as file:
            for row in csv.DictReader(file):
                named = f"{solver} {row.get('method', 'DG')}" if solver == "CADET" else solver
                yield Entrant(named, row["case"], float(row["target"]), partial(solve, row))
    yield Entrant("FiPy", "channel", 5e-3, partial(fipy, "bicgstab"))
    yield Entrant("FiPy, matrix cached", "channel", 5e-3, partial(fipy, "cached"))
    yield Entrant("PyFVTool", "nonlinear-diffusion", 1e-8, pyfvtool)


def _example(case: str) -> Path:
    return EXAMPLES / f"{case}.toml"


def _at_reference(case: str, t: np.ndarray, curves: np.ndarray) -> np.ndarray:
    return np.transpose([np.interp(reference(case)[:, 0], t, curve) for curve in curves])
