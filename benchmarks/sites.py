"""MODFLOW sites with no numerical setting: beside MODFLOW's own transport, and in a large model.

The large model is measured in a process of its own:  python sites.py FOLDER [X0 X1 Y0 Y1]
"""

from __future__ import annotations

import csv
import json
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from common import HERE, in_turn, peak_bytes, python, table
from flopy import mf6
from peers.modflow_site import Settings, Site, Transport, solve

import transport_fem as tf

ROUNDS = 3
# The mesh and the tolerance of the run that stands for the true solution, by the layers.
FINE = {1: {"mesh.subdivisions": 4}, 3: {"mesh.subdivisions": 2, "mesh.sublayers": 6}}


def best_settings(layers: int) -> dict[str, Settings]:
    """MODFLOW's fastest settings that were found, by the error that they are for."""
    with (HERE / "peers" / "modflow_site_settings.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if int(row["layers"]) == layers]
    return {
        row["error"]: Settings(
            (int(row["steps 1"]), int(row["steps 2"])),
            (float(row["growth 1"]), float(row["growth 2"])),
            row["dispersion"],
            float(row["closure"]),
        )
        for row in rows
    }


def curve(result: tf.Result) -> tuple[np.ndarray, np.ndarray]:
    return result.t, result.wells["supply"][:, 0]


def to_river(result: tf.Result) -> float:
    return result.boundaries["river"]["C"]["outflow"]


def error(ours: Any, truth: Any) -> float:
    """The largest deviation of a curve from another at that one's times, over its peak."""
    (t, values), (known_t, known) = ours[:2], truth[:2]
    return float(abs(np.interp(known_t, t, values) - known).max() / known.max())


def ours(site: Site, found: dict[Any, Any]) -> float:
    """The seconds to read a new copy of the model, make its meshes and solve."""
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(site.folder / "flow", Path(copy) / "flow")
        started = perf_counter()
        problem = tf.load_case(site.folder / "case.toml", {"flow.modflow": f"{copy}/flow"})
        found["ours"] = tf.run(problem)
        return perf_counter() - started


def theirs(site: Site, name: str, settings: Settings, found: dict[Any, Any]) -> float:
    found[name] = site.transport(settings)
    return found[name].seconds


def beside_modflow(site: Site) -> tuple[list[list[object]], list[object]]:
    """The rows of the times for one site, and the row of its agreement with MODFLOW."""
    case, found, settings = site.folder / "case.toml", {}, best_settings(site.layers)
    fine = FINE[site.layers] | {"time.tolerance": 1e-4, "output.estimate": False}
    truth = tf.run(tf.load_case(case, fine | {"output.plots": False}))
    limit: Transport = site.limit(2.5)
    ours(site, found)
    contestants = {name: partial(theirs, site, name, s, found) for name, s in settings.items()}
    seconds = in_turn({"ours": partial(ours, site, found)} | contestants, ROUNDS)
    result = found["ours"]
    of_river = abs(to_river(result) / to_river(truth) - 1)
    our_error = max(error(curve(result), curve(truth)), of_river)
    times = [
        [
            site.layers,
            f"{our_error:.1e}",
            f"{seconds['ours']:.2f}",
            name,
            f"{error(found[name], limit):.1e}",
            f"{abs(found[name].to_river / limit.to_river - 1):.1e}",
            sum(settings[name].steps),
            f"{seconds[name]:.2f}",
            f"**{seconds[name] / seconds['ours']:.1f}**",
        ]
        for name in settings
    ]
    x, y = result.problem.site.wells["supply"].at
    window = [[x - 330, x + 330], [y - 270, y + 330]]
    windowed = tf.run(tf.load_case(case, {"flow.window": window}))
    agreement = [
        site.layers,
        f"{100 * error(curve(result), limit):.2f} %",
        f"{100 * abs(to_river(result) / limit.to_river - 1):.2f} %",
        f"{len(windowed.problem.site.columns) / len(result.problem.site.columns):.0%}",
        f"{100 * error(curve(windowed), curve(result)):.2f} %",
        f"{result.mass_error:.0e}",
        f"{result.min:g}",
    ]
    return times, agreement


def large_model(folder: Path, periods: int = 6) -> None:
    """A million cells of 10 m in four layers, with rain and a well whose rate changes."""
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    mf6.ModflowTdis(simulation, time_units="days", nper=periods, perioddata=[(250, 1, 1)] * periods)
    closures = {"outer_dvclose": 1e-5, "inner_dvclose": 1e-6, "relaxation_factor": 0.98}
    mf6.ModflowIms(simulation, inner_maximum=2000, outer_maximum=100, **closures)
    flow = mf6.ModflowGwf(simulation, modelname="large", save_flows=True)
    cells = {"nlay": 4, "nrow": 500, "ncol": 500, "delr": 10.0, "delc": 10.0}
    mf6.ModflowGwfdis(flow, top=20.0, botm=[15.0, 10.0, 5.0, 0.0], length_units="meters", **cells)
    mf6.ModflowGwfic(flow, strt=40.0)
    mf6.ModflowGwfnpf(flow, k=[20.0, 5.0, 15.0, 10.0], k33=1.0)
    mf6.ModflowGwfrcha(flow, pname="rain", recharge=1e-4)
    sides = [
        ((0, row, column), head) for row in range(500) for column, head in ((0, 55), (499, 25))
    ]
    mf6.ModflowGwfchd(flow, pname="sides", stress_period_data=sides)
    rates = {k: [((2, 254, 262), -100 - 50 * (k % 3), "supply")] for k in range(periods)}
    mf6.ModflowGwfwel(flow, pname="wells", boundnames=True, stress_period_data=rates)
    files = {"head_filerecord": "large.hds", "budget_filerecord": "large.cbc"}
    mf6.ModflowGwfoc(flow, saverecord=[("HEAD", "ALL"), ("BUDGET", "ALL")], **files)
    solve(simulation)


def run_large(folder: str, *window: float) -> None:
    """Print the cells, seconds and bytes of a spill in the large model."""
    started, spill = perf_counter(), "exp(-((x - 2400)^2 + (y - 2500)^2) / (2 * 35^2))"
    model = tf.Sorption(porosity=0.25, dispersivity=[25.0, 8.0, 1.0], initial=spill)
    flow = tf.Flow(modflow=folder, window=[window[:2], window[2:]] if window else None)
    mesh = tf.SiteMesh(cutoff=0.0) if window else None
    result = tf.run(tf.Problem(model, mesh, flow=flow))
    figures = {"seconds": perf_counter() - started, "bytes": peak_bytes()}
    site = result.problem.site
    print(
        json.dumps(result.summary() | figures | {"of site": len(site.columns) * site.grid.layers})
    )


def in_large_model(folder: Path) -> str:
    large_model(folder)
    ways = {"a window, all of it": (2100, 3220, 1940, 3060), "no window": ()}
    rows = []
    for name, window in ways.items():
        run = json.loads(python(__file__, folder, *window))
        rows.append(
            [
                name,
                f"{run['of site']:,}",
                f"{run['resolution']['cells'][0]:,}",
                f"{run['error_estimate']:.1e}",
                f"{run['seconds']:.0f}",
                f"**{run['bytes'] / 1e9:.2f}**",
            ]
        )
    return table(["solved in", "MODFLOW's cells", "our cells", "estimate", "seconds", "GB"], rows)


def measure() -> dict[str, str]:
    """Both sites, and the large model."""
    with tempfile.TemporaryDirectory() as scratch:
        sites = (Site(Path(scratch) / f"{layers}", layers) for layers in FINE)
        times, agreements = zip(*map(beside_modflow, sites), strict=True)
        large = in_large_model(Path(scratch) / "large")
    header = [
        "layers",
        "our error",
        "ours, s",
        "MODFLOW tuned to",
        "its well",
        "its river",
        "its steps",
    ]
    of_window = ["a window's share of the cells", "its curve", "budget", "least value"]
    return {
        "sites": table([*header, "its s", "over ours"], [row for rows in times for row in rows]),
        "site agreement": table(["layers", "well", "river", *of_window], agreements),
        "large site": large,
    }


if __name__ == "__main__":
    run_large(sys.argv[1], *map(float, sys.argv[2:]))
