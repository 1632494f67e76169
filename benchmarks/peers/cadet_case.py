"""CADET 5.1 on a 1D case file: Langmuir or steric mass action, with or without particles."""

from __future__ import annotations

import tempfile
import tomllib
from pathlib import Path
from typing import Any

import cadet_core
import numpy as np
from cadet import Cadet
from numpy.typing import NDArray

Table = dict[str, Any]


def each(value: Any, species: list[str]) -> NDArray[np.float64]:
    """A value per species, from a number, a list or a table by name."""
    if isinstance(value, dict):
        value = [value.get(name, 0.0) for name in species]
    return np.broadcast_to(np.asarray(value, float), len(species)).copy()


def feed_pieces(
    inflow: Table, end: float
) -> list[tuple[float, NDArray[np.float64], NDArray[np.float64]]]:
    """The feed as (start, value, slope) of each linear piece."""
    rows = np.array(inflow.get("table") or inflow["steps"], float)
    pieces = []
    for row, following in zip(rows, [*rows[1:], np.r_[end, rows[-1, 1:]]], strict=False):
        if following[0] > row[0]:
            slope = (following - row)[1:] / (following[0] - row[0])
            pieces.append((row[0], row[1:], slope * ("table" in inflow)))
    return pieces


def binding(model: Table, species: list[str]) -> Table:
    isotherm = model["isotherm"]
    rate = each(model.get("kinetics", {}).get("rate", 1.0), species)
    adsorption = rate * each(isotherm["affinity"], species)
    common = {"is_kinetic": int("kinetics" in model)}
    sorbed = np.zeros(len(species))
    if isotherm["kind"] == "langmuir":
        name = "MULTI_COMPONENT_LANGMUIR"
        specific = {
            "mcl_ka": adsorption,
            "mcl_kd": rate,
            "mcl_qmax": each(isotherm["capacity"], species),
        }
    else:  # CADET wants the salt first
        name, sorbed[0] = "STERIC_MASS_ACTION", isotherm["ionic_capacity"]
        specific = {"sma_ka": adsorption, "sma_kd": rate, "sma_lambda": sorbed[0]}
        specific |= {
            "sma_nu": each(isotherm["charge"], species),
            "sma_sigma": each(isotherm["shielding"], species),
        }
    return {"adsorption_model": name, "adsorption": common | specific, "init_q": sorbed}


def bed(model: Table, species: list[str]) -> Table:
    particles = model.get("particles")
    if not particles:
        return {"unit_type": "LUMPED_RATE_MODEL_WITHOUT_PORES", "total_porosity": model["porosity"]}
    unit = {
        "unit_type": "GENERAL_RATE_MODEL"
        if "pore_diffusion" in particles
        else "LUMPED_RATE_MODEL_WITH_PORES",
        "col_porosity": model["porosity"],
        "par_porosity": particles["porosity"],
        "par_radius": particles["radius"],
        "par_geom": particles.get("shape", "sphere").upper(),
        "film_diffusion": each(particles["film_coefficient"], species),
    }
    if "pore_diffusion" in particles:
        unit["par_diffusion"] = each(particles["pore_diffusion"], species)
        unit["par_surfdiffusion"] = each(particles.get("surface_diffusion", 0.0), species)
    return unit


def run(
    path: Path,
    cells: int,
    degree: int,
    particle_degree: int,
    tolerance: float,
    modified_newton: bool,
    shells: int = 1,
    timeout: float = 600.0,
) -> tuple[NDArray[np.float64], float]:
    """The outlet as rows of t and each species, and the seconds of the solve, on one thread."""
    case = tomllib.loads(Path(path).read_text())
    model, end = case["model"], case["time"]["end"]
    species = model.get("species", ["C"])
    n, w, u = len(species), model["porosity"], model["velocity"]
    pieces = feed_pieces(case["boundary"]["left"], end)
    inlet: Table = {"unit_type": "INLET", "ncomp": n, "inlet_type": "PIECEWISE_CUBIC_POLY"}
    inlet |= {
        f"sec_{i:03d}": {"const_coeff": value, "lin_coeff": slope}
        for i, (_, value, slope) in enumerate(pieces)
    }
    grid = {
        "spatial_method": "DG",
        "nelem": cells,
        "polydeg": degree,
        "exact_integration": 0,
        "use_analytic_jacobian": 1,
        "par_polydeg": particle_degree,
        "par_nelem": shells,
        "par_disc_type": "EQUIDISTANT_PAR",
    }
    column = (
        bed(model, species)
        | binding(model, species)
        | {
            "ncomp": n,
            "nbound": [1] * n,
            "col_length": case["mesh"]["size"],
            "cross_section_area": 1.0,
            "col_dispersion": model["dispersion"] / w,
            "init_c": each(model.get("initial", 0.0), species),
            "discretization": grid,
        }
    )
    smallest_feed = np.max([value for _, value, _ in pieces], axis=0).min()
    simulation = Cadet(install_path=Path(cadet_core.__file__).parent)
    simulation.root.input = {
        "model": {
            "nunits": 3,
            "unit_000": inlet,
            "unit_001": column,
            "unit_002": {"unit_type": "OUTLET", "ncomp": n},
            "connections": {
                "nswitches": 1,
                "switch_000": {"section": 0, "connections": [0, 1, -1, -1, u, 1, 2, -1, -1, u]},
            },
            "solver": {"gs_type": 1, "max_krylov": 0, "max_restarts": 10, "schur_safety": 1e-8},
        },
        "solver": {
            "nthreads": 1,
            "user_solution_times": np.linspace(0.0, end, case["output"]["samples"]),
            "sections": {
                "nsec": len(pieces),
                "section_times": [*(start for start, _, _ in pieces), end],
                "section_continuity": [0] * (len(pieces) - 1),
            },
            "time_integrator": {
                "abstol": tolerance * smallest_feed,
                "reltol": tolerance,
                "algtol": 1e-12,
                "init_step_size": 1e-10,
                "max_steps": 1_000_000,
                "use_modified_newton": int(modified_newton),
            },
        },
        "return": {"split_components_data": 0, "unit_001": {"write_solution_outlet": 1}},
    }
    with tempfile.TemporaryDirectory() as folder:
        simulation.filename = str(Path(folder) / "case.h5")
        simulation.save()
        status = simulation.run_simulation(timeout=timeout)
    if status.return_code != 0:
        raise RuntimeError(f"CADET failed: {status.error_message}")
    solution = simulation.root.output.solution
    outlet = np.c_[solution.solution_times, solution.unit_001.solution_outlet.reshape(-1, n)]
    return outlet, float(simulation.root.meta.time_sim)
