"""The pictures of a run: curves.png and field.png."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import gather, on_root
from transport_fem.report.charts import COLOUR_COUNT, StreamlineOverlay
from transport_fem.report.pictures.charts import draw_charts
from transport_fem.report.pictures.drawing import figure, finished
from transport_fem.report.pictures.maps import draw_maps, maps_height
from transport_fem.report.run.curves import input_charts, response_charts
from transport_fem.report.run.field import field_maps, profile_chart, time_text
from transport_fem.report.run.map_mesh import MapMesh, functions_on_map
from transport_fem.report.run.sheet import outlet_charts, part_charts, profile_charts
from transport_fem.results.final_sheet import FinalSheet
from transport_fem.results.result_data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure, FigureBase

# In inches: the width of a picture, and that of a second part beside the first.
_WIDTHS = (6.8, 5.7)


class _PicturePart(NamedTuple):
    """The function that draws one part of a picture, and the height in inches that it needs."""

    draw: Callable[[FigureBase], None]
    height: float


def plot_curves(result: ResultData, path: str | Path | None) -> Figure | None:
    """Draw the curves of the outlet, the wells and the probes. Collective."""
    return _drawn(result, path, lambda: [_curves(result)])


def plot_field(result: ResultData, path: str | Path | None) -> Figure | None:
    """Draw the final field: profiles in 1D, and otherwise a map for each species. Collective."""
    field = _gather_field(result)
    return _drawn(result, path, lambda: [field()])


def plot_field_and_curves(result: ResultData, path: str | Path | None) -> Figure | None:
    """Draw the final field, and beside it the curves. Collective."""
    field = _gather_field(result)
    return _drawn(result, path, lambda: [field(), _curves(result)])


def _drawn(
    result: ResultData, path: str | Path | None, describe: Callable[[], list[_PicturePart]]
) -> Figure | None:
    """On rank 0, describe the parts of a picture and draw them side by side; elsewhere None."""
    drawn: list[Figure] = []

    def draw() -> None:
        parts = describe()
        widths = _WIDTHS[: len(parts)]
        canvas = figure(sum(widths), max(part.height for part in parts))
        places = canvas.subfigures(1, 2, width_ratios=widths) if len(parts) > 1 else [canvas]
        for part, place in zip(parts, places, strict=True):
            part.draw(place)
        drawn.append(finished(canvas, path))

    on_root(result.details.final.group.comm, draw)
    return drawn[0] if drawn else None


def _curves(result: ResultData) -> _PicturePart:
    """What the user supplied is drawn only if there is nothing else to see."""
    if result.streams:
        charts = outlet_charts(result) or part_charts(result)
    else:
        charts = response_charts(result, most_wells=COLOUR_COUNT) or input_charts(result)[:1]
    end = result.time_reached if result.complete else result.problem.time.end
    remark = "" if result.complete else " (incomplete)"
    stack = [
        chart._replace(title=chart.title + remark, x_axis=chart.x_axis._replace(limits=(0, end)))
        for chart in charts
    ]
    return _PicturePart(partial(draw_charts, stacks=[stack]), 1 + 3.0 * len(stack))


def _gather_field(result: ResultData) -> Callable[[], _PicturePart]:
    """Gather the final field, and give the function that describes it on rank 0. Collective."""
    if isinstance(sheet := result.details.final, FinalSheet) and sheet.profiles:
        return lambda: _PicturePart(
            partial(draw_charts, stacks=[profile_charts(result, sheet)]), 4.0
        )
    if result.probe_points.shape[1] == 1 and not result.streams:
        return partial(_profiles, result, *result.profile())
    final, flow_tables = result.details.field, None
    if flow := final.flow:
        table = np.column_stack([flow.centres, flow.velocity, flow.pressure])
        flow_tables = gather(final.group.comm, table[flow.shown])
    return partial(_maps, result, functions_on_map(final.nodes, result.functions), flow_tables)


def _profiles(result: ResultData, points: Array, values: Array) -> _PicturePart:
    frames = values.T[None]
    chart = profile_chart(result, points[:, 0], frames, frames)
    chart = chart._replace(title=f"Profile at {time_text(result, result.time_reached)}")
    return _PicturePart(partial(draw_charts, stacks=[[chart]]), 4.0)


def _maps(
    result: ResultData, field: tuple[MapMesh, Array] | None, flow_tables: list[Array] | None
) -> _PicturePart:
    """A row of a flow table has a cell's centre, its velocity and its head."""
    assert field
    mesh, values = field
    remark, overlay = time_text(result, result.time_reached), None
    if mesh.cut:
        remark += f", on {mesh.cut}"
    if flow_tables:
        table = np.concatenate(flow_tables)
        centres, velocities = map(mesh.in_plane, np.hsplit(table[:, :-1], 2))
        overlay = StreamlineOverlay(centres, velocities, table[:, -1])
        remark += ", with heads and streamlines"
    maps = [
        species_map._replace(title=f"{species_map.name} at {remark}", flow=overlay)
        for species_map in field_maps(result, mesh, values[None], values[None])
    ]
    return _PicturePart(partial(draw_maps, maps=maps), maps_height(maps))
