"""The charts of a run's curves in time."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import count, pairwise
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.report.charts import (
    COLOUR_COUNT,
    Chart,
    ChartAxis,
    ChartSeries,
    PointMarker,
    ShadedBand,
)
from transport_fem.report.labels import UnitLabels, labelled
from transport_fem.report.run.scales import SpeciesAxisLimits
from transport_fem.results.digits import rounded_text, total_mass
from transport_fem.results.result_data import ResultData

TRACE_SHARE = 1e-4
"""Below this share of its largest value, a species has not reached a place."""
_MOST_SERIES, _MOST_IN_LEGEND, _MOST_RIGHT_AXES = 120, 24, 3
_MOST_PERIOD_BANDS = 24
# A boundary is left out of the mass rates if it passes less than this share of a species' mass.
_LEAST_PASSED = 1e-6
# Lines start with the colours that differ most from a river's blue and from a plume's orange.
_LINE_COLOURS = (6, 3, 2, 4, 1, 5, 0)


def response_charts(result: ResultData, most_wells: int = _MOST_SERIES) -> list[Chart]:
    """The charts of the outlet, the detectors, the wells that sample, the probes, and what is
    recorded on the map."""
    charts, has_plume_curves = [], result.wells or result.areas or result.problem.lines
    if result.outlet is not None and not (has_plume_curves and _is_trace(result, result.outlet)):
        chart = time_chart(result, outlet_title(result), {"": result.outlet}, height=380)
        fractions = [
            band
            for pair in result.cuts.items()
            for band in fraction_bands(*pair, result.time_reached)
        ]
        markers = _breakthrough_markers(result, result.outlet)
        charts.append(chart._replace(bands=[*chart.bands, *fractions], markers=markers))
        charts += [
            detector_chart(result, name, {name: signal}, charts[0])
            for name, signal in result.detectors.items()
        ]
    if wells := {name: result.wells[name] for name in result.problem.sampled_wells}:
        charts.append(time_chart(result, "Wells", wells, most_places=most_wells))
    if result.probes.size:
        charts.append(
            time_chart(result, "Probes", probe_curves(result.probe_points, result.probes))
        )
    if result.areas:
        charts.append(_area_chart(result))
    is_on_a_map = result.details.plan or result.problem.site
    if is_on_a_map and result.fluxes and (chart := _mass_rate_chart(result)).series:
        charts.append(chart)
    return charts


def input_charts(result: ResultData) -> list[Chart]:
    """The charts of what the user supplied: injections, and the phases' feed and flow rate."""
    charts, sampled = [], result.problem.sampled_wells
    if wells := {name: curve for name, curve in result.wells.items() if name not in sampled}:
        charts.append(time_chart(result, "What the wells inject", wells, height=220))
    if not result.problem.phases:
        return charts
    _, flow_rate, feed = result.details.pump_curves(result.t)
    chart = time_chart(result, "Feed", {"": feed}, height=230)
    charts.append(chart._replace(y_axes=[axis._replace(limits=None) for axis in chart.y_axes]))
    if np.ptp(flow_rate):
        labels = unit_labels(result)
        axis = ChartAxis(labels.label("flow rate", "flow_rate"), limits=(0.0, 0.0))
        series = ChartSeries("flow rate", result.t, flow_rate, unit=labels.unit("flow_rate"))
        charts.append(chart._replace(title="Flow rate", y_axes=[axis], series=[series], height=200))
    return charts


def species_chart(
    result: ResultData, title: str, x_label: str, x: Array, places: Mapping[str, Array]
) -> Chart:
    """A series for each species at each place, whose values have the species as their first axis.

    Several places are told apart by their colours, and their species by dashes.
    """
    names, labels, scales = result.species, unit_labels(result), SpeciesAxisLimits(result)
    y_axes, axis_of = list[ChartAxis](), dict[int, int]()
    for position, group in enumerate(_species_by_axis(names, result.problem.modifiers)):
        sharing = [names[k] for k in group]
        quantity = ", ".join(sharing) if position else "concentration"
        values = np.array([values[group] for values in places.values()])
        limits = scales.limits(group, np.append(values, 0.0) if position else values)
        y_axes.append(ChartAxis(labels.label(quantity, "concentration", sharing), limits))
        axis_of |= dict.fromkeys(group, position)
    series = [
        ChartSeries(
            f"{name} at {place}" if place else name,
            x,
            values[k],
            colour=number if len(places) > 1 else k,
            dash=k if len(places) > 1 else int(axis_of[k] > 0),
            y_axis=axis_of[k],
            unit=labels.unit("concentration", [name]),
            noise=scales.noise(k, values[k]),
        )
        for number, (place, values) in enumerate(places.items())
        for k, name in enumerate(names)
    ]
    has_legend = len(names) > 1 if "" in places else len(series) <= _MOST_IN_LEGEND
    return Chart(title, ChartAxis(x_label), y_axes, series, has_legend=has_legend)


def unit_labels(result: ResultData) -> UnitLabels:
    """The labels in the units of a result."""
    return UnitLabels(result.problem.units, result.species)


def probe_curves(points: Iterable[Iterable[float]], probes: Array) -> dict[str, Array]:
    """Each probe's values as (samples, species), named by its number in probes.csv."""
    return {
        f"probe {k + 1} ({', '.join(f'{x:g}' for x in point)})": probes[:, k]
        for k, point in enumerate(points)
    }


def phase_bands(phases: Iterable[Mapping[str, Any]]) -> list[ShadedBand]:
    """The bands of those phases of a summary that have begun."""
    begun = [phase for phase in phases if phase["start"] is not None]
    return [ShadedBand(phase["name"], phase["start"], phase["end"], "phase") for phase in begun]


def fraction_bands(name: str, cuts: Sequence[float] | None, period: float) -> list[ShadedBand]:
    """The band of a fraction, between any cuts. What lies in the next period is a second band."""
    if not cuts:
        return []
    start, end = cuts
    spans = [(start, period), (0.0, end - period)] if end > 1.001 * period else [(start, end)]
    return [ShadedBand(name, *span, "fraction", is_highlighted=True) for span in spans]


def outlet_title(result: ResultData) -> str:
    """What a reader would call the outlet curve of a run."""
    if result.phases:
        return "Chromatogram"
    if result.wells:
        return "What leaves through the boundary"
    is_modifier = np.isin(result.species, result.problem.modifiers)
    least_fed, most_fed = result.details.feed_range
    if (most_fed > least_fed)[is_modifier].any():
        return "Elution curve"
    assert result.outlet is not None
    is_loaded = (most_fed > result.outlet[0])[~is_modifier]
    peaks = result.outlet.max(axis=0)
    has_arrived = peaks > TRACE_SHARE * result.details.final.seen[1]
    has_passed = has_arrived & (result.outlet[-1] < peaks / 2)
    if is_loaded.any() and not has_passed[~is_modifier].any():
        return "Breakthrough curve"
    return "Concentration at the outlet"


def time_chart(
    result: ResultData,
    title: str,
    places: Mapping[str, Array],
    height: int = 340,
    most_places: int = _MOST_SERIES,
) -> Chart:
    """The curves at some places, each as (samples, species); of too many, the highest."""
    most = min(most_places, max(_MOST_SERIES // len(result.species), 1))
    highest = sorted(places, key=lambda place: -places[place].max())[:most]
    if len(places) > most:
        title += f": the {most} of {len(places):,} with the highest peaks"
    curves = {place: values.T for place, values in places.items() if place in highest}
    chart = species_chart(
        result, title, unit_labels(result).label("time", "time"), result.t, curves
    )
    return chart._replace(bands=_schedule_bands(result), zoom_group="time", height=height)


def detector_chart(
    result: ResultData, name: str, signals: Mapping[str, Array], like: Chart
) -> Chart:
    """A detector's signals by their labels, with the times and bands of the chart `like`."""
    unit = (result.problem.detectors or {})[name].unit or ""
    return like._replace(
        title=f"Detector {name}",
        y_axes=[ChartAxis(labelled(name, unit))],
        series=[ChartSeries(label, result.t, y, unit=unit) for label, y in signals.items()],
        markers=(),
        height=260,
        has_legend=list(signals) != [name],
    )


def limit_text(result: ResultData, name: str) -> str:
    """A species with its limit, such as "TCE above 5 ug/L"."""
    assert result.details.plan
    unit = unit_labels(result).unit("concentration", [name])
    return f"{name} above {result.details.plan.limits[name]:g} {unit}".strip()


def line_colour(number: int) -> int:
    """The colour of a line, on the map and among the mass rates."""
    return number - number % COLOUR_COUNT + _LINE_COLOURS[number % COLOUR_COUNT]


def _area_chart(result: ResultData) -> Chart:
    labels, names = unit_labels(result), result.species
    series = [
        ChartSeries(
            limit_text(result, name),
            result.t,
            area,
            colour=names.index(name),
            unit=labels.unit("area"),
        )
        for name, area in result.areas.items()
    ]
    axis = ChartAxis(labels.label("area", "area"), limits=(0.0, 0.0))
    return _in_time(result, "Area above the limit", axis, series)


def _mass_rate_chart(result: ResultData) -> Chart:
    """The rates across the lines, and then through the boundaries that a solute passes. A boundary
    is drawn in the direction of most of its mass. A site that lets nothing through says so."""
    labels, summary, fluxes = unit_labels(result), result.summary(), result.fluxes
    lines, names = list(result.problem.lines or ()), result.species
    totals = np.array([total_mass(summary, name) for name in names])
    sizes = {place: abs(np.nan_to_num(rates)).max(axis=0) for place, rates in fluxes.items()}
    least, traces = _LEAST_PASSED * totals, TRACE_SHARE * np.max(list(sizes.values()), axis=0)

    def curve(k: int, text: str, rates: Array, colour: int) -> ChartSeries:
        name, unit = f"{names[k]} {text}", labels.unit("mass_rate", [names[k]])
        return ChartSeries(name, result.t, rates[:, k], colour=colour, dash=k, unit=unit)

    line_colours = [line_colour(number) for number in range(len(lines))]
    series = [
        curve(k, f"across {line}", fluxes[line], colour)
        for line, colour in zip(lines, line_colours, strict=True)
        for k in range(len(names))
    ]
    free_colours = (colour for colour in count() if colour not in line_colours)
    for place, by_species in result.boundaries.items():
        inflow, outflow = (
            np.array([by_species[name][key] for name in names], dtype=float)
            for key in ("inflow", "outflow")
        )
        passing = np.flatnonzero((sizes[place] > traces) & (np.fmax(inflow, outflow) > least))
        colour = next(free_colours) if len(passing) else 0
        for k in passing.tolist():
            verb, sign = ("entering", 1) if inflow[k] > outflow[k] else ("leaving", -1)
            series.append(curve(k, f"{verb} by {place}", sign * fluxes[place], colour))
    top = 0.0
    if not series and result.problem.site:
        # On the scale of all the mass leaving within the run, noise stays flat.
        rates = -np.sum(list(fluxes.values()), axis=0)
        series = [curve(k, "leaving by all packages", rates, k) for k in range(len(names))]
        top = totals.max() / result.problem.time.end
    axis = ChartAxis(labels.label("mass rate", "mass_rate"), (0.0, top), has_zero_line=True)
    return _in_time(result, "Mass rates", axis, series[:_MOST_SERIES])


def _in_time(result: ResultData, title: str, axis: ChartAxis, series: list[ChartSeries]) -> Chart:
    time = ChartAxis(unit_labels(result).label("time", "time"))
    chart = Chart(title, time, [axis], series, _schedule_bands(result), zoom_group="time")
    return chart._replace(has_legend=len(series) <= _MOST_IN_LEGEND)


def _species_by_axis(names: Sequence[str], modifiers: Collection[str]) -> list[list[int]]:
    """The species on each y axis: the solutes on the left, and then each modifier on the right.

    Modifiers beyond the third share the last axis.
    """
    left = [k for k, name in enumerate(names) if name not in modifiers]
    right = [k for k, name in enumerate(names) if name in modifiers]
    alone, sharing = right[: _MOST_RIGHT_AXES - 1], right[_MOST_RIGHT_AXES - 1 :]
    return [group for group in (left, *([k] for k in alone), sharing) if group]


def _schedule_bands(result: ResultData) -> list[ShadedBand]:
    """The phases of a run, or else the periods of its flow if there are several but not too many.
    A site has a band for each of MODFLOW's stress periods, however many steps that has."""
    periods, site = result.problem.periods, result.problem.site
    if result.problem.smb:
        return []
    if result.phases or len(periods) < 2:
        return phase_bands(result.phases)
    starts: dict[int, float] = {}
    for k, start in enumerate(periods):
        starts.setdefault(site.periods[k].step.number[0] if site else k + 1, start)
    if not 1 < len(starts) <= _MOST_PERIOD_BANDS:
        return []
    spans = zip(starts, pairwise([*starts.values(), result.problem.time.end]), strict=True)
    return [ShadedBand(f"period {number}", *span, "flow") for number, span in spans]


def _breakthrough_markers(result: ResultData, outlet: Array) -> list[PointMarker]:
    """The points of 10 % and 50 % on the front of a single species."""
    name, *others = result.species
    if others or (result.phases and result.figures[name]["dbc10"] is None):
        return []
    markers, unit = [], unit_labels(result).unit("time")
    for percent in (10, 50):
        if (t := result.breakthrough_time(percent / 100)) is not None:
            text = f"{percent} % at t = {rounded_text(t, result.error_estimate)} {unit}".strip()
            markers.append(PointMarker(text, t, float(np.interp(t, result.t, outlet[:, 0]))))
    return markers


def _is_trace(result: ResultData, curve: Array) -> bool:
    """Whether no species reaches the place of a curve."""
    sizes = abs(result.details.final.seen).max(axis=0)
    return not (abs(curve).max(axis=0) > TRACE_SHARE * sizes).any()
