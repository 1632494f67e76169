"""Chosen resolutions and error estimates against the known curves of 40 seeded aquifers.

    python benchmarks/aquifer_survey.py [SEED ...]

Without seeds it runs all 40, and writes the table `aquifers` of docs/accuracy.md. Seeds 20 to 39
are the unseen half, which must not serve to tune the product.
"""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import dataclass
from time import perf_counter

from common import HERE, median_and_most, publish, table

import transport_fem as tf

sys.path.insert(0, str(HERE.parent / "tests"))

from seeded_aquifers import FIRST_HALF, UNSEEN_HALF, Aquifer, aquifer

ACCURACY = 1e-2
ABOUT_ACCURACY = ("The accuracy of", "The error is", "The error could not be estimated")
HALVES = {"first half": FIRST_HALF, "unseen half": UNSEEN_HALF}
HEADER = [
    "seeds",
    "aquifers",
    "error: median, most",
    "error over estimate: most",
    "above the accuracy without a warning",
    "seconds: median, most",
]


@dataclass(frozen=True)
class Measurement:
    """What a run with no numerical setting achieved."""

    cells: list[int]
    error: float
    estimate: float
    """Infinite if the run has none."""
    warned: bool
    seconds: float

    @property
    def is_silent_miss(self) -> bool:
        """Whether the run missed the accuracy and did not say so."""
        return not (self.error <= ACCURACY or self.warned)


def measure(case: Aquifer) -> Measurement:
    """Run an aquifer, and compare it with its true curves."""
    problem, started = case.problem, perf_counter()
    result = tf.run(problem)
    seconds = perf_counter() - started
    return Measurement(
        cells=result.summary()["resolution"]["cells"],
        error=case.error(result),
        estimate=math.inf if result.error_estimate is None else result.error_estimate,
        warned=any(words in warning for warning in result.warnings for words in ABOUT_ACCURACY),
        seconds=seconds,
    )


def line(case: Aquifer, run: Measurement) -> str:
    """The printed line of one aquifer."""
    cells = " by ".join(map(str, run.cells))
    return (
        f"{case.seed:2}  {case.kind:18}  {cells:>16} cells  error {run.error:.1e}  "
        f"estimate {run.estimate:.1e}  {'warning' if run.warned else 'no warning':10}  "
        f"{run.seconds:6.1f} s"
    )


def row(name: str, runs: list[Measurement]) -> list[object]:
    """The table's row for some runs."""
    return [
        name,
        len(runs),
        median_and_most((run.error for run in runs), ".1e"),
        f"{max(run.error / run.estimate for run in runs):.2f}",
        sum(run.is_silent_miss for run in runs),
        median_and_most((run.seconds for run in runs), ".1f"),
    ]


def main() -> int:
    """Measure the table, and give 1 if any aquifer missed the accuracy without a warning."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", metavar="SEED", help="from 0 to 39")
    asked, runs = parser.parse_args().seeds, dict[int, Measurement]()
    for seed in asked or [*FIRST_HALF, *UNSEEN_HALF]:
        case = aquifer(seed)
        runs[seed] = measure(case)
        print(line(case, runs[seed]), flush=True)
    halves = {name: [runs[s] for s in seeds if s in runs] for name, seeds in HALVES.items()}
    rows = [row(name, of_half) for name, of_half in halves.items() if of_half]
    print()
    publish("accuracy.md", "aquifers", table(HEADER, rows), keep=not asked)
    return int(any(run.is_silent_miss for run in runs.values()))


if __name__ == "__main__":
    sys.exit(main())
