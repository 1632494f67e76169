"""The outcome of a sweep, as a table."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import one_of
from transport_fem.base.file_formats import write_csv
from transport_fem.report.labels import labelled
from transport_fem.report.page.parts import Page
from transport_fem.report.page.rendering import Reported
from transport_fem.studies.sweep.figures import numbers
from transport_fem.studies.sweep.findings import (
    Findings,
    causes,
    constant_value,
    figures_of,
    tally,
    warnings,
)
from transport_fem.studies.sweep.page import page_of
from transport_fem.studies.sweep.plan import cell_of
from transport_fem.studies.sweep.runs import FORMAT, SweptRun
from transport_fem.version import __version__

# The closing report has at most so many rows, figures, and messages of each kind.
_ROWS, _COLUMNS, _MESSAGES = 24, 3, 5


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Findings, Reported):
    """The runs of a sweep, and their table.

    `sweep["figures.C.mean"]` is one of the summary's numbers, as an array with an axis for each
    key, and NaN where a run lacks it.
    """

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.runs)} runs over {', '.join(self.over)}>"

    def _page(self, title: str | None) -> Page:
        return page_of(self, title)

    def __getitem__(self, name: str) -> Array:
        each = [_dotted(run) for run in self.runs]
        one_of(*dict.fromkeys(key for own in each for key in own))("The number", name)
        values = np.array([own.get(name) for own in each], dtype=float)
        return values.reshape([len(own) for own in self.over.values()])

    def rows(self) -> list[dict[str, Any]]:
        """Those of sweep.csv, by column. None is an empty cell."""
        each = [_dotted(run) for run in self.runs]
        gaps = dict.fromkeys(name for own in each for name in own)
        return [
            {key: cell_of(value) for key, value in run.values.items()}
            | (gaps | own)
            | _state(run)
            | {"warnings": " ".join(run.warnings)}
            for run, own in zip(self.runs, each, strict=True)
        ]

    def write_csv(self, path: str | Path) -> None:
        """Write the table at full precision."""
        rows = self.rows()
        write_csv(Path(path), rows[0], (row.values() for row in rows))

    def summary(self) -> dict[str, Any]:
        """The content of sweep.json."""
        return {
            "format": FORMAT,
            "version": __version__,
            "complete": self.complete,
            "over": {key: list(map(cell_of, values)) for key, values in self.over.items()},
            "runs": [
                {"values": list(map(cell_of, run.values.values()))}
                | _state(run)
                | {"warnings": run.warnings}
                for run in self.runs
            ],
        }

    def report(self) -> str:
        """The closing report, as text."""
        found = [one for one in figures_of(self) if one.name != "error_estimate"]
        shown = ([one for one in found if one.varies] or found)[:_COLUMNS]
        constant = [one for one in found if not one.varies and one not in shown][:_COLUMNS]
        columns = [
            [key, *(str(cell_of(run.values[key])) for run in self.runs)] for key in self.over
        ]
        for one in shown:
            cells = ("-" if value is None else f"{value:.6g}" for value in one.values)
            columns.append([labelled(one.name, one.unit), *cells])
        columns.append(["status", *(run.status for run in self.runs)])
        columns = [column[: 1 + _ROWS] for column in columns]
        widths = [max(map(len, column)) for column in columns]
        table = [
            "  " + "  ".join(map(str.ljust, row, widths)) for row in zip(*columns, strict=True)
        ]
        lines = [tally(self), *map(str.rstrip, table), *_more(len(self.runs) - _ROWS, "rows")]
        if constant and any(one.varies for one in shown):
            entries = (f"{one.name} = {constant_value(one):.6g} {one.unit}" for one in constant)
            lines.append(f"The same in every run: {', '.join(map(str.strip, entries))}")
        for word, messages in (("Failed", causes(self)), ("Warning", warnings(self))):
            lines += [f"{word} {where}: {text}" for where, text in messages[:_MESSAGES]]
            lines += _more(len(messages) - _MESSAGES, "such messages")
        return "\n".join(lines)


def _more(count: int, what: str) -> list[str]:
    return [f"  and {count} more {what}"] * (count > 0)


def _dotted(run: SweptRun) -> dict[str, float | None]:
    return {".".join(words): value for words, value in numbers(run.summary)}


def _state(run: SweptRun) -> dict[str, str]:
    return {"status": run.status, "cause": run.cause, "folder": run.folder}
