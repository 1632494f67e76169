"""The pictures of a run: curves.png and field.png."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import on_root
from transport_fem.report.charts import COLOUR_COUNT
from transport_fem.report.pictures.charts import draw_charts, legend_height
from transport_fem.report.pictures.drawing import figure, finished
from transport_fem.report.pictures.maps import draw_maps, maps_size
from transport_fem.report.run.curves import input_charts, response_charts
from transport_fem.report.run.field import depth_text, field_maps, profile_chart, time_text
from transport_fem.report.run.map_mesh import MapMesh, functions_on_map, plan_on_map
from transport_fem.report.run.overlays import gather_flow
from transport_fem.report.run.sheet import outlet_charts, part_charts, profile_charts
from transport_fem.results.final_sheet import FinalSheet
from transport_fem.results.result_data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure, FigureBase

# In inches: the width of a picture, and that of a second part beside the first.
_WIDTH, _SECOND_WIDTH = 6.8, 5.7


class _PicturePart(NamedTuple):
    """The function that draws one part of a picture, and the size in inches that it needs."""

    draw: Callable[[FigureBase], None]
    height: float
    width: float = _WIDTH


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
        widths = [parts[0].width, _SECOND_WIDTH][: len(parts)]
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
    height = 1 + sum(3.0 + legend_height(chart) for chart in stack)
    return _PicturePart(partial(draw_charts, stacks=[stack]), height)


def _gather_field(result: ResultData) -> Callable[[], _PicturePart]:
    """Gather the final field, and give the function that describes it on rank 0. Collective."""
    if isinstance(sheet := result.details.final, FinalSheet) and sheet.profiles:
        return lambda: _PicturePart(
            partial(draw_charts, stacks=[profile_charts(result, sheet)]), 4.0
        )
    if result.probe_points.shape[1] == 1 and not result.streams:
        return partial(_profiles, result, *result.profile())
    final, flow = result.details.field, gather_flow(result)
    if plan := result.details.plan:
        return lambda: _maps(result, plan_on_map(plan.mesh, plan.final.values), flow)
    return partial(_maps, result, functions_on_map(final.nodes, result.functions), flow)


def _profiles(result: ResultData, points: Array, values: Array) -> _PicturePart:
    frames = values.T[None]
    chart = profile_chart(result, points[:, 0], frames, frames)
    chart = chart._replace(title=f"Profile at {time_text(result, result.time_reached)}")
    return _PicturePart(partial(draw_charts, stacks=[[chart]]), 4.0)


def _maps(
    result: ResultData, field: tuple[MapMesh, Array] | None, flow: Array | None
) -> _PicturePart:
    assert field
    mesh, values = field
    remark = time_text(result, result.time_reached)
    remark += f", on {mesh.cut}" if mesh.cut else depth_text(result)
    maps = [
        species_map._replace(title=f"{species_map.name} at {remark}")
        for species_map in field_maps(result, mesh, values[None], values[None], flow)
    ]
    width, height = maps_size(maps)
    return _PicturePart(partial(draw_maps, maps=maps), height, width)
