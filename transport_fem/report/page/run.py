"""The page of a run."""

from __future__ import annotations

from pathlib import Path

from transport_fem.base.parallel import on_root
from transport_fem.report.page import figures
from transport_fem.report.page.curves import curve_charts
from transport_fem.report.page.field import field_parts, gathered
from transport_fem.report.page.parts import Cell, Note, Page, Part, Section
from transport_fem.report.page.provenance import case_section, versions_section, with_cause
from transport_fem.report.page.rendering import framed, write_page
from transport_fem.results.digits import rounded_summary
from transport_fem.results.result_data import ResultData, final_of


def write_report(result: ResultData, path: str | Path, title: str | None, complete: bool) -> None:
    """Write the page, which may be marked incomplete. Collective."""
    field = gathered(result)

    def write() -> None:
        write_page(_page(result, field_parts(result, field), title, complete), path)

    on_root(final_of(result).group.comm, write)


def in_notebook(result: ResultData) -> str:
    """This does not communicate, since one rank may show a result alone."""
    field: list[Part] = [
        Note("The field lies on several ranks. Call save_report on all to see it.")
    ]
    if final_of(result).group.comm.size == 1:
        field = field_parts(result, gathered(result))
    return framed(_page(result, field))


def _page(
    result: ResultData, field: list[Part], title: str | None = None, complete: bool = True
) -> Page:
    summary, charts = result.summary(), curve_charts(result)
    reached = figures.amount(summary, rounded_summary(summary)["time_reached"], "time")
    own = [Section("Curves", charts), Section("Figures", figures.tables(summary))]
    # If the curves are missing or empty, the field is the answer.
    first = not charts or summary["error_estimate_of"] == "field"
    own.insert(0 if first else len(own), Section("Field", field))
    sections = [
        Section("", [figures.headline(summary)]),
        *own,
        Section("Error and mass budget", figures.trust(summary)),
        case_section({"": result.problem}),
        versions_section(),
    ]
    page = Page(title or "Report of a run", _subtitle(result, reached), sections, result.warnings)
    if complete and result.complete:
        return page
    return with_cause(page, f"What follows holds up to t = {reached}.")


def _subtitle(result: ResultData, reached: Cell) -> str:
    names = result.species
    what = ", ".join(names) if len(names) <= 6 else f"{len(names)} species"
    model = result.problem.model.kind.capitalize()
    return f"{model} in {result.probe_points.shape[1]}D, for {what}, up to t = {reached}"
