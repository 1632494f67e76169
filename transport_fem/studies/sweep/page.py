"""The page of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice, product
from pathlib import Path

from transport_fem.models.problem import Problem
from transport_fem.report.labels import labelled
from transport_fem.report.page.parts import (
    PagePart,
    PageSection,
    PageTable,
    Paragraph,
    ReportPage,
    TableCell,
    cell_text,
)
from transport_fem.report.page.provenance import case_section, versions_section
from transport_fem.studies.key_names import in_words, unit_of_key
from transport_fem.studies.sweep.axes import axis_of
from transport_fem.studies.sweep.charts import SweepCharts
from transport_fem.studies.sweep.figures import FigureOfMerit
from transport_fem.studies.sweep.overview import (
    SweptValuesAndRuns,
    constant_value,
    figures_of,
    grouped_causes,
    grouped_warnings,
    status_counts,
)
from transport_fem.studies.sweep.plan import run_label
from transport_fem.studies.sweep.runs import DONE

_MOST_ROWS, _MOST_MESSAGES = 100, 30
# So many figures lead the page: of those that vary, of the products' that do not, and in the line
# on all that do not.
_MOST_VARYING, _MOST_OF_PRODUCTS, _MOST_CONSTANT = 6, 2, 8


def sweep_page(sweep: SweptValuesAndRuns, title: str | None = None) -> ReportPage:
    """The page of a sweep: its table, figures and curves, then what went wrong, and the case."""
    done = [run for run in sweep.runs if run.status == DONE]
    first = next(run for run in done or sweep.runs if run.problem)
    assert first.problem
    figures = [figure.for_page() for figure in figures_of(sweep)]
    main = _main_figures(figures)
    error = [figure for figure in figures if figure.name == "error_estimate"]
    table, remark = _table(sweep, main + error, first.problem)
    sections = [PageSection("", [table, *_constants(figures if len(done) > 1 else []), remark])]
    if done:
        charts = SweepCharts(sweep.over, sweep.runs)
        further = [figure for figure in figures if figure.varies and figure not in main]
        sections += [
            PageSection("Main figures", charts.figures(main)),
            PageSection("Curves", charts.curves()),
            PageSection("Further figures", charts.figures(further)),
        ]
    sections += [
        PageSection("Failures", _messages(grouped_causes(sweep))),
        PageSection("Warnings", _messages(grouped_warnings(sweep))),
        case_section({f"At {run_label(first.values)}": first.problem}, "The case"),
        versions_section(),
    ]
    counts = {
        "failed, with no results": len(sweep.failures),
        "gave warnings": sum(bool(run.warnings) for run in sweep.runs),
    }
    return ReportPage(
        title or f"Sweep of {Path(sweep.source).name or 'a case'}",
        f"Over {' and '.join(sweep.over)}. {status_counts(sweep)}.",
        sections,
        [f"{n:,} of the runs {what}. See below the charts." for what, n in counts.items() if n],
        "" if sweep.complete else "The sweep was stopped before all its runs were made.",
    )


def _main_figures(figures: list[FigureOfMerit]) -> list[FigureOfMerit]:
    """The first figures that vary, and a product's yield and purity even if they do not."""
    results = [figure for figure in figures if figure.name != "error_estimate"]
    varying = [figure for figure in results if figure.varies]
    if not varying:
        return results[:_MOST_VARYING]
    of_products = [figure for figure in results if figure.is_of_product and not figure.varies]
    chosen = varying[:_MOST_VARYING] + of_products[:_MOST_OF_PRODUCTS]
    return [figure for figure in results if figure in chosen]


def _constants(figures: list[FigureOfMerit]) -> list[Paragraph]:
    """A line on the most telling figures that do not vary, if there are any."""
    entries = []
    for figure in figures:
        if not figure.varies and figure.name not in ("error_estimate", "error_l2"):
            value = f"{cell_text(constant_value(figure))} {figure.unit}".strip()
            entries.append(f"{figure.title[0].lower()}{figure.title[1:]}, {value}")
    text = "; ".join(entries[:_MOST_CONSTANT])
    return [Paragraph(f"The same in every run, within its error: {text}.")] if entries else []


def _table(
    sweep: SweptValuesAndRuns, figures: list[FigureOfMerit], problem: Problem
) -> tuple[PageTable, Paragraph]:
    """A row for each run, with its status unless all are done; and where the rest is."""
    species = problem.model.names
    axes = [axis_of(key, sweep.over[key], unit_of_key(problem, key), species) for key in sweep.over]
    titles = [in_words(key, species) for key in sweep.over]
    header = [title[0].upper() + title[1:] for title in titles]
    columns: dict[str, Sequence[TableCell]] = {}
    if any(run.status != DONE for run in sweep.runs):
        columns["Status"] = [run.status for run in sweep.runs]
    columns |= {labelled(figure.title, figure.unit): figure.values for figure in figures}
    names = islice(product(*(axis.texts for axis in axes)), _MOST_ROWS)
    rows = [[*texts, *(cells[k] for cells in columns.values())] for k, texts in enumerate(names)]
    table = PageTable("Runs", [*header, *columns], rows, name_columns=len(sweep.over))
    text = "sweep.csv has all the numbers, and the folder of each run's curves."
    if len(sweep.runs) > _MOST_ROWS:
        text = f"These are the first {_MOST_ROWS} of {len(sweep.runs):,} rows. {text}"
    return table, Paragraph(text)


def _messages(messages: list[tuple[str, str]]) -> list[PagePart]:
    """A paragraph for each message, which is given with the runs that it is about."""
    texts = [f"{runs[0].upper()}{runs[1:]}: {text}" for runs, text in messages[:_MOST_MESSAGES]]
    if len(messages) > _MOST_MESSAGES:
        texts.append(f"sweep.csv has {len(messages) - _MOST_MESSAGES:,} more.")
    return list(map(Paragraph, texts))
