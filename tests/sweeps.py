"""What the tests of sweeps share.

Run as a script, it gives a command, and sends itself a signal in the run of a certain porosity and
dispersion.
"""

import csv
import json
import os
import sys
from pathlib import Path

from usage import attempt

import transport_fem as tf
from transport_fem.cli import main

POROSITIES, DISPERSIONS = [0.4, 0.5, 0.6], [0.05, 0.06, 0.07, 0.08]
GRID = ["--over", "model.porosity=0.4,0.5,0.6", "--over", "model.dispersion=0.05,0.06,0.07,0.08"]
BARE = {"output.plots": False, "time.end": 3.0}
"""The changes that make the column break through, and spare it its pictures."""
# Its solver gives up at t = 0.5, unless it has more iterations.
FRAIL = {"time.scheme": "midpoint", "time.step": 0.1, "boundary.left.steps": [[0.5, 1.0]]}
LAB = """
units = { length = "cm", time = "min", concentration = "g/L", volume = "mL" }
column = { length = "25 mm", diameter = "7 mm" }
mesh = { cells = 20 }
output = { plots = false }
[model]
kind = "sorption"
porosity = 0.5
dispersion = 0.5
isotherm = { kind = "langmuir", capacity = 2.0, affinity = 1.0 }
[[phase]]
name = "load"
duration = "0.2 mL"
flow_rate = "1 mL/min"
feed = 1.0
[[phase]]
name = "wash"
duration = "5 CV"
"""


def sweep(*words, status=0, case="a.toml", out="out"):
    outcome = attempt("sweep", case, *words, "--out", out)
    assert outcome.status == status, outcome.err
    return outcome


def rows(folder="out"):
    """Those of sweep.csv as text, timings aside."""
    with (Path(folder) / "sweep.csv").open(newline="", encoding="utf-8") as file:
        found = list(csv.DictReader(file))
    return [{key: one for key, one in row.items() if "seconds." not in key} for row in found]


def finished(folder="out"):
    """When each complete run was written, by its folder."""
    summaries = Path(folder).glob("runs/*/summary.json")
    complete = (file for file in summaries if json.loads(file.read_text())["complete"])
    return {file.parent.name: file.stat().st_mtime_ns for file in complete}


def with_signal(number, porosity, dispersion, step=tf.Simulation.step):
    """A Simulation.step that sends the signal within one run."""

    def stepping(simulation):
        model = simulation.problem.model
        if (model.porosity, model.dispersion) == (porosity, dispersion) and simulation.t > 1:
            os.kill(os.getpid(), number)
        step(simulation)

    return stepping


if __name__ == "__main__":
    tf.Simulation.step = with_signal(*json.loads(sys.argv[1]))
    sys.exit(main(sys.argv[2:]))
