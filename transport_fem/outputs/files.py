"""The result files of a run."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.file_formats import write_csv, write_json
from transport_fem.base.parallel import on_root
from transport_fem.models.maps import limits_by_species
from transport_fem.models.problem import Problem
from transport_fem.outputs.folder.names import REPORT, RESULT_FILES
from transport_fem.outputs.folder.result_folder import ResultFolder, Writers
from transport_fem.outputs.folder.write_plan import WritePlan
from transport_fem.outputs.maps.files import map_writers
from transport_fem.report.run.pictures import plot_curves, plot_field
from transport_fem.results.detectors import detector_curves
from transport_fem.results.final_sheet import FinalSheet
from transport_fem.results.result_data import ResultData


def result_names(problem: Problem, has_outlet: bool, dimension: int | None) -> list[str]:
    """The names of a result's files, but for its case and its maps."""
    probes, profile = bool(problem.output.probes), problem.output.profile
    plots, sheet = problem.output.plots is not False, problem.sheet
    has_field = not sheet or bool(sheet.columns)
    limits = limits_by_species(problem.output, problem.model.names)
    on_map = limits or problem.lines or problem.site
    wanted = {
        "summary.json": True,
        "outlet.csv": has_outlet,
        "probes.csv": probes,
        "wells.csv": bool(problem.wells),
        "fluxes.csv": not sheet and (problem.normalised.specification.openings or problem.lines),
        "areas.csv": limits,
        "streams.csv": bool(sheet),
        "cycles.csv": sheet and sheet.is_cyclic,
        "phases.csv": bool(problem.phases),
        "profile.csv": has_field and (dimension == 1 if profile is None else profile),
        "curves.png": plots and (has_outlet or probes or problem.wells or sheet or on_map),
        "field.png": plots and has_field,
        REPORT: plots,
    }
    return [name for name in wanted if wanted[name]]


def result_writers(result: ResultData, complete: bool = True, title: str | None = None) -> Writers:
    """The writers of a result's files, the most valuable first. They may mark it incomplete."""
    comm = result.details.final.group.comm
    species, t, signals = list(result.species), result.t, result.detectors
    dimension = result.probe_points.shape[1]
    at_probes = [f"{name}@{k + 1}" for k in range(result.probes.shape[1]) for name in species]
    at_wells = [f"{name}@{well}" for well in result.wells for name in species]
    of_fluxes = [f"{name}@{place}" for place in result.fluxes for name in species]
    streams, final = _stream_columns(result), result.details.final
    cycles = final.cycle_table() if isinstance(final, FinalSheet) else {}
    summary = result.summary() | {"complete": complete and result.complete}

    def table(header: list[str], columns: Callable[[], Sequence[Any]]) -> Callable[[Path], None]:
        """The writer of a CSV file. Every rank gets the `columns`, which may be collective."""

        def write(path: Path) -> None:
            arrays = columns()
            on_root(comm, lambda: write_csv(path, header, np.column_stack(arrays).tolist()))

        return write

    phases_header = ["t", "volume", "flow_rate", *species]
    writers: Writers = {
        "summary.json": lambda path: on_root(comm, lambda: write_json(path, summary)),
        "outlet.csv": table(
            ["t", *species, *signals], lambda: [t, result.outlet, *signals.values()]
        ),
        "probes.csv": table(["t", *at_probes], lambda: [t, result.probes.reshape(len(t), -1)]),
        "wells.csv": table(["t", *at_wells], lambda: [t, *result.wells.values()]),
        "fluxes.csv": table(["t", *of_fluxes], lambda: [t, *result.fluxes.values()]),
        "areas.csv": table(["t", *result.areas], lambda: [t, *result.areas.values()]),
        "streams.csv": table(["t", *streams], lambda: [t, *streams.values()]),
        "cycles.csv": lambda path: on_root(
            comm, lambda: write_csv(path, list(cycles), zip(*cycles.values(), strict=True))
        ),
        "phases.csv": table(phases_header, lambda: [t, *result.details.pump_curves(t)]),
        "profile.csv": table([*"xyz"[:dimension], *species], result.profile),
        "curves.png": partial(plot_curves, result),
        "field.png": partial(plot_field, result),
        REPORT: lambda path: save_report(result, path, title, complete),
    }
    wanted = result_names(result.problem, result.outlet is not None, dimension)
    return {name: writers[name] for name in wanted} | map_writers(result)


def _stream_columns(result: ResultData) -> dict[str, Array]:
    """By SPECIES@NAME, each stream of a flow sheet; then each detector's signal in some."""
    columns = {
        f"{species}@{name}": curve
        for name, values in result.streams.items()
        for species, curve in zip(result.species, values.T, strict=True)
    }
    for name in result.problem.sheet.watched_streams if result.problem.sheet else ():
        signals = detector_curves(result.problem, result.t, result.streams[name])
        columns |= {f"{detector}@{name}": signal for detector, signal in signals.items()}
    return columns


def save_report(result: ResultData, path: str | Path, title: str | None, complete: bool) -> None:
    """Write the report of a result. Collective."""
    from transport_fem.report.run.page import write_report

    write_report(result, path, title, complete)


def save(result: ResultData, path: Path) -> None:
    """Write a result into a folder. The snapshots of a run of the same case stay."""
    files, comm = result_writers(result), result.details.final.group.comm
    with ResultFolder(path, comm, [result.problem]) as folder:
        names, case = folder.stage_case(result.problem)
        folder.declare(WritePlan([*names, *files], case, RESULT_FILES))
        folder.stage(files)
        place = folder.publish(result.complete)
    if place != path and comm.rank == 0:
        logging.getLogger(__name__).warning(folder.describe_incomplete(place))
