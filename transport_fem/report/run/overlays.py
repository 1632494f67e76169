"""What is drawn over the map of a run: heads, flow paths, lines, and the outline at a limit."""

from __future__ import annotations

from bisect import bisect_left
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import gather
from transport_fem.fem.plan.outline import rings_above
from transport_fem.meshes.cells import number_rows
from transport_fem.modflow.grid import cross
from transport_fem.modflow.site import Site
from transport_fem.report.charts import MapOverlay
from transport_fem.report.pictures.drawing import colour
from transport_fem.report.run.curves import limit_text, line_colour
from transport_fem.report.run.map_mesh import MapMesh
from transport_fem.results.result_data import ResultData

_LIMIT_COLOUR, _HEAD_COLOUR, _PATH_COLOUR = "#B2002D", "#404040", "#3D8FC470"
_DRY_COLOUR = "#6B7280"
_PACKAGE_COLOURS = "#0050C8", "#00897B", "#7B3FA0", "#8D6E00"
# A flow is interpolated from at most so many of its points, to a grid of so many lines each way.
_MOST_FLOW_POINTS, _FLOW_GRID_LINES = 60_000, 240
# A contour with fewer points than this is too short for a label.
_LEAST_LABELLED = 40
# Labels keep this share of the map's width apart, and half of it in height.
_LABEL_GAP = 0.07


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
        MapOverlay(name, [[np.array(line.points)]], colour(line_colour(k)), has_arrows=True)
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


def dry_overlays(result: ResultData, mesh: MapMesh) -> list[MapOverlay]:
    """The outline of those columns of a site that are dry at the end, if there are any."""
    if not (site := result.problem.site) or mesh.axes != "xy":
        return []
    columns = site.columns[_is_near(site, mesh)]
    if not len(dry := columns[np.isnan(site.uppermost_heads(last_period(result), columns))]):
        return []
    edges = list(site.grid.polygons(dry).outer_edges())
    return [MapOverlay("dry at the end", [edges], _DRY_COLOUR, is_clipped=True)]


def _is_near(site: Site, mesh: MapMesh) -> Any:
    """For each column of a site, whether it lies within its own size of the box around a map."""
    (low, high), start, end = site.boxes, mesh.points.min(axis=0), mesh.points.max(axis=0)
    return ((start <= high + (high - low)) & (low - (high - low) <= end)).all(axis=1)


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


def last_period(result: ResultData) -> int:
    """The period of the flow just before the time that a run has reached."""
    starts = result.problem.normalised.parameters.periods
    return max(bisect_left(starts, result.time_reached * (1 - 1e-12)) - 1, 0)


def flow_overlays(result: ResultData, mesh: MapMesh, flow: Array | None) -> list[MapOverlay]:
    """The contours of the head and the flow paths, of what `gather_flow` gives. The map of a site
    has the heads of MODFLOW's own columns."""
    if flow is None:
        return []
    centres, velocities = map(mesh.in_plane, np.hsplit(flow[:, :-1], 2))
    # World coordinates would cost the triangulation and the streamlines their digits.
    origin, size = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
    x, y = np.linspace(0, size, _FLOW_GRID_LINES).T
    u, v, head = _on_grid(centres - origin, np.column_stack([velocities, flow[:, -1]]), x, y)
    if not head.count() or head.max() - head.min() <= 1e-12 * abs(head).max():
        return []
    is_dry = np.zeros(head.shape, dtype=bool)
    if (site := result.problem.site) and mesh.axes == "xy":
        head, is_dry = _column_heads(site, last_period(result), mesh, x, y)
    contours, labels = _contours(x, y, head, mesh.points[mesh.triangles] - origin)
    remark = " in the last period" if len(result.problem.periods) > 1 else ""

    def overlay(name: str, polylines: list[Array], colour: str, **style: Any) -> MapOverlay:
        frame = [polyline + origin for polyline in polylines]
        return MapOverlay(name + remark, [frame], colour, width=0.8, is_clipped=True, **style)

    return [
        overlay("heads", contours, _HEAD_COLOUR, dash=1, labels=labels),
        overlay("flow paths", _paths(x, y, u, v, is_dry), _PATH_COLOUR, has_arrows=True),
    ]


def _on_grid(points: Array, values: Array, x: Array, y: Array) -> Any:
    """Each column of the values at scattered points, on a grid. It is masked beyond the points."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import QhullError

    sample = np.random.default_rng(0).permutation(len(points))[:_MOST_FLOW_POINTS]
    try:
        interpolant = LinearNDInterpolator(points[sample], values[sample], rescale=True)
    except QhullError:
        return np.ma.masked_all((values.shape[1], len(y), len(x)))  # The points lie in one row.
    return np.ma.masked_invalid(np.moveaxis(interpolant(*np.meshgrid(x, y)), -1, 0))


def _column_heads(site: Site, period: int, mesh: MapMesh, x: Array, y: Array) -> tuple[Any, Any]:
    """On a grid from the lowest corner of a map, the head between the centres of a site's columns,
    and whether the nearest column is dry."""
    from scipy.spatial import KDTree

    is_near = _is_near(site, mesh)
    centres = site.centres[is_near] - mesh.points.min(axis=0)
    heads = site.uppermost_heads(period, site.columns[is_near])
    _, nearest = KDTree(centres).query(np.dstack(np.meshgrid(x, y)))
    return _on_grid(centres, heads[:, None], x, y)[0], np.isnan(heads)[nearest]


def _paths(x: Array, y: Array, u: Any, v: Any, is_dry: Any) -> list[Array]:
    """The streamlines of a velocity on a grid. Where it is masked but not dry, the flow goes on as
    it is at the nearest point."""
    from matplotlib.figure import Figure
    from scipy.ndimage import distance_transform_edt

    nearest = tuple(distance_transform_edt(u.mask, return_distances=False, return_indices=True))
    u, v = (np.ma.masked_where(is_dry, component[nearest]) for component in (u, v))
    # Matplotlib traces streamlines only on axes.
    return Figure().add_subplot().streamplot(x, y, u, v, density=0.6).lines.get_segments()


def _covers(corners: Array, point: Array) -> bool:
    """Whether any of the triangles with these corners holds a point."""
    sides = cross(corners - point, np.roll(corners, 1, axis=1) - point)
    return bool(((sides >= 0).all(axis=1) | (sides <= 0).all(axis=1)).any())


def _contours(x: Array, y: Array, head: Any, corners: Array) -> tuple[list[Array], list[str]]:
    """The contours of a head on a grid at round levels, and the label of each. A label lies on one
    of the triangles that have these corners."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    if not head.count():
        return [], []
    # The cone around a point source is as deep as its cells are small, and must not set the levels.
    low, high = np.percentile(head.compressed(), [0.2, 99.8])
    levels = MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    ax = Figure().add_subplot()
    contours, labels, places = [], [], list[Array]()
    gap = _LABEL_GAP * np.ptp(x) * np.array([1.0, 0.5])
    for level, polylines in zip(levels, ax.contour(x, y, head, levels).allsegs, strict=True):
        for polyline in (polyline for polyline in polylines if len(polyline) > 1):
            place = polyline[len(polyline) // 6]
            has_room = all((abs(place - other) > gap).any() for other in places)
            is_long = len(polyline) >= _LEAST_LABELLED
            if is_labelled := has_room and is_long and _covers(corners, place):
                places.append(place)
            contours.append(polyline)
            labels.append(f"{level:g}" if is_labelled else "")
    return contours, labels
