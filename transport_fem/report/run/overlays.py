"""What is drawn over the map of a run: heads, flow paths, lines, and the outline at a limit."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import gather
from transport_fem.fem.plan.outline import rings_above
from transport_fem.meshes.cells import number_rows
from transport_fem.report.charts import MapOverlay
from transport_fem.report.pictures.drawing import colour
from transport_fem.report.run.curves import limit_text
from transport_fem.report.run.map_mesh import MapMesh
from transport_fem.results.result_data import ResultData

_LIMIT_COLOUR, _HEAD_COLOUR, _PATH_COLOUR = "#B2002D", "#404040", "#3D8FC4"
_PACKAGE_COLOURS = "#0050C8", "#00897B", "#7B3FA0", "#8D6E00"
# A flow is interpolated from at most so many of its points, to a grid of so many lines each way.
_MOST_FLOW_POINTS, _FLOW_GRID_LINES = 60_000, 240
# A contour with fewer points than this is too short for a label.
_LEAST_LABELLED = 40


def limit_overlays(
    result: ResultData, species: str, mesh: MapMesh, values: Array
) -> list[MapOverlay]:
    """The outline at a species' limit, if it has one, for its `values` as (times, points)."""
    if not (result.details.plan and (limit := result.details.plan.limits.get(species))):
        return []
    first, numbers = number_rows(mesh.points)
    points, triangles = mesh.points[first], numbers[mesh.triangles]
    frames = [rings_above(points, triangles, frame[first], limit) for frame in values]
    return [MapOverlay(limit_text(result, species), frames, _LIMIT_COLOUR)]


def line_overlays(result: ResultData) -> list[MapOverlay]:
    """Each line of the problem, in the colour of its mass rates."""
    return [
        MapOverlay(name, [[np.array(line.points)]], colour(k), has_arrows=True)
        for k, (name, line) in enumerate((result.problem.lines or {}).items())
    ]


def package_overlays(result: ResultData) -> list[MapOverlay]:
    """The outlines of the cells of a site's rivers, drains and other boundaries."""
    outlines = result.problem.site.package_outlines() if result.problem.site else {}
    return [
        MapOverlay(
            name, [list(edges)], _PACKAGE_COLOURS[k % len(_PACKAGE_COLOURS)], is_clipped=True
        )
        for k, (name, edges) in enumerate(outlines.items())
    ]


def gather_flow(result: ResultData) -> Array | None:
    """On rank 0, a row for each wet cell on the map, with its centre, its velocity and its head.
    The plan view of a 3D mesh shows the uppermost cells. None if the run keeps no flow. Collective.
    """
    final = result.details.field
    if not (flow := final.flow):
        return None
    from_above = bool(result.details.plan) and flow.centres.shape[1] == 3
    table = np.column_stack([flow.centres, flow.velocity, flow.pressure])
    tables = gather(final.group.comm, table[(flow.shown | from_above) & ~np.isnan(flow.pressure)])
    if not (tables and len(table := np.concatenate(tables))):
        return None
    if from_above:
        table = table[np.argsort(-table[:, 2])]
        places = table[:, :2] - table[:, :2].min(axis=0)
        table = table[number_rows(np.rint(places / (1e-7 * places.max() or 1.0)))[0]]
    return table


def flow_overlays(result: ResultData, mesh: MapMesh, flow: Array | None) -> list[MapOverlay]:
    """The contours of the head and the flow paths, of what `gather_flow` gives."""
    if flow is None:
        return []
    centres, velocities = map(mesh.in_plane, np.hsplit(flow[:, :-1], 2))
    overlays = heads_and_paths(mesh, centres, velocities, flow[:, -1])
    if len(result.problem.periods) > 1:
        return [each._replace(name=f"{each.name} in the last period") for each in overlays]
    return overlays


def heads_and_paths(
    mesh: MapMesh, points: Array, velocities: Array, heads: Array
) -> list[MapOverlay]:
    """Labelled contours of the head, and streamlines, of a flow at scattered points of a map."""
    from matplotlib.figure import Figure
    from scipy.interpolate import LinearNDInterpolator
    from scipy.ndimage import distance_transform_edt
    from scipy.spatial import QhullError

    # World coordinates would cost the triangulation and the streamlines their digits.
    origin, size = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
    sample = np.random.default_rng(0).permutation(len(points))[:_MOST_FLOW_POINTS]
    values = np.column_stack([velocities, heads])[sample]
    try:
        interpolant = LinearNDInterpolator(points[sample] - origin, values, rescale=True)
    except QhullError:
        return []  # The points lie in one row.
    x, y = np.linspace(0, size, _FLOW_GRID_LINES).T
    u, v, head = np.ma.masked_invalid(np.moveaxis(interpolant(*np.meshgrid(x, y)), -1, 0))
    if head.max() - head.min() <= 1e-12 * abs(head).max():
        return []
    # Matplotlib traces contours and streamlines only on axes.
    ax = Figure().add_subplot()
    contours, labels = _contours(ax, x, y, head)
    # Beyond the outermost points, the flow goes on as it is there.
    nearest = tuple(distance_transform_edt(u.mask, return_distances=False, return_indices=True))
    paths = ax.streamplot(x, y, u[nearest], v[nearest], density=0.9).lines.get_segments()

    def overlay(name: str, polylines: list[Array], colour: str, **style: Any) -> MapOverlay:
        frame = [polyline + origin for polyline in polylines]
        return MapOverlay(name, [frame], colour, width=0.8, is_clipped=True, **style)

    return [
        overlay("heads", contours, _HEAD_COLOUR, dash=1, labels=labels),
        overlay("flow paths", paths, _PATH_COLOUR, has_arrows=True),
    ]


def _contours(ax: Any, x: Array, y: Array, head: Any) -> tuple[list[Array], list[str]]:
    """The contours of a head on a grid at round levels, and the label of each."""
    from matplotlib.ticker import MaxNLocator

    # The cone around a point source is as deep as its cells are small, and must not set the levels.
    low, high = np.percentile(head.compressed(), [0.2, 99.8])
    levels = MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    contours = [
        (polyline, f"{level:g}" if len(polyline) >= _LEAST_LABELLED else "")
        for level, polylines in zip(levels, ax.contour(x, y, head, levels).allsegs, strict=True)
        for polyline in polylines
        if len(polyline) > 1
    ]
    return [polyline for polyline, _ in contours], [label for _, label in contours]
