"""CADET 5.1 on the flow sheets in benchmarks/cases/sheets, whose periods it repeats."""

from __future__ import annotations

import resource
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import cadet_core
import numpy as np
from cadet import Cadet
from numpy.typing import NDArray

type Table = dict[str, Any]
type Link = tuple[int | str, int | str, float]
"""A source, a target and a flow rate. A number is the position of a column."""


class Sheet(NamedTuple):
    """In period k, position p is held by column (p + k) mod `columns`."""

    column: Table
    columns: int
    others: Table
    """The inlets and tanks, by name. There is always an outlet "drain"."""
    phases: list[tuple[float, list[Link]]]
    curves: list[tuple[int, int]]
    """The position and the species of each curve of the reference."""
    scale: float
    """The concentration that the absolute tolerance is relative to."""


class Settings(NamedTuple):
    """CADET's settings for its discontinuous Galerkin method, and for its integration in time."""

    cells: int
    degree: int
    particle_degree: int
    exact_integration: int
    modified_newton: int
    periods: int
    tolerance: float


def inlet(*values: float) -> Table:
    feed = {"const_coeff": np.array(values, float)}
    return {"unit_type": "INLET", "inlet_type": "PIECEWISE_CUBIC_POLY", "sec_000": feed}


def bed(length: float, area: float, porosity: float, dispersion: float, binding: Table) -> Table:
    """An equilibrium-dispersive column, from a superficial dispersion."""
    return {
        "unit_type": "LUMPED_RATE_MODEL_WITHOUT_PORES", "col_length": length,
        "cross_section_area": area, "total_porosity": porosity,
        "col_dispersion": dispersion / porosity, "nbound": [1, 1], "init_c": [0.0, 0.0],
        "init_q": [0.0, 0.0], **binding,
    }  # fmt: skip


def langmuir(capacity: float, affinity: list[float]) -> Table:
    rates = {"is_kinetic": 0, "mcl_qmax": [capacity] * 2, "mcl_ka": affinity, "mcl_kd": [1.0, 1.0]}
    return {"adsorption_model": "MULTI_COMPONENT_LANGMUIR", "adsorption": rates}


def moving_bed(
    column: Table, in_zone: int, flows: list[float], period: float, feed: float
) -> Sheet:
    """Four zones of `in_zone` columns each, in a closed ring."""
    count, extract, raffinate = 4 * in_zone, in_zone - 1, 3 * in_zone - 1
    rates, (q1, q2, q3, q4) = np.repeat(flows, in_zone), flows
    links: list[Link] = [
        *((p, (p + 1) % count, min(rates[p], rates[(p + 1) % count])) for p in range(count)),
        ("eluent", 0, q1 - q4),
        (extract, "drain", q1 - q2),
        ("feed", 2 * in_zone, q3 - q2),
        (raffinate, "drain", q3 - q4),
    ]
    inlets = {"feed": inlet(feed, feed), "eluent": inlet(0, 0)}
    curves = [(position, species) for position in (extract, raffinate) for species in (0, 1)]
    return Sheet(column, count, inlets, [(period, links)], curves, feed)


def smb_linear() -> Sheet:
    rates = {"is_kinetic": 0, "lin_ka": [0.28, 0.54], "lin_kd": [1.0, 1.0]}
    binding = {"adsorption_model": "LINEAR", "adsorption": rates}
    column = bed(53.6, np.pi * 1.3**2, 0.38, 0.01449624, binding)
    return moving_bed(column, 2, [0.1395, 0.1047, 0.1247, 0.0981], 1552.0, 0.5)


def smb_langmuir() -> Sheet:
    column = bed(1.0, 1.0, 0.4, 1e-4, langmuir(10.0, [0.05, 0.1]))
    return moving_bed(column, 1, [0.056, 0.0335, 0.0386, 0.029], 20.0, 5.0)


def recycle() -> Sheet:
    column = bed(60.0, np.pi * 1.2**2, 0.7, 0.014, langmuir(100.0, [0.04, 0.046]))
    tank = {"unit_type": "CSTR", "init_liquid_volume": 5.0, "init_c": [0.0, 0.0]}
    others = {"feed": inlet(10, 10), "eluent": inlet(0, 0), "tank": tank}
    phases: list[tuple[float, list[Link]]] = [
        (40.0, [("feed", "tank", 1.0), ("tank", 0, 1.0), (0, "drain", 1.0)]),
        (1730.0, [(0, "tank", 1.0), ("tank", 0, 1.0)]),
        (750.0, [("eluent", "tank", 1.0), ("tank", 0, 1.0), (0, "drain", 1.0)]),
    ]
    return Sheet(column, 1, others, phases, [(0, 0), (0, 1)], 10.0)


def capture_twin() -> Sheet:
    rates = {
        "is_kinetic": 1, "mpm_ka": [0.0, 0.01 * np.exp(0.3)], "mpm_kd": [0.0, 4e-3],
        "mpm_qmax": [1.0, 150.0], "mpm_gamma": [0.0, -0.3], "mpm_beta": [0.0, 2.0],
        "mpm_linear_threshold": 1e-10,
    }  # fmt: skip
    column = {
        "unit_type": "GENERAL_RATE_MODEL", "col_length": 2.5, "cross_section_area": 0.4,
        "col_porosity": 0.36, "col_dispersion": 8e-4 / 0.36, "par_radius": 4.25e-3,
        "par_porosity": 0.52, "film_diffusion": [5e-3, 1.5e-3], "par_diffusion": [5e-6, 2e-7],
        "par_surfdiffusion": [0.0], "nbound": [0, 1], "init_c": [1.0, 0.0], "init_q": [0.0],
        "adsorption_model": "MOBILE_PHASE_MODULATOR", "adsorption": rates,
    }  # fmt: skip

    def apart(buffer: str) -> list[Link]:
        return [("feed", 1, 0.01), (1, "drain", 0.01), (buffer, 0, 0.01), (0, "drain", 0.01)]

    phases: list[tuple[float, list[Link]]] = [
        (350.0, [("feed", 0, 0.02), (0, 1, 0.02), (1, "drain", 0.02)]),
        (100.0, apart("buffer")),
        (300.0, apart("eluent")),
        (200.0, apart("buffer")),
    ]
    inlets = {"feed": inlet(1, 3), "buffer": inlet(1, 0), "eluent": inlet(10, 0)}
    return Sheet(column, 2, inlets, phases, [(1, 1), (0, 1), (0, 0)], 1.0)


SHEETS = {
    "smb-linear": smb_linear,
    "smb-langmuir": smb_langmuir,
    "recycle": recycle,
    "capture-twin": capture_twin,
}


def network(sheet: Sheet, settings: Settings) -> Table:
    """CADET's model: the units, and the valves of one whole round, which it repeats."""
    grid = {
        "spatial_method": "DG", "nelem": settings.cells, "polydeg": settings.degree,
        "exact_integration": settings.exact_integration, "use_analytic_jacobian": 1,
        "par_polydeg": settings.particle_degree, "par_nelem": 1, "par_disc_type": "EQUIDISTANT_PAR",
    }  # fmt: skip
    count, others = sheet.columns, sheet.others | {"drain": {"unit_type": "OUTLET"}}
    units = [sheet.column | {"discretization": grid}] * count + list(others.values())
    valves: Table = {"nswitches": count * len(sheet.phases)}
    for k in range(count):
        order: list[int | str] = [*((p - k) % count for p in range(count)), *others]
        for section, (_, links) in enumerate(sheet.phases, k * len(sheet.phases)):
            rows = [[order.index(one), order.index(to), -1, -1, flow] for one, to, flow in links]
            valves[f"switch_{section:03d}"] = {"section": section, "connections": np.ravel(rows)}
    model = {f"unit_{k:03d}": unit | {"ncomp": 2} for k, unit in enumerate(units)}
    solver = {"gs_type": 1, "max_krylov": 0, "max_restarts": 10, "schur_safety": 1e-8}
    return model | {"nunits": len(units), "connections": valves, "solver": solver}


def run(sheet: Sheet, settings: Settings, rows: int) -> tuple[NDArray[np.float64], float]:
    """The curves of the last period at some even `rows`, and CADET's CPU seconds on one thread."""
    breaks = np.cumsum([0.0] + [duration for duration, _ in sheet.phases] * settings.periods)
    period, units = breaks[len(sheet.phases)], [f"unit_{k:03d}" for k in range(sheet.columns)]
    sections = {"nsec": len(breaks) - 1, "section_times": breaks}
    simulation = Cadet(install_path=Path(cadet_core.__file__).parent)
    simulation.root.input = {
        "model": network(sheet, settings),
        "solver": {
            "nthreads": 1,
            "user_solution_times": np.linspace(breaks[-1] - period, breaks[-1], rows),
            "sections": sections | {"section_continuity": [0] * (len(breaks) - 2)},
            "time_integrator": {
                "abstol": settings.tolerance * sheet.scale, "reltol": settings.tolerance,
                "algtol": 1e-12, "max_steps": 1_000_000, "init_step_size": 1e-6 * period,
                "use_modified_newton": settings.modified_newton,
            },
        },
        "return": {"split_components_data": 0, **{u: {"write_solution_outlet": 1} for u in units}},
    }  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        simulation.filename = str(Path(folder) / "case.h5")
        simulation.save()
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        status = simulation.run_simulation(timeout=600)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    if status.return_code:
        raise RuntimeError(f"CADET failed: {status.error_message}")
    outlets = [simulation.root.output.solution[u].solution_outlet.reshape(-1, 2) for u in units]
    turns = settings.periods - 1
    curves = [outlets[(p + turns) % sheet.columns][:, species] for p, species in sheet.curves]
    return np.transpose(curves), seconds
