"""Hard cases with no numerical setting, and a site with more and more wells.

Each measurement is a process of its own:  python defaults.py CASE | WELLS
"""

from __future__ import annotations

import json
import sys
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from common import HERE, OUTPUT, peak_bytes, python, reference, table

import transport_fem as tf

CASES = HERE / "cases" / "defaults"
WELLS = (4, 10, 20, 40)
# The rectangular isotherm has no outside reference, and is compared with a run at these settings.
MUCH_FINER = {
    "mesh.cells": 360,
    "mesh.focus": {"x": [[0.0, 1e-3, 0.15], [10.0, 3e-3, 0.4]]},
    "space.degree": 4,
    "space.stabilisation": "bounded",
    "time.tolerance": 4e-6,
}


def curves_at(problem: tf.Problem, times: np.ndarray) -> np.ndarray:
    """The probes, or else the pumping wells, or else the outlet, as (times, curves)."""
    problem = replace(problem, output=replace(problem.output, estimate=False))
    result = tf.Simulation(problem, sample_times=times).run()
    if result.probes.size:
        return result.probes[..., 0]
    pumping = [name for name, well in problem.wells.items() if not well.has_data]
    return np.hstack([result.wells[name] for name in pumping]) if pumping else result.outlet


def known_curves(name: str) -> np.ndarray:
    """The times and the true curves of a case. Those of a much finer run are kept."""
    if (HERE / "reference" / f"{name}.csv").exists():
        return reference(name)
    if not (kept := OUTPUT / f"{name}.npy").exists():
        problem = tf.load_case(CASES / f"{name}.toml", MUCH_FINER)
        times = np.linspace(0, problem.time.end, 700_001)
        np.save(kept, np.column_stack([times, curves_at(problem, times)]))
    return np.load(kept)


def well_field(count: int) -> tf.Problem:
    """A plume that some scattered wells pump, always at the same total rate."""
    places = np.random.default_rng(1).uniform([220, 120], [380, 280], (count, 2))
    plume = "exp(-((x - 280)/90)^2 - ((y - 200)/70)^2)"
    return tf.Problem(
        tf.Sorption(porosity=0.3, dispersivity=[10.0, 2.0], initial=plume),
        tf.rectangle([600.0, 400.0], thickness=10.0),
        {"left": tf.Inflow(0.0, pressure=3.0), "right": tf.Inflow(0.0, pressure=0.0)},
        tf.Time(500.0),
        flow=tf.Flow(15.0),
        wells={f"w{k}": tf.Well(at.tolist(), -200.0 / count) for k, at in enumerate(places)},
    )


def once(name: str) -> dict[str, Any]:
    """The figures of one run of a case, or of a number of wells."""
    problem = well_field(int(name)) if name.isdigit() else tf.load_case(CASES / f"{name}.toml")
    started = perf_counter()
    result = tf.run(problem)
    figures = {"seconds": perf_counter() - started, "gigabytes": peak_bytes() / 1e9}
    if not name.isdigit():
        known = known_curves(name)
        gaps = abs(curves_at(result.problem, known[:, 0]) - known[:, 1:])
        figures["error"] = (gaps.max(axis=0) / known[:, 1:].max(axis=0)).max()
    return figures | {
        "cells": " by ".join(map(str, result.summary()["resolution"]["cells"])),
        "degree": result.problem.space.degree,
        "estimate": result.error_estimate,
        "warned": any("was not met" in warning for warning in result.warnings),
    }


def row(name: str) -> list[Any]:
    """The row of a table. A short run is made twice, since the first may compile."""
    figures = json.loads(python(__file__, name))
    if figures["seconds"] < 30:
        figures = json.loads(python(__file__, name))
    return [
        name,
        figures["cells"],
        figures["degree"],
        *([f"{figures['error']:.1e}"] if "error" in figures else []),
        f"{figures['estimate']:.1e}{' (warned)' * figures['warned']}",
        f"{figures['seconds']:.1f}",
        f"{figures['gigabytes']:.1f}",
    ]


def measure() -> dict[str, str]:
    """The two tables."""
    names = sorted(path.stem for path in CASES.glob("*.toml"))
    grid, cost = ["cells", "degree"], ["estimate", "seconds", "GB"]
    return {
        "defaults": table(["case", *grid, "error", *cost], map(row, names)),
        "wells": table(["wells", *grid, *cost], (row(str(count)) for count in WELLS)),
    }


if __name__ == "__main__":
    print(json.dumps(once(sys.argv[1])))
