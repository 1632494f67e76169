"""The page of a run."""

from __future__ import annotations

from pathlib import Path

from transport_fem.base.parallel import on_root
from transport_fem.report.page.parts import PagePart, PageSection, Paragraph, ReportPage
from transport_fem.report.page.provenance import case_section, versions_section
from transport_fem.report.page.rendering import as_iframe, write_page
from transport_fem.report.run import tables
from transport_fem.report.run.curves import input_charts, response_charts
from transport_fem.report.run.slider import FieldHistory, gather_history, slider_parts
from transport_fem.report.text import displayed_summary
from transport_fem.results.result_data import ResultData

_MOST_NAMED_SPECIES = 6


def write_report(result: ResultData, path: str | Path, title: str | None, complete: bool) -> None:
    """Write the page of a run, which may be marked incomplete. Collective."""
    history, comm = gather_history(result), result.details.final.group.comm
    on_root(comm, lambda: write_page(_page(result, history, title, complete), path))


def notebook_html(result: ResultData) -> str:
    """The page for a notebook. It is not collective, since one rank may show a result alone."""
    is_serial = result.details.final.group.comm.size == 1
    return as_iframe(_page(result, gather_history(result) if is_serial else None))


def _page(
    result: ResultData,
    history: FieldHistory | None,
    title: str | None = None,
    complete: bool = True,
) -> ReportPage:
    summary = displayed_summary(result.summary())
    is_field_judged = summary["error_estimate_of"] == "field"
    field: list[PagePart]
    if history:
        field = slider_parts(result, history, is_field_judged)
    else:
        field = [Paragraph("The field lies on several ranks. Call save_report on all to see it.")]
    charts = response_charts(result) + input_charts(result)
    body = [PageSection("Curves", charts), PageSection("Figures", tables.figure_tables(summary))]
    # If the curves are missing or empty, the field is the answer.
    body.insert(0 if is_field_judged or not charts else len(body), PageSection("Field", field))
    sections = [
        PageSection("", [tables.headline(summary)]),
        *body,
        PageSection("Error and mass budget", tables.error_and_budget(summary)),
        case_section({"": result.problem}),
        versions_section(),
    ]
    names = result.species
    species = ", ".join(names) if len(names) <= _MOST_NAMED_SPECIES else f"{len(names)} species"
    model, dimension = result.problem.model.kind.capitalize(), result.probe_points.shape[1]
    reached = tables.with_unit(summary, summary["time_reached"], "time")
    subtitle = f"{model} in {dimension}D, for {species}, up to t = {reached}"
    page = ReportPage(title or "Report of a run", subtitle, sections, result.warnings)
    extent = f"What follows holds up to t = {reached}."
    if not result.complete:
        return page.as_incomplete(extent)
    return page if complete else page._replace(failure=extent)
