"""The page of a run."""

from __future__ import annotations

from pathlib import Path

from transport_fem.base.parallel import on_root
from transport_fem.report.page.parts import PagePart, PageSection, Paragraph, ReportPage
from transport_fem.report.page.provenance import case_section, versions_section
from transport_fem.report.page.rendering import as_iframe, write_page
from transport_fem.report.run import tables
from transport_fem.report.run.curves import input_charts, response_charts
from transport_fem.report.run.diagram import sheet_diagrams
from transport_fem.report.run.sheet import cycle_charts, outlet_charts, part_charts, profile_charts
from transport_fem.report.run.slider import FieldHistory, gather_history, slider_parts
from transport_fem.report.text import displayed_summary
from transport_fem.results.final_sheet import FinalSheet
from transport_fem.results.result_data import ResultData

_MOST_NAMED_SPECIES = 6


def write_report(result: ResultData, path: str | Path, title: str | None, complete: bool) -> None:
    """Write the page of a run, which may be marked incomplete. Collective."""
    history, comm = _field_history(result), result.details.final.group.comm
    on_root(comm, lambda: write_page(_page(result, history, title, complete), path))


def notebook_html(result: ResultData) -> str:
    """The page for a notebook. It is not collective, since one rank may show a result alone."""
    is_serial = result.details.final.group.comm.size == 1
    return as_iframe(_page(result, _field_history(result) if is_serial else None))


def _field_history(result: ResultData) -> FieldHistory | None:
    return None if result.problem.sheet else gather_history(result)


def _page(
    result: ResultData,
    history: FieldHistory | None,
    title: str | None = None,
    complete: bool = True,
) -> ReportPage:
    summary = displayed_summary(result.summary())
    final, figures = result.details.final, PageSection("Figures", tables.figure_tables(summary))
    if isinstance(final, FinalSheet):
        body, subject = _sheet_sections(result, final, figures), "Flow sheet"
    else:
        body = _field_sections(result, history, figures, summary["error_estimate_of"] == "field")
        subject = f"{result.problem.model.kind.capitalize()} in {result.probe_points.shape[1]}D"
        subject += " on a MODFLOW model" if result.problem.site else ""
    sections = [
        PageSection("", [tables.headline(summary)]),
        *body,
        PageSection("Error and mass budget", tables.error_and_budget(summary)),
        case_section({"": result.problem}),
        versions_section(),
    ]
    names = result.species
    species = ", ".join(names) if len(names) <= _MOST_NAMED_SPECIES else f"{len(names)} species"
    reached = tables.with_unit(summary, summary["time_reached"], "time")
    span = f"up to t = {reached}"
    if result.problem.sheet and result.problem.sheet.is_cyclic:
        span = f"over the last cycle, {span}"
    subtitle = f"{subject}, for {species}, {span}"
    page = ReportPage(title or "Report of a run", subtitle, sections, result.warnings)
    extent = f"What follows holds {span}."
    if not result.complete:
        return page.as_incomplete(extent)
    return page if complete else page._replace(failure=extent)


def _field_sections(
    result: ResultData, history: FieldHistory | None, figures: PageSection, is_field_judged: bool
) -> list[PageSection]:
    field: list[PagePart]
    if history:
        field = slider_parts(result, history, is_field_judged)
    else:
        field = [Paragraph("The field lies on several ranks. Call save_report on all to see it.")]
    charts = response_charts(result) + input_charts(result)
    body = [PageSection("Curves", charts), figures]
    # If the curves are missing or empty, or there is a limit, the field is the answer.
    is_first = is_field_judged or not charts or result.areas
    body.insert(0 if is_first else len(body), PageSection("Field", field))
    return body


def _sheet_sections(
    result: ResultData, final: FinalSheet, figures: PageSection
) -> list[PageSection]:
    drawings: list[PagePart] = [*sheet_diagrams(final.problem)]
    for ring in final.problem.sheet.rings if final.problem.sheet else ():
        names = "column" if final.problem.smb else f"of {', '.join(ring)}"
        text = f"After each cycle, each {names} takes the contents of the next"
        drawings.append(Paragraph(f"{text}, and the last takes those of the first."))
    return [
        PageSection("Flow sheet", drawings),
        PageSection("Streams", outlet_charts(result) + part_charts(result)),
        figures,
        PageSection("Columns", profile_charts(result, final)),
        PageSection("Cycles", cycle_charts(result, final)),
    ]
