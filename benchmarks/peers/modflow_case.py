"""MODFLOW 6 on a 2D aquifer case file. Prints its curves and its seconds as JSON.

    python modflow_case.py CASE CELL STEP central|tvd|utvd xt3d|plain MARGIN

It needs conda-forge's modflow6, flopy and scipy. Cells are CELL wide within MARGIN of the wells and
probes, and grow beyond. Flow is solved once for each period and handed to the transport run, which
is MODFLOW's fastest way.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import flopy
import numpy as np
from scipy.interpolate import RegularGridInterpolator

MF6 = shutil.which("mf6", path=Path(sys.executable).parent) or "mf6"
mf6 = flopy.mf6


def edges(low: float, high: float, points: Any, cell: float, margin: float) -> np.ndarray:
    """Cell edges with the first point at a centre."""
    first = points[0] - cell / 2
    core = first + cell * np.arange(
        np.floor((min(points) - margin - first) / cell),
        np.ceil((max(points) + margin - first) / cell) + 1,
    )

    def tail(distance: float) -> np.ndarray:
        widths = [1.3 * cell]
        while sum(widths) < distance:
            widths.append(1.3 * widths[-1])
        return np.cumsum(widths) * distance / sum(widths)

    return np.r_[core[0] - tail(core[0] - low)[::-1], core, core[-1] + tail(high - core[-1])]


def rows(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [[0.0, value]]


def held(table: list[Any], t: float) -> float:
    return [value for start, value in table if start <= t][-1]


def run(
    case: Any, cell: float, step: float, scheme: str, cross: str, margin: float, folder: Path
) -> dict[str, Any]:
    mesh, model, end = case["mesh"], case["model"], case["time"]["end"]
    probes = case["output"].get("probes", [])
    wells = [
        (w["at"], rows(w["flow_rate"]), w.get("steps") or rows(w.get("value", 0.0)))
        for w in case["well"].values()
    ]
    points = np.array([w[0] for w in wells] + probes)
    xs, ys = (
        edges(mesh["origin"][i], mesh["origin"][i] + mesh["size"][i], points[:, i], cell, margin)
        for i in (0, 1)
    )
    x, y = (xs[1:] + xs[:-1]) / 2, ((ys[1:] + ys[:-1]) / 2)[::-1]
    grid = {
        "nlay": 1,
        "nrow": len(y),
        "ncol": len(x),
        "delr": np.diff(xs),
        "delc": np.diff(ys)[::-1],
        "top": mesh["thickness"],
        "botm": 0.0,
    }
    starts = sorted({row[0] for _, flow, feed in wells for row in flow + feed})
    lengths = np.diff([*starts, end])

    def cell_at(point: Any) -> tuple[int, int, int]:
        return 0, int(np.abs(y - point[1]).argmin()), int(np.abs(x - point[0]).argmin())

    def head(i: int, j: int) -> float:
        if "all" in case["boundary"]:
            return float(
                eval(str(case["boundary"]["all"]["pressure"]), vars(np) | {"x": x[j], "y": y[i]})
            )
        return case["boundary"]["left"]["pressure"] * (xs[-1] - x[j]) / mesh["size"][0]

    rim = [
        (i, j)
        for i in range(len(y))
        for j in range(len(x))
        if j in (0, len(x) - 1) or ("all" in case["boundary"] and i in (0, len(y) - 1))
    ]

    flow = mf6.MFSimulation(sim_ws=folder / "flow", verbosity_level=0)
    mf6.ModflowTdis(flow, nper=len(starts), perioddata=[(length, 1, 1) for length in lengths])
    mf6.ModflowIms(
        flow, outer_dvclose=1e-8, inner_dvclose=1e-9, inner_maximum=1000, relaxation_factor=0.97
    )
    gwf = mf6.ModflowGwf(flow, modelname="flow", save_flows=True)
    mf6.ModflowGwfdis(gwf, **grid)
    mf6.ModflowGwfic(gwf, strt=0.0)
    mf6.ModflowGwfnpf(
        gwf, k=case["flow"]["permeability"], save_specific_discharge=True, save_saturation=True
    )
    mf6.ModflowGwfchd(gwf, stress_period_data=[((0, i, j), head(i, j)) for i, j in rim])
    mf6.ModflowGwfwel(
        gwf,
        pname="wells",
        auxiliary="c",
        stress_period_data={
            k: [(cell_at(at), held(rate, t), held(feed, t)) for at, rate, feed in wells]
            for k, t in enumerate(starts)
        },
    )
    mf6.ModflowGwfoc(
        gwf,
        head_filerecord="flow.hds",
        budget_filerecord="flow.bud",
        saverecord=[("HEAD", "ALL"), ("BUDGET", "ALL")],
    )

    transport = mf6.MFSimulation(sim_ws=folder / "transport", verbosity_level=0)
    mf6.ModflowTdis(
        transport,
        nper=len(starts),
        perioddata=[(length, max(1, round(length / step)), 1) for length in lengths],
    )
    mf6.ModflowIms(
        transport,
        linear_acceleration="bicgstab",
        outer_maximum=100,
        outer_dvclose=1e-5,
        inner_dvclose=1e-7,
    )
    gwt = mf6.ModflowGwt(transport, modelname="transport")
    mf6.ModflowGwtdis(gwt, **grid)
    mf6.ModflowGwtic(gwt, strt=0.0)
    mf6.ModflowGwtadv(gwt, scheme=scheme)
    mf6.ModflowGwtdsp(
        gwt, alh=model["dispersivity"][0], ath1=model["dispersivity"][1], xt3d_off=cross == "plain"
    )
    storage = {"porosity": model["porosity"]}
    if "isotherm" in model:
        storage |= {
            "sorption": "linear",
            "bulk_density": model["solid_density"] * (1 - model["porosity"]),
            "distcoef": model["isotherm"]["coefficient"],
            "first_order_decay": True,
            "decay": model["decay"],
            "decay_sorbed": model.get("sorbed_decay", 0.0),
        }
    mf6.ModflowGwtmst(gwt, **storage)
    mf6.ModflowGwtssm(gwt, sources=[("wells", "AUX", "c")])
    mf6.ModflowGwtfmi(
        gwt, packagedata=[("GWFHEAD", "../flow/flow.hds"), ("GWFBUDGET", "../flow/flow.bud")]
    )
    watched = (
        [cell_at(wells[-1][0])]
        if not probes
        else [
            (0, i + di, j + dj)
            for _, i, j in map(cell_at, probes)
            for di in (-1, 0, 1)
            for dj in (-1, 0, 1)
        ]
    )
    mf6.ModflowUtlobs(
        gwt,
        continuous={
            "curves.csv": [(f"c{k}", "CONCENTRATION", cell) for k, cell in enumerate(watched)]
        },
    )

    seconds = 0.0
    for name, simulation in (("flow", flow), ("transport", transport)):
        simulation.write_simulation(silent=True)
        start = time.perf_counter()
        subprocess.run([MF6], cwd=folder / name, check=True, stdout=subprocess.DEVNULL)
        seconds += time.perf_counter() - start

    table = np.loadtxt(folder / "transport/curves.csv", delimiter=",", skiprows=1)
    curves = (
        [table[:, 1]]
        if not probes
        else [
            RegularGridInterpolator(
                (y[i - 1 : i + 2], x[j - 1 : j + 2]),
                table[:, 1 + 9 * k : 10 + 9 * k].T.reshape(3, 3, -1),
            )(probes[k][::-1])[0]
            for k, (_, i, j) in enumerate(map(cell_at, probes))
        ]
    )
    return {"t": table[:, 0].tolist(), "curves": np.array(curves).tolist(), "seconds": seconds}


if __name__ == "__main__":
    path, cell, step, scheme, cross, margin = sys.argv[1:]
    settings = float(cell), float(step), scheme, cross, float(margin)
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(run(tomllib.loads(Path(path).read_text()), *settings, Path(folder))))
