"""The result files of a run."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from transport_fem.parallel import Comm, on_root
from transport_fem.results.case_file import write_case
from transport_fem.results.formats import write_csv, write_json

if TYPE_CHECKING:
    from transport_fem.results.result import Result


def write_results(result: Result, comm: Comm, folder: Path) -> None:
    """Write all the files of a run. Every rank must call this."""
    names, tables = list(result.species), {}
    if result.outlet is not None:
        tables["outlet.csv"] = ["t", *names], [result.t, result.outlet]
    if result.probes.size:
        header = [f"{name}@{i + 1}" for i in range(result.probes.shape[1]) for name in names]
        tables["probes.csv"] = ["t", *header], [result.t, result.probes.reshape(len(result.t), -1)]
    dimension, wanted = result.probe_points.shape[1], result.problem.output.profile
    if wanted or (wanted is None and dimension == 1):
        tables["profile.csv"] = [*"xyz"[:dimension], *names], list(result.profile())
    if "outlet.csv" in tables or "probes.csv" in tables:
        result.plot(folder / "curves.png")
    result.plot_field(folder / "field.png")

    def write() -> None:
        for name, (header, columns) in tables.items():
            write_csv(folder / name, header, np.column_stack(columns).tolist())
        write_case(result.problem, folder)
        write_json(folder / "summary.json", result.summary())

    on_root(comm, write)
