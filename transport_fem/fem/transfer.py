"""A function on one mesh, at the nodes of another mesh of the same domain."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_max
from transport_fem.fem.context.nodes import OwnedNodes
from transport_fem.meshes.cell_order import cell_numbers


def transfer(target: Any, source: Any, most: float = math.inf) -> Callable[[Any], Any]:
    """What takes a function in the space `source` to a new one in the space `target`.

    Between two meshes, it does so in about `most` cells, scattered alike on any number of ranks.
    """
    mesh = target.mesh
    share = most / mesh.topology.index_map(mesh.topology.dim).size_global
    cells = np.flatnonzero(cell_numbers(mesh) * 0.6180339887 % 1 < share).astype(np.int32)
    if apart := mesh is not source.mesh:
        size = allreduce_max(mesh.comm, np.ptp(mesh.geometry.x, axis=0).max())
        data = fem.create_interpolation_data(target, source, cells, padding=1e-9 * size)

    def moved(function: Any) -> Any:
        result = fem.Function(target)
        if apart:
            result.interpolate_nonmatching(function, cells, data)
        else:
            result.interpolate(function)
        result.x.scatter_forward()
        return result

    return moved


def around_centres(mesh: Any) -> Any:
    """A space whose value at each cell's centre is the mean of some points around that, one in
    each of the cell's halves or quarters."""
    variant = basix.LagrangeVariant.gl_centroid
    element = basix.ufl.element("DG", mesh.basix_cell(), 1, lagrange_variant=variant)
    return fem.functionspace(mesh, element)


def values_at(nodes: OwnedNodes, source: OwnedNodes, rows: Array, most: float = math.inf) -> Array:
    """Rows of values at the `source` nodes, at other nodes; NaN at one that is not found,
    or is beyond the `most` cells of a `transfer`.

    A cell of finite volumes gets the mean of the finer ones in it. Collective.
    """
    means = not (nodes.degree or source.degree)
    space = around_centres(nodes.mesh) if means else nodes.space
    moved, at_nodes = transfer(space, source.space, most), []
    for row in [np.ones(source.count), *rows]:
        values = moved(source.function(row)).x.array
        at_nodes.append(
            (values[space.dofmap.list].mean(axis=1) if means else values)[: nodes.count].copy()
        )
    return np.where(abs(at_nodes[0] - 1) < 1e-6, at_nodes[1:], np.nan)
