"""A line on the map as a weight in the cells that it cuts.

The mass rate across the line is the integral of the flux phi . n along it; in 3D, over the vertical
curtain through it. In a cell's reference coordinates X that is a Gauss sum of  Phi(X) . N,  with
the Piola transforms  Phi = |det J| J^-1 phi  and  N = J' n ds / |det J|.  The polynomial W is the
L2 projection of those point loads, so the sum is the integral of Phi . W over the reference cell
whenever Phi is such a polynomial. A Raviart-Thomas flux is one, whatever the shape of the cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import basix
import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.plan.columns import VerticalColumns, in_space
from transport_fem.fem.plan.reference import CORNERS_IN_TURN
from transport_fem.meshes.cell_order import cell_facets


class LineWeights(NamedTuple):
    """The owned `cells` that a line cuts, and W in each as (cells, basis functions, components)."""

    cells: Any
    coefficients: Array


class _Pieces(NamedTuple):
    """The pieces of a straight segment, each within one cell or on one of its facets."""

    cells: Any
    starts: Array
    ends: Array
    """With `starts`, the distances along the segment."""
    shares: Array
    """A half for a piece on a facet between two cells, and otherwise 1."""


def line_weights(
    context: FormContext, columns: VerticalColumns, element: Any, points: Sequence[Sequence[float]]
) -> LineWeights:
    """The weight of a polyline, in a Basix `element` whose basis is orthonormal."""
    geometry, dimension = columns.plan_geometry(), context.layout.dimension
    fractions, weights = basix.make_quadrature(basix.CellType.interval, 2 * element.degree + 1)
    fractions, weights = np.ravel(fractions), np.ravel(weights)
    cells, loads = [np.zeros(0, dtype=int)], [np.zeros((0, element.dim, dimension))]
    for start, end in pairwise(np.array(points) - columns.origin):
        length = float(np.linalg.norm(end - start))
        tangent = (end - start) / length
        pieces = _pieces(context, columns, geometry - start, tangent, length)
        if not len(pieces.cells):
            continue
        lengths = pieces.ends - pieces.starts
        distances = (pieces.starts[:, None] + lengths[:, None] * fractions).ravel()
        of_points = np.repeat(pieces.cells, len(fractions))
        X = columns.plan_basis.pull_back(start + distances[:, None] * tangent, geometry[of_points])
        ds = np.outer(pieces.shares * lengths, weights).ravel()
        if columns.is_3d:
            above = np.array([in_space(X, fractions, axis) for axis in range(3)])
            X = above[columns.axes[of_points], np.arange(len(X))].reshape(-1, 3)
            of_points, ds = np.repeat(of_points, len(fractions)), np.outer(ds, weights).ravel()
        J = columns.cell_basis.jacobians(X, columns.geometry[of_points])
        if columns.is_3d:
            ds *= abs(J[np.arange(len(J)), 2, columns.axes[of_points]])
        to_the_right = np.array([tangent[1], -tangent[0], 0.0])[:dimension]
        N = to_the_right @ J * (ds / abs(np.linalg.det(J)))[:, None]
        basis = element.tabulate(0, X)[0].reshape(len(lengths), -1, element.dim)
        cells.append(pieces.cells)
        loads.append(basis.swapaxes(1, 2) @ N.reshape(len(lengths), -1, dimension))
    cut_cells, numbers = np.unique(np.concatenate(cells), return_inverse=True)
    coefficients = np.zeros((len(cut_cells), element.dim, dimension))
    np.add.at(coefficients, numbers, np.concatenate(loads))
    return LineWeights(cut_cells.astype(np.int32), coefficients)


def _pieces(
    context: FormContext, columns: VerticalColumns, geometry: Array, tangent: Array, length: float
) -> _Pieces:
    """Clip a segment that starts at the origin of a plan `geometry` against the convex cells.

    Each corner is to the left of the segment, to its right, or on it. Neighbours agree on that, so
    no piece is lost or counted twice.
    """
    in_turn = np.array(CORNERS_IN_TURN[columns.plan_basis.cell])
    along, aside = geometry[:, in_turn] @ tangent, geometry[:, in_turn] @ [tangent[1], -tangent[0]]
    aside[abs(aside) <= columns.tolerance] = 0.0

    cut = np.flatnonzero((aside.min(axis=1) < 0) & (aside.max(axis=1) > 0))
    a, b = aside[cut], np.roll(aside[cut], -1, axis=1)
    share = a / np.where(a == b, 1.0, a - b)
    crossings = along[cut] + share * (np.roll(along[cut], -1, axis=1) - along[cut])
    crossings[(a != 0) & (a * b >= 0)] = np.nan

    beside, edges = np.nonzero((aside == 0) & (np.roll(aside, -1, axis=1) == 0))
    corners = np.column_stack([edges, (edges + 1) % len(in_turn)])
    ends = along[beside[:, None], corners]
    on_surface = _are_on_surface(context, columns, beside, in_turn[corners])

    pieces = _Pieces(
        np.append(cut, beside),
        np.append(np.nanmin(crossings, axis=1), ends.min(axis=1)).clip(0, length),
        np.append(np.nanmax(crossings, axis=1), ends.max(axis=1)).clip(0, length),
        np.append(np.ones(len(cut)), np.where(on_surface, 1.0, 0.5)),
    )
    has_length = pieces.ends - pieces.starts > columns.tolerance
    return _Pieces._make(part[has_length] for part in pieces)


def _are_on_surface(context: FormContext, columns: VerticalColumns, cells: Any, edges: Any) -> Any:
    """Whether the facet above an edge of the plan, given by two corners, is on the mesh's surface,
    for each of some cells."""
    facets = np.array(basix.topology(basix.CellType[context.layout.cell])[-2])
    by_level = columns.by_level(columns.cell_basis, cells)
    vertices = by_level[np.arange(len(cells))[:, None], edges].reshape(len(cells), facets.shape[1])
    local = (np.sort(vertices, axis=1)[:, None] == np.sort(facets)).all(axis=2).argmax(axis=1)
    return np.isin(cell_facets(context.mesh)[cells, local], context.layout.surface)
