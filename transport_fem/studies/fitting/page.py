"""The page of a fit. A `summary` is the content of fit.json."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from transport_fem.models.problem import Problem
from transport_fem.report.page.parts import (
    HeadlineFigure,
    HeadlineRow,
    PagePart,
    PageSection,
    PageTable,
    Paragraph,
    ReportPage,
    TableCell,
)
from transport_fem.report.page.provenance import case_section, versions_section
from transport_fem.results.digits import Summary, percent
from transport_fem.studies.fitting.plot import FitChartData

_METHOD = (
    "The intervals are Student's, from the slopes at the best values. They hold if the model suits "
    "the data and the residuals are independent noise. Values are in the units of the input."
)
_CORRELATED = "Near 1 or -1, a change in one parameter is largely made up for by the other."


def fit_page(
    summary: Summary,
    intervals: Mapping[str, str],
    panels: Sequence[FitChartData],
    cases: Mapping[str, Problem],
    title: str | None,
) -> ReportPage:
    """The page of a fit, given each parameter's interval as text, and the experiments."""
    count = len(summary["parameters"])
    subtitle = f"{count} parameter{'s' if count > 1 else ''} fitted to {summary['points']:,} values"
    if len(panels) > 1:
        subtitle += f" of {len(panels)} experiments"
    charts = [chart for k, panel in enumerate(panels) for chart in panel.charts(str(k))]
    quality = [_headline(summary, panels), _rmse_table(summary, panels), *_correlations(summary)]
    sections = [
        PageSection("Parameters", [_parameter_table(summary, intervals), Paragraph(_METHOD)]),
        PageSection("Data and fitted curves", charts),
        PageSection("How well it fits", quality),
        case_section(cases, "The case with the fitted values"),
        versions_section(),
    ]
    page = ReportPage(title or "Report of a fit", subtitle, sections, summary["warnings"])
    return page if summary["complete"] else page.as_incomplete("These are the best values so far.")


def _parameter_table(summary: Summary, intervals: Mapping[str, str]) -> PageTable:
    rows = []
    for name, entries in summary["parameters"].items():
        value, error = entries["value"], entries["standard_error"]
        share = percent(error / abs(value)) if value and error is not None else None
        interval = intervals[name] if entries["interval"] else None
        rows.append([name, value, interval, error and f"{error:.4g}", share])
    header = ["parameter", "value", "95 % interval", "standard error", "relative error"]
    return PageTable("Fitted values", header, rows)


def _headline(summary: Summary, panels: Sequence[FitChartData]) -> HeadlineRow:
    """The RMSE of all the data if they have one unit, the worst curve's, and the work."""
    misfits = [misfit for panel in panels for misfit in panel.misfits()]
    figures = []
    if len({misfit.unit for misfit in misfits}) == 1:
        overall = misfits[0]._replace(rmse=summary["rmse"])
        figures.append(HeadlineFigure("RMSE", str(overall), "root mean square of the residuals"))
    if shares := [misfit.share for misfit in misfits if misfit.share is not None]:
        where = "in the curve that fits worst" if len(misfits) > 1 else "of the data"
        figures.append(HeadlineFigure("RMSE over the peak", percent(max(shares)), where))
    failed = f"{count:,} could not be solved" if (count := summary["failed_trials"]) else ""
    figures.append(HeadlineFigure("values", summary["points"]))
    figures.append(HeadlineFigure("trials", summary["trials"], failed))
    if errors := [panel.error for panel in panels if panel.error is not None]:
        size = f"about {percent(max(errors))}"
        figures.append(HeadlineFigure("error estimate", size, "of the computed curves"))
    return HeadlineRow(figures)


def _rmse_table(summary: Summary, panels: Sequence[FitChartData]) -> PageTable:
    """A row for each curve that has a name."""
    rows: list[list[TableCell]] = [
        [name, len(panel.data[0]), str(misfit), misfit.share and percent(misfit.share)]
        for panel in panels
        for k, misfit in enumerate(panel.misfits())
        if (name := ", ".join(filter(None, [panel.title, panel.column_name(k)])))
    ]
    title = "Experiments" if "experiments" in summary else "Curves"
    return PageTable(title, ["name", "values", "RMSE", "share of its peak"], rows)


def _correlations(summary: Summary) -> list[PagePart]:
    """The table of the correlations with a remark, if any are known between two parameters."""
    correlations = summary["correlations"]
    if sum(r is not None for row in correlations.values() for r in row.values()) <= 1:
        return []
    rows = [
        [f"{k}. {name}", *(r and round(r, 4) for r in row.values())]
        for k, (name, row) in enumerate(correlations.items(), 1)
    ]
    header = ["parameter", *map(str, range(1, len(rows) + 1))]
    return [PageTable("Correlations", header, rows, is_shaded=True), Paragraph(_CORRELATED)]
