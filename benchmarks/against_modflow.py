"""A layered 3D aquifer with rain, a screened well and a schedule, against MODFLOW 6.

    python benchmarks/against_modflow.py PYTHON

PYTHON is that of an environment with modflow6 and flopy. MODFLOW is refined until it settles, and
this fails unless our run, with no numerical settings, then agrees with it to 2 %. It writes its
table in docs/verification.md.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import meshio
import numpy as np
from common import HERE, publish, table
from scipy.interpolate import RegularGridInterpolator

import transport_fem as tf

SETTLED, AGREED, REFINEMENTS = 0.01, 0.02, (1, 2, 3, 4)
OURS = "transport-fem, with its search"
SITE: dict[str, Any] = {
    "size": [300.0, 200.0, 24.0],
    "layers": [
        {"top": 12.0, "K": 12.0, "Kz": 3.0, "porosity": 0.2},
        {"top": 16.0, "K": 0.5, "Kz": 0.1, "porosity": 0.35},
        {"top": 24.0, "K": 5.0, "Kz": 1.0, "porosity": 0.25},
    ],
    "dispersivity": [10.0, 2.0, 0.5],
    "heads": [2.0, 0.0],
    "well": [200.0, 110.0],
    "screen": [4.0, 20.0],
    # The start of each period, the well's flow rate and the rain.
    "schedule": [[0.0, -250.0, 2e-3], [400.0, -100.0, 1e-3], [720.0, -400.0, 1e-3]],
    "spill": [[120.0, 160.0], [70.0, 130.0]],
    "spill_ends": 400.0,
    "end": 1200.0,
    "piezometers": [
        [x, y, z] for x in (40, 140, 175, 230, 270) for y in (30, 110, 170) for z in (6, 14, 20)
    ],
}


def problem() -> tf.Problem:
    layers = {
        f"layer {k}": tf.Region(
            where=f"z < {layer['top']}",
            permeability=[layer["K"], layer["K"], layer["Kz"]],
            porosity=layer["porosity"],
        )
        for k, layer in enumerate(SITE["layers"][::-1], 1)
    }
    (west, east), (south, north) = SITE["spill"]
    spill = f"{west} < x < {east} and {south} < y < {north} and t < {SITE['spill_ends']}"
    boundaries = {
        "left": tf.Inflow(0.0, pressure=SITE["heads"][0]),
        "right": tf.Inflow(0.0, pressure=SITE["heads"][1]),
        "back": tf.Inflow(spill, recharge=[[t, rain] for t, _, rain in SITE["schedule"]]),
    }
    rates = [[t, rate] for t, rate, _ in SITE["schedule"]]
    return tf.Problem(
        tf.Sorption(porosity=0.25, dispersivity=SITE["dispersivity"]),
        tf.box(SITE["size"]),
        boundaries,
        tf.Time(SITE["end"]),
        layers,
        tf.Flow(1.0),
        wells={"supply": tf.Well(SITE["well"], rates, screen=SITE["screen"])},
    )


def heads_in(file: Path) -> np.ndarray:
    """The heads of each period at the piezometers, from the values at the cells' centres."""
    grid = meshio.read(file)
    centres = grid.points[grid.cells[0].data].mean(axis=1).round(8)
    axes, places = zip(*(np.unique(x, return_inverse=True) for x in centres.T), strict=True)
    heads, by_period = np.empty([len(x) for x in axes]), []
    for k in range(len(SITE["schedule"])):
        heads[places] = grid.cell_data[f"pressure_{k + 1}"][0]
        by_period.append(RegularGridInterpolator(axes, heads)(SITE["piezometers"]))
    return np.array(by_period)


def ours() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        started = perf_counter()
        result = tf.run(problem(), folder)
        seconds, heads = perf_counter() - started, heads_in(Path(folder, "flow.vtu"))
    print(f"{result.report()}\n", flush=True)
    cells, well = np.prod(result.summary()["resolution"]["cells"]), result.wells["supply"][:, 0]
    return {"cells": cells, "seconds": seconds, "heads": heads, "t": result.t, "well": well}


def modflow(python: str, refinement: float) -> dict[str, Any]:
    command = [python, HERE / "peers" / "modflow_layered.py", json.dumps(SITE), str(refinement)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def apart(first: dict[str, Any], second: dict[str, Any]) -> tuple[float, float]:
    """The differences in the heads, over their range, and in the well's curve, over its peak.

    The curves meet at the times of the first, which has fewer. A line between those would cut the
    corner where a period starts.
    """
    heads = abs(np.subtract(first["heads"], second["heads"])).T / np.ptp(second["heads"], axis=1)
    curve = abs(np.interp(first["t"], second["t"], second["well"]) - first["well"]) / max(
        second["well"]
    )
    return heads.max(), curve.max()


def main(python: str) -> None:
    runs = {OURS: ours()}
    earlier, settled = None, False
    for refinement in REFINEMENTS:
        finer = f", {refinement} times as fine" if refinement > 1 else ""
        runs[f"MODFLOW 6{finer}"] = last = modflow(python, refinement)
        if settled := bool(earlier and max(apart(earlier, last)) < SETTLED):
            break
        earlier = last
    rows = [
        [
            name,
            f"{run['cells']:,}",
            f"{run['seconds']:.0f}",
            *("" if run is last else f"{100 * x:.2f} %" for x in apart(run, last)),
        ]
        for name, run in runs.items()
    ]
    header = ["run", "cells", "seconds", "heads", "well's curve"]
    publish("verification.md", "modflow", table(header, rows), keep=settled)
    if not settled:
        sys.exit("MODFLOW 6 has not settled.")
    if max(apart(runs[OURS], last)) > AGREED:
        sys.exit(f"The two differ by more than {AGREED:.0%}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
