"""MODFLOW 6 on eight wells that pump a plume from a layered aquifer. Prints their curves as CSV.

    python modflow_eight_wells.py 2 > ../reference/eight-wells.csv

It needs conda-forge's modflow6, flopy and scipy. The argument is the refinement, and 2 takes twenty
minutes. The site follows problem 10 of MT3DMS, with a Gaussian plume, in ft, days and ug/L.

The tensor grid is graded towards the wells and the ends of their screens. Transport has central
differences, the full dispersion tensor (XT3D), and backward Euler steps that grow geometrically.
Richardson's extrapolation corrects a base run for the plan and for the layers, at second order, and
for the steps, at first order. The three corrections are added. At refinement 2 the runs are:

    for          columns  rows  layers  steps         largest correction
    the base          87   115      36  30
    the plan         174   230      36  30            0.4 %
    the layers        87   115      72  30            0.5 %
    the steps         87   115      18  30, 120, 240  0.4 % beyond 240 steps

The base's cells are 8 ft wide at a well, and 0.6 ft high inside the ends of a screen.

The doubt of the stored curves is 0.2 %. All figures are the largest difference over time, relative
to a curve's own peak. Refinements 1 and 1.5 differ from 2 by 0.30 % and 0.05 %. On the grid of 18
layers, four times the diffusion in the wells' cells changes the curves by 0.02 %, and the UTVD
scheme without that diffusion differs by 0.5 %, before any extrapolation.
"""

import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from flopy import mf6
from scipy.interpolate import CubicSpline

MF6 = Path(sys.executable).parent / "mf6"
TIMES = np.linspace(0.0, 1000.0, 201)
SIDES = ((1000.0, 10600.0), (1000.0, 19450.0))
# For each unit from the top: its top, its horizontal conductivity, and the plume's height in it.
UNITS = ((780.0, 60.0, 0.0), (755.0, 60.0, 40.0), (730.0, 520.0, 200.0), (705.0, 520.0, 0.0))
THICKNESS, SCREENED_UNIT, POROSITY, RECHARGE = 25.0, 2, 0.3, 0.0011415525
# For each well: x, y and the rate that it pumps.
WELLS = np.array(
    [
        (6225.0, 11225.0, 19230.0),
        (6075.0, 10825.0, 19230.0),
        (5925.0, 10475.0, 19230.0),
        (5775.0, 10125.0, 19230.0),
        (5625.0, 9775.0, 19230.0),
        (5475.0, 9375.0, 19230.0),
        (5225.0, 9375.0, 15384.0),
        (5625.0, 9175.0, 17307.0),
    ]
)
# The ranges of x and y from which the wells draw solute.
WINDOW = ((5000.0, 6900.0), (9000.0, 12300.0))
# Without refinement: the cells' width at a well, and their largest in the window.
NEAR, FAR = 16.0, 120.0
# The number of steps in the runs that compare grids.
BASE_STEPS = 30


def boundary_head(x: float, y: float) -> float:
    return 766.71562105 + 0.00045500868 * x + 0.0010400015 * y


def plan_edges(axis: int, refinement: float) -> np.ndarray:
    """The edges of the cells along x or y, with each well at a centre."""
    x, wells = np.linspace(*SIDES[axis], 100_001), np.unique(WELLS[:, axis])
    to_well = abs(x[:, None] - wells).min(axis=1)
    to_window = abs(x - x.clip(*WINDOW[axis]))
    widths = np.minimum(NEAR + 0.8 * to_well, FAR + 0.8 * to_window) / refinement
    cells, half = np.cumsum((x[1] - x[0]) / widths), NEAR / refinement / 2
    ends = np.interp(sorted([*SIDES[axis], *(wells - half), *(wells + half)]), x, cells)
    pieces = [np.linspace(a, b, 1 + max(round(b - a), 1))[1:] for a, b in pairwise(ends)]
    return np.interp(np.concatenate([ends[:1], *pieces]), cells, x)


def layer_edges(refinement: int) -> np.ndarray:
    """The edges of the layers from the top, graded towards the ends of the screens."""
    share = np.linspace(0, 1, refinement + 1)[1:]
    mirrored = np.append(0.0, share[:-1])[::-1]
    depths = [
        np.linspace(0, 1, (refinement + 1) // 2 + 1)[1:],
        2 - mirrored**1.5,
        2 + share**1.5 / 2,
        3 - mirrored**1.5 / 2,
        3 + share**1.5,
    ]
    return UNITS[0][0] - THICKNESS * np.concatenate([[0.0], *depths])


class Aquifer:
    """Arrays count layers from the top, and rows from the north."""

    def __init__(self, plan: float, layers: int) -> None:
        xs, ys, zs = plan_edges(0, plan), plan_edges(1, plan)[::-1], layer_edges(layers)
        self.x, self.y, z = ((edges[1:] + edges[:-1]) / 2 for edges in (xs, ys, zs))
        self.dx, self.dy, self.dz = np.diff(xs), -np.diff(ys), -np.diff(zs)
        self.grid = {"nlay": len(z), "nrow": len(self.y), "ncol": len(self.x), "top": zs[0]}
        self.grid |= {"delr": self.dx, "delc": self.dy, "botm": zs[1:]}
        units = ((zs[0] - z) // THICKNESS).astype(int)
        _, self.K, heights = np.array(UNITS)[units].T
        plume = np.exp(-(((self.x - 5800) / 500) ** 2) - ((self.y[:, None] - 10300) / 1100) ** 2)
        self.initial = heights[:, None, None] * np.where(plume > 1e-30, plume, 0.0)
        screened = np.flatnonzero(units == SCREENED_UNIT)
        self.shares = self.dz[screened] / THICKNESS
        self.cells = [
            (int(k), int(abs(self.y - y).argmin()), int(abs(self.x - x).argmin()))
            for x, y, _ in WELLS
            for k in screened
        ]

    def sides(self) -> list[Any]:
        """The general heads. Half a cell's conductance puts each on the face of the boundary."""
        (west, east), (south, north) = SIDES
        faces = [
            (i, j, boundary_head(x, y), self.dy[i] / self.dx[j])
            for j, x in ((0, west), (len(self.x) - 1, east))
            for i, y in enumerate(self.y)
        ]
        faces += [
            (i, j, boundary_head(x, y), self.dx[j] / self.dy[i])
            for i, y in ((0, north), (len(self.y) - 1, south))
            for j, x in enumerate(self.x)
        ]
        return [
            ((k, i, j), head, 2 * transmissivity * aspect)
            for k, transmissivity in enumerate(self.K * self.dz)
            for i, j, head, aspect in faces
        ]

    def flow(self, folder: Path) -> Any:
        simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
        mf6.ModflowTdis(simulation, perioddata=[(TIMES[-1], 1, 1)])
        mf6.ModflowIms(
            simulation,
            outer_dvclose=1e-7,
            inner_dvclose=1e-8,
            inner_maximum=2000,
            relaxation_factor=0.97,
        )
        model = mf6.ModflowGwf(simulation, modelname="flow", save_flows=True)
        mf6.ModflowGwfdis(model, **self.grid)
        mf6.ModflowGwfic(model, strt=780.0)
        mf6.ModflowGwfnpf(
            model, k=self.K, k33=self.K / 10, save_specific_discharge=True, save_saturation=True
        )
        mf6.ModflowGwfghb(model, stress_period_data=self.sides())
        mf6.ModflowGwfrcha(model, recharge=RECHARGE)
        rates = -np.outer(WELLS[:, 2], self.shares).ravel()
        mf6.ModflowGwfwel(model, stress_period_data=list(zip(self.cells, rates, strict=True)))
        saved = [("HEAD", "ALL"), ("BUDGET", "ALL")]
        mf6.ModflowGwfoc(
            model, head_filerecord="flow.hds", budget_filerecord="flow.bud", saverecord=saved
        )
        return simulation

    def transport(self, folder: Path, steps: int) -> Any:
        simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
        mf6.ModflowTdis(simulation, perioddata=[(TIMES[-1], steps, 500 ** (1 / steps))])
        mf6.ModflowIms(
            simulation,
            linear_acceleration="bicgstab",
            inner_maximum=500,
            outer_dvclose=1e3,
            inner_dvclose=1e-4,
            rcloserecord=1e3,
        )
        model = mf6.ModflowGwt(simulation, modelname="transport")
        mf6.ModflowGwtdis(model, **self.grid)
        mf6.ModflowGwtic(model, strt=self.initial)
        mf6.ModflowGwtadv(model, scheme="central")
        # The inflows of a well's cell cancel in its velocity, which leaves it no dispersion, and
        # central differences unstable. This diffusion gives its faces a Peclet number near 1.
        diffusion = np.zeros_like(self.initial)
        diffusion[*np.transpose(self.cells)] = WELLS[:, 2].max() / (4 * THICKNESS * POROSITY)
        mf6.ModflowGwtdsp(model, alh=10.0, ath1=2.0, diffc=diffusion)
        mf6.ModflowGwtmst(
            model, porosity=POROSITY, sorption="linear", bulk_density=1.7, distcoef=0.176
        )
        mf6.ModflowGwtssm(model)
        files = [("GWFHEAD", "../flow/flow.hds"), ("GWFBUDGET", "../flow/flow.bud")]
        mf6.ModflowGwtfmi(model, packagedata=files)
        watched = [(f"c{k}", "CONCENTRATION", cell) for k, cell in enumerate(self.cells)]
        mf6.ModflowUtlobs(model, continuous={"wells.csv": watched})
        return simulation

    def solve(self, folder: Path, steps: int) -> np.ndarray:
        """What the wells pump, with a row for each of `TIMES`."""
        for name, simulation in (
            ("flow", self.flow(folder / "flow")),
            ("transport", self.transport(folder / "transport", steps)),
        ):
            simulation.write_simulation(silent=True)
            subprocess.run([MF6], cwd=folder / name, check=True, stdout=subprocess.DEVNULL)
        table = np.loadtxt(folder / "transport" / "wells.csv", delimiter=",", skiprows=1)
        table = np.vstack([[0.0, *(self.initial[cell] for cell in self.cells)], table])
        pumped = table[:, 1:].reshape(len(table), len(WELLS), -1) @ self.shares
        return CubicSpline(np.log1p(table[:, 0]), pumped)(np.log1p(TIMES))


def curves(plan: float, layers: int, steps: int) -> np.ndarray:
    """The wells' curves at one refinement of the plan and the layers, and one number of steps."""
    with tempfile.TemporaryDirectory() as scratch:
        return Aquifer(plan, layers).solve(Path(scratch), steps)


def extrapolated_curves(refinement: float) -> np.ndarray:
    """The curves of one grid, with Richardson's corrections for the plan, the layers and time."""
    plan, layers, steps = refinement, round(4 * refinement), round(60 * refinement)
    base = curves(plan, layers, BASE_STEPS)
    plan_correction = 4 / 3 * (curves(2 * plan, layers, BASE_STEPS) - base)
    layer_correction = 4 / 3 * (curves(plan, 2 * layers, BASE_STEPS) - base)
    coarse, middle, fine = (curves(plan, layers // 2, n) for n in (BASE_STEPS, steps, 2 * steps))
    time_correction = 2 * fine - middle - coarse
    return base + plan_correction + layer_correction + time_correction


if __name__ == "__main__":
    rows = np.column_stack([TIMES, extrapolated_curves(float(sys.argv[1]))])
    header = ",".join(["t", *(f"C@W{k + 1}" for k in range(len(WELLS)))])
    np.savetxt(sys.stdout, rows, "%.6g", ",", header=header, comments="")
