"""CADET-Process on the optimisation of an overloaded batch separation of A and B.

The injection's duration and the feed of B are varied for the most of B in a pool of 98 % purity,
at a yield of at least 0.9. The units are cm, min, mL and g/L, so masses are in mg.

Run this with .venv/cadet-process/bin/python, which `scripts/setup.sh --cadet-process` installs.
The last line printed is a JSON object with every trial, timed from the end of the imports. The
defaults are the best of the settings in cadet_process_settings.csv that use the
FractionationOptimizer.

In that table a trial is right if an accurate simulation with the best cuts gives it a yield of at
least 0.899 and 99 % of the optimum, which is 22.553 mg at 1.253 min and 10 g/L. Each row is one
run on one thread. The rows whose cuts are "outer" varied the first cut together with the duration
and the feed, which was slower and is not offered here.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
import tempfile
import time
from importlib.metadata import version
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from CADETProcess import CADETProcessError, optimization
from CADETProcess.fractionation import FractionationOptimizer
from CADETProcess.processModel import (
    ComponentSystem,
    FlowSheet,
    Inlet,
    Langmuir,
    LumpedRateModelWithoutPores,
    Outlet,
    Process,
)
from CADETProcess.simulationResults import SimulationResults
from CADETProcess.simulator import Cadet

START = {"duration": 0.5, "feed": 5.0}
BOUNDS = {"duration": (0.1, 4.0), "feed": (2.0, 10.0)}
FLOW_RATE, ELUTION, PURITY, YIELD = 2.0, 18.0, 0.98, 0.9
OPTIMISERS = ["COBYLA", "COBYQA", "SLSQP", "TrustConstr", "NelderMead", "U_NSGA3", "NSGA2"]


def batch_process(settings: argparse.Namespace) -> Process:
    """The column and its two phases, fed through one inlet."""
    components = ComponentSystem(["A", "B"])
    binding = Langmuir(components, is_kinetic=False)
    binding.adsorption_rate, binding.desorption_rate = [0.05, 0.08], [1.0, 1.0]
    binding.capacity = [60.0, 60.0]

    column = LumpedRateModelWithoutPores(
        components, name="column", discretization_scheme=settings.method
    )
    column.binding_model = binding
    column.length, column.diameter, column.total_porosity = 15.0, 1.0, 0.7
    column.axial_dispersion = 0.03 / column.total_porosity
    if settings.method == "DG":
        column.discretization.nelem = settings.cells
        column.discretization.polydeg = settings.degree
    else:
        column.discretization.ncol = settings.cells
    inlet, outlet = Inlet(components, name="inlet"), Outlet(components, name="outlet")
    inlet.flow_rate = FLOW_RATE
    for unit in (inlet, column, outlet):
        unit.solution_recorder.write_solution_inlet = False
        unit.solution_recorder.write_solution_outlet = unit is not column

    sheet = FlowSheet(components)
    sheet.add_unit(inlet, feed_inlet=True, eluent_inlet=True)
    sheet.add_unit(column)
    sheet.add_unit(outlet, product_outlet=True)
    sheet.add_connection(inlet, column)
    sheet.add_connection(column, outlet)

    process = Process(sheet, "batch")
    process.cycle_time = START["duration"] + ELUTION
    process.add_event("inject", "flow_sheet.inlet.c", [5.0, START["feed"]], 0.0)
    process.add_event("elute", "flow_sheet.inlet.c", [0.0, 0.0], START["duration"])
    return process


def simulator(settings: argparse.Namespace) -> Cadet:
    cadet = Cadet(install_path=sys.prefix)
    cadet.use_dll = settings.interface == "dll"
    cadet.time_resolution = settings.resolution
    cadet.time_integrator_parameters.abstol = settings.abstol
    cadet.time_integrator_parameters.reltol = settings.reltol
    return cadet


def optimiser(name: str, step: float, tolerance: float, slack: float) -> Any:
    """An optimiser with its first step, its tolerance to stop at and the violation it accepts.

    The step is a share of each variable's range. The methods that use gradients take it for their
    finite differences, and the genetic ones have no use for it.
    """
    genetic = {"pop_size": 16, "n_max_gen": 12, "ftol": tolerance}
    options = {
        "COBYLA": {"rhobeg": step, "tol": tolerance, "catol": slack},
        "COBYQA": {
            "initial_tr_radius": step,
            "final_tr_radius": tolerance,
            "feasibility_tol": slack,
        },
        "SLSQP": {"finite_diff_rel_step": step, "ftol": tolerance},
        "TrustConstr": {"finite_diff_rel_step": step, "xtol": tolerance, "gtol": slack},
        "NelderMead": {"xatol": tolerance, "fatol": tolerance},
    }.get(name, genetic)
    chosen = getattr(optimization, name)()
    for option, value in {**options, "cv_nonlincon_tol": slack}.items():
        setattr(chosen, option, value)
    chosen.parallelization_backend = optimization.SequentialBackend()
    return chosen


def optimised_cuts(results: SimulationResults, settings: argparse.Namespace) -> float:
    """The mass of B between the cuts that the FractionationOptimizer finds."""
    # Without a floor, each ripple of the baseline becomes a fraction with two more cuts to vary.
    results.chromatograms[0].c_min = settings.floor
    search = optimiser(settings.cuts, settings.cut_step, settings.cut_tolerance, settings.cut_slack)
    try:
        fractions = FractionationOptimizer(search).optimize_fractionation(
            results, [0.0, PURITY], ranking=[0.0, 1.0], ignore_failed=True
        )
    except CADETProcessError as error:  # No part of the chromatogram is pure enough.
        print(error, file=sys.stderr)
        return 0.0
    return float(fractions.mass[1])


def scanned_cut(results: SimulationResults, settings: argparse.Namespace) -> float:
    """The mass of B from the earliest cut that keeps the purity to the end of the run.

    This is no part of CADET-Process. It shows how fast the rest is when the cuts cost nothing.
    """
    outlet = results.chromatograms[0]
    eluted = outlet.solution_interpolated.antiderivative(np.linspace(0.0, outlet.time[-1], 20_000))
    a, b = FLOW_RATE * (eluted[-1] - eluted).T
    return float(b[b >= PURITY * (a + b)].max())


def add_variables(
    problem: optimization.OptimizationProblem, settings: argparse.Namespace
) -> list[float]:
    """Vary the duration and the feed as shares of their ranges, and return the starting shares.

    COBYLA steps over bounds, at which CADET-Process's own scaling raises an error. So its shares
    have linear constraints in place of bounds, and are clipped.
    """
    warp, unwarp = (np.log, np.exp) if settings.scale == "log" else (np.array, np.array)
    start = []
    for name, path, index in (("duration", "elute.time", None), ("feed", "inject.state", 1)):
        share, ends = f"{name}_share", warp(BOUNDS[name])
        if settings.optimiser == "COBYLA":
            problem.add_variable(share, evaluation_objects=None)
        else:
            problem.add_variable(share, evaluation_objects=None, lb=0.0, ub=1.0)
        problem.add_variable(name, parameter_path=path, indices=index)
        problem.add_variable_dependency(
            name,
            share,
            lambda x, ends=ends, name=name: float(
                np.clip(unwarp(np.interp(x, (0.0, 1.0), ends)), *BOUNDS[name])
            ),
        )
        start.append(float(np.interp(warp(START[name]), ends, (0.0, 1.0))))
    problem.add_variable("cycle_time")
    problem.add_variable_dependency("cycle_time", "duration", lambda duration: duration + ELUTION)
    if settings.optimiser == "COBYLA":
        for share in problem.independent_variable_names:
            problem.add_linear_constraint([share], [1.0], 1.0)
            problem.add_linear_constraint([share], [-1.0], 0.0)
    return start


def optimise(settings: argparse.Namespace) -> dict[str, Any]:
    """Run one optimisation, and return its seconds and its trials."""
    started = time.perf_counter()
    process, cadet = batch_process(settings), simulator(settings)
    collect = scanned_cut if settings.cuts == "scan" else optimised_cuts
    problem = optimization.OptimizationProblem("batch", use_diskcache=False, log_level="ERROR")
    problem.add_evaluation_object(process)
    start = add_variables(problem, settings)
    trials: dict[tuple[float, float], dict[str, float]] = {}

    def pool(process: Process) -> dict[str, float]:
        # CADET-Process prunes its cache at each iteration, and would simulate some points again.
        point = duration, feed = problem.duration.value, problem.feed.value
        if point not in trials:
            mass = collect(cadet.simulate(process), settings)
            trials[point] = {
                "seconds": time.perf_counter() - started,
                "duration": duration,
                "feed": feed,
                "mass": mass,
                "yield": mass / (FLOW_RATE * duration * feed),
            }
        return trials[point]

    problem.add_evaluator(pool)

    # Nelder-Mead takes no constraints, so it pays for the yield that is missing instead.
    penalty = 100.0 if settings.optimiser == "NelderMead" else 0.0
    problem.add_objective(
        lambda trial: trial["mass"] - penalty * max(YIELD - trial["yield"], 0.0),
        name="mass",
        minimize=False,
        requires=pool,
    )
    if not penalty:
        problem.add_nonlinear_constraint(
            lambda trial: trial["yield"],
            name="yield",
            bounds=YIELD,
            comparison_operator="ge",
            requires=pool,
        )
    search = optimiser(settings.optimiser, settings.step, settings.tolerance, 1e-3)
    search.optimize(problem, start, save_results=False, log_level="ERROR")
    return {"seconds": time.perf_counter() - started, "trials": list(trials.values())}


def parser() -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = flags.add_argument
    add("--optimiser", choices=OPTIMISERS, default="COBYLA", help="for the duration and the feed")
    add("--step", type=float, default=0.2, help="its first step, or that of its differences")
    add("--tolerance", type=float, default=1e-2, help="its tolerance to stop at")
    add("--scale", choices=["linear", "log"], default="log", help="of the two variables")
    add("--cuts", choices=[*OPTIMISERS[:4], "scan"], default="COBYLA", help="what finds the cuts")
    add("--cut-step", type=float, default=1e-2, help="as --step, for the cut times")
    add("--cut-tolerance", type=float, default=1e-2, help="as --tolerance, for the cut times")
    add("--cut-slack", type=float, default=1e-4, help="the purity that a pool may lack")
    add("--floor", type=float, default=0.02, help="the least concentration in a first cut, in g/L")
    add("--method", choices=["DG", "FV"], default="DG", help="the discretisation")
    add("--cells", type=int, default=6, help="along the column")
    add("--degree", type=int, default=6, help="of the DG elements")
    add("--abstol", type=float, default=1e-3, help="of the time integrator, in g/L")
    add("--reltol", type=float, default=1e-3, help="of the time integrator")
    add("--resolution", type=float, default=0.05, help="of the chromatogram, in min")
    add("--interface", choices=["dll", "cli"], default="dll", help="to CADET-Core")
    return flags


def main() -> None:
    settings = parser().parse_args()
    plt.switch_backend("agg")  # The optimiser would otherwise import this on the clock.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outcome = optimise(settings)
    about = {"version": version("CADET-Process"), "optimiser": settings.optimiser}
    print(json.dumps({**about, "settings": vars(settings), **outcome}))


if __name__ == "__main__":
    main()
