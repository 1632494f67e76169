"""Flow sheets with no numerical setting: beside CADET at its best, and with ever more columns."""

from __future__ import annotations

import csv
import itertools
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from common import HERE, in_turn, reference, table
from optimisation import COMMAND_HEADER, command_row

import transport_fem as tf

CASES = HERE / "cases" / "sheets"
ROUNDS = 5
COLUMNS_IN_A_ZONE = (1, 2, 5, 10)

_calls = itertools.count(1)


def headings(case: str) -> list[list[str]]:
    """The species and the stream of each curve in a case's reference."""
    header = (HERE / "reference" / f"{case}.csv").read_text().split()[0]
    return [heading.split("@") for heading in header.split(",")[1:]]


def error_of_curves(case: str, curves: np.ndarray) -> float:
    """The worst error of some curves at the rows of the reference, over the peak of their stream.
    A modifier has its own peak."""
    modifiers, known = tf.load_case(CASES / f"{case}.toml").modifiers, reference(case)[:, 1:]
    groups = np.array([f"{stream} {species in modifiers}" for species, stream in headings(case)])
    return float((abs(curves - known) / [known[:, groups == one].max() for one in groups]).max())


def error_of_result(case: str, result: tf.Result) -> float:
    """The worst error of the lines between a result's samples, over the peak of their stream."""
    times = reference(case)[:, 0]
    curves = [
        np.interp(times, result.t, result.streams[stream][:, result.species.index(species)])
        for species, stream in headings(case)
    ]
    return error_of_curves(case, np.transpose(curves))


def ours(case: str, changes: dict[str, Any], found: dict[str, Any]) -> float:
    """The seconds of a whole run, with numbers that no earlier run had. Its result is `found`."""
    path = CASES / f"{case}.toml"
    porosity = tf.load_case(path).model.porosity * (1 + 1e-10 * next(_calls))
    problem, started = tf.load_case(path, changes | {"model.porosity": porosity}), perf_counter()
    found["result"] = tf.run(problem)
    return perf_counter() - started


def cycles_in_all(result: tf.Result) -> int | str:
    return result.summary().get("steady_state", {}).get("cycles_in_all", "no cycle")


def row_against_cadet(case: str, tolerance: str, **counts: str) -> list[Any]:
    from peers import cadet_sheets

    whole = {name: int(count) for name, count in counts.items()}
    settings = cadet_sheets.Settings(**whole, tolerance=float(tolerance))
    found: dict[str, Any] = {}

    def cadet() -> float:
        sheet, rows = cadet_sheets.SHEETS[case](), len(reference(case))
        found["curves"], seconds = cadet_sheets.run(sheet, settings, rows)
        return seconds

    ours(case, {}, found)
    seconds = in_turn({"ours": partial(ours, case, {}, found), "CADET": cadet}, ROUNDS)
    result, ratio = found["result"], seconds["CADET"] / seconds["ours"]
    return [
        case,
        f"{error_of_result(case, result):.1e}",
        f"{result.error_estimate:.1e}",
        f"{result.mass_error:.0e}",
        cycles_in_all(result),
        f"{seconds['ours']:.2f}",
        f"{error_of_curves(case, found['curves']):.1e}",
        settings.periods,
        f"{seconds['CADET']:.2f}",
        f"**{ratio:.{1 if ratio >= 1 else 2}f}**",
    ]


def row_of_columns(in_zone: int) -> list[Any]:
    """The plant of smb-linear cut into more columns, and a plant with more of its own columns."""
    plant = tf.load_case(CASES / "smb-linear.toml")
    assert plant.column and plant.smb
    share, longer = plant.smb.zones[0] / in_zone, {"smb.zones": [in_zone] * 4}
    cut = {"column.length": share * plant.column.length, "smb.period": share * plant.smb.period}
    row: list[Any] = [4 * in_zone]
    for changes in (longer | cut, longer):
        found: dict[str, Any] = {}
        seconds = np.median([ours("smb-linear", changes, found) for _ in range(ROUNDS)])
        row += [f"{seconds:.2f}", cycles_in_all(found["result"])]
    return row


def measure() -> dict[str, str]:
    """The three tables."""
    with (HERE / "peers" / "cadet_sheets_settings.csv").open() as file:
        rows = [row_against_cadet(**settings) for settings in csv.DictReader(file)]
    header = ["sheet", "our error", "estimate", "mass error", "cycles", "ours, s"]
    header += ["CADET's error", "its cycles", "its s", "over ours"]
    of_columns = ["columns", "the same plant, s", "cycles", "a longer plant, s", "cycles"]
    most_feed = command_row(HERE / "cases" / "optimisations" / "smb-linear.optimise.toml", 1)
    return {
        "sheets": table(header, rows),
        "columns": table(of_columns, map(row_of_columns, COLUMNS_IN_A_ZONE)),
        "most-feed": table(COMMAND_HEADER, [most_feed]),
    }
