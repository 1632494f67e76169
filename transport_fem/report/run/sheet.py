"""The charts of a flow sheet: its streams, the profile along its columns, and its cycles."""

from __future__ import annotations

from itertools import accumulate, groupby

import numpy as np

from transport_fem.report.charts import Chart, ChartAxis, ChartSeries, ShadedBand
from transport_fem.report.run.curves import (
    detector_chart,
    fraction_bands,
    species_chart,
    time_chart,
    unit_labels,
)
from transport_fem.report.text import outlet_heading
from transport_fem.results.detectors import detector_curves
from transport_fem.results.final_sheet import FinalSheet
from transport_fem.results.result_data import ResultData


def outlet_charts(result: ResultData) -> list[Chart]:
    """A chart for each outlet, with its fractions, and one for each detector."""
    charts = []
    for name in result.outlets:
        chart = time_chart(result, outlet_heading(name), {"": result.streams[name]}, height=300)
        own = [each.name for each in result.problem.fractions if each.outlet in (name, None)]
        bands = [
            band
            for each in own
            for band in fraction_bands(each, result.cuts[each], result.time_reached)
        ]
        charts.append(chart._replace(bands=[*chart.bands, *bands]))
    watched = result.problem.sheet.watched_streams if result.problem.sheet else []
    signals = {at: detector_curves(result.problem, result.t, result.streams[at]) for at in watched}
    for name in signals[watched[0]] if watched else ():
        like = time_chart(result, "", {"": result.streams[watched[0]]})
        labelled_signals = {f"{name} at {at}": signals[at][name] for at in watched}
        charts.append(detector_chart(result, name, labelled_signals, like))
    return charts


def part_charts(result: ResultData) -> list[Chart]:
    """The chart of what leaves each part, if there are any parts."""
    parts = {name: values for name, values in result.streams.items() if name not in result.outlets}
    return [time_chart(result, "What leaves each part", parts)] if parts else []


def profile_charts(result: ResultData, final: FinalSheet) -> list[Chart]:
    """The chart of the concentrations along all columns at the end, if there are any columns."""
    if not final.profiles:
        return []
    points, values = final.joined_profile()
    label = unit_labels(result).label("distance along the columns", "length")
    when = "the last cycle" if final.problem.sheet and final.problem.sheet.is_cyclic else "the run"
    chart = species_chart(
        result, f"Profile at the end of {when}", label, points[:, 0], {"": values.T}
    )
    bands = [ShadedBand(name, *span, "column") for name, span in final.column_spans().items()]
    return [chart._replace(bands=bands)]


def cycle_charts(result: ResultData, final: FinalSheet) -> list[Chart]:
    """The approach to the steady state, and what has reached each outlet in each cycle."""
    sheet, log, labels = final.problem.sheet, final.log, unit_labels(result)
    if not (sheet and len(log) > 1):
        return []
    cycles, x_axis = np.arange(1, len(log) + 1), ChartAxis("cycle")
    lines = {"change in the cycle": [entry.change for entry in log]}
    if not sheet.repeat:
        lines["estimated distance"] = [entry.distance for entry in log]
    levels = [(cells, len(list(group))) for cells, group in groupby(entry.cells for entry in log)]
    ends = accumulate(count for _, count in levels)
    bands = [
        ShadedBand(f"{cells} cells", end - count + 0.5, end + 0.5, "each column has")
        for (cells, count), end in zip(levels, ends, strict=True)
        if len(levels) > 1
    ]
    approach = Chart(
        "Approach to the steady state",
        x_axis,
        [ChartAxis("share of the peak", is_logarithmic=True)],
        [
            ChartSeries(name, cycles, np.where(np.greater(y, 0), y, np.nan), "both")
            for name, y in lines.items()
        ],
        bands,
        height=300,
        zoom_group="cycle",
    )
    solutes = [
        name for name in result.species if name not in final.problem.modifiers
    ] or result.species
    masses = {
        outlet: np.array([entry.delivered[:, j] for entry in log])
        for j, outlet in enumerate(sheet.outlets)
    }
    title = "Mass that reaches each outlet in a cycle"
    if not masses:
        title, masses = "Mass that is held", {"the end": np.array([entry.held for entry in log])}
    series = [
        ChartSeries(
            f"{name} at {place}",
            cycles,
            values[:, result.species.index(name)],
            colour=j,
            dash=k,
            unit=labels.unit("mass", [name]),
        )
        for j, (place, values) in enumerate(masses.items())
        for k, name in enumerate(solutes)
    ]
    axis = ChartAxis(labels.label("mass", "mass", solutes), limits=(0.0, 0.0))
    return [approach, approach._replace(title=title, y_axes=[axis], series=series)]
