"""Algebraic flux limiting at degree 1, frozen over each step.

Between two neighbouring nodes, Galerkin's method differs from a scheme that keeps bounds by an
antidiffusive flux and by the consistent mass. Both are kept in the proportion

    alpha = min(1, (REACH room + slack) / |difference|),

where `room` is how far the solution goes on in the same direction behind a node. On a smooth
solution alpha is 1. It is the same from both ends of an edge, so mass is conserved.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.arrays import Array
from transport_fem.discretisation.balance import Balance
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.mass import Mass
from transport_fem.solvers.matrix import Matrix

REACH = 2.0
SLACK = 2e-3
"""Differences below this fraction of the solution's range pass, which spares smooth extrema."""


class Limiter:
    """Sets the artificial `diffusion` and the mass matrix for a step."""

    def __init__(self, discrete: Discrete, balance: Balance, mass: Mass, shares: Any) -> None:
        self._balance, self._mass, self._pattern = balance, mass, balance.pattern
        self.diffusion = Matrix(self._pattern, discrete.species)
        self._couplings: tuple[Array, Any] | None = None
        # A node on an open boundary has no neighbours behind it to judge by.
        self._open = balance.crossings.nodes
        # At the outlet the physical bounds judge, or the fluid would carry an overshoot away.
        self._outlet = discrete.nodes.on(discrete.layout.of_kind("outflow"))
        self._ranges = discrete.ranges
        self._consistent = None
        if mass.matrix is not None:
            self._consistent = mass.matrix.values[0].copy()
            if shares is not None:
                # The stored amount jumps between materials, so it is lumped there.
                between = (shares.max(axis=0) < 1 - 1e-9).astype(float)
                touching = self._pattern.by_row(between) + self._pattern.by_column(between)
                self._consistent[touching > 0] = 0.0
            self._consistent[self._pattern.diagonal] = 0.0
            sums = self._pattern.reduce_rows(np.add, self._consistent)
            self._consistent[self._pattern.diagonal] = mass.weights[0] - sums

    def freeze(self, C: Array, stored: Array) -> None:
        """Limit by the concentrations and stored amounts, each as a fraction of its range."""
        if self._couplings is None or not self._balance.constant:
            self._couplings = self._upwinding()
        size, offends = self._couplings
        for k, values in enumerate(self.diffusion.values):
            low, high = (bound[k] / self._ranges.scale[k] for bound in self._ranges.bounds())
            self._outlet_room = high - C[k, self._outlet], C[k, self._outlet] - low
            entries, rows, at_row, at_column = self._shortfalls(C[k])
            code = offends[entries]
            cut = np.maximum(at_row * (code & 1), at_column * (code >> 1))
            values.fill(0.0)
            self._couple(values, entries, rows, -cut * size[entries])
            if self._mass.matrix is not None and self._consistent is not None:
                if stored is not C:
                    entries, rows, at_row, at_column = self._shortfalls(stored[k])
                values = self._mass.matrix.values[k]
                values[:] = self._consistent
                self._couple(
                    values, entries, rows, -np.maximum(at_row, at_column) * values[entries]
                )
        self.diffusion.changed()
        if self._mass.matrix is not None:
            self._mass.matrix.changed()

    def _upwinding(self) -> tuple[Array, Any]:
        """The diffusion that clears each edge of positive entries, and at which ends they stand."""
        K = self._balance.couplings()
        single = Matrix(self._pattern)
        single.set(K)
        transposed = single.transposed()
        single.mat.destroy()
        offends = (K > 0).astype(np.int8) + 2 * (transposed > 0).astype(np.int8)
        return np.maximum(np.maximum(K, transposed, out=transposed), 0, out=transposed), offends

    def _shortfalls(self, u: Array) -> tuple[Any, Any, Array, Array]:
        """The entries that may be limited, their rows, and 1 - alpha as each end sees it."""
        pattern = self._pattern
        differences = pattern.by_column(u)
        differences -= pattern.by_row(u)
        above = pattern.reduce_rows(np.maximum, differences)
        below = -pattern.reduce_rows(np.minimum, differences)
        above[self._open] = below[self._open] = np.inf
        above[self._outlet], below[self._outlet] = np.maximum(self._outlet_room, 0)
        above, below = pattern.with_neighbours(above), pattern.with_neighbours(below)
        entries = np.flatnonzero((differences > SLACK) | (differences < -SLACK))
        rows = np.searchsorted(pattern.starts, entries, side="right") - 1
        columns, difference = pattern.columns[entries], differences[entries]
        rising, size = difference > 0, abs(difference)
        rooms = (
            np.where(rising, below[rows], above[rows]),
            np.where(rising, above[columns], below[columns]),
        )
        at_row, at_column = (np.maximum(1 - (REACH * room + SLACK) / size, 0) for room in rooms)
        return entries, rows, at_row, at_column

    def _couple(self, values: Array, entries: Any, rows: Any, change: Array) -> None:
        """Change entries off the diagonal, and the diagonal so that each row keeps its sum."""
        values[entries] += change
        values[self._pattern.diagonal] -= np.bincount(rows, change, self._pattern.size)
