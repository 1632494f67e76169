"""What a map of an aquifer shows over its field: heads, streamlines and wells."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, gather
from transport_fem.models.problem import Problem
from transport_fem.models.schedule import in_force
from transport_fem.report.pictures.cells import Picture
from transport_fem.report.pictures.drawing import literal
from transport_fem.results.flow_field import FlowAtCells

_LATTICE, _MOST_POINTS, _MOST_NAMES = 240, 60_000, 12
_WELLS = {-1: "^", 0: "o", 1: "v"}


def flow_shown(flow: FlowAtCells, comm: Comm) -> Array | None:
    """On rank 0, a row for each cell in a picture: its centre, its velocity and its pressure."""
    parts = gather(comm, np.column_stack([flow.centres, flow.velocity, flow.pressure])[flow.shown])
    return None if parts is None else np.concatenate(parts)


def draw_flow(ax: Any, rows: Array, shown: Picture) -> None:
    """Lines of equal head with their values, and streamlines, within the outline of the mesh."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.ndimage import distance_transform_edt
    from scipy.spatial import QhullError

    axes, corners = ["xyz".index(axis) for axis in shown.axes], shown.corners.reshape(-1, 2)
    rows = rows[np.random.default_rng(0).permutation(len(rows))[:_MOST_POINTS]]
    values = np.column_stack([rows[:, rows.shape[1] // 2 :][:, axes], rows[:, -1]])
    x, y = np.linspace(corners.min(axis=0), corners.max(axis=0), _LATTICE).T
    try:
        between = LinearNDInterpolator(rows[:, axes], values, rescale=True)
    except QhullError:
        return  # The cells lie in one row.
    u, v, head = np.ma.masked_invalid(np.moveaxis(between(*np.meshgrid(x, y)), -1, 0))
    # Beyond the outermost centres, the flow goes on as it is there.
    nearest = tuple(distance_transform_edt(u.mask, return_distances=False, return_indices=True))
    u, v = u[nearest], v[nearest]
    before, limits = set(ax.get_children()), ax.axis()
    if head.max() - head.min() > 1e-12 * abs(head).max():
        # The cone around a well is as deep as its cells are small, and must not set the levels.
        levels = _round_levels(*np.percentile(head.compressed(), [0.2, 99.8]))
        lines = ax.contour(x, y, head, levels, colors="0.15", linewidths=0.6, linestyles="dashed")
        ax.clabel(lines, fontsize=7, fmt="%g")
        ax.streamplot(x, y, u, v, color="#0072B2", linewidth=0.5, density=0.9, arrowsize=0.6)
    outline = _outline(shown.corners)
    for artist in set(ax.get_children()) - before:
        artist.set_clip_path(outline, ax.transData)
    ax.axis(limits)


def _round_levels(low: float, high: float) -> Array:
    from matplotlib.ticker import MaxNLocator

    return np.asarray(MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def _outline(triangles: Array) -> Any:
    """One path of them all, each in the same sense."""
    from matplotlib.path import Path

    clockwise = np.linalg.det(triangles[:, 1:] - triangles[:, :1]) < 0
    return Path.make_compound_path_from_polys(
        np.where(clockwise[:, None, None], triangles[:, ::-1], triangles)
    )


def draw_wells(ax: Any, problem: Problem, axes: str, t: float) -> None:
    """With names, if few. A sign points up if it pumps until a time, and down if it injects."""
    for name, well in problem.wells.items():
        ends = [(*well.at[:2], z) for z in well.screen] if well.screen else [well.at]
        x, y = np.array(ends)[:, ["xyz".index(axis) for axis in axes]].T
        marker = _WELLS[int(np.sign(in_force(well.flow_rate, t * (1 - 1e-12))))]
        ax.plot(x, y, color="k", marker=marker, markerfacecolor="white", markersize=7, zorder=5)
        if len(problem.wells) > _MOST_NAMES:
            continue
        box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
        ax.annotate(
            literal(name),
            (x[-1], y[-1]),
            (6, 6),
            textcoords="offset points",
            fontsize=8,
            bbox=box,
            zorder=5,
        )
