"""Algebraic flux limiting at degree 1, frozen over each step.

Between two neighbouring nodes, Galerkin's method differs from a scheme that keeps bounds by an
antidiffusive flux and by the consistent mass. Both are kept in the proportion

    alpha = min(1, (REACH room + SLACK) / |difference|),

where `room` is how far the solution goes on in the same direction behind a node, plus RELAXATION
times its bend at a smooth extremum. On a smooth solution alpha is 1.
It is the same from both ends of an edge, so mass is conserved.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.medium import PorousMediumChemistry
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.mass import MassMatrix
from transport_fem.fem.solvers.assembly import SparsityPattern
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.schemes.bounds.entropy import EntropyUpwinding
from transport_fem.schemes.bounds.ranges import ConcentrationRanges
from transport_fem.schemes.bounds.upwinding import EdgeUpwinding, UpwindDiffusion

REACH = 2.0
RELAXATION = 3.0
SLACK = 2e-3
"""Differences below this fraction of the solution's range pass."""
# Below this fraction, a slope may be the error of a linear solve.
_LEVEL = 1e-7


class LimitedEdges(NamedTuple):
    """The edges that are limited, as entries off the diagonal, with an amount for each."""

    entries: Any
    rows: Any
    columns: Any
    amounts: Array


class _SurfaceNodes:
    """The nodes on the surface, and the neighbours that each has there."""

    def __init__(self, pattern: SparsityPattern, nodes: Any) -> None:
        marked = np.zeros(pattern.size)
        marked[nodes] = 1.0
        entries = pattern.entries(nodes)
        entries = entries[pattern.with_neighbours(marked)[pattern.columns[entries]] > 0]
        self._nodes, self._neighbours = nodes, pattern.columns[entries]
        self._starts = np.searchsorted(entries, pattern.starts[nodes])

    def mirror(self, u: Array, rooms: Array) -> None:
        """A wall has nothing behind it, so a slope that leaves it has all the room it needs."""
        nodes, along = self._nodes, u[self._neighbours]
        falls = rooms[0, nodes] > u[nodes] - np.minimum.reduceat(along, self._starts) + _LEVEL
        rises = rooms[1, nodes] > np.maximum.reduceat(along, self._starts) - u[nodes] + _LEVEL
        rooms[0, nodes[rises]] = rooms[1, nodes[falls]] = np.inf


class FluxLimiter:
    """Sets the artificial diffusion and the mass matrix for a step."""

    def __init__(
        self,
        equation: FormsWithValues,
        ranges: ConcentrationRanges,
        operator: TransportOperator,
        mass: MassMatrix,
        medium: PorousMediumChemistry,
    ) -> None:
        context, specification, shares = equation.context, equation.specification, medium.shares
        self._mass, self._pattern = mass.matrix, operator.pattern
        self._upwinding: Callable[[Array], list[EdgeUpwinding]] | None = None
        self.entropy: EntropyUpwinding | None = None
        """The upwinding, if it is that of a conservation law."""
        if specification.has_flux and specification.kind == "conservation":
            stored = medium.flowing.stored if specification.has_storage else None
            self._upwinding = self.entropy = EntropyUpwinding(equation, operator, stored)
        elif specification.has_flux:
            self._upwinding = UpwindDiffusion(context, operator)
        # A node on an open boundary has no neighbours behind it to judge by.
        self._open = context.nodes_on("inflow", "outflow", "flux", "value", "recharge", "well")
        # At the outlet the physical bounds judge, or the fluid would carry an overshoot away.
        self._outlet = context.nodes_on("outflow", "well")
        self._ranges = ranges
        # With dispersion no slope leaves a wall.
        self._walls = None
        if not equation.parameters.materials.disperses:
            self._walls = _SurfaceNodes(self._pattern, context.surface_nodes())
        self._work = np.zeros((5, self._pattern.width))
        self._capacity = 1024
        """The number of limited edges that there is room for."""
        u, bends, steepest, *rooms = self._work
        self._look_around = self._pattern.bound("look_around", u, *rooms, bends, steepest)
        self._relax = self._pattern.bound("relax", bends, steepest, SLACK, *rooms)
        self._diffusion: list[LimitedEdges] = []
        self._shares = shares
        self.follow_mass()

    def follow_mass(self) -> None:
        """Take note that the mass matrix has been assembled."""
        self._lumped: list[tuple[Any, Array]] = []
        if self._mass and self._shares is not None:
            # The stored amount jumps between materials, so it is lumped there.
            pattern = self._pattern
            between = (self._shares.fractions.max(axis=0) < 1 - 1e-9).astype(float)
            entries = np.flatnonzero(pattern.by_row(between) + pattern.by_column(between))
            rows = pattern.rows()[entries]
            for values in self._mass.values:
                self._move_to_diagonal(values, LimitedEdges(entries, rows, None, values[entries]))

    def freeze(self, concentrations: Array, C: Array, stored: Array) -> None:
        """Limit some `concentrations`. C and the stored amounts are fractions of their range."""
        upwinding = self._upwinding(concentrations) if self._upwinding else None
        earlier = self._lumped
        self._lumped, self._diffusion = [], []
        for k, (low, high) in enumerate(np.transpose(self._ranges.bounds() / self._ranges.scale)):
            at_outlet = np.maximum([C[k, self._outlet] - low, high - C[k, self._outlet]], 0)
            of_edges = upwinding[k % len(upwinding)] if upwinding else None
            in_full = self._steep(C[k], of_edges.in_full) if of_edges else None
            edges = self._shortfalls(C[k], at_outlet, in_full)
            amounts = np.zeros(len(edges.entries))
            if of_edges:
                size, ends = of_edges.size[edges.entries], of_edges.ends[edges.entries]
                at_row, at_column = edges.amounts
                amounts = np.maximum(at_row * (ends & 1), at_column * (ends >> 1)) * size
            acting = amounts > 0
            self._diffusion.append(LimitedEdges(*(part[acting] for part in (*edges[:3], amounts))))
            if self._mass:
                values = self._mass.values[k]
                if earlier:
                    values[earlier[k][0]] = earlier[k][1]
                edges = edges if stored is C else self._shortfalls(stored[k], at_outlet, in_full)
                touched = np.concatenate([edges.entries, self._pattern.diagonal[edges.rows]])
                self._lumped.append((touched, values[touched]))
                lumped = edges.amounts.max(axis=0) * values[edges.entries]
                self._move_to_diagonal(values, edges._replace(amounts=lumped))
        if self._mass:
            self._mass.changed()

    def subtract_diffusion(self, C: Array, R: Array) -> None:
        """Take the outflow by artificial diffusion from the residual R."""
        for (_, rows, columns, amounts), values, residual in zip(
            self._diffusion, C, R, strict=True
        ):
            fluxes = amounts * (values[rows] - self._pattern.with_neighbours(values)[columns])
            np.subtract.at(residual, rows, fluxes)

    def add_diffusion(self, values: Array, species: int, factors: Array) -> None:
        """Add a species' artificial diffusion to the blocks in its row of a matrix, with the
        columns of each scaled by its own `factors`."""
        entries, rows, columns, amounts = self._diffusion[species]
        # With one axis, NumPy's indexing is several times as fast.
        flat, blocks = values.reshape(-1), values.shape[1] * np.arange(len(values))[:, None]
        flat[blocks + entries] -= amounts * factors.take(columns, axis=1)
        diagonals = (blocks + self._pattern.diagonal[rows]).ravel()
        np.add.at(flat, diagonals, (amounts * factors.take(rows, axis=1)).ravel())

    def _steep(self, u: Array, entries: Any) -> LimitedEdges | None:
        """Some edges, with 1 - alpha for no room at either end."""
        if entries is None:
            return None
        pattern = self._pattern
        rows, columns = (
            np.searchsorted(pattern.starts, entries, "right") - 1,
            pattern.columns[entries],
        )
        sizes = abs(u[rows] - pattern.with_neighbours(u)[columns])
        steep = sizes > SLACK
        shortfalls = np.tile(1 - SLACK / sizes[steep], (2, 1))
        return LimitedEdges(entries[steep], rows[steep], columns[steep], shortfalls)

    def _shortfalls(self, u: Array, at_outlet: Array, in_full: LimitedEdges | None) -> LimitedEdges:
        """The edges that are limited, with 1 - alpha as the row and as the column see it. Those
        that are limited `in_full` keep their own."""
        edges = self._by_room(u, at_outlet)
        if in_full is None:
            return edges
        others = ~np.isin(edges.entries, in_full.entries)
        pairs = zip(edges, in_full, strict=True)
        return LimitedEdges(*(np.concatenate([a[..., others], b], axis=-1) for a, b in pairs))

    def _by_room(self, u: Array, at_outlet: Array) -> LimitedEdges:
        pattern, rooms = self._pattern, self._work[3:]
        with_ghosts, bends, steepest = self._work[:3]
        with_ghosts[: pattern.size] = u
        pattern.fetch(with_ghosts)
        self._look_around()
        if self._walls:
            self._walls.mirror(with_ghosts, rooms)
        bends *= RELAXATION
        pattern.fetch(bends)
        self._relax()
        rooms[:, self._open] = np.inf
        rooms[:, self._outlet] = at_outlet
        for room in rooms:
            pattern.fetch(room)
        while True:
            edges, shortfalls = (
                np.empty((3, self._capacity), np.int64),
                np.empty((2, self._capacity)),
            )
            lists = self._capacity, edges, shortfalls
            count = pattern.bound("limit", with_ghosts, *rooms, steepest, REACH, SLACK, *lists)()
            if count <= self._capacity:
                entries, rows, columns = edges[:, :count]
                return LimitedEdges(entries, rows, columns, shortfalls[:, :count])
            self._capacity = 2 * count

    def _move_to_diagonal(self, values: Array, edges: LimitedEdges) -> None:
        """Move amounts from entries of a matrix to the diagonals of their rows."""
        values[edges.entries] -= edges.amounts
        np.add.at(values, self._pattern.diagonal[edges.rows], edges.amounts)
