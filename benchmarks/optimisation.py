"""Optimisations as whole commands, and the batch separation beside CADET-Process.

Our side of that comparison is a process of its own:  python optimisation.py
"""

from __future__ import annotations

import json
import subprocess
import tempfile
import tomllib
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np
from common import EXAMPLES, HERE, python, table, timed

import transport_fem as tf
from transport_fem.simulation.prepared import PreparedModel

DURATION, FEED = "phase.inject.duration", "phase.inject.feed.B"
PEER = [HERE.parent / ".venv/cadet-process/bin/python", HERE / "peers/cadet_process_batch.py"]
PEER_SETTINGS = {
    "CADET-Process, at its best": [],
    "CADET-Process, with settings that succeed from every first step": [
        "--cells=8", "--cut-tolerance=1e-3", "--tolerance=1e-3",
    ],
    "CADET-Process, with a scan in NumPy for its optimiser of cuts": ["--cuts=scan"],
}  # fmt: skip
COMMAND_HEADER = ["file", "keys", "ranks", "trials", "objective", "seconds"]
COMMANDS = [
    (EXAMPLES / "batch.optimise.toml", 1),
    (EXAMPLES / "three-proteins.optimise.toml", 1),
    (EXAMPLES / "three-proteins.optimise.toml", 2),
    (EXAMPLES / "three-proteins.front.toml", 1),
    (EXAMPLES / "three-proteins.front.toml", 2),
    (HERE / "cases/optimisations/pumped-well.optimise.toml", 1),
]


def our_trials() -> dict[str, Any]:
    """One optimisation of the batch, with the time at which each trial ended."""
    trials, trial = [], PreparedModel.trial

    def timed_trial(model: PreparedModel, changes: dict[str, float], *others: Any) -> Any:
        curves = trial(model, changes, *others)
        seconds = perf_counter() - started
        trials.append({"seconds": seconds, "duration": changes[DURATION], "feed": changes[FEED]})
        return curves

    # Another case takes the imports off the clock, as they are for the peer.
    changes = {"column.length": 12.0, "output.accuracy": 0.1}
    tf.optimise(EXAMPLES / "batch.optimise.toml", set=changes)
    with patch.object(PreparedModel, "trial", timed_trial):
        started = perf_counter()
        tf.optimise(EXAMPLES / "batch.optimise.toml")
    return {"seconds": perf_counter() - started, "trials": trials}


@cache
def true_mass(duration: float, feed: float) -> float:
    """The mass in the pool by an accurate run; 0 if its yield falls short by more than 0.001."""
    result = tf.run(tf.load_case(EXAMPLES / "batch.toml", {DURATION: duration, FEED: feed}))
    pool = result.fractions["pool"]["B"]
    return pool["mass"] * (pool["yield"] >= 0.899)


def row(name: str, runs: list[dict[str, Any]], best: float) -> list[Any]:
    """The median times of some runs to their first trial within 1 % of the best, and to the end."""
    hits = [
        next(
            (trial["seconds"], number)
            for number, trial in enumerate(run["trials"], 1)
            if true_mass(trial["duration"], trial["feed"]) >= 0.99 * best
        )
        for run in runs
    ]
    seconds, number = np.median(hits, axis=0)
    return [name, int(number), seconds, np.median([run["seconds"] for run in runs])]


def against_cadet_process() -> str:
    """The table of the batch separation."""
    best = tf.optimise(EXAMPLES / "batch.optimise.toml").objective
    rows = [row("ours, with no setting", [json.loads(python(__file__)) for _ in range(3)], best)]
    for name, flags in PEER_SETTINGS.items():
        runs = [subprocess.check_output([*PEER, *flags]).splitlines()[-1] for _ in range(3)]
        rows.append(row(name, list(map(json.loads, runs)), best))
    header = [
        "optimiser",
        "first trial within 1 %",
        "its seconds",
        "over ours",
        "seconds to the end",
    ]
    return table(
        header,
        (
            [name, number, f"{seconds:.2f}", f"**{seconds / rows[0][2]:.1f}**", f"{whole:.1f}"]
            for name, number, seconds, whole in rows
        ),
    )


def command_row(file: Path, ranks: int) -> list[Any]:
    """The row of one whole command. A run of its case has compiled the forms."""
    with tempfile.TemporaryDirectory() as out:
        case = file.parent / tomllib.loads(file.read_text())["case"]
        python("-m", "transport_fem", "run", case, "--out", out)
        words = "-m", "transport_fem", "optimise", file, "--out", out
        seconds = timed(lambda: python(*words, ranks=ranks))
        optimum = json.loads(Path(out, "optimum.json").read_text())
    objective = ", ".join(f"{value:.6g}" for value in np.atleast_1d(optimum["objective"]))
    return [
        file.name,
        len(optimum["parameters"]),
        ranks,
        optimum["trials"],
        objective,
        f"{seconds:.0f}",
    ]


def measure() -> dict[str, str]:
    """The two tables."""
    return {
        "cadet-process": against_cadet_process(),
        "optimisations": table(COMMAND_HEADER, (command_row(*command) for command in COMMANDS)),
    }


if __name__ == "__main__":
    print(json.dumps(our_trials()))
