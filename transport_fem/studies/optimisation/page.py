"""The page of an optimisation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.problem import Problem
from transport_fem.report.charts import Chart, ChartAxis, ChartSeries, PointMarker
from transport_fem.report.labels import labelled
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
from transport_fem.report.run.curves import response_charts
from transport_fem.report.run.tables import figure_tables
from transport_fem.report.text import displayed_summary
from transport_fem.results.digits import percent
from transport_fem.studies.optimisation.description import OptimumDescription, state_of
from transport_fem.studies.optimisation.goals import DottedFormula
from transport_fem.studies.optimisation.trials import Trial

_BINDING = (
    "A constraint that binds, or a value at its bound, is what holds the objective back. "
    "Loosen it to do better."
)
_FRONT = (
    "Along the front, one objective gains only as the other loses. The rest of this page is about "
    "the compromise, which is the point that comes nearest to the best of both."
)
_ROBUSTNESS = (
    "Each chart moves one key alone. A flat curve means that the key need not be held closely."
)
_CUTS = " Cuts that are found for a purity are found anew at each point."


def optimum_page(
    description: OptimumDescription, problem: Problem, title: str | None, warnings: Sequence[str]
) -> ReportPage:
    """The page of an optimisation, whose best values give a `problem`."""
    result, front = description.outcome.result, description.outcome.front
    aims = [
        f"{'maximise' if is_maximised else 'minimise'} {formula.text}"
        for formula, is_maximised in description.goals.objectives
    ]
    run: list[PagePart] = []
    if result:
        run = [*response_charts(result), *figure_tables(displayed_summary(result.summary()))]
    values: list[PagePart] = [_value_table(description), _constraint_table(description)]
    at_bounds = [entry["at_bound"] for entry in description.parameter_entries().values()]
    if any(at_bounds) or any(entry["binds"] for entry in description.constraint_entries()):
        values.append(Paragraph(_BINDING))
    sections = [
        PageSection("", [_headline(description)]),
        PageSection("The front", _front_parts(description) if front else []),
        PageSection("The compromise" if front else "The best values", values),
        PageSection("Its run", run),
        PageSection("Robustness", _robustness_parts(description)),
        case_section({"": problem}, "The case with these values"),
        versions_section(),
    ]
    subtitle = f"To {' and to '.join(aims)}"
    return ReportPage(title or "Report of an optimisation", subtitle, sections, warnings)


def _headline(description: OptimumDescription) -> HeadlineRow:
    figures = [
        HeadlineFigure(formula.meaning.title, description.figure_text(formula))
        for formula, _ in description.goals.objectives
    ]
    failed = sum(bool(trial.failure) for trial in description.trials)
    remark = f"{failed:,} could not be solved" if failed else ""
    figures.append(HeadlineFigure("trials", len(description.trials), remark))
    if description.error is not None:
        size = f"about {percent(description.error)}"
        figures.append(HeadlineFigure("error estimate", size, "of each curve's peak, at worst"))
    return HeadlineRow(figures)


def _value_table(description: OptimumDescription) -> PageTable:
    rows: list[list[TableCell]] = []
    for key, entry in description.parameter_entries().items():
        value, low, high = (
            description.key_text(key, x) for x in (entry["value"], *entry["bounds"])
        )
        rows.append([key, value, f"{low} to {high}", entry["at_bound"] or "no"])
    return PageTable("Varied keys", ["key", "value", "bounds", "at a bound"], rows)


def _constraint_table(description: OptimumDescription) -> PageTable:
    pairs = zip(description.goals.constraints, description.constraint_entries(), strict=True)
    rows = [
        [constraint.text, description.figure_text(constraint.value), state_of(entry)]
        for constraint, entry in pairs
    ]
    return PageTable("Constraints", ["condition", "value", "state"], rows)


def _front_parts(description: OptimumDescription) -> list[PagePart]:
    front, best = description.outcome.front, description.outcome.best
    formulas = [objective.formula for objective in description.goals.objectives]
    x, y = (_values(formula, front) for formula in formulas)
    series = ChartSeries(
        formulas[1].meaning.title, x, y, "both", unit=formulas[1].meaning.for_page[1]
    )
    names = [
        f"{k}, the compromise" if trial is best else str(k) for k, trial in enumerate(front, 1)
    ]
    markers = [PointMarker(*point) for point in zip(names, x.tolist(), y.tolist(), strict=True)]
    chart = Chart(
        "", _axis(formulas[0]), [_axis(formulas[1])], [series], markers=markers, height=400
    )
    rows = [
        [
            name,
            *(description.figure_text(formula, trial) for formula in formulas),
            *(description.key_text(key, value) for key, value in trial.values.items()),
        ]
        for name, trial in zip(names, front, strict=True)
    ]
    meanings = [*(formula.meaning for formula in formulas), *description.plan.meanings.values()]
    header = ["point", *(meaning.title for meaning in meanings)]
    return [Paragraph(_FRONT), chart, PageTable("The points of the front", header, rows)]


def _robustness_parts(description: OptimumDescription) -> list[PagePart]:
    scans = description.outcome.scans or {}
    charts = [_robustness_chart(description, key, trials) for key, trials in scans.items()]
    text = _ROBUSTNESS + (_CUTS if description.goals.purities else "")
    return [Paragraph(text), *charts] if charts else []


def _robustness_chart(description: OptimumDescription, key: str, trials: list[Trial]) -> Chart:
    """The objectives along one key, with the trials that miss a constraint marked."""
    meaning, best = description.plan.meanings[key], description.outcome.best
    formulas = [objective.formula for objective in description.goals.objectives]
    x, series = np.array([trial.values[key] for trial in trials]), []
    for k, formula in enumerate(formulas):
        y, unit = _values(formula, trials), formula.meaning.for_page[1]
        series.append(
            ChartSeries(formula.meaning.title, x, y, "both", colour=2 * k, y_axis=k, unit=unit)
        )
    misses = np.array([not trial.is_feasible for trial in trials])
    if misses.any():
        y = np.where(misses, series[0].y, np.nan)
        series.append(
            series[0]._replace(name="a constraint is missed", y=y, style="points", colour=1)
        )
    is_logarithmic = description.plan.space.is_logarithmic(key) and x[0] > 0
    marker = PointMarker("chosen", best.values[key], float(_values(formulas[0], [best])[0]))
    return Chart(
        meaning.title[:1].upper() + meaning.title[1:],
        ChartAxis(labelled(key, meaning.unit), is_logarithmic=bool(is_logarithmic)),
        list(map(_short_axis, formulas)),
        series,
        markers=[marker],
        height=260,
        is_half_width=True,
    )


def _axis(formula: DottedFormula) -> ChartAxis:
    return ChartAxis(labelled(formula.meaning.title, formula.meaning.for_page[1]))


def _short_axis(formula: DottedFormula) -> ChartAxis:
    """An axis that is named by the last word of a dotted name. The legend has the whole title."""
    word = formula.text.rpartition(".")[2] if formula.names == (formula.text,) else "objective"
    return ChartAxis(labelled(word.replace("_", " "), formula.meaning.for_page[1]))


def _values(formula: DottedFormula, trials: Sequence[Trial]) -> Array:
    return formula.meaning.for_page[0] * np.array([formula(trial.quantities) for trial in trials])
