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
from transport_fem.report.page.parts import ReportPage
from transport_fem.report.page.rendering import HtmlReportMixin
from transport_fem.studies.summary_names import summary_numbers
from transport_fem.studies.sweep.figures import FigureOfMerit
from transport_fem.studies.sweep.overview import (
    SweptValuesAndRuns,
    constant_value,
    figures_of,
    grouped_causes,
    grouped_warnings,
    status_counts,
)
from transport_fem.studies.sweep.page import sweep_page
from transport_fem.studies.sweep.plan import table_cell
from transport_fem.studies.sweep.runs import FORMAT, SweptRun
from transport_fem.version import __version__

# The closing report has at most so many rows, figures, and messages of each kind.
_MOST_ROWS, _MOST_FIGURES, _MOST_MESSAGES = 24, 3, 5


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(SweptValuesAndRuns, HtmlReportMixin):
    """The runs of a sweep, and their table.

    `sweep["figures.C.mean"]` is one of the summary's numbers, as an array with an axis for each
    key, and NaN where a run lacks it.
    """

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.runs)} runs over {', '.join(self.over)}>"

    def _page(self, title: str | None) -> ReportPage:
        return sweep_page(self, title)

    def __getitem__(self, name: str) -> Array:
        numbers_by_run = [_numbers_by_name(run) for run in self.runs]
        names = dict.fromkeys(key for by_name in numbers_by_run for key in by_name)
        one_of(*names)("The number", name)
        values = np.array([by_name.get(name) for by_name in numbers_by_run], dtype=float)
        return values.reshape([len(swept) for swept in self.over.values()])

    def rows(self) -> list[dict[str, Any]]:
        """The rows of sweep.csv, by column. None is an empty cell."""
        numbers_by_run = [_numbers_by_name(run) for run in self.runs]
        gaps = dict.fromkeys(name for by_name in numbers_by_run for name in by_name)
        return [
            {key: table_cell(value) for key, value in run.values.items()}
            | (gaps | by_name)
            | _status_columns(run)
            | {"warnings": " ".join(run.warnings)}
            for run, by_name in zip(self.runs, numbers_by_run, strict=True)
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
            "over": {key: list(map(table_cell, values)) for key, values in self.over.items()},
            "runs": [
                {"values": list(map(table_cell, run.values.values()))}
                | _status_columns(run)
                | {"warnings": run.warnings}
                for run in self.runs
            ],
        }

    def report(self) -> str:
        """The closing report, as text."""
        figures = [figure for figure in figures_of(self) if figure.name != "error_estimate"]
        varying = [figure for figure in figures if figure.varies]
        constant = [figure for figure in figures if not figure.varies][:_MOST_FIGURES]
        lines = [status_counts(self), *self._text_table(varying[:_MOST_FIGURES] or constant)]
        lines += _remainder_line(len(self.runs) - _MOST_ROWS, "rows")
        if varying and constant:
            entries = [
                f"{figure.name} = {constant_value(figure):.6g} {figure.unit}".strip()
                for figure in constant
            ]
            lines.append(f"The same in every run: {', '.join(entries)}")
        for word, messages in (
            ("Failed", grouped_causes(self)),
            ("Warning", grouped_warnings(self)),
        ):
            lines += [f"{word} {where}: {text}" for where, text in messages[:_MOST_MESSAGES]]
            lines += _remainder_line(len(messages) - _MOST_MESSAGES, "such messages")
        return "\n".join(lines)

    def _text_table(self, figures: list[FigureOfMerit]) -> list[str]:
        """The first rows of the table, with some figures, in aligned columns."""
        runs = self.runs[:_MOST_ROWS]
        columns = [[key, *(str(table_cell(run.values[key])) for run in runs)] for key in self.over]
        for figure in figures:
            values = figure.values[:_MOST_ROWS]
            cells = ["-" if value is None else f"{value:.6g}" for value in values]
            columns.append([labelled(figure.name, figure.unit), *cells])
        columns.append(["status", *(run.status for run in runs)])
        widths = [max(map(len, column)) for column in columns]
        rows = zip(*columns, strict=True)
        return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def _remainder_line(count: int, what: str) -> list[str]:
    return [f"  and {count} more {what}"] if count > 0 else []


def _numbers_by_name(run: SweptRun) -> dict[str, float | None]:
    return {".".join(words): value for words, value in summary_numbers(run.summary)}


def _status_columns(run: SweptRun) -> dict[str, str]:
    return {"status": run.status, "cause": run.cause, "folder": run.folder}
