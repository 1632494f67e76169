"""MODFLOW 6 on the layered aquifer of against_modflow.py. Prints its heads and its well's curve.

    python modflow_layered.py SITE_AS_JSON REFINEMENT

It needs conda-forge's modflow6, flopy and scipy. Cells and steps shrink with the refinement.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from flopy import mf6
from scipy.interpolate import RegularGridInterpolator

MF6 = Path(sys.executable).parent / "mf6"
# Without refinement: the cells' width far from the well and at it, their height, and the step.
FAR, NEAR, HEIGHT, STEP = 20.0, 6.0, 4.0, 8.0


def edges(size: float, well: float, fixed: list[float], refinement: float) -> np.ndarray:
    """With the well at the centre of a cell, and with the `fixed` lines among them."""
    x = np.linspace(0, size, 4001)
    cells = refinement * np.cumsum(size / 4000 / np.minimum(NEAR + 0.3 * abs(x - well), FAR))
    half = NEAR / refinement / 2
    ends = sorted([0.0, size, well - half, well + half, *fixed])
    at = np.interp(ends, x, cells)
    counts = np.maximum(np.rint(np.diff(at)), 1).astype(int)
    inner = (np.linspace(a, b, n + 1)[1:] for a, b, n in zip(at, at[1:], counts, strict=False))
    return np.append(0.0, np.interp(np.concatenate(list(inner)), cells, x))


class Aquifer:
    """Arrays count layers from the top, and rows from the north."""

    def __init__(self, site: dict[str, Any], refinement: float) -> None:
        self.site, self.step = site, STEP / refinement**2
        xs, ys = (
            edges(site["size"][k], site["well"][k], site["spill"][k], refinement) for k in (0, 1)
        )
        zs = np.linspace(site["size"][2], 0, 1 + round(site["size"][2] * refinement / HEIGHT))
        self.x, self.y, self.z = ((e[1:] + e[:-1]) / 2 for e in (xs, ys[::-1], zs))
        self.dx, self.dy, self.dz = np.diff(xs), np.diff(ys)[::-1], -np.diff(zs)
        self.grid = {"nlay": len(self.z), "nrow": len(self.y), "ncol": len(self.x), "top": zs[0]}
        self.grid |= {"delr": self.dx, "delc": self.dy, "botm": zs[1:]}
        layers = [next(layer for layer in site["layers"] if z < layer["top"]) for z in self.z]
        self.K, self.Kz, self.porosity = (
            np.array([layer[key] for layer in layers]) for key in ("K", "Kz", "porosity")
        )
        screened = np.flatnonzero((self.z > site["screen"][0]) & (self.z < site["screen"][1]))
        row, column = (
            int(abs(x - at).argmin())
            for x, at in zip((self.y, self.x), site["well"][::-1], strict=True)
        )
        self.cells = [(int(k), row, column) for k in screened]
        self.shares = (self.K * self.dz)[screened] / (self.K * self.dz)[screened].sum()
        self.lengths = np.diff([*(t for t, _, _ in site["schedule"]), site["end"]])

    def flow(self, folder: Path) -> Any:
        site, simulation = self.site, mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
        mf6.ModflowTdis(
            simulation, nper=len(self.lengths), perioddata=[(t, 1, 1) for t in self.lengths]
        )
        mf6.ModflowIms(
            simulation,
            outer_dvclose=1e-8,
            inner_dvclose=1e-9,
            inner_maximum=2000,
            outer_maximum=100,
        )
        model = mf6.ModflowGwf(simulation, modelname="flow", save_flows=True)
        mf6.ModflowGwfdis(model, **self.grid)
        mf6.ModflowGwfic(model, strt=0.0)
        mf6.ModflowGwfnpf(
            model, k=self.K, k33=self.Kz, save_specific_discharge=True, save_saturation=True
        )
        # Half a cell's conductance puts each head on the face of the boundary.
        sides = [
            ((k, i, j), head, 2 * self.K[k] * self.dz[k] * self.dy[i] / self.dx[j])
            for j, head in zip((0, len(self.x) - 1), site["heads"], strict=True)
            for k, i in np.ndindex(len(self.z), len(self.y))
        ]
        mf6.ModflowGwfghb(model, stress_period_data=sides)
        along_x, along_y = (
            (x > low) & (x < high)
            for x, (low, high) in zip((self.x, self.y), site["spill"], strict=True)
        )
        spill, periods = np.outer(along_y, along_x) * 1.0, list(enumerate(site["schedule"]))
        mf6.ModflowGwfrcha(
            model,
            pname="rain",
            auxiliary="c",
            recharge={k: rain for k, (_, _, rain) in periods},
            aux={k: [spill * (t < site["spill_ends"])] for k, (t, _, _) in periods},
        )
        pumping = {
            k: list(zip(self.cells, rate * self.shares, strict=True)) for k, (_, rate, _) in periods
        }
        mf6.ModflowGwfwel(model, stress_period_data=pumping)
        saved = [("HEAD", "ALL"), ("BUDGET", "ALL")]
        mf6.ModflowGwfoc(
            model, head_filerecord="flow.hds", budget_filerecord="flow.bud", saverecord=saved
        )
        return simulation

    def transport(self, folder: Path) -> Any:
        simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
        periods = [(t, round(t / self.step), 1) for t in self.lengths]
        mf6.ModflowTdis(simulation, nper=len(periods), perioddata=periods)
        mf6.ModflowIms(
            simulation,
            linear_acceleration="bicgstab",
            outer_maximum=100,
            outer_dvclose=1e-6,
            inner_dvclose=1e-8,
        )
        model = mf6.ModflowGwt(simulation, modelname="transport")
        mf6.ModflowGwtdis(model, **self.grid)
        mf6.ModflowGwtic(model, strt=0.0)
        mf6.ModflowGwtadv(model, scheme="central")
        along, across, vertical = self.site["dispersivity"]
        mf6.ModflowGwtdsp(model, alh=along, alv=along, ath1=across, ath2=vertical, atv=vertical)
        mf6.ModflowGwtmst(model, porosity=self.porosity)
        mf6.ModflowGwtssm(model, sources=[("rain", "AUX", "c")])
        files = [("GWFHEAD", "../flow/flow.hds"), ("GWFBUDGET", "../flow/flow.bud")]
        mf6.ModflowGwtfmi(model, packagedata=files)
        watched = [(f"c{k}", "CONCENTRATION", cell) for k, cell in enumerate(self.cells)]
        mf6.ModflowUtlobs(model, continuous={"well.csv": watched})
        return simulation

    def solve(self, folder: Path) -> dict[str, Any]:
        flow, seconds = self.flow(folder / "flow"), 0.0
        for name, simulation in (
            ("flow", flow),
            ("transport", self.transport(folder / "transport")),
        ):
            simulation.write_simulation(silent=True)
            started = time.perf_counter()
            subprocess.run([MF6], cwd=folder / name, check=True, stdout=subprocess.DEVNULL)
            seconds += time.perf_counter() - started
        table = np.loadtxt(folder / "transport" / "well.csv", delimiter=",", skiprows=1)
        points = np.array(self.site["piezometers"])[:, ::-1]
        heads = flow.get_model().output.head().get_alldata()
        return {
            "cells": heads[0].size,
            "seconds": seconds,
            "heads": [
                RegularGridInterpolator((self.z, self.y, self.x), of_period)(points).tolist()
                for of_period in heads
            ],
            "t": table[:, 0].tolist(),
            "well": (table[:, 1:] @ self.shares).tolist(),
        }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(Aquifer(json.loads(sys.argv[1]), float(sys.argv[2])).solve(Path(scratch))))
