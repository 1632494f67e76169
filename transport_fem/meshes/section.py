"""The plane on which a 3D field is shown: across the middle of the mesh's shortest axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.meshes.domain import bounding_box


def cells_on_section(mesh: Any) -> Any:
    """For each owned cell, whether a picture shows it. Collective."""
    cells = mesh.geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]
    if mesh.topology.dim < 3:
        return np.ones(len(cells), dtype=bool)
    return crosses_section(section_plane(mesh.geometry.x, *bounding_box(mesh))[2][cells])


def section_plane(points: Array, low: Array, high: Array) -> tuple[int, float, Array]:
    """The axis normal to the plane, the plane's level on it, and the points' heights above it."""
    normal = 2 - int(np.argmin((high - low)[::-1].round(12 - int(np.log10(max(high - low))))))
    level = (low[normal] + high[normal]) / 2
    return normal, level, points[:, normal] - level - 1e-9 * (high - low)[normal]


def crosses_section(heights: Array) -> Any:
    """For each cell, given the heights of its corners, whether the plane crosses it."""
    return (heights > 0).any(axis=1) & (heights <= 0).any(axis=1)
