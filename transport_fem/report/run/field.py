"""The charts of a run's field: profiles in 1D, and otherwise a map for each species.

Values have the shape (times, species, points). `noise_basis` are those among them that the run's
error estimate is a share of.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.problem import Problem
from transport_fem.report.charts import Chart, FieldMap, PointMarker
from transport_fem.report.run.curves import species_chart, unit_labels
from transport_fem.report.run.map_mesh import MapMesh
from transport_fem.report.run.overlays import (
    dry_overlays,
    flow_overlays,
    last_period,
    limit_overlays,
    line_overlays,
    package_overlays,
)
from transport_fem.report.run.scales import SpeciesAxisLimits, top_without_spikes
from transport_fem.results.result_data import ResultData

_WELL_SHAPES: dict[int, Literal["up", "circle", "down"]] = {-1: "up", 0: "circle", 1: "down"}


def profile_chart(result: ResultData, x: Array, values: Array, noise_basis: Array) -> Chart:
    """The concentration of each species along a 1D mesh."""
    places, scales = {"": values.swapaxes(0, 1)}, SpeciesAxisLimits(result)
    chart = species_chart(result, "Profile", _coordinate_label(result, "x"), x, places)
    series = [
        profile._replace(noise=scales.noise(k, noise_basis[:, k]))
        for k, profile in enumerate(chart.series)
    ]
    return chart._replace(series=series)


def field_maps(
    result: ResultData,
    mesh: MapMesh,
    values: Array,
    noise_basis: Array,
    flow: Array | None,
    frame: int = -1,
) -> list[FieldMap]:
    """A map for each species, with the wells, the lines, its limit and any `flow` that
    `gather_flow` gives. `frame` is the time that the reader sees first."""
    overlays = flow_overlays(result, mesh, flow) + dry_overlays(result, mesh)
    overlays += package_overlays(result) + line_overlays(result)
    labels, scales, wells = unit_labels(result), SpeciesAxisLimits(result), result.problem.wells
    maps = []
    for k, name in enumerate(result.species[: values.shape[1]]):
        low, high = scales.limits([k], values[:, k])
        if wells:
            corners, at_corners = mesh.points[mesh.triangles], values[frame, k, mesh.triangles]
            high = top_without_spikes(corners, at_corners, low, high)
        title = labels.label(name, "concentration", [name])
        field = FieldMap(
            f"{title}, on the cut {mesh.cut}" if mesh.cut else title + depth_text(result),
            _coordinate_label(result, mesh.axes[0]),
            _coordinate_label(result, mesh.axes[1]),
            mesh.points,
            mesh.triangles,
            values[:, k],
            (low, high),
            name,
            labels.unit("concentration", [name]),
            scales.noise(k, np.clip(noise_basis[:, k], low, high)),
            _well_markers(result.problem, mesh, last_period(result)),
            from_white=result.problem.is_aquifer or bool(result.details.plan),
            overlays=overlays + limit_overlays(result, name, mesh, values[:, k]),
        )
        maps.append(field)
    return maps


def depth_text(result: ResultData) -> str:
    """What the title of a map ends with, if that is the plan view of a 3D mesh."""
    is_3d = result.probe_points.shape[1] == 3
    return ", the greatest over depth" if result.details.plan and is_3d else ""


def time_text(result: ResultData, t: float) -> str:
    """A time with its unit, such as "t = 2.5 min"."""
    return f"t = {t:.6g} {unit_labels(result).unit('time')}".strip()


def _coordinate_label(result: ResultData, axis: str) -> str:
    dimension = result.probe_points.shape[1]
    return unit_labels(result).coordinate(axis, dimension, result.problem.is_axisymmetric)


def _well_markers(problem: Problem, mesh: MapMesh, period: int) -> list[PointMarker]:
    """A well's marker points up if it pumps in a period, and down if it injects."""
    markers, parameters = [], problem.normalised.parameters
    for name, well in (problem.site.wells if problem.site else problem.wells).items():
        at, screen = well.at, well.screen
        ends = [(*at[:2], z) for z in screen] if screen else [at]
        x, y = mesh.in_plane(np.array(ends)).T
        shape = _WELL_SHAPES[int(np.sign(parameters.well_rates(name)[period]))]
        markers.append(PointMarker(name, x.mean(), y.mean(), shape, np.ptp(y) / 2))
    return markers
