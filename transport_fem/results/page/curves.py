"""The charts of a run's curves in time."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.results.findings import Findings, pumped, windows_of
from transport_fem.results.page.parts import Band, Chart, Line, Mark
from transport_fem.results.pictures.charts import breakthrough_marks, outlet_title, shows_outlet
from transport_fem.results.pictures.labels import with_unit
from transport_fem.results.pictures.scales import limits_of, on_the_right

_MOST_LINES = 120


def curve_charts(result: Findings) -> list[Chart]:
    """The outlet, the wells, the probes, and what the phases feed."""
    charts, problem, t = [], result.problem, result.t
    time, bands = with_unit(problem, "time", "time"), _bands(result)

    def chart(title: str, places: dict[str, Array], **more: Any) -> Chart:
        most = max(_MOST_LINES // len(result.species), 1)
        highest = sorted(places, key=lambda place: -places[place].max())[:most]
        rows = {place: values.T for place, values in places.items() if place in highest}
        title += f": the {most} of {len(places):,} with the highest peaks" * (len(places) > most)
        own = species_chart(result, title, time, t, rows)
        return own._replace(bands=bands, group="time", **more)

    if result.outlet is not None and shows_outlet(result):
        marks = [Mark(text, when, value) for when, value, text in breakthrough_marks(result)]
        windows = windows_of(result).items()
        fractions = [Band(name, start, end, True) for name, (start, end) in windows]
        outlet = chart(outlet_title(result), {"": result.outlet}, marks=marks, height=380)
        charts.append(outlet._replace(bands=bands + fractions))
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
            label, line = with_unit(problem, "flow rate", "flow_rate"), Line("flow rate", t, rate)
            own = Chart("Flow rate", time, label, [line], bands=bands, group="time")
            charts.append(own._replace(limits=(0.0, 0.0), height=200))
    return charts


def species_chart(
    result: Findings, title: str, x_label: str, x: Array, places: dict[str, Array]
) -> Chart:
    """A line for each species at each place, whose values have the species first. A salt gets the
    scale on the right. Several places are told by their colours, and their species by dashes."""
    names, values = result.species, np.stack(list(places.values()), axis=1)
    right, several = on_the_right(result, values), len(places) > 1
    left = [k for k in range(len(names)) if k != right]
    lines = [
        Line(
            f"{name} at {place}" if place else name,
            x,
            own[k],
            colour=i if several else k,
            dash=k if several else int(k == right),
            right=k == right,
        )
        for i, (place, own) in enumerate(places.items())
        for k, name in enumerate(names)
    ]

    def label(text: str, species: list[int]) -> str:
        return with_unit(result.problem, text, "concentration", [names[k] for k in species])

    beside = "" if right is None else label(names[right], [right])
    limits = limits_of(result, values[left], species=left)
    return Chart(title, x_label, label("concentration", left), lines, beside, limits=limits)


def probe_name(index: int, point: Iterable[float]) -> str:
    """With the number that it has in probes.csv."""
    return f"probe {index + 1} ({', '.join(f'{x:g}' for x in point)})"


def _bands(result: Findings) -> list[Band]:
    """Periods of the flow are shaded as phases are."""
    problem = result.problem
    phases = [Band(**phase) for phase in result.phases if phase["start"] is not None]
    return phases or [Band("", *span) for span in pairwise([*problem.periods, problem.time.end])]
