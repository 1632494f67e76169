"""The page of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice, product
from pathlib import Path

from transport_fem.models.problem import Problem
from transport_fem.report.page.parts import Cell, Note, Page, Part, Section, Table
from transport_fem.report.page.provenance import case_section, versions_section
from transport_fem.report.page.rendering import shown
from transport_fem.report.pictures.labels import labelled
from transport_fem.studies.sweep.axes import axis_of
from transport_fem.studies.sweep.charts import Charts
from transport_fem.studies.sweep.figures import Figure
from transport_fem.studies.sweep.findings import (
    Findings,
    causes,
    constant_value,
    figures_of,
    tally,
    warnings,
)
from transport_fem.studies.sweep.plan import label_of
from transport_fem.studies.sweep.runs import DONE
from transport_fem.studies.sweep.wording import in_words

_ROWS, _MESSAGES = 100, 30
# So many figures lead the page: of those that vary, of the products' that do not, and in the line
# on all that do not.
_VARYING, _OF_PRODUCTS, _CONSTANT = 6, 2, 8


def page_of(sweep: Findings, title: str | None = None) -> Page:
    """The table and the main figures, the curves and the other figures; then what went wrong, the
    case and the versions."""
    done = [run for run in sweep.runs if run.status == DONE]
    first = next(run for run in done or sweep.runs if run.problem)
    assert first.problem
    figures = [figure.for_page() for figure in figures_of(sweep)]
    main = _main_figures(figures)
    error = [figure for figure in figures if figure.name == "error_estimate"]
    table, note = _table(sweep, main + error, first.problem)
    sections = [Section("", [table, *_constants(figures if len(done) > 1 else []), note])]
    if done:
        charts = Charts(sweep.over, sweep.runs)
        further = [figure for figure in figures if figure.varies and figure not in main]
        sections += [
            Section("Main figures", charts.figures(main)),
            Section("Curves", charts.curves()),
            Section("Further figures", charts.figures(further)),
        ]
    sections += [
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
        [f"{n:,} of the runs {what}. See below the charts." for what, n in counts.items() if n],
        "" if sweep.complete else "The sweep was stopped before all its runs were made.",
    )


def _main_figures(figures: list[Figure]) -> list[Figure]:
    """The first that vary, and a product's yield and purity even if they do not."""
    results = [figure for figure in figures if figure.name != "error_estimate"]
    varying = [figure for figure in results if figure.varies]
    if not varying:
        return results[:_VARYING]
    of_products = [figure for figure in results if figure.is_of_product and not figure.varies]
    chosen = varying[:_VARYING] + of_products[:_OF_PRODUCTS]
    return [figure for figure in results if figure in chosen]


def _constants(figures: list[Figure]) -> list[Note]:
    """A line on the most telling figures that do not vary, if there are any."""
    entries = []
    for figure in figures:
        if not figure.varies and figure.name not in ("error_estimate", "error_l2"):
            value = f"{shown(constant_value(figure))} {figure.unit}".strip()
            entries.append(f"{figure.title[0].lower()}{figure.title[1:]}, {value}")
    text = "; ".join(entries[:_CONSTANT])
    return [Note(f"The same in every run, within its error: {text}.")] if entries else []


def _table(sweep: Findings, figures: list[Figure], problem: Problem) -> tuple[Table, Note]:
    """A row for each run, with its status unless all are done; and where the rest is."""
    keys = product(*(axis_of(key, values, problem).texts for key, values in sweep.over.items()))
    titles = [in_words(key, problem.model.names) for key in sweep.over]
    header = [title[0].upper() + title[1:] for title in titles]
    rows: list[list[Cell]] = [list(texts) for texts in islice(keys, _ROWS)]
    columns: dict[str, Sequence[Cell]] = {}
    if any(run.status != DONE for run in sweep.runs):
        columns["Status"] = [run.status for run in sweep.runs]
    columns |= {labelled(figure.title, figure.unit): figure.values for figure in figures}
    for k, row in enumerate(rows):
        row += [cells[k] for cells in columns.values()]
    text = "sweep.csv has all the numbers, and the folder of each run's curves."
    if len(sweep.runs) > _ROWS:
        text = f"These are the first {_ROWS} of {len(sweep.runs):,} rows. {text}"
    return Table("Runs", [*header, *columns], rows, names=len(sweep.over)), Note(text)


def _messages(found: list[tuple[str, str]]) -> list[Part]:
    notes = [f"{where[0].upper()}{where[1:]}: {text}" for where, text in found[:_MESSAGES]]
    more = [f"sweep.csv has {len(found) - _MESSAGES:,} more."] * (len(found) > _MESSAGES)
    return list(map(Note, notes + more))
