"""The charts of a run's curves in time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.report.page.parts import Chart, Line, Mark
from transport_fem.report.pictures.charts import (
    breakthrough_marks,
    fraction_bands,
    outlet_title,
    schedule_bands,
    shows_outlet,
)
from transport_fem.report.pictures.labels import unit_text, with_unit
from transport_fem.report.pictures.scales import limits_of, precision_in, species_by_axis
from transport_fem.results.result_data import ResultData, pumped

_MOST_LINES = 120


def curve_charts(result: ResultData) -> list[Chart]:
    """The outlet, the wells, the probes, and what the phases feed."""
    charts, problem, t = [], result.problem, result.t
    time, bands = with_unit(problem, "time", "time"), schedule_bands(result)

    def chart(title: str, places: dict[str, Array], **more: Any) -> Chart:
        most = max(_MOST_LINES // len(result.species), 1)
        highest = sorted(places, key=lambda place: -places[place].max())[:most]
        rows = {place: values.T for place, values in places.items() if place in highest}
        title += f": the {most} of {len(places):,} with the highest peaks" * (len(places) > most)
        own = species_chart(result, title, time, t, rows)
        return own._replace(bands=bands, group="time", **more)

    if result.outlet is not None and shows_outlet(result):
        marks = [Mark(text, when, value) for when, value, text in breakthrough_marks(result)]
        outlet = chart(outlet_title(result), {"": result.outlet}, marks=marks, height=380)
        charts.append(outlet._replace(bands=bands + fraction_bands(result)))
    sampled = {name: result.wells[name] for name in result.wells if name in problem.sampled_wells}
    if sampled:
        charts.append(chart("Wells", sampled))
    if result.probes.size:
        names = map(probe_name, range(len(result.probe_points)), result.probe_points)
        charts.append(chart("Probes", dict(zip(names, result.probes.swapaxes(0, 1), strict=True))))
    if injecting := {name: own for name, own in result.wells.items() if name not in sampled}:
        charts.append(chart("What the wells inject", injecting, height=220))
    if problem.phases:
        _, rate, feed = pumped(result)
        charts.append(chart("Feed", {"": feed}, height=230, limits=None))
        if np.ptp(rate):
            label = with_unit(problem, "flow rate", "flow_rate")
            line = Line("flow rate", t, rate, unit=unit_text(problem, "flow_rate"))
            own = Chart("Flow rate", time, label, [line], bands=bands, group="time")
            charts.append(own._replace(limits=(0.0, 0.0), height=200))
    return charts


def species_chart(
    result: ResultData, title: str, x_label: str, x: Array, places: dict[str, Array]
) -> Chart:
    """A line for each species at each place, whose values have the species first. A modifier gets
    an axis on the right. Several places are told by their colours, and their species by dashes."""
    problem, names, several = result.problem, result.species, len(places) > 1
    left, *others = species_by_axis(problem)
    right_labels: dict[int, str] = {}
    for group in others:
        sharing = [names[k] for k in group]
        label = with_unit(problem, ", ".join(sharing), "concentration", sharing)
        right_labels |= dict.fromkeys(group, label)
    lines = [
        Line(
            f"{name} at {place}" if place else name,
            x,
            values[k],
            colour=i if several else k,
            dash=k if several else int(k in right_labels),
            right=right_labels.get(k, ""),
            unit=unit_text(problem, "concentration", [name]),
            precision=precision_in(result, k, values[k]),
        )
        for i, (place, values) in enumerate(places.items())
        for k, name in enumerate(names)
    ]
    y_label = with_unit(problem, "concentration", "concentration", [names[k] for k in left])
    limits = limits_of(result, [values[left] for values in places.values()], species=left)
    return Chart(title, x_label, y_label, lines, limits=limits)


def probe_name(index: int, point: Iterable[float]) -> str:
    """With the number that it has in probes.csv."""
    return f"probe {index + 1} ({', '.join(f'{x:g}' for x in point)})"
