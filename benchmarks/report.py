"""What a report costs: its size, the time to write it, and the frames that a run keeps for it."""

from __future__ import annotations

import compileall
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
from common import EXAMPLES, HERE, python, table, timed

import transport_fem as tf
from transport_fem.models.keys import changed

# A whole command, which then prints the time that it took and that which went into its report.
COMMAND = """
import time
from mpi4py import MPI
from transport_fem.cli import main
from transport_fem.outputs import files
save, spent = files.save_report, []
def timed(*arguments):
    spent.append(-time.process_time())
    save(*arguments)
    spent.append(time.process_time())
files.save_report = timed
main()
print(sum(spent), time.process_time())
"""


def column(species: int, cells: int, samples: int) -> tf.Problem:
    """Pulses of species that are held back by different amounts."""
    names = [f"species {k + 1}" for k in range(species)]
    isotherm = tf.Linear(np.linspace(0.1, 2, species).tolist())
    model = tf.Sorption(
        species=names, porosity=0.5, velocity=1.0, dispersion=1e-3, isotherm=isotherm
    )
    ends = {"left": tf.Inflow(steps=[(0, 1.0), (0.05, 0.0)]), "right": tf.Outflow()}
    output = tf.Output(samples=samples, estimate=False)
    return tf.Problem(model, tf.interval(1.0, cells), ends, tf.Time(2.0), output=output)


def spreading(cells: tuple[int, ...]) -> tf.Problem:
    """A spot that spreads, in as many steps as such a mesh has frames."""
    size, axes = (1.0,) * len(cells), "xyz"[: len(cells)]
    mesh = (tf.rectangle if len(cells) == 2 else tf.box)(size, cells)
    spot = f"exp(-50*({' + '.join(f'({axis} - 0.4)^2' for axis in axes)}))"
    time, output = tf.Time(1.0, step=1 / 22), tf.Output(estimate=False)
    return tf.Problem(tf.Diffusion(diffusivity=1e-5, initial=spot), mesh, time=time, output=output)


CASES = {
    "the example `rig`": partial(tf.load_case, EXAMPLES / "rig.toml"),
    "1D, a million samples": partial(column, 1, 200, 10**6),
    "1D, 12 species, 2,000 cells, 100,000 samples": partial(column, 12, 2000, 10**5),
    "2D, 1000 by 1000 cells": partial(spreading, (1000, 1000)),
    "3D, 100 by 100 by 100 cells": partial(spreading, (100, 100, 100)),
}


def measure() -> str:
    """The sizes, the share of a command, and the share of a run."""
    sizes = [[name, *python(__file__, name).split()] for name in CASES]
    return "\n\n".join([table(["run", "report, MB", "writing it, s"], sizes), measure_times()])


def measure_times() -> str:
    """The breakthrough case, in the processor's time."""
    compileall.compile_dir(EXAMPLES.parent, quiet=1)
    with tempfile.TemporaryDirectory() as out:
        words = "-c", COMMAND, "run", EXAMPLES / "breakthrough.toml", "--out", out
        times = [python(*words).split()[-2:] for _ in range(11)]
    report, command = np.median(np.array(times, dtype=float), axis=0)

    def run(problem: tf.Problem) -> float:
        started = process_time()
        tf.run(problem)
        return process_time() - started

    case = tf.load_case(HERE / "cases" / "breakthrough-1e-3.toml")
    both = [changed(case, {"output.plots": plots}) for plots in (True, False)]
    # In a fixed order, one of the two would meet every clean-up.
    orders = np.random.default_rng(0).permuted(np.tile([0, 1], (1001, 1)), axis=1)
    seconds = np.array([[run(both[k]) for k in order] for order in orders])
    framed, bare = np.take_along_axis(seconds, orders, axis=1).T
    rows = [
        [name, f"{1e3 * more:.2f}", f"{1e3 * rest:.1f}", f"**{100 * more / rest:.1f} %**"]
        for name, more, rest in [
            ("writing the report, in a warm command", report, command - report),
            ("keeping the frames, in `tf.run`", np.median(framed - bare), np.median(bare)),
        ]
    ]
    return table(["what", "adds, ms", "to, ms", "share"], rows)


if __name__ == "__main__":
    result = tf.run(CASES[sys.argv[1]]())
    with tempfile.TemporaryDirectory() as folder:
        seconds = timed(partial(result.save_report, path := Path(folder) / "report.html"))
        print(f"{path.stat().st_size / 1e6:.2f} {seconds:.2f}")
