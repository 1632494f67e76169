"""Chosen resolutions and error estimates against known curves: `make survey`.

Writes the tables of docs/accuracy.md, unless other columns are asked for. The first time, the true
curves take about a quarter of an hour; they are kept in output/survey/.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from common import HERE, median_and_most, publish, reference, table

import transport_fem as tf

sys.path.insert(0, str(HERE.parent / "tests"))

import columns
import exact

KEPT = Path("output") / "survey"
ACCURACY, WITHIN, SILENT = 1e-3, 3.0, 0.02

type Rows = Iterator[list[Any]]


def truth(number: int) -> np.ndarray:
    """The true curve of a column."""
    path = KEPT / f"{number}.npy"
    if not path.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        np.save(path, columns.column(number).truth())
    return np.load(path)


def solved(number: int, cells: int | None, **output: Any) -> tuple[tf.Result, float, float]:
    """The result, its true error, and the seconds that it took in all."""
    known, started = truth(number), perf_counter()
    result = tf.run(columns.column(number).problem(cells, output=tf.Output(**output)))
    seconds = perf_counter() - started
    return result, columns.error(known, result.t, result.outlet[:, 0]), seconds


def chosen(numbers: range, faults: list[str]) -> Rows:
    """With no numerical setting."""
    figures = {}
    for number in numbers:
        result, error, seconds = solved(number, None)
        figures[number] = error, seconds
        # The steepest front needs more samples than are chosen, which is no fault of the run.
        warned = any("The lines between" not in warning for warning in result.warnings)
        if error > ACCURACY or warned or result.min < 0:
            faults.append(f"column {number}: off by {error:.1e}; {result.warnings}")
    for kind in (*columns.KINDS, "all"):
        of_kind = [figures[n] for n in numbers if kind in (columns.column(n).kind, "all")]
        errors, seconds = np.transpose(of_kind)
        yield [kind, len(of_kind), median_and_most(errors, ".1e"), median_and_most(seconds, ".2g")]


def fixed(numbers: range, faults: list[str]) -> Rows:
    """On given cells, with samples enough to show the whole error."""
    for cells in (50, 200, 800):
        ratios, off, costs = [], 0, []
        for number in numbers:
            result, error, _ = solved(number, cells, samples=20_001)
            ratios.append(result.error_estimate / error)
            costs.append(result.seconds["estimate"] / result.seconds["solve"])
            off += error > SILENT
            if error > SILENT and not any("The error is" in warning for warning in result.warnings):
                faults.append(f"column {number}, {cells} cells: off by {error:.1e}, unannounced")
        within = sum(1 / WITHIN < ratio < WITHIN for ratio in ratios)
        if within < 0.9 * len(numbers):
            faults.append(f"{cells} cells: only {within} estimates are within a factor of 3")
        spread = f"{min(ratios):.2f}, {np.median(ratios):.2f}, {max(ratios):.2f}"
        yield [cells, spread, off, f"{np.median(costs):.1f}"]


def channel() -> Rows:
    """The 2D example on given cells."""
    for cells, degree in ((16, 1), (32, 1), (64, 1), ([100, 20], 1), (16, 2), (32, 2), (64, 2)):
        tf.run(exact.case("channel", {"mesh.cells": 2, "space.degree": degree}))
        result = tf.run(exact.shipped("channel", {"mesh.cells": cells, "space.degree": degree}))
        error, seconds = exact.misfit(result.outlet, reference("channel")[:, 1:]), result.seconds
        added = seconds["estimate"] / (seconds["setup"] + seconds["solve"])
        shape = " by ".join(map(str, result.summary()["resolution"]["cells"]))
        yield [
            shape,
            degree,
            f"{error:.1e}",
            f"{result.error_estimate:.1e}",
            f"{100 * added:.0f} %",
        ]


def main() -> int:
    """Measure the tables, and give 1 if any column broke a promise."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--columns", type=int, default=64)
    options = parser.parse_args()
    numbers, faults = range(options.first, options.first + options.columns), list[str]()
    show = partial(publish, "accuracy.md", keep=options == parser.parse_args([]))
    for number in range(len(columns.KINDS)):
        tf.run(columns.column(number).problem(output=tf.Output(accuracy=0.5)))
    header = ["isotherm", "columns", "error: median, most", "seconds: median, most"]
    show("chosen", table(header, chosen(numbers, faults)))
    header = [
        "cells",
        "estimate over error: least, median, most",
        "off by over 2 %",
        "estimate's time over the solve's",
    ]
    show("fixed", table(header, fixed(numbers, faults)))
    show("channel", table(["cells", "degree", "error", "estimate", "time added"], channel()))
    for fault in faults:
        print(fault)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
