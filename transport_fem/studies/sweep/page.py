"""The page of a sweep."""

from __future__ import annotations

from itertools import product
from pathlib import Path

from transport_fem.models.problem import Problem
from transport_fem.results.page.parts import Cell, Note, Page, Part, Section, Table
from transport_fem.results.page.provenance import case_section, versions_section
from transport_fem.studies.sweep.axes import axis_of
from transport_fem.studies.sweep.charts import Charts
from transport_fem.studies.sweep.figures import Figure, leading
from transport_fem.studies.sweep.findings import Findings, causes, compared, tally, warnings
from transport_fem.studies.sweep.plan import label_of
from transport_fem.studies.sweep.runs import DONE

_ROWS, _COLUMNS, _MESSAGES = 100, 5, 30


def page_of(sweep: Findings, title: str | None = None) -> Page:
    """The curves, the figures and the table, then what went wrong, the case and the versions."""
    figures, done = compared(sweep), [run for run in sweep.runs if run.status == DONE]
    sections = []
    if done:
        charts = Charts(sweep.over, sweep.runs)
        sections = [Section("Curves", charts.curves()), Section("Figures", charts.figures(figures))]
    first = next(run for run in done or sweep.runs if run.problem)
    assert first.problem
    sections += [
        Section("Table", _table(sweep, figures, first.problem)),
        Section("Failures", _messages(causes(sweep))),
        Section("Warnings", _messages(warnings(sweep))),
        case_section({f"At {label_of(first.values)}": first.problem}, "The case"),
        versions_section(),
    ]
    counts = {
        "failed, with no results": len(sweep.failures),
        "gave warnings": sum(bool(run.warnings) for run in sweep.runs),
    }
    return Page(
        title or f"Sweep of {Path(sweep.source).name or 'a case'}",
        f"Over {' and '.join(sweep.over)}. {tally(sweep)}.",
        sections,
        [f"{n:,} of the runs {what}. See below the table." for what, n in counts.items() if n],
        "" if sweep.complete else "The sweep was stopped before all its runs were made.",
    )


def _table(sweep: Findings, figures: list[Figure], problem: Problem) -> list[Part]:
    """The most telling figures, and the error."""
    shown = leading(figures, _COLUMNS)
    keys = product(*(axis_of(key, values, problem).texts for key, values in sweep.over.items()))
    header = [
        *sweep.over,
        "status",
        *(one.title + f" ({one.unit})" * bool(one.unit) for one in shown),
    ]
    rows: list[list[Cell]] = [
        [*texts, run.status, *(one.values[k] for one in shown)]
        for k, (texts, run) in enumerate(zip(keys, sweep.runs[:_ROWS], strict=False))
    ]
    some = f"These are the first {_ROWS} of {len(sweep.runs):,} rows. " * (len(sweep.runs) > _ROWS)
    note = Note(f"{some}sweep.csv has all the numbers, and the folder of each run's curves.")
    return [Table("Runs", header, rows, names=len(sweep.over) + 1), note]


def _messages(found: list[tuple[str, str]]) -> list[Part]:
    notes = [f"{where[0].upper()}{where[1:]}: {text}" for where, text in found[:_MESSAGES]]
    more = [f"sweep.csv has {len(found) - _MESSAGES:,} more."] * (len(found) > _MESSAGES)
    return list(map(Note, notes + more))
