"""The page of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from transport_fem.models.problem import Problem
from transport_fem.report.page.parts import (
    Band,
    Cell,
    Chart,
    Facts,
    Line,
    Note,
    Page,
    Part,
    Section,
    Table,
)
from transport_fem.report.page.provenance import case_section, versions_section, with_cause
from transport_fem.results.digits import percent
from transport_fem.studies.fitting.plot import Misfit, Panel

_METHOD = (
    "The intervals are Student's, from the slopes at the best values. They hold if the model suits "
    "the data and the residuals are independent noise. Values are in the units of the input."
)
_CORRELATED = "Near 1 or -1, a change in one parameter is largely made up for by the other."


def fit_page(
    summary: dict[str, Any],
    intervals: Mapping[str, str],
    panels: Sequence[Panel],
    cases: Mapping[str, Problem],
    title: str | None,
) -> Page:
    """From the content of fit.json, each parameter's interval as text, and the experiments."""
    count = len(summary["parameters"])
    subtitle = f"{count} parameter{'s' * (count > 1)} fitted to {summary['points']:,} values"
    subtitle += f" of {len(panels)} experiments" * (len(panels) > 1)
    charts = [chart for k, panel in enumerate(panels) for chart in _charts(panel, str(k))]
    sections = [
        Section("Parameters", _parameters(summary, intervals)),
        Section("Data and fitted curves", charts),
        Section("How well it fits", _quality(summary, panels)),
        case_section(cases, "The case with the fitted values"),
        versions_section(),
    ]
    page = Page(title or "Report of a fit", subtitle, sections, summary["warnings"])
    return page if summary["complete"] else with_cause(page, "These are the best values so far.")


def _parameters(summary: dict[str, Any], intervals: Mapping[str, str]) -> list[Part]:
    rows = []
    for name, own in summary["parameters"].items():
        value, error = own["value"], own["standard_error"]
        share = percent(error / abs(value)) if value and error is not None else None
        span = intervals[name] if own["interval"] else None
        rows.append([name, value, span, error and f"{error:.4g}", share])
    header = ["parameter", "value", "95 % interval", "standard error", "relative error"]
    return [Table("Fitted values", header, rows), Note(_METHOD)]


def _quality(summary: dict[str, Any], panels: Sequence[Panel]) -> list[Part]:
    failed = f"{summary['failed_trials']:,} could not be solved" * bool(summary["failed_trials"])
    entries: list[tuple[str, Cell, str]] = [
        *_misfit_facts(summary["rmse"], [one for panel in panels for one in panel.misfits()]),
        ("values", summary["points"], ""),
        ("trials", summary["trials"], failed),
    ]
    if errors := [panel.error for panel in panels if panel.error is not None]:
        entries.append(
            ("error estimate", f"about {percent(max(errors))}", "of the computed curves")
        )
    rows: list[list[Cell]] = [
        [_curve_name(panel, k), len(panel.data[0]), str(one), one.share and percent(one.share)]
        for panel in panels
        for k, one in enumerate(panel.misfits())
        if _curve_name(panel, k)
    ]
    header = ["name", "values", "RMSE", "share of its peak"]
    title = "Experiments" if "experiments" in summary else "Curves"
    parts: list[Part] = [Facts(entries), Table(title, header, rows)]
    correlations = summary["correlations"]
    if sum(r is not None for row in correlations.values() for r in row.values()) > 1:
        rows = [
            [f"{k}. {name}", *(r and round(r, 4) for r in row.values())]
            for k, (name, row) in enumerate(correlations.items(), 1)
        ]
        header = ["parameter", *map(str, range(1, len(rows) + 1))]
        parts += [Table("Correlations", header, rows, shaded=True), Note(_CORRELATED)]
    return parts


def _misfit_facts(rmse: float, misfits: list[Misfit]) -> list[tuple[str, Cell, str]]:
    """The RMSE of all the data, if they have one unit, and the largest over a curve's own peak."""
    facts: list[tuple[str, Cell, str]] = []
    if len({one.unit for one in misfits}) == 1:
        whole = misfits[0]._replace(rmse=rmse)
        facts.append(("RMSE", str(whole), "root mean square of the residuals"))
    if shares := [one.share for one in misfits if one.share is not None]:
        whose = "in the curve that fits worst" if len(misfits) > 1 else "of the data"
        facts.append(("RMSE over the peak", percent(max(shares)), whose))
    return facts


def _curve_name(panel: Panel, column: int) -> str:
    return ", ".join(filter(None, [panel.title, panel.name(column)]))


def _charts(panel: Panel, group: str) -> list[Chart]:
    """The data with the fitted lines, and below them the residuals."""
    at, (x, y) = panel.data[0], map(np.asarray, panel.curve)
    measured, predicted = (values.reshape(len(at), -1).T for values in panel.data[1:])
    lines, residuals, fitted = [], [], y.reshape(len(x), -1).T
    for k, misfit in enumerate(panel.misfits()):
        name, unit = f"{panel.name(k)} ".lstrip(), misfit.unit
        lines.append(Line(f"{name}measured", at, measured[k], "points", k, unit=unit))
        colour = k if len(measured) > 1 else 1
        lines.append(Line(f"{name}fitted", x, fitted[k], colour=colour, unit=unit))
        residual = measured[k] - predicted[k]
        residuals.append(Line(f"{name}residual", at, residual, "points", k, unit=unit))
    reach = float(np.nan_to_num(abs(measured - predicted)).max())
    bands = [Band(*phase) for phase in panel.phases]
    upper = Chart(panel.title, *panel.labels, lines, bands=bands, group=group)
    lower = upper._replace(
        title=f"Residuals of {panel.title}" if panel.title else "Residuals",
        y_label=panel.with_unit("measured \u2212 fitted"),
        lines=residuals,
        limits=(-reach, reach),
        height=190,
    )
    return [upper, lower]
