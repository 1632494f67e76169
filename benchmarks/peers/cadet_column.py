"""Equilibrium-dispersive Langmuir column solved by CADET-Core 5.1, as a peer baseline.

    d/dt[w C + (1 - w) q(C)] + d/dx(u C - D dC/dx) = 0,
    q_i = qmax_i K_i C_i / (1 + sum_j K_j C_j),

with superficial u and D, an empty column, a Danckwerts inlet and a zero-gradient outlet.
"""

from __future__ import annotations

import resource
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import cadet_core
import numpy as np
from cadet import Cadet
from numpy.typing import NDArray


@dataclass(frozen=True)
class Case:
    """One experiment; the feed is on for 0 <= t < t_feed."""

    length: float
    w: float
    u: float
    D: float
    qmax: tuple[float, ...]
    K: tuple[float, ...]
    feed: tuple[float, ...]
    t_feed: float
    t_end: float
    samples: int


@dataclass(frozen=True)
class Outlet:
    """Outlet curve c[sample, component] and what it cost."""

    t: NDArray[np.float64]
    c: NDArray[np.float64]
    solver_seconds: float  # CADET's own wall clock around the time integration
    cpu_seconds: float  # user + system time of the cadet-cli process, start-up and I/O included


CASES = {
    "breakthrough": Case(1.0, 0.5, 1.0, 1e-2, (10.0,), (2.0,), (1.0,), np.inf, 6.0, 601),
    "pulse": Case(1.0, 0.5, 1.0, 1e-3, (10.0,), (2.0,), (1.0,), 0.5, 14.0, 1401),
    "two-component": Case(
        1.0, 0.4, 0.04, 0.4e-4, (10.0, 10.0), (0.05, 0.1), (10.0, 10.0), 12.0, 40.0, 401
    ),
}


def _child_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(
    case: Case,
    method: Literal["FV", "DG"] = "DG",
    cells: int = 64,
    order: int = 4,
    tol: float = 1e-6,
    *,
    exact_integration: bool = False,
    modified_newton: bool = False,
    timeout: float = 120.0,
) -> Outlet:
    """Solve `case` on one thread; raise RuntimeError if CADET fails.

    `order` is WENO k (1 to 3) for FV and the polynomial degree for DG.
    IDAS gets RELTOL = tol and ABSTOL = tol * max(feed).
    """
    n = len(case.feed)
    zeros = [0.0] * n
    edges = [0.0, *([case.t_feed] if case.t_feed < case.t_end else []), case.t_end]
    sections = len(edges) - 1

    grid: dict[str, object] = {"spatial_method": method, "use_analytic_jacobian": 1}
    if method == "FV":
        weno = {"boundary_model": 0, "weno_eps": 1e-10, "weno_order": order}
        grid |= {"ncol": cells, "reconstruction": "WENO", "weno": weno}
    else:
        grid |= {"nelem": cells, "polydeg": order, "exact_integration": int(exact_integration)}

    inlet: dict[str, object] = {"unit_type": "INLET", "ncomp": n}
    inlet["inlet_type"] = "PIECEWISE_CUBIC_POLY"
    for i in range(sections):
        inlet[f"sec_{i:03d}"] = {"const_coeff": list(case.feed) if i == 0 else zeros}

    column = {
        "unit_type": "LUMPED_RATE_MODEL_WITHOUT_PORES",
        "ncomp": n,
        "nbound": [1] * n,
        "col_length": case.length,
        "total_porosity": case.w,
        "cross_section_area": 1.0,  # so the flow rate below equals the Darcy velocity
        "col_dispersion": case.D / case.w,
        "init_c": zeros,
        "init_q": zeros,
        "adsorption_model": "MULTI_COMPONENT_LANGMUIR",
        "adsorption": {
            "is_kinetic": 0,
            "mcl_ka": list(case.K),
            "mcl_kd": [1.0] * n,
            "mcl_qmax": list(case.qmax),
        },
        "discretization": grid,
    }
    switch = {"section": 0, "connections": [0, 1, -1, -1, case.u, 1, 2, -1, -1, case.u]}

    sim = Cadet(install_path=Path(cadet_core.__file__).parent)
    sim.root.input = {
        "model": {
            "nunits": 3,
            "unit_000": inlet,
            "unit_001": column,
            "unit_002": {"unit_type": "OUTLET", "ncomp": n},
            "connections": {"nswitches": 1, "switch_000": switch},
            "solver": {"gs_type": 1, "max_krylov": 0, "max_restarts": 10, "schur_safety": 1e-8},
        },
        "solver": {
            "nthreads": 1,
            "user_solution_times": np.linspace(0.0, case.t_end, case.samples),
            "sections": {
                "nsec": sections,
                "section_times": edges,
                "section_continuity": [0] * (sections - 1),
            },
            "time_integrator": {
                "abstol": tol * max(case.feed),
                "reltol": tol,
                "algtol": 1e-12,
                "init_step_size": 1e-10,
                "max_steps": 1_000_000,
                "use_modified_newton": int(modified_newton),
            },
        },
        "return": {"split_components_data": 0, "unit_001": {"write_solution_outlet": 1}},
    }
    with tempfile.TemporaryDirectory() as folder:
        sim.filename = str(Path(folder) / "case.h5")
        sim.save()
        start = _child_cpu()
        status = sim.run_simulation(timeout=timeout)
        cpu = _child_cpu() - start
    if status.return_code != 0:
        raise RuntimeError(f"CADET failed: {status.error_message}")
    solution = sim.root.output.solution
    c = solution.unit_001.solution_outlet.reshape(case.samples, n)
    return Outlet(solution.solution_times, c, float(sim.root.meta.time_sim), cpu)
