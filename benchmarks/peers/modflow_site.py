"""A made-up site as a MODFLOW 6 user would hand it over, and MODFLOW's own transport on it.

The site is unconfined and rotated, with a sloping base, an inactive corner, rain, a river, a
general head and a well whose rate changes. This writes it, with a case:

    python modflow_site.py FOLDER [LAYERS]
"""

from __future__ import annotations

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from flopy import mf6

MF6 = shutil.which("mf6", path=Path(sys.executable).parent) or "mf6"
LENGTH, WIDTH, CELL, ORIGIN, PERIODS = 720.0, 480.0, 10.0, (412000.0, 5630000.0), (600.0, 900.0)
POROSITY, DISPERSIVITY = 0.22, (25.0, 8.0, 1.5)
SPILL, SPREAD, HEIGHT = (220.0, 240.0), 35.0, 100.0

CASE = """[model]
kind = "sorption"
porosity = {porosity}
dispersivity = {dispersivity}
initial = "{height}*exp(-((x - {x:.3f})^2 + (y - {y:.3f})^2)/(2*{spread}^2))"

[flow]
modflow = "flow"
"""


class Settings(NamedTuple):
    """How MODFLOW solves the transport."""

    steps: tuple[int, int]
    growth: tuple[float, float] = (1.0, 1.0)
    """With `steps`, NSTP and TSMULT of each period."""
    dispersion: str = "xt3d"
    """Either "xt3d" or "xt3d_off". With "xt3d_rhs", MODFLOW 6.8.1 crashes."""
    closure: float = 1e-6
    """The change in concentration at which the linear solver stops."""


class Transport(NamedTuple):
    """The well's curve, the mass that has reached the river, and the seconds of MODFLOW's run."""

    t: np.ndarray
    supply: np.ndarray
    to_river: float
    seconds: float


def solve(simulation: Any) -> float:
    """Write a simulation and run it. Gives the seconds of the run alone."""
    simulation.write_simulation(silent=True)
    started = perf_counter()
    subprocess.run([MF6], cwd=simulation.sim_path, check=True, stdout=subprocess.DEVNULL)
    return perf_counter() - started


@dataclass
class Site:
    """The flow model in `folder`/flow, which is run, and a spill on it in `folder`/case.toml."""

    folder: Path
    layers: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        random = np.random.default_rng(self.seed)
        angle, phase, rate = random.uniform(10, 50), random.uniform(0, 6), random.uniform(120, 200)
        x, y = np.meshgrid(
            np.arange(CELL / 2, LENGTH, CELL), np.arange(CELL / 2, WIDTH, CELL)[::-1]
        )
        base, layers = 4 - 6 * x / LENGTH + 1.5 * np.sin(y / 90 + phase), self.layers
        active = ~((x < 120) & (y > 360))
        shares = np.linspace(0, 1, layers)[::-1]
        self.grid = {"nlay": layers, "nrow": len(x), "ncol": x.shape[1], "delr": CELL, "delc": CELL}
        self.grid |= {"top": 30.0, "botm": [base + (14 - base) * share for share in shares]}
        self.grid |= {"idomain": [active.astype(int)] * layers, "length_units": "meters"}
        self.grid |= {"xorigin": ORIGIN[0], "yorigin": ORIGIN[1], "angrot": angle}
        self.initial = HEIGHT * np.exp(-((x - SPILL[0]) ** 2 + (y - SPILL[1]) ** 2) / 2 / SPREAD**2)

        def cells(where: np.ndarray, layer: int = 0) -> list[tuple[int, int, int]]:
            return [(layer, int(i), int(j)) for i, j in np.argwhere(where & active)]

        self.river = cells(abs(x - 670) < 10)
        (self.screen,) = cells((abs(x - 425) < 5) & (abs(y - 205) < 5), layers - 1)
        conductivity = 14 * np.exp(0.6 * np.sin(x / 110 + phase) * np.cos(y / 80))
        flow = self._flow_model(conductivity, cells(x < CELL), rate)
        self.drained = [np.maximum(-q["q"], 0) for q in flow.output.budget().get_data(text="RIV")]
        east, north = flow.modelgrid.get_coords(*SPILL)
        values = {"porosity": POROSITY, "dispersivity": list(DISPERSIVITY[: 2 + (layers > 1)])}
        case = CASE.format(x=east, y=north, spread=SPREAD, height=HEIGHT, **values)
        (self.folder / "case.toml").write_text(case)

    def _flow_model(self, conductivity: np.ndarray, upland: list[Any], rate: float) -> Any:
        simulation = mf6.MFSimulation(sim_ws=self.folder / "flow", verbosity_level=0)
        periods = [(length, 1, 1) for length in PERIODS]
        mf6.ModflowTdis(simulation, time_units="days", nper=2, perioddata=periods)
        limits = {"outer_maximum": 200, "inner_maximum": 500}
        closures = {"outer_dvclose": 1e-9, "inner_dvclose": 1e-10}
        mf6.ModflowIms(simulation, linear_acceleration="bicgstab", **limits, **closures)
        options = {"save_flows": True, "newtonoptions": "under_relaxation"}
        flow = mf6.ModflowGwf(simulation, modelname="site", **options)
        mf6.ModflowGwfdis(flow, **self.grid)
        mf6.ModflowGwfic(flow, strt=21.0)
        k, saved = [conductivity] * self.layers, ("save_specific_discharge", "save_saturation")
        mf6.ModflowGwfnpf(flow, icelltype=1, k=k, k33=np.divide(k, 4), **dict.fromkeys(saved, True))
        mf6.ModflowGwfrcha(flow, pname="rain", recharge=5e-4)
        heads = [(cell, 23.0, 8 * CELL) for cell in upland]
        mf6.ModflowGwfghb(flow, pname="upland", stress_period_data=heads)
        stages = [(cell, 19.0, 0.6 * CELL**2, 18.0) for cell in self.river]
        mf6.ModflowGwfriv(flow, pname="river", stress_period_data=stages)
        rates = {k: [(self.screen, -factor * rate, "supply")] for k, factor in enumerate((1, 1.8))}
        mf6.ModflowGwfwel(flow, pname="wells", boundnames=True, stress_period_data=rates)
        files = {"head_filerecord": "site.hds", "budget_filerecord": "site.cbc"}
        mf6.ModflowGwfoc(flow, saverecord=[("HEAD", "ALL"), ("BUDGET", "ALL")], **files)
        solve(simulation)
        return flow

    def transport(self, settings: Settings) -> Transport:
        """MODFLOW's own transport of the spill."""
        simulation = mf6.MFSimulation(sim_ws=self.folder / "transport", verbosity_level=0)
        periods = list(zip(PERIODS, settings.steps, settings.growth, strict=True))
        mf6.ModflowTdis(simulation, time_units="days", nper=2, perioddata=periods)
        # The equations are linear, so one outer iteration serves.
        closures = {"inner_dvclose": settings.closure, "rcloserecord": 1e30, "outer_dvclose": 1e30}
        mf6.ModflowIms(simulation, linear_acceleration="bicgstab", inner_maximum=200, **closures)
        spill = mf6.ModflowGwt(simulation, modelname="spill")
        mf6.ModflowGwtdis(spill, nogrb=True, **self.grid)
        mf6.ModflowGwtic(spill, strt=[self.initial] * self.layers)
        mf6.ModflowGwtadv(spill, scheme="central")
        along, across, vertical = DISPERSIVITY
        option = {} if settings.dispersion == "xt3d" else {settings.dispersion: True}
        mf6.ModflowGwtdsp(spill, alh=along, ath1=across, ath2=vertical, atv=vertical, **option)
        mf6.ModflowGwtmst(spill, porosity=POROSITY)
        mf6.ModflowGwtssm(spill)
        files = [("GWFHEAD", "../flow/site.hds"), ("GWFBUDGET", "../flow/site.cbc")]
        mf6.ModflowGwtfmi(spill, packagedata=files)
        cells = enumerate([self.screen, *self.river])
        observed = [(f"c{k}", "CONCENTRATION", cell) for k, cell in cells]
        mf6.ModflowUtlobs(spill, continuous={"curves.csv": observed})
        seconds = solve(simulation)
        table = np.loadtxt(self.folder / "transport/curves.csv", delimiter=",", skiprows=1)
        t, supply, in_river = table[:, 0], table[:, 1], table[:, 2:]
        drained = np.array(self.drained)[(t > PERIODS[0] * (1 + 1e-9)).astype(int)]
        to_river = np.diff(t, prepend=0.0) @ (in_river * drained).sum(axis=1)
        return Transport(t, supply, float(to_river), seconds)

    def limit(self, step: float = 5.0) -> Transport:
        """MODFLOW's transport, extrapolated to steps of no length. They are of first order."""
        first, second = (round(length / step / 2) for length in PERIODS)
        coarse, fine = (self.transport(Settings((k * first, k * second))) for k in (1, 2))
        supply, to_river = (
            2 * fine.supply[1::2] - coarse.supply,
            2 * fine.to_river - coarse.to_river,
        )
        return Transport(coarse.t, supply, to_river, coarse.seconds + fine.seconds)


if __name__ == "__main__":
    Site(Path(sys.argv[1]).absolute(), *map(int, sys.argv[2:]))
