"""A run's field under a slider: profiles in 1D, and otherwise a map for each species."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.report.page.curves import species_chart
from transport_fem.report.page.parts import Chart, Map, Mark, Note, Part, Slider
from transport_fem.report.page.sheet import Sheet, sheet_of
from transport_fem.report.pictures.cells import Picture
from transport_fem.report.pictures.labels import coordinate_label, unit_text, with_unit
from transport_fem.report.pictures.maps import beside_peaks
from transport_fem.report.pictures.scales import limits_of, precision_in
from transport_fem.results.lattice import shown_nodes
from transport_fem.results.result_data import ResultData, final_of, local_snapshots_of
from transport_fem.results.snapshots import LocalSnapshots, Snapshots, evenly

# These bound the size of a page. A map's value takes under three letters.
_MOST_PROFILES, _MOST_VALUES, _FEWEST_TIMES = 300, 2_400_000, 4

type Gathered = tuple[Snapshots, Snapshots | None, Sheet | None]
"""The final field, the earlier ones, and what they are shown on."""


def gathered(result: ResultData) -> Gathered | None:
    """On rank 0. Collective."""
    final, local_snapshots = final_of(result), local_snapshots_of(result)
    nodes, comm = final.nodes, final.group.comm
    own = np.arange(nodes.count) if (own := shown_nodes(nodes)) is None else own
    values = np.array([function.x.array[own] for function in result.functions])
    last = LocalSnapshots(nodes.points[own], [(result.time_reached, values)]).film(comm)
    earlier = local_snapshots.film(comm) if local_snapshots else None
    sheet = sheet_of(nodes) if nodes.points.shape[1] > 1 else None
    return last and (last, earlier, sheet)


def field_parts(result: ResultData, field: Gathered | None) -> list[Part]:
    """On rank 0: the slider, and what there is to say of it."""
    assert field
    film, earlier, sheet = field
    if earlier:
        before = earlier.times < film.times[0]
        values = np.concatenate([earlier.at(film.points)[before], film.values])
        film = Snapshots(np.append(earlier.times[before], film.times), film.points, values)
    species = len(result.species)
    room = _MOST_VALUES // len(sheet.points) if sheet else _MOST_PROFILES
    shown = min(species, room // _FEWEST_TIMES) if sheet else species
    kept = evenly(len(film.times), max(room // shown, _FEWEST_TIMES))
    film = Snapshots(film.times[kept], film.points, film.values[kept, :shown])
    start = _most_telling(film.values)
    # An error that was estimated for the final field is a share of that, however far it has faded.
    judged = film.values[-1:] if result.summary()["error_estimate_of"] == "field" else film.values
    views: Sequence[Chart | Map] = (
        _maps(result, sheet, sheet.values(film), start, judged)
        if sheet
        else [_profiles(result, film, judged)]
    )
    notes = []
    if sheet and sheet.thinned:
        notes.append("The mesh is finer than these maps. For every node, set output.fields.")
    if shown < species:
        notes.append(f"There is room for the first {shown} species only.")
    return [
        Slider(_times(result, film.times), start, views),
        *map(Note, notes),
    ]


def _times(result: ResultData, times: Array) -> list[str]:
    unit = result.problem.units and result.problem.units.time
    return [f"t = {t:.6g} {unit or ''}".strip() for t in times]


def _most_telling(values: Array) -> int:
    """The last frame, unless the field is far flatter by then than it has been."""
    low, span = values.min(axis=(0, 2))[:, None], np.ptp(values, axis=(0, 2))[:, None]
    spreads = ((values - low) / np.where(span > 0, span, 1.0)).std(axis=2).sum(axis=1)
    return len(values) - 1 if spreads[-1] >= 0.5 * spreads.max() else int(spreads.argmax())


def _profiles(result: ResultData, film: Snapshots, judged: Array) -> Chart:
    label, values = coordinate_label(result.problem, "x", 1), film.values.swapaxes(0, 1)
    chart = species_chart(result, "Profile", label, film.points[:, 0], {"": values})
    lines = [
        line._replace(precision=precision_in(result, k, judged[:, k]))
        for k, line in enumerate(chart.lines)
    ]
    return chart._replace(lines=lines)


def _maps(result: ResultData, sheet: Sheet, values: Array, start: int, judged: Array) -> list[Map]:
    problem, axes = result.problem, ["xyz".index(axis) for axis in sheet.axes]
    places = [(f"probe {k}", point) for k, point in enumerate(result.probe_points, 1)]
    places[:0] = [
        (name, (*well.at[:2], np.mean(well.screen)) if well.screen else well.at)
        for name, well in problem.wells.items()
    ]
    marks = [Mark(name, *np.take(point, axes)) for name, point in places]
    x, y = (coordinate_label(problem, axis, result.probe_points.shape[1]) for axis in sheet.axes)
    cut = f", on the cut {sheet.cut}" if sheet.cut else ""

    def map_of(k: int) -> Map:
        name, own = result.species[k], values[:, k]
        low, high = limits_of(result, own, species=[k])
        if problem.wells:
            shown = Picture(sheet.points[sheet.triangles], own[start, sheet.triangles], sheet.axes)
            high = beside_peaks(shown, shown.values, low, high)
        return Map(
            with_unit(problem, name, "concentration", [name]) + cut,
            x,
            y,
            sheet.points,
            sheet.triangles,
            own,
            (low, high),
            name,
            unit_text(problem, "concentration", [name]),
            precision_in(result, k, np.clip(judged[:, k], low, high)),
            marks,
            from_white=problem.is_aquifer,
        )

    return [map_of(k) for k in range(values.shape[1])]
